import csv as csv_module
import io

import numpy as np
import pytest

from tests.support.histories import csv, random_events
from tests.support.models import EXAMPLES, factor_model
from tests.support.processes import eventually, run

MATRIX = [[0.9, 0.1, 0, 0], [0.1, 0.78, 0.1, 0.02], [0, 0.2, 0.7, 0.1], [0, 0, 0, 1]]
PLAIN = {"family": "ttc", "period": "year", "parameters": {"matrix": MATRIX}}
OVERLAY = {"reason": "Energy prices", "until": "2100-12-31", "scale": {"weak": 1.5}, "add": {"strong": 0.004}}
TAPE = "obligor,grade,exposure\na,weak,1000\nb,fair,500\n"
LOANS = {"lgd": 0.5, "maturity": 3, "discount_rate": 0}


def overlaid(body, policy=(), **changes):
    return body | {"options": body.get("options", {}) | {"pd_policy": {"overlay": OVERLAY | changes, **dict(policy)}}}


def codes(answer):
    return {warning["code"] for warning in answer["warnings"]}


@pytest.fixture(scope="module")
def p(api):
    portfolio = api.portfolio()
    portfolio.post("/events", csv(random_events(7)))
    return portfolio


@pytest.fixture(scope="module")
def model(p):
    model = p.model(PLAIN)
    model.put("", overlaid(model.get()))
    return model


def test_one_year_pds_are_as_stated_and_longer_ones_follow_the_hazard(model):
    answer = model.get("/default-probabilities", horizons="1y,2y,30y")
    plain = model.get("/default-probabilities", horizons="1y,2y,30y", version=1)
    assert answer["without_overlay"] == plain["cumulative"]
    assert not {"overlay", "without_overlay"} & plain.keys()
    pds, before = answer["cumulative"], plain["cumulative"]
    assert [pds["strong"][0], pds["weak"][0]] == pytest.approx([0.004, 0.15])
    assert pds["fair"] == before["fair"]
    assert 1 - pds["strong"][1] == pytest.approx((1 - before["strong"][1]) * 0.996**2)
    assert 1 - pds["weak"][2] == pytest.approx((1 - before["weak"][2]) ** (np.log(0.85) / np.log(0.9)))
    assert model.get("/default-probabilities", horizons="2y")["cumulative"]["weak"] == pytest.approx([pds["weak"][1]])
    assert "Energy prices" in next(each["message"] for each in answer["warnings"] if each["code"] == "overlay")


def test_every_forecast_shows_the_pd_with_and_without_it(model):
    matrix = model.get("/transition-matrix")
    np.testing.assert_allclose(matrix["matrix"][2], [0, 0.2 * 0.85 / 0.9, 0.7 * 0.85 / 0.9, 0.15])
    outlook = model.get("/outlook")
    assert outlook["point_in_time"]["default_probabilities"]["weak"] == pytest.approx(0.15)
    obligors = model.get("/obligors")
    weak = next(item for item in obligors["items"] if item["grade"] == "weak")
    assert weak["cumulative"] + weak["without_overlay"] == pytest.approx([0.15, 0.1])
    projection = model.post("/projections", "")
    for answer in (matrix, outlook, obligors, projection):
        assert answer["overlay"]["reason"] == "Energy prices"
        assert answer["overlay"]["one_year_pds"]["weak"] == pytest.approx(
            {"with_overlay": 0.15, "without_overlay": 0.1}
        )

    for path, column in [("/default-probabilities", "without_overlay"), ("/obligors", "without_overlay_1y")]:
        rows = csv_module.DictReader(io.StringIO(model.raw("GET", path, headers={"Accept": "text/csv"}).text))
        assert float(next(row for row in rows if row["grade"] == "weak")[column]) == pytest.approx(0.1)
    history = model.get("/history", one_year=True)
    assert "overlay" in codes(history) - codes(model.get("/history"))
    assert history["items"][-1]["one_year"]["predicted"]["default_probabilities"]["weak"] == pytest.approx(0.15)


def test_provisions_come_with_and_without_it(model):
    answer = model.post("/losses", TAPE, **LOANS)
    assert answer["total"]["twelve_month"] == pytest.approx(0.5 * (1000 * 0.15 + 500 * 0.02))
    assert answer["without_overlay"] == model.post("/losses", TAPE, **LOANS, version=1)["total"]
    assert answer["distribution"]["loss"]["mean"] == pytest.approx(answer["total"]["twelve_month"])
    own = model.post("/losses", "pd,exposure\n0.07,1000\n", **LOANS)
    assert own["exposures"][0]["pd"] == pytest.approx(0.07)
    assert "own_pds_not_overlaid" in codes(own)


def test_the_commands_print_their_figures_with_and_without_it(api, p, tmp_path):
    model = p.model(overlaid(factor_model("z_shift")), "printed")
    target = (p.id, "printed", "--url", api.url)
    pds = model.get("/default-probabilities", horizons="1y")
    printed = run("forecast", *target).stdout
    assert "1y without the overlay" in printed
    assert all(f"{pds[name]['weak'][0]:.3%}" in printed for name in ("cumulative", "without_overlay"))

    stressed = model.post("/scenarios", {"scenarios": [{"name": "bad", "one_in": 10}], "horizons": "1y"})
    with_it, without = run("stress", *target, "--one-in", 10, "--horizons", "1y").stdout.split("without the overlay")
    assert f"{stressed['scenarios'][0]['cumulative']['weak'][0]:.3%}" in with_it
    assert f"{stressed['scenarios'][0]['without_overlay']['weak'][0]:.3%}" in without

    (tmp_path / "tape.csv").write_text(TAPE)
    options = [f"--option={name}={value}" for name, value in LOANS.items()]
    printed = run("provisions", *target, tmp_path / "tape.csv", *options).stdout
    (row,) = [line for line in printed.splitlines() if "total without the overlay" in line]
    assert row.split()[-1] == f"{model.post('/losses', TAPE, **LOANS)['without_overlay']['provision']:,.0f}"


def test_its_reason_cannot_command_the_terminal(api, p):
    p.model(overlaid(PLAIN, reason="Energy\x1b[2J\x9b prices\r\nwarning: [red]none"), "hostile")
    printed = run("forecast", p.id, "hostile", "--url", api.url).stderr
    assert "Energy [2J  prices warning: [red]none\n" in printed


def test_it_scales_each_scenario_and_the_bands(p):
    model = p.model(overlaid(factor_model("z_shift"), scale=2, add=None), "cycle")
    scenarios = [{"name": "bad", "weight": 0.3, "factors": [2]}, {"name": "good", "weight": 0.7, "factors": [-1]}]
    answer = model.post("/scenarios", {"scenarios": scenarios})
    for each in (answer["base"], *answer["scenarios"], answer["weighted"]):
        assert each["cumulative"]["fair"][0] == pytest.approx(2 * each["without_overlay"]["fair"][0])
    plain = p.model(factor_model("z_shift"), "plain-cycle")
    bands = [each.get("/default-probabilities", quantiles="0.95")["quantiles"]["0.95"] for each in (model, plain)]
    assert bands[0]["strong"][0] == pytest.approx(2 * bands[1]["strong"][0], rel=0.03)


def test_the_floor_holds_before_and_after_it(p):
    model = p.model(overlaid(PLAIN, {"floor": 0.015}, scale={"strong": 2, "fair": 0.5}, add=None), "floored")
    answer = model.get("/default-probabilities")
    assert [pds[0] for pds in answer["without_overlay"].values()] == pytest.approx([0.015, 0.02, 0.1])
    assert [pds[0] for pds in answer["cumulative"].values()] == pytest.approx([0.03, 0.015, 0.1])


def test_a_pd_that_would_pass_one_stops_there(p):
    answer = p.model(overlaid(PLAIN, scale=100), "huge").get("/default-probabilities", horizons="1m,1y,30y")
    assert answer["cumulative"]["weak"][1:] == pytest.approx([1, 1])
    assert answer["cumulative"]["weak"][0] < 1


def test_it_applies_to_the_reporting_dates_that_it_names(p):
    model = p.model(overlaid(EXAMPLES["regime"], since="2021-03-31", until="2021-06-30"), "dated")
    applied = ["overlay" in model.get("/transition-matrix", as_of=day) for day in ("2021-02-28", "2021-03-31")]
    assert applied == [False, True]
    last_day = model.get("/default-probabilities", as_of="2021-06-30")
    assert codes(last_day) >= {"overlay"} and "overlay_overdue" not in codes(last_day)
    assert "overlay_overdue" in codes(model.get("/default-probabilities", as_of="2021-07-15"))
    for query in ({"as_of": "2021-07-31"}, {"as_of": "2021-06-30", "start": "2021-07-31"}, {}):
        answer = model.get("/default-probabilities", **query)
        assert "without_overlay" not in answer
        assert "overlay_not_applied" in codes(answer)


def test_it_is_audited_and_waits_for_an_admin_on_a_protected_model(p):
    model = p.model(PLAIN, "guarded")
    model.put("/protection", {"protected": True})
    assert "awaiting_activation" in codes(model.put("", overlaid(PLAIN)))
    assert "overlay" not in model.get("/default-probabilities")
    assert p.get("/audit", action="version.create")["items"][0]["details"]["overlay"] == OVERLAY
    before = model.get("/default-probabilities")["known_at"]
    model.put("/active", {"version": 2})
    assert "overlay" in model.get("/default-probabilities")
    assert "overlay" not in model.get("/default-probabilities", known_at=before)


def test_it_outlives_a_calibration_that_does_not_name_it(p):
    def policy_after(**options):
        return p.calibrated("kept", family="ttc", options=options).get()["options"].get("pd_policy", {})

    p.model(overlaid(PLAIN), "kept")
    assert policy_after()["overlay"] == OVERLAY
    assert policy_after(pd_policy={"floor": 0.001}) == {"floor": 0.001, "monotone": False, "overlay": OVERLAY}
    assert "overlay" not in policy_after(pd_policy={"overlay": None})
    p.put("/models/kept", overlaid(PLAIN, {"floor": 0.002}, until="2020-12-31"))
    assert policy_after() == {"floor": 0.002, "monotone": False}


def test_one_that_is_set_during_a_fit_is_not_lost(p):
    model = p.model(PLAIN, "raced")
    request = {"family": "regime", "period": "week", "options": {"regimes": 3, "starts": 3000}}
    job = model.post("/calibrations", request, 202)
    eventually(lambda: p.job(job).get()["progress"] > 0)
    assert model.put("", overlaid(PLAIN))["version"] == 2
    assert p.finished(job)["result"]["version"] == 3
    assert model.get()["options"]["pd_policy"]["overlay"] == OVERLAY


def test_fits_and_backtests_judge_the_model_without_it(p):
    options = overlaid({}, scale=3)["options"]
    fits = [p.calibrated(name, family="ttc", options=given).get()["fit"] for name, given in [("a", options), ("b", {})]]
    assert fits[0] == fits[1]
    request = {"models": {"overlaid": {"family": "ttc", "options": options}}, "start": "2022-01-01"}
    scores = p.finished(p.post("/backtests", request, 202))["result"]["models"]
    assert scores["overlaid"]["pd_tests"] == scores["ttc"]["pd_tests"]


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"reason": " "}, "say in words why"),
        ({"until": None}, "until"),
        ({"until": 20251231}, "YYYY-MM-DD"),
        ({"since": "2101-01-01"}, "is after until"),
        ({"scale": None, "add": {}}, "give `scale` or `add`"),
        ({"scale": {"D": 2}}, '"D" is not one of the live grades'),
        ({"scale": 0}, "scale"),
        ({"add": 2}, "0.002 for 0.2 percentage points"),
        ({"add": {"weak": -0.01}}, "to lower PDs, use `scale`"),
    ],
)
def test_a_faulty_overlay_is_refused(p, changes, words):
    assert words in p.put("/models/faulty", overlaid(PLAIN, **changes), 422)["detail"]
    request = {"family": "ttc", "options": overlaid({}, **changes)["options"]}
    assert words in p.post("/models/faulty/calibrations", request, 422)["detail"]
