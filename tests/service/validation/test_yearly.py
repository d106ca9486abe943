from datetime import date

import pytest
from sklearn.metrics import roc_auc_score

from tests.support.histories import csv, random_events
from tests.support.models import CALM, EXAMPLES, provisional

EVENTS = random_events(3, obligors=300, days=1500)
YEARLY = {"family": "ttc", "period": "year", "parameters": {"matrix": CALM}}
OVERLAY = {"scale": 2, "reason": "a test", "until": "2030-01-01"}


@pytest.fixture(scope="module")
def portfolio(api):
    made = api.portfolio()
    made.post("/events", csv(EVENTS), through="2024-02-10")
    return made


def codes(answer):
    return [warning["code"] for warning in answer["warnings"]]


@pytest.mark.parametrize("name", ["regime", "provisional", "regime_intensity", "ttc"])
def test_each_year_is_tested_on_the_pds_of_its_eve(api, portfolio, name):
    model = portfolio.model(EXAMPLES.get(name) or provisional(EXAMPLES["regime"]), name)
    years = model.get("/validation")["years"]
    assert years[-1]["end"] == ("2023-12-31" if name == "ttc" else "2024-01-31")
    for year in years[-3:]:
        eve = date.fromordinal(date.fromisoformat(year["start"]).toordinal() - 1).isoformat()
        served = model.get("/default-probabilities", as_of=eve, start=eve)["cumulative"]
        assert {grade: [pytest.approx(test["pd"], rel=1e-12)] for grade, test in year["grades"].items()} == served
        assert year["sample"] == "unknown"


def test_the_tests_are_those_that_typed_figures_get(api, portfolio):
    year = portfolio.model(YEARLY, "yearly").get("/validation")["years"][-1]
    counts = portfolio.get("/empirical", period="year", to="2023-12-31", **{"from": "2023-01-01"})["counts"]
    migrations = year["migrations"]
    assert [row[:-1] for row in migrations["counts"]] == counts[:3]
    assert [sum(row) for row in migrations["counts"]] == list(year["population"].values())
    typed = api.post("/v1/validation/migrations", {"counts": migrations["counts"]})
    assert migrations == typed | {"counts": migrations["counts"]}

    outcomes = {
        grade: {"obligors": sum(row), "defaults": row[-1], "pd": chances[-1]}
        for grade, row, chances in zip(year["grades"], counts, CALM, strict=False)
    }
    typed = api.post("/v1/validation/pds", {"grades": outcomes})
    for grade, test in year["grades"].items():
        assert test["jeffreys"] == pytest.approx(typed["grades"][grade]["jeffreys"])
    pds = [each["pd"] for each in outcomes.values()] * 2
    defaults = [each["defaults"] for each in outcomes.values()]
    survivors = [each["obligors"] - each["defaults"] for each in outcomes.values()]
    auc = roc_auc_score([1] * 3 + [0] * 3, pds, sample_weight=defaults + survivors)
    assert year["discrimination"]["auc"] == pytest.approx(auc)


def test_years_are_marked_by_the_fitting_range_which_gives_the_initial_figures(portfolio):
    model = portfolio.calibrated("fitted", family="ttc", to="2021-06-30")
    found = model.get("/validation", as_of="2023-12-31")
    assert [(year["end"], year["sample"]) for year in found["years"]] == [
        ("2020-12-31", "in"),
        ("2021-12-31", "partly"),
        ("2022-12-31", "out"),
        ("2023-12-31", "out"),
    ]
    first = found["years"][0]
    assert found["initial"]["auc"] == pytest.approx(first["discrimination"]["auc"])
    assert (first["shift_from_initial"]["psi"], first["shift_from_previous"]) == (0, None)
    assert found["all_years"]["portfolio"]["defaults"] == sum(year["portfolio"]["defaults"] for year in found["years"])


def test_the_overlay_is_left_out(portfolio):
    plain = portfolio.model(YEARLY, "plain").get("/validation")
    overlaid = portfolio.model(YEARLY | {"options": {"pd_policy": {"overlay": OVERLAY}}}, "overlaid").get("/validation")
    assert overlaid["years"] == plain["years"]
    assert "overlay_left_out" in codes(overlaid)


def test_counts_of_defaults_have_pd_tests_from_their_first_year_and_no_migrations(api):
    portfolio = api.portfolio(period="year")
    portfolio.post("/counts", "period,grade,obligors,defaults\n2020,strong,500,0\n2020,weak,200,12\n")
    (year,) = portfolio.model(YEARLY).get("/validation")["years"]
    weak = year["grades"]["weak"]
    assert (weak["obligors"], weak["defaults"], weak["pd"], weak["jeffreys"]["light"]) == (200, 12, 0.02, "red")
    assert (year["grades"]["fair"], year["migrations"]) == (None, None)


def test_without_a_whole_year_nothing_is_tested_and_the_answer_says_so(api):
    portfolio = api.portfolio()
    model = portfolio.model(EXAMPLES["regime"])
    unrated = model.get("/validation")
    portfolio.post("/events", csv(random_events(1, days=300)))
    for found in unrated, model.get("/validation"):
        assert (found["years"], found["all_years"], found["initial"]) == ([], None, None)
        assert "no_cohorts" in codes(found)


def test_only_a_backtest_of_the_very_settings_counts(portfolio):
    model = portfolio.calibrated("own", family="trailing", options={"window": 6})

    def run(recipe):
        job = portfolio.post("/backtests", {"models": {"own": recipe}, "start": "2023-01-01"}, 202)
        assert portfolio.finished(job)["status"] == "succeeded"
        return job["id"]

    assert "other" not in model.get("/validation")["backtest"]
    run({"family": "trailing", "options": {"window": 5}})
    quarterly = run({"family": "trailing", "period": "quarter", "options": {"window": 6}})
    other = model.get("/validation")["backtest"]["other"]
    assert (other["job"], other["label"]) == (quarterly, "own")
    assert other["differences"] == [{"setting": "period", "backtest": "quarter", "version": "month"}]
    run({"family": "trailing", "options": {"window": 6, "pd_policy": {"floor": 0.01}}})
    before = model.get("/validation")
    assert before["backtest"]["job"] is None
    spelt_out = {"window": 6, "shrinkage": 5, "provisional": False, "pd_policy": {"overlay": OVERLAY}}
    job = run({"family": "trailing", "options": spelt_out})
    after = model.get("/validation")
    assert after["backtest"]["job"] == job
    assert after["backtest"]["label"] == "own"
    assert "other" not in after["backtest"]
    assert model.get("/validation", known_at=after["known_at"])["backtest"]["job"] == job
    assert model.get("/validation", known_at=before["known_at"])["backtest"]["job"] is None
    assert model.get("/validation", as_of="2023-06-30")["backtest"]["job"] is None
    offered = portfolio.finished(portfolio.post("/backtests", after["backtest"]["request"], 202))
    assert model.get("/validation")["backtest"]["job"] == offered["id"]
