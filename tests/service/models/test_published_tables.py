"""Models of published tables, in portfolios without a history."""

import numpy as np
import pytest
from scipy import stats

ROWS = np.array([[90, 5, 1, 0.1, 3.9], [4, 83, 6, 1, 6], [0, 10, 70, 8, 12]]) / 100
MATRIX = "from,strong,fair,weak,D,NR\nstrong,90,5,1,0.1,3.9\nfair,4,83,6,1,6\nweak,0,10,70,8,12\n"
PERCENT = np.array(
    [
        [0, 0, 0.2, 0.4, 0.1, 0, 0, 0, 0.1, 0, 0.3, 0.5],
        [0.5, 0.4, 1.6, 2.9, 1.2, 0.7, 0, 0.3, 0.9, 0.8, 2.1, 2.5],
        [6, 4, 11, 15, 12, 5, 3, 5, 7, 9, 13, 19],
    ]
).T
LOANS = {"exposures": [{"grade": "weak", "exposure": 1000, "lgd": 0.5, "maturity": 1, "discount_rate": 0}]}


def rates_file(values=PERCENT):
    rows = (f"{2010 + n},{','.join(f'{value:g}' for value in row)}\n" for n, row in enumerate(values))
    return "year,strong,fair,weak\n" + "".join(rows)


def send(portfolio, *files, status=201, **query):
    parts = [("file", ("table.csv", file)) for file in files]
    return portfolio.call("POST", "/models/m/versions", status, query, files=parts)


def pds(portfolio, horizons="1y", **query):
    answer = portfolio.get("/models/m/default-probabilities", horizons=horizons, **query)
    return np.array(list(answer["cumulative"].values()))


def codes(answer):
    return {warning["code"] for warning in answer["warnings"]}


def test_a_matrix_serves_without_events(api):
    portfolio = api.portfolio()
    model = portfolio.post("/models/m/versions", MATRIX, 201, period="year")
    staying = np.vstack([ROWS[:, :4] / ROWS[:, :4].sum(axis=1, keepdims=True), [0, 0, 0, 1]])
    for dates in ({}, {"start": "2020-05-17"}, {"start": "2090-05-17"}, {"as_of": "2001-02-03"}):
        assert pds(portfolio, "10y", **dates)[:, 0] == pytest.approx(np.linalg.matrix_power(staying, 10)[:3, 3])
    answer = portfolio.get("/models/m/transition-matrix")
    assert answer["as_of"] == answer["start"] == answer["ratings_through"] == model["created_at"][:10]
    assert not answer["stale"]
    assert {"no_ratings", "withdrawals_removed", "percent"} <= codes(answer)
    assert portfolio.get("/models/m/transition-matrix", version=1, known_at=answer["known_at"]) == answer
    assert portfolio.post("/models/m/losses", LOANS)["total"]["provision"] == pytest.approx(500 * 8 / 88)
    assert portfolio.get("/models/m/history", 422)["code"] == "no_data"


def test_a_matrix_serves_on_as_the_first_ratings_arrive(api):
    portfolio = api.portfolio()
    send(portfolio, MATRIX, period="year")
    before = pds(portfolio)
    for through, is_filtered in (("2020-06-30", False), ("2021-06-30", False), ("2021-12-31", True)):
        portfolio.post("/events", "obligor,date,rating\nacme,2020-03-01,fair\n", through=through)
        assert pds(portfolio) == pytest.approx(before)
        state = portfolio.get("/models/m/state")
        assert (state["as_of"], "no_ratings" not in codes(state)) == (through, is_filtered)


@pytest.mark.parametrize(("name", "period", "steps"), [("NR", "year", [1, 2, 10, 50]), ("Prepaid", "month", [1, 60])])
def test_kept_exits_give_the_powers_of_the_larger_chain(api, name, period, steps):
    portfolio = api.portfolio()
    assert "exits_kept" in codes(send(portfolio, MATRIX.replace("NR", name), period=period, exits="kept"))
    chain = np.vstack([ROWS, np.eye(5)[3:]])
    expected = np.transpose([np.linalg.matrix_power(chain, count)[:3, 3] for count in steps])
    assert pds(portfolio, ",".join(f"{count}{period[0]}" for count in steps)) == pytest.approx(expected, rel=1e-9)


def test_a_matrix_with_an_asset_correlation_takes_scenarios(api):
    portfolio = api.portfolio()
    send(portfolio, MATRIX, period="year", asset_correlation=0.12, persistence=0.5)
    answer = portfolio.post("/models/m/scenarios", {"scenarios": [{"name": "bad", "one_in": 25}], "horizons": "1y"})
    vasicek = stats.norm.cdf((stats.norm.ppf(8 / 88) + 0.12**0.5 * stats.norm.ppf(0.96)) / 0.88**0.5)
    assert answer["scenarios"][0]["cumulative"]["weak"] == pytest.approx([vasicek], rel=0.01)


@pytest.mark.parametrize("matrix", [[], [MATRIX]])
def test_default_rates_give_the_level_the_cycle_and_the_state(api, matrix):
    portfolio = api.portfolio()
    model = send(portfolio, rates_file(), *matrix)
    means = PERCENT.mean(axis=0) / 100
    assert pds(portfolio, start="2070-12-31")[:, 0] == pytest.approx(means, rel=0.01)
    assert (pds(portfolio, as_of="2016-12-31")[:, 0] < means).all()
    assert portfolio.get("/models/m/state")["as_of"] == "2021-12-31"
    assert portfolio.get("/models/m/state", 422, as_of="2010-06-30")["code"] == "before_first_period"

    parameters = model["parameters"]
    correlation, (persistence,) = parameters["asset_correlation"], parameters["persistence"]
    mean, sd = (parameters["known_states"][name][-1] for name in ("means", "sds"))
    assert mean > 1
    variance = 1 - correlation * persistence**2 * (1 - sd**2)
    expected = stats.norm.cdf((stats.norm.ppf(means) + correlation**0.5 * persistence * mean) / variance**0.5)
    served = pds(portfolio)
    assert served[:, 0] == pytest.approx(expected, rel=0.01)
    assert portfolio.put("/models/m", model)["fit"] == model["fit"]
    assert pds(portfolio) == pytest.approx(served)


def test_fractions_must_be_stated(api):
    portfolio = api.portfolio()
    assert send(portfolio, rates_file(PERCENT / 100), status=422)["code"] == "unknown_unit"
    stated = send(portfolio, rates_file(PERCENT / 100), unit="fraction")
    assert list(stated["fit"]["mean_rates"].values()) == pytest.approx(PERCENT.mean(axis=0) / 100)


@pytest.mark.parametrize(
    ("files", "query", "cause"),
    [
        ([MATRIX], {}, "period: say which step"),
        ([MATRIX, MATRIX], {"period": "year"}, "at most one matrix"),
        ([MATRIX.replace("fair", "fine")], {"period": "year"}, '"fine" is not on this scale'),
        ([MATRIX.replace("83", "80")], {"period": "year"}, "sums to 97"),
        ([MATRIX], {"period": "year", "persistence": 0.5}, "come together"),
        ([rates_file()], {"exits": "kept"}, "none to keep"),
        ([rates_file()], {"ignore": "fair"}, "no default rates of fair"),
        ([rates_file()], {"unit": "fraction"}, "between 0 and 100%"),
        ([rates_file(PERCENT[:5])], {}, "at least 8 years"),
        ([rates_file().replace("2011", "2010")], {}, "comes twice"),
        ([rates_file().replace("2.9", "oops")], {}, "oops"),
        ([""], {}, ""),
    ],
)
def test_bad_tables_are_refused_with_their_cause(api, files, query, cause):
    assert cause in send(api.portfolio(), *files, status=422, **query)["detail"]


def test_the_upload_and_the_fit_state_the_cures_that_hold(api):
    def counts(month, cured):
        cells = [("strong,strong", 90), ("strong,D", 10), ("D,fair", cured), ("D,D", 20 - cured)]
        return "period,from,to,count\n" + "".join(f"2020-{month},{cell},{count}\n" for cell, count in cells)

    def cures(answer):
        return "".join(each["message"] for each in answer["warnings"] if each["code"] == "cures_left_out")

    portfolio = api.portfolio(period="month")
    assert cures(portfolio.post("/counts", counts("01", 5))).startswith("5 of the 20 that opened a month in D")
    portfolio.post("/counts", counts("02", 9))
    correction = portfolio.post("/counts", counts("02", 3))
    assert cures(portfolio.calibrated(family="ttc").get()).startswith("8 of the 40")
    portfolio.delete(f"/batches/{correction['batch']}")
    assert "(35.0%)" in cures(portfolio.calibrated(family="ttc").get())


def test_a_matrix_that_takes_the_period_of_monthly_counts_says_so(api):
    monthly = api.portfolio(period="month")
    assert "period_assumed" in codes(send(monthly, MATRIX))
    assert "period_assumed" in codes(monthly.get("/models/m/default-probabilities"))
    assert "period_assumed" not in codes(send(monthly, MATRIX, period="month"))
    assert "period_assumed" not in codes(send(api.portfolio(period="year"), MATRIX))


def test_a_forecast_without_ratings_names_the_day_that_it_counts_from(api):
    portfolio = api.portfolio()
    day = send(portfolio, MATRIX, period="year")["created_at"][:10]
    messages = {each["code"]: each["message"] for each in portfolio.post("/models/m/losses", LOANS)["warnings"]}
    assert f"count from {day}, unless you give `start`" in messages["no_ratings"]


def test_default_rates_that_are_sent_as_counts_are_shown_their_route(api):
    assert (
        "/versions or `creditcycle load-model`"
        in api.portfolio(period="year").post("/counts", rates_file(), 422)["detail"]
    )


@pytest.mark.parametrize(("files", "query"), [([MATRIX], {"period": "year", "exits": "kept"}), ([rates_file()], {})])
def test_a_projection_without_ratings_has_the_served_defaults(api, files, query):
    portfolio = api.portfolio()
    send(portfolio, *files, **query)
    quarterly = portfolio.post("/models/m/projections", LOANS, horizon="2y")
    defaulted = [step["mix"]["D"] for step in quarterly["scenarios"][0]["steps"][1:]]
    assert defaulted == pytest.approx(pds(portfolio, ",".join(f"{n}q" for n in range(1, 9)))[2], rel=1e-9)
    warned = [each["code"] for each in quarterly["warnings"]]
    assert warned.count("interpolated") == 1
    assert warned.count("no_migration") == (MATRIX not in files)
    assert "interpolated" not in codes(portfolio.post("/models/m/projections", LOANS, step="1y"))


def test_buckets_of_arrears_that_set_no_stage_are_warned_of(api):
    portfolio = api.portfolio(scale={"grades": ["current", "30", "60", "90+"]})
    send(portfolio, "from,current,30,60,90+\ncurrent,95,5,0,0\n30,50,20,30,0\n60,20,10,20,50\n", period="month")
    terms = {"lgd": 0.5, "maturity": 3, "discount_rate": 0, "distribution": False}
    tape = "grade,exposure\ncurrent,100\n30,10\n60,10\n"
    unstaged = portfolio.post("/models/m/losses", tape, **terms)
    assert any(each["code"] == "grades_are_arrears" and "1 row" in each["message"] for each in unstaged["warnings"])
    staged = portfolio.post("/models/m/losses", tape, **terms, columns=["grade:grade", "days_past_due:grade"])
    assert [each["stage"] for each in staged["exposures"]] == [1, 1, 2]
    assert "grades_are_arrears" not in codes(staged)
