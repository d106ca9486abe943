import io
import uuid

import numpy as np
import polars as pl
import psycopg
import pytest
from scipy import stats

from tests.support.histories import DAY, START, csv, random_events
from tests.support.jobs import ENDLESS, loaded
from tests.support.models import EXAMPLES
from tests.support.processes import eventually, run

PDS = "/default-probabilities"
LEVELS = "0.05,0.95"


@pytest.fixture(scope="module")
def p(api):
    portfolio = api.portfolio()
    portfolio.post("/events", csv(random_events(7, obligors=150)))
    return portfolio


@pytest.fixture(scope="module")
def ttc(p):
    return p.calibrated("ttc", family="ttc", parameter_draws=39)


@pytest.fixture(scope="module")
def auto(p):
    return p.calibrated("auto", parameter_draws=30)


def warning(answer, code):
    return next((each["message"] for each in answer["warnings"] if each["code"] == code), None)


def stored_draws(database_url, p, model):
    query = """
        SELECT draw FROM parameter_draws JOIN versions v ON v.id = version_id JOIN models m ON m.id = model_id
        JOIN portfolios p ON p.id = portfolio_id WHERE p.name = %s AND m.name = %s AND v.number = 1
    """
    with psycopg.connect(database_url) as connection:
        return [draw for (draw,) in connection.execute(query, [p.id, model.id])]


def test_intervals_are_the_order_statistics_of_the_draws_matrices(p, ttc, database_url):
    matrices = np.sort(
        [np.linalg.matrix_power(each["parameters"]["matrix"], 24) for each in stored_draws(database_url, p, ttc)],
        axis=0,
    )
    assert len(matrices) == ttc.get()["fit"]["parameter_draws"] == 39
    pds = ttc.get(PDS, horizons="1y,2y", intervals=LEVELS)["intervals"]
    cells = ttc.get("/transition-matrix", horizon="2y", intervals=LEVELS)["intervals"]
    for level, bound in (("0.05", matrices[1]), ("0.95", matrices[-2])):
        assert np.array(cells[level]) == pytest.approx(bound)
        assert [by_horizon[1] for by_horizon in pds[level].values()] == pytest.approx(bound[:-1, -1])
    rows = pl.read_csv(
        io.StringIO(ttc.raw("GET", PDS, params={"intervals": LEVELS}, headers={"Accept": "text/csv"}).text)
    )
    assert rows["interval_0.95"].to_list() == pytest.approx([by_horizon[0] for by_horizon in pds["0.95"].values()])


@pytest.mark.parametrize("query", [{"as_of": "2021-03-10"}, {"start": "2023-12-31"}])
def test_each_draw_is_served_as_a_version_of_its_parameters_would_be(p, auto, database_url, query):
    options = {"provisional": True}
    by_draw = []
    for draw in stored_draws(database_url, p, auto):
        body = {"family": draw["family"], "parameters": draw["parameters"], "options": draw["options"] | options}
        alone = p.model(body | {"period": "month"}, uuid.uuid4().hex)
        by_draw.append(list(alone.get(PDS, horizons="1y,3y", **query)["cumulative"].values()))
    answer = auto.get(PDS, horizons="1y,3y", intervals="0.05,0.5,0.95", **query)
    lower, median, upper = (np.array(list(pds.values())) for pds in answer["intervals"].values())
    served = np.array(list(answer["cumulative"].values()))
    assert median == pytest.approx(np.median(by_draw, axis=0))
    assert ((lower < served) & (served < upper)).all()


def test_draws_follow_later_data_corrections_and_series(api, database_url):
    p = loaded(api)
    series = f"index-{p.id}"
    closes = 100 * np.exp(np.random.default_rng(0).normal(0, 0.01, 1200).cumsum())
    api.post(
        f"/v1/series/{series}/ticks",
        "time,value\n" + "".join(f"{START + n * DAY},{close}\n" for n, close in enumerate(closes)),
    )
    covariates = [{"series": series, "transform": "volatility"}]
    factor = {"link": "logit", "factors": 1, "index": series, "covariates": covariates, "paths": 64}
    members = [{"family": "factor", "options": factor}, {"family": "trailing", "options": {"window": 24}}]
    model = p.calibrated(family="ensemble", options={"members": members}, to="2021-12-31", parameter_draws=21)
    draws = stored_draws(database_url, p, model)
    assert all("position" in draw for draw in draws)
    alone = [
        p.model({name: draw[name] for name in ("family", "parameters", "options")} | {"period": "month"}, f"d{n}")
        for n, draw in enumerate(draws)
    ]

    def median_pds():
        ours = model.get(PDS, intervals="0.5")["intervals"]["0.5"]["weak"]
        assert ours == pytest.approx(np.median([each.get(PDS)["cumulative"]["weak"] for each in alone], axis=0))
        return ours

    before = median_pds()
    known_at = model.get(PDS)["known_at"]
    p.post("/events", "obligor,date,rating\n" + "".join(f"o{n},2021-12-05,D\n" for n in range(30)))
    assert median_pds() != before
    assert model.get(PDS, intervals="0.5", known_at=known_at)["intervals"]["0.5"]["weak"] == before


def test_draws_change_nothing_else_of_a_version(p, auto):
    plain = p.calibrated("plain").get()
    drawn = auto.get()
    assert drawn["fit"] == plain["fit"] | {"parameter_draws": 30}
    assert [drawn[name] for name in ("parameters", "options", "warnings")] == [
        plain[name] for name in ("parameters", "options", "warnings")
    ]


def test_a_new_policy_keeps_the_draws_and_new_parameters_do_not(p):
    model = p.calibrated("policy", family="ttc", parameter_draws=20)
    before = model.get(PDS, intervals=LEVELS)["intervals"]
    body = model.get()
    overlay = {"add": 0.01, "reason": "a downturn", "until": "2100-01-01"}
    model.put("", body | {"options": body["options"] | {"pd_policy": {"overlay": overlay}}})
    for level, pds in model.get(PDS, intervals=LEVELS)["intervals"].items():
        assert pds["fair"][0] == pytest.approx(before[level]["fair"][0] + 0.01)
    model.put("", EXAMPLES["ttc"])
    refusal = model.get(PDS, 409, intervals=LEVELS)
    assert (refusal["code"], '"parameter_draws": 200' in refusal["detail"]) == ("no_parameter_draws", True)
    assert model.get(PDS, intervals=LEVELS, version=1)["intervals"] == before


def test_bad_numbers_of_draws_and_bad_levels_are_refused(ttc):
    for draws in (0, 19, True, "many"):
        assert "parameter_draws" in ttc.post("/calibrations", {"parameter_draws": draws}, 422)["detail"]
    too_many = {"parameter_draws": 1001}
    assert "CREDITCYCLE_MAX_PARAMETER_DRAWS" in ttc.post("/calibrations", too_many, 422)["detail"]
    assert ttc.put("/schedule", {"every": "year", "calibration": too_many}, 422)["code"] == "over_limit"
    assert "0.05,0.95" in ttc.get(PDS, 422, intervals="5,95")["detail"]
    assert warning(ttc.get(PDS, intervals="0.025,0.975"), "too_few_draws") is None
    assert "level 0.99," in warning(ttc.get(PDS, intervals="0.5,0.99"), "too_few_draws")


def test_grades_with_few_defaults_get_a_prudent_bound_and_a_warning_on_their_quantiles(api):
    p = api.portfolio(period="year")
    p.post(
        "/counts",
        "period,from,to,count\n2020,strong,strong,100\n2020,fair,fair,398\n2020,fair,D,2\n2020,weak,weak,280\n2020,weak,D,20",
    )
    model = p.calibrated(family="ttc")
    answer = model.get(PDS)
    bounds = answer["prudent_bounds"]
    assert (bounds["confidence"], list(bounds["one_year"])) == (0.9, ["strong", "fair"])
    assert stats.binom.cdf(22, [800, 700], list(bounds["one_year"].values())) == pytest.approx([0.1, 0.1])
    rows = pl.read_csv(io.StringIO(model.raw("GET", PDS, headers={"Accept": "text/csv"}).text))
    assert rows["prudent_one_year"].to_list() == pytest.approx([*bounds["one_year"].values(), None])

    assert warning(answer, "quantiles_too_narrow") is None
    for path in (PDS, "/transition-matrix"):
        message = warning(model.get(path, quantiles=LEVELS), "quantiles_too_narrow")
        assert all(words in message for words in ("no width", "strong, fair rest on", "`intervals`"))
    cyclical = p.model(EXAMPLES["regime"] | {"period": "year"}, "sent").get(PDS, quantiles=LEVELS, horizons="5y")
    assert (warning(cyclical, "quantiles_too_narrow"), cyclical.get("prudent_bounds")) == (None, None)


def test_the_command_line_and_a_schedule_ask_for_draws(api, p):
    assert (
        run("calibrate", p.id, "typed", "--family", "ttc", "--parameter-draws", "20", "--url", api.url).returncode == 0
    )
    model = p.under("/models/typed")
    upper = model.get(PDS, intervals=LEVELS)["intervals"]["0.95"]["weak"][0]
    assert f"{upper:.3%}" in run("forecast", p.id, "typed", "--intervals", LEVELS, "--url", api.url).stdout
    calibration = {"family": "ttc", "parameter_draws": 26}
    model.put("/schedule", {"every": "year", "first_run": "2020-03-05", "calibration": calibration})
    job = api.finished({"id": eventually(lambda: model.get("/schedule")["last_job"])})
    assert (job["result"]["version"], job["result"]["fit"]["parameter_draws"]) == (2, 26)


def test_a_failed_or_cancelled_job_stores_nothing(api):
    p = loaded(api)
    failed = api.finished(p.post("/models/m/calibrations", {"to": "2001-01-01", "parameter_draws": 20}, 202))
    assert (failed["status"], failed["error_code"]) == ("failed", "no_data")
    job = p.post("/models/m/calibrations", ENDLESS | {"parameter_draws": 20}, 202)
    eventually(lambda: api.job(job).get()["status"] == "running")
    assert api.job(job).delete()["status"] == "cancelled"
    p.calibrated("other", family="ttc")
    assert [model["id"] for model in p.all("/models")] == ["other"]
    assert len(p.all("/jobs")) == 3
