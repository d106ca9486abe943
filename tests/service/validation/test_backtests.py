import json
from datetime import date

import numpy as np
import pytest

from app.ratings.periods import Period, to_date, to_day
from tests.support.api import Api
from tests.support.histories import counts_csv, csv, random_events
from tests.support.models import EXAMPLES, POPULATION, build
from tests.support.processes import eventually, run

EVENTS = random_events(11, obligors=200, days=1150)
REGIME = {"family": "regime", "options": {"regimes": 2, "starts": 4}}
REQUEST = {"models": {"cycle": REGIME}, "start": "2021-07-01", "end": "2022-12-31"}


def loaded(api, events=EVENTS):
    portfolio = api.portfolio()
    portfolio.post("/events", csv(events))
    return portfolio


def result(portfolio, request=REQUEST):
    job = portfolio.finished(portfolio.post("/backtests", request, 202))
    assert job["status"] == "succeeded", job["error"]
    return job["result"]


@pytest.mark.parametrize(
    "recipe", [REGIME, {"family": "regime_intensity", "period": "day", "options": REGIME["options"]}]
)
def test_a_backtest_scores_the_forecasts_that_would_have_been_served(api, recipe):
    p = loaded(api)
    found = result(p, {"models": {"m": recipe}, "start": "2022-01-01", "end": "2022-02-28"})
    model, expected = p.calibrated(**recipe, to="2021-12-31"), 0
    for fit_through, first, last in [
        ("2021-12-31", "2022-01-01", "2022-01-31"),
        ("2022-01-31", "2022-02-01", "2022-02-28"),
    ]:
        counts = np.array(p.get("/empirical", period="month", to=last, **{"from": first})["counts"])
        horizon = f"{last[-2:]}d" if "period" in recipe else "1m"
        served = np.array(model.get("/transition-matrix", horizon=horizon, as_of=fit_through)["matrix"])[: len(counts)]
        pooled = np.array(p.get("/empirical", period="month", to="2021-12-31")["counts"])[:3]
        ratios = np.maximum(served[:3], 1e-7) / np.maximum(pooled / pooled.sum(axis=1, keepdims=True), 1e-7)
        expected += (counts[:3] * np.log(ratios)).sum()
    assert found["models"]["m"]["log_score_gain"] == pytest.approx(expected, rel=1e-9)
    assert list(found["models"]) == ["m", "ttc", "trailing"]
    assert (found["models"]["m"]["pd_r2"], found["pd_windows"]) == (None, 0)


def test_a_weekly_model_forecasts_each_month_from_its_last_whole_week(api):
    recipe = REGIME | {"period": "week"}
    p = loaded(api)
    found = result(p, {"models": {"m": recipe}, "start": "2022-04-01", "end": "2022-04-30"})
    served = p.calibrated(**recipe, to="2022-03-31").get("/transition-matrix", horizon="30d", as_of="2022-03-31")
    assert served["as_of"] == "2022-03-27"
    tests = found["models"]["m"]["pd_tests"][0]["grades"]
    assert [each["pd"] for each in tests.values()] == pytest.approx([row[-1] for row in served["matrix"][:-1]])


@pytest.mark.parametrize("period", [Period.WEEK, Period.DAY])
def test_weekly_and_daily_counts_are_scored_by_their_own_period(api, period):
    truth = build(EXAMPLES["regime"] | {"period": period})
    first, last = (period.number(to_day(day)) for day in (date(2020, 1, 6), date(2022, 3, 27)))
    counts = truth.simulate(POPULATION, last - first + 1, np.random.default_rng(0)).counts
    p = api.portfolio(period=period)
    p.post("/counts", counts_csv(period, first, counts))
    request = {"models": {"m": REGIME}, "start": "2021-01-04"}
    found = result(p, request)
    scored = counts[period.number(to_day(date(2021, 1, 4))) - first :]
    assert (found["periods"], found["cohorts"]) == (len(scored), None)
    assert found["pd_windows"] == {Period.WEEK: 3, Period.DAY: 2}[period]  # They open January to March.
    scores = found["models"]["m"]
    assert scores["downgrade_r2"] > 0.3 and scores["pd_r2"] is not None
    assert sum(year["portfolio"]["defaults"] for year in scores["pd_tests"]) == scored[:, :, -1].sum()

    one_period = result(p, request | {"end": str(to_date(period.last_day(period.number(to_day(date(2021, 1, 4))))))})
    served = p.calibrated(**REGIME, to="2021-01-03").get(
        "/default-probabilities", as_of="2021-01-03", horizons=f"1{period[0]}"
    )
    assert one_period["models"]["m"]["pd_tests"][0]["grades"]["weak"]["pd"] == pytest.approx(
        served["cumulative"]["weak"][0]
    )
    assert "leave it out" in p.post("/backtests", request | {"day": 15}, 422)["detail"]
    printed = run("backtest", p.id, "--start", "2022-03-01", "-m", "regime", "--url", api.url).stdout
    assert f"{period}s, " in printed


def test_later_data_change_no_earlier_forecast(api):
    crash = {(f"o{n}", date(2022, 1, 1 + n % 28)): "D" for n in range(60)}
    calm, crashed = (result(loaded(api, events))["models"] for events in (EVENTS, EVENTS | crash))
    for name, model in calm.items():
        assert model["pd_tests"][0] == crashed[name]["pd_tests"][0]
        assert model["refits"] == crashed[name]["refits"]
        assert model["pd_tests"][1] != crashed[name]["pd_tests"][1]
    assert crashed["ttc"]["pd_tests"][1]["portfolio"]["jeffreys"]["light"] == "red"


def test_workers_share_the_refits_and_all_see_the_data_as_submitted(api, processes, new_database):
    database = ("--database-url", new_database())
    p = loaded(Api(processes.serve(*database, "--no-worker").url))
    job = p.post("/backtests", REQUEST | {"refit": "quarter"}, 202, key="k")
    p.post("/events", "obligor,date,rating\nlate,2020-05-05,fair\nlate,2021-08-05,D")
    for _ in range(2):
        processes.start("worker", *database)
    assert p.finished(job)["result"] == result(loaded(api), REQUEST | {"refit": "quarter"})
    assert p.post("/backtests", REQUEST | {"refit": "quarter"}, 202, key="k")["id"] == job["id"]
    assert [each["id"] for each in p.all("/jobs")] == [job["id"]]


def test_cancelling_stops_every_refit(api):
    p = loaded(api)
    endless = {"family": "regime", "period": "day", "options": {"regimes": 8, "starts": 100_000}}
    job = p.post("/backtests", REQUEST | {"models": {"slow": endless}}, 202)
    eventually(lambda: api.job(job).get()["status"] == "running")
    assert api.job(job).delete()["status"] == "cancelled"
    assert result(p)["periods"] == 18


def test_a_refit_that_fails_names_its_model_and_date(api):
    p = loaded(api)
    api.post(f"/v1/series/{p.id}/ticks", "time,value\n2022-06-01,100\n2022-07-01,101")
    models = {"late": {"family": "factor", "options": {"index": p.id}}}
    job = p.finished(p.post("/backtests", REQUEST | {"models": models}, 202))
    assert (job["status"], job["error_code"]) == ("failed", "no_index_data")
    assert job["error"].startswith('model "late", fitted up to 2021-06-30')


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"start": "2019-01-01"}, "to fit on"),
        ({"start": "2023-06-01"}, "to forecast"),
        ({"models": {"ttc": REGIME}}, "names a baseline"),
        ({"models": {"m": {"family": "regim"}}}, 'model "m"'),
    ],
)
def test_a_hopeless_backtest_is_refused_at_once(api, change, cause):
    assert cause in loaded(api).post("/backtests", REQUEST | change, 422)["detail"]


def test_the_command_prints_the_routes_scores(api):
    p = loaded(api)
    models = ("-m", "cycle=regime", "-o", "cycle.regimes=2", "-o", "cycle.starts=4")
    command = ("backtest", p.id, "--start", REQUEST["start"], "--end", REQUEST["end"], "--url", api.url, *models)
    found = result(p)
    assert json.loads(run(*command, "--json").stdout)["result"] == found
    assert f"{found['models']['cycle']['log_score_gain']:+.1f}" in run(*command).stdout
    assert "name of a --model" in run(*command, "-o", "regimes=2").stderr
