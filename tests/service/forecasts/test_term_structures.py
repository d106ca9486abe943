"""Hazard factors, evidence and reversion, through every route that serves a PD."""

import csv
import io

import numpy as np
import pytest

from app.ratings.periods import Period
from tests.support.lifetimes import GRADE_OF_CLASS, MOMENTUM, as_csv, simulated_history
from tests.support.models import CALM
from tests.support.processes import run

HISTORY = simulated_history([MOMENTUM] * 84, 2500, grade_of_class=GRADE_OF_CLASS, withdrawal=0.004)
SCALE = {"grades": ["empty", "strong", "fair", "weak", "D"]}
TABLE = {"years": [1, 3], "rates": {"strong": [1, 4], "fair": [3, 10], "weak": [10, 25]}, "withdrawn": "censored"}
TTC = {"family": "ttc", "period": "year", "parameters": {"matrix": CALM}}


@pytest.fixture(scope="module")
def portfolio(api):
    portfolio = api.portfolio(SCALE)
    portfolio.post("/events", as_csv(HISTORY))
    return portfolio


@pytest.fixture(scope="module")
def auto(portfolio):
    return portfolio.calibrated("auto")


@pytest.fixture
def counts(api):
    portfolio = api.portfolio(period="year")
    moves = [("strong", "strong", 990), ("strong", "fair", 10), ("fair", "fair", 970), ("fair", "weak", 20)]
    moves += [("fair", "D", 10), ("weak", "weak", 450), ("weak", "D", 50)]
    rows = [f"{year},{origin},{target},{count}" for year in range(2015, 2020) for origin, target, count in moves]
    portfolio.post("/counts", "\n".join(["period,from,to,count", *rows]))
    return portfolio


def test_every_route_serves_the_adjusted_pds(portfolio, auto):
    pds = auto.get("/default-probabilities", horizons="1y,3y", quantiles="0.01,0.99")
    one_year, three_years = pds["cumulative"]["fair"]
    assert one_year == pytest.approx(np.linalg.matrix_power(MOMENTUM, 12)[1, -1], rel=0.2)

    assert auto.get("/transition-matrix", horizon="3y")["matrix"][2][-1] == pytest.approx(three_years)
    assert auto.get("/outlook")["point_in_time"]["default_probabilities"]["fair"] == pytest.approx(one_year)
    obligor = next(each for each in auto.get("/obligors", horizons="3y")["items"] if each["grade"] == "fair")
    assert obligor["cumulative"] == pytest.approx([three_years])
    scenarios = auto.post("/scenarios", {"scenarios": [{"name": "none"}], "horizons": "3y"})
    assert scenarios["weighted"]["cumulative"]["fair"] == pytest.approx([three_years])
    assert pds["quantiles"]["0.01"]["fair"][1] * 0.99 < three_years < pds["quantiles"]["0.99"]["fair"][1] * 1.01
    losses = auto.post("/losses", "grade,exposure,lgd,maturity\nfair,1,1,3\n", distribution=True, discount_rate=0)
    assert losses["total"]["lifetime"] == pytest.approx(three_years)
    assert losses["distribution"]["loss"]["mean"] == pytest.approx(one_year)
    last_month = auto.get("/history", one_year=True, **{"from": "2012-12-01"})["items"][-1]
    assert last_month["one_year"]["predicted"]["default_probabilities"]["fair"] == pytest.approx(one_year)

    version = auto.get()
    del version["parameters"]["hazard_factors"]
    unadjusted = portfolio.model(version, "unadjusted").get("/default-probabilities")
    assert unadjusted["cumulative"]["fair"][0] < 0.7 * one_year


def test_without_a_cycle_point_in_time_is_near_through_the_cycle(auto):
    outlook = auto.get("/outlook")
    through_the_cycle = outlook["through_the_cycle"]["default_probabilities"]
    assert outlook["point_in_time"]["default_probabilities"] == pytest.approx(through_the_cycle, rel=0.35)


def test_answers_give_each_grades_evidence(auto):
    evidence = auto.get("/default-probabilities")["evidence"]
    counts = HISTORY.whole_periods(Period.MONTH).counts.sum(axis=0)
    assert evidence["empty"] == {"obligor_years": 0, "defaults": 0, "from_prior": True}
    assert evidence["weak"] == {
        "obligor_years": pytest.approx(counts[2].sum() / 12),
        "defaults": counts[2, -1],
        "from_prior": False,
    }
    assert auto.get("/transition-matrix")["evidence"] == auto.get("/obligors")["evidence"] == evidence
    rows = csv.DictReader(io.StringIO(auto.raw("GET", "/default-probabilities", headers={"Accept": "text/csv"}).text))
    assert [row["grade"] for row in rows if row["from_prior"].lower() == "true"] == ["empty"]


def test_a_policy_is_added_without_losing_the_fit_and_reverts_every_date_to_one_curve(portfolio):
    model = portfolio.calibrated("reverting", family="trailing", options={"term_structure": "cohorts"})
    before = model.get()
    policy = {"pd_policy": {"reversion": {"after_years": 1, "over_years": 1}}}
    after = model.put("", before | {"options": before["options"] | policy})
    assert (after["fit"], after["parameters"]) == (before["fit"], before["parameters"])

    def conditional(version):
        dates = ("2008-06-30", "2011-03-31")
        answers = (
            model.get("/default-probabilities", horizons="1y,2y,3y", as_of=day, version=version) for day in dates
        )
        return np.array([answer["conditional"]["weak"] for answer in answers])

    free, reverted = conditional(1), conditional(2)
    assert reverted[:, 0] == pytest.approx(free[:, 0])
    assert reverted[0, 2] == pytest.approx(reverted[1, 2])
    assert free[0, 2] != pytest.approx(free[1, 2], rel=0.01)
    years_later = model.get("/default-probabilities", as_of="2008-06-30", start="2010-06-30")["cumulative"]
    long_run = model.get("/outlook")["through_the_cycle"]["default_probabilities"]
    assert years_later["weak"] == pytest.approx([long_run["weak"]])


def test_fitted_parameters_can_be_sent_to_a_portfolio_whose_grades_have_other_names(api, auto):
    renamed = api.portfolio({"grades": ["1", "2", "3", "4", "D"]})
    assert renamed.model(auto.get()).get()["parameters"] == auto.get()["parameters"]


def test_a_backtest_scores_the_adjusted_pds_by_grade_and_year_ahead(portfolio):
    models = {"adjusted": {"family": "ttc", "options": {"term_structure": "cohorts"}}}
    job = portfolio.finished(portfolio.post("/backtests", {"models": models, "start": "2009-01-01"}, 202))
    adjusted, plain = (job["result"]["models"][name] for name in ("adjusted", "ttc"))
    assert job["result"]["cohorts"] == "followed"
    assert [(check["years"], check["cohorts"]) for check in adjusted["default_rates"]] == [(1, 13), (3, 5)]
    fair, plain_fair = (model["default_rates"][0]["grades"]["fair"] for model in (adjusted, plain))
    assert fair["expected_defaults"] == pytest.approx(fair["actual_defaults"], rel=0.25)
    assert plain_fair["expected_defaults"] < 0.7 * plain_fair["actual_defaults"]
    assert adjusted["default_rates"][0]["grades"]["empty"] is None
    assert [score["year"] for score in adjusted["years_ahead"]] == [1, 2, 3, 4]
    assert adjusted["years_ahead"][0]["log_score_gain"] > plain["years_ahead"][0]["log_score_gain"]
    assert 0 < adjusted["default_rates"][0]["accuracy_ratio"] < 1


def test_counts_are_fitted_to_a_file_of_default_rates_from_the_command_line(counts, tmp_path):
    file = tmp_path / "rates.csv"
    file.write_text("rating,1,3\nstrong,1,4\nfair,3,10\nweak,10,25\n")
    command = ("calibrate", counts.id, "m", "--family", "ttc", "--default-rates", file, "--url", counts.url)
    assert "--withdrawn censored" in run(*command).stderr
    assert "read as percentages" in run(*command, "--withdrawn", "censored").stderr
    pds = counts.get("/models/m/default-probabilities", horizons="1y,3y")["cumulative"]
    np.testing.assert_allclose(100 * np.array(list(pds.values())), list(TABLE["rates"].values()), rtol=2e-3)


def test_sent_parameters_are_fitted_to_a_table_too(counts):
    model = counts.model(TTC | {"options": {"term_structure": TABLE}})
    assert model.get("/default-probabilities", horizons="3y")["cumulative"]["fair"] == pytest.approx([0.1], rel=2e-3)


@pytest.mark.parametrize(
    ("request_", "cause"),
    [
        ({"options": {"term_structure": "cohorts"}}, "counts do not say"),
        ({"options": {"term_structure": "cohort"}}, "'unadjusted' or 'cohorts'"),
        ({"options": {"term_structure": TABLE | {"rates": {"BB": [1, 2]}}}}, "not on this scale"),
        ({"options": {"pd_policy": {"reversion": {"after_years": 2}}}}, "over_years"),
        ({"family": "factor", "options": {"half_life": 1}}, "needs drift"),
        ({"family": "factor", "options": {"link": "ordered_probit", "smooth_grades": True}}, "ordered_probit"),
        (
            {"family": "ensemble", "options": {"members": [{"family": "ttc", "options": {"term_structure": TABLE}}]}},
            "to the ensemble",
        ),
    ],
)
def test_bad_options_are_refused_before_a_job_is_queued(counts, request_, cause):
    assert cause in counts.post("/models/m/calibrations", request_, 422)["detail"]


@pytest.mark.parametrize(
    ("common", "options", "cause"),
    [
        ({"hazard_factors": {"months": [12], "factors": [[2]]}}, {}, "one entry for each of strong"),
        ({"hazard_factors": {"months": [12, 6], "factors": []}}, {}, "months must rise"),
        ({"hazard_factors": {"months": [12], "factors": [[1, 2]]}}, {}, "2 factors for 1"),
        ({"evidence": []}, {}, "one entry for each of strong"),
        ({}, {"term_structure": "cohorts"}, "only a calibration"),
    ],
)
def test_bad_common_parameters_are_refused(counts, common, options, cause):
    body = TTC | {"parameters": TTC["parameters"] | common, "options": options}
    assert cause in counts.put("/models/m", body, 422)["detail"]
