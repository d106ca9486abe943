import uuid
from concurrent.futures import ThreadPoolExecutor
from datetime import UTC, date, datetime

import numpy as np
import pytest

from app.ratings.periods import Period, to_date, to_day
from tests.support.api import Api
from tests.support.histories import DAY, START, csv, random_events
from tests.support.models import EXAMPLES, market_model, numbers

LEVELS = 100 * np.exp(np.random.default_rng(0).normal(0, 0.01, 1200).cumsum())
TICKS = {START + n * DAY: level for n, level in enumerate(LEVELS.tolist()) if (START + n * DAY).weekday() < 5}
EVENTS = random_events(10, days=1096)


def new_series(api):
    return api.under(f"/v1/series/{uuid.uuid4().hex[:12]}")


def ticks(first=date.min, last=date.max):
    return "time,value\n" + "".join(f"{day},{level}\n" for day, level in TICKS.items() if first <= day <= last)


def state(model, **query):
    found = model.get("/state", **query)
    return [found["as_of"], found["ratings_through"], *numbers([found["factor"], found["log_likelihood"]])]


def following(api, series, through="2020-06-30", period="day"):
    p = api.portfolio()
    p.post("/events", csv(EVENTS), through=through)
    return p, p.model(market_model(period, series.id))


def test_ticks_are_corrected_undone_retracted_and_read_back(api):
    s = new_series(api)
    s.post("/ticks", ticks(), dry_run=True)
    s.get(status=404)
    s.post("/ticks", {"ticks": [{"time": "2020-01-03", "value": 3}, {"time": "2020-01-02T10:00:00Z", "value": 2}]})
    second = s.post("/ticks", "time,value\n2020-01-03,300\n2020-01-02T11:00:00+01:00,2\n2020-01-01,1", key="k")
    assert [second[name] for name in ("added", "unchanged", "corrected", "through")] == [1, 1, 1, "2020-01-03"]
    assert [warning["code"] for warning in second["warnings"]] == ["unit_jump"]
    assert [tick["value"] for tick in s.all("/ticks", limit=2)] == [1, 2, 300]
    s.delete(f"/batches/{second['batch']}")
    s.delete("/ticks", time="2020-01-02T10:00:00Z")
    s.delete("/ticks", 404, time="2020-01-02T10:00:00Z")
    assert [tick["value"] for tick in s.all("/ticks")] == [3]
    assert {tick["status"] for tick in s.all("/ticks", trail=True)} == {"current", "undone", "superseded", "retraction"}
    assert [batch["kind"] for batch in s.all("/batches")] == ["ticks", "ticks", "undo", "retraction"]
    assert (s.get()["first_date"], s.get()["last_close"]) == ("2020-01-03", 3)
    assert s.get() in api.all("/v1/series")


def test_the_frequency_is_that_of_the_latest_closes_however_far_back_they_reach(api):
    s = new_series(api)
    s.post("/ticks", "date,value\n" + "".join(f"2019-{month:02}-28,1\n" for month in range(1, 13)))
    s.post("/ticks", "date,value\n2020-01-28,1\n")
    assert s.get()["frequency"] == "month"
    s.post("/ticks", "date,value\n" + "".join(f"2020-02-{day:02},1\n" for day in range(1, 29)))
    assert s.get()["frequency"] == "day"


def test_only_an_index_must_be_positive(api):
    s, p, negative = new_series(api), api.portfolio(), "time,value\n2020-01-02,-1"
    assert s.post("/ticks", negative, 422, kind="index")["errors"][0]["row"] == 2
    assert s.post("/ticks", negative)["warnings"][0]["code"] == "not_positive"
    assert p.put("/models/m", market_model(series=s.id), 422)["code"] == "not_an_index"
    correction = s.post("/ticks", "time,value\n2020-01-02,1")
    p.model(market_model(series=s.id))
    s.post("/ticks", "time,value\n2020-01-03,0", 422)
    assert s.delete(f"/batches/{correction['batch']}", 422)["code"] == "not_an_index"


@pytest.mark.parametrize("period", ["day", "month"])
def test_a_tick_moves_every_follower_and_no_past_answer(api, period):
    s = new_series(api)
    models = [following(api, s, period=period)[1] for _ in range(2)]
    assert models[0].get("/state")["warnings"][0]["code"] == "unknown_series"
    s.post("/ticks", ticks(last=date(2020, 8, 12)))
    before, served = state(models[0]), models[0].get("/default-probabilities")
    assert before[:2] == ["2020-08-12", "2020-06-30"]
    s.post("/ticks", {"ticks": [{"time": "2020-08-13T15:00:00+09:00", "value": 0.8 * TICKS[date(2020, 8, 12)]}]})
    for model in models:
        assert model.get("/default-probabilities")["cumulative"]["weak"][0] > served["cumulative"]["weak"][0]
    assert state(models[0], as_of="2020-08-12") == before
    assert models[0].get("/default-probabilities", known_at=served["known_at"]) == served
    assert models[0].all("/history", smoothed=True, limit=150)[-1]["as_of"] == "2020-08-13"


def test_racing_ticks_events_and_models_leave_the_state_of_one_upload(api):
    whole, raced, p = new_series(api), new_series(api), api.portfolio()
    whole.post("/ticks", ticks(last=date(2021, 1, 31)))
    expected = state(following(api, whole, "2020-12-31")[1])
    rows, spans = (
        list(EVENTS.items()),
        [(START + n * 35 * DAY, min(START + (n * 35 + 34) * DAY, date(2021, 1, 31))) for n in range(12)],
    )
    p.post("/events", "[]", through="2020-12-31")
    writes = [lambda span=span: raced.post("/ticks", ticks(*span)) for span in spans]
    writes += [lambda n=n: p.post("/events", csv(dict(rows[n::12]))) for n in range(12)]
    writes += [lambda name=name: p.model(market_model(series=raced.id), name) for name in "abc"]
    with ThreadPoolExecutor(5) as pool:
        list(pool.map(lambda n: writes[n](), np.random.default_rng(0).permutation(len(writes))))
    assert [state(p.under(f"/models/{name}")) for name in "abc"] == [expected] * 3


def test_three_years_a_day_at_a_time_across_a_restart(processes, new_database):
    arguments = ("--database-url", new_database(), "--no-worker")
    server = processes.serve(*arguments)
    api, end = Api(server.url), START + 1096 * DAY
    whole, daily, p, q = new_series(api), new_series(api), api.portfolio(), api.portfolio()
    whole.post("/ticks", ticks(last=end))
    q.post("/events", csv(EVENTS), through=end)
    for portfolio, series in ((p, daily), (q, whole)):
        portfolio.model(market_model(series=series.id), "grid")
        portfolio.model(
            market_model(series=series.id) | {"options": {"engine": "particles", "particles": 100}}, "particles"
        )
    for day in (START + n * DAY for n in range(1097)):
        if day == date(2021, 6, 15):
            server.terminate()
            server.wait(60)
            api = Api(processes.serve(*arguments).url)
        if day in TICKS:
            api.under(daily.prefix).post("/ticks", ticks(day, day))
        api.under(p.prefix).post(
            "/events", csv({key: rating for key, rating in EVENTS.items() if key[1] == day}), through=day
        )
    for name in ("grid", "particles"):
        assert state(api.under(f"{p.prefix}/models/{name}")) == state(api.under(f"{q.prefix}/models/{name}"))


def test_month_end_snapshots_are_stepped_by_month(api):
    month_end = {
        (who, to_date(Period.MONTH.last_day(Period.MONTH.number(to_day(when))))): r
        for (who, when), r in random_events(1, obligors=800).items()
    }
    p = api.portfolio()
    p.model(EXAMPLES["regime_intensity"] | {"period": "day"}, "early")
    assert "step_too_short" in [warning["code"] for warning in p.post("/events", csv(month_end))["warnings"]]
    usual = p.calibrated("usual", family="regime_intensity").get()
    assert (usual["period"], usual["fit"]["regimes"], usual["warnings"][0]["code"]) == ("month", 1, "snapshots")
    daily = p.calibrated("daily", family="regime_intensity", period="day", options={"regimes": 2}).get()
    calm, crisis = daily["fit"]["downgrade_rates"]
    assert (crisis > 10 * calm, daily["warnings"][0]["code"]) == (True, "step_too_short")


def test_calibrating_on_an_index_and_the_three_reports(api):
    s = new_series(api)
    p, _ = following(api, s, "2022-12-20")
    request = {"family": "market_factor", "period": "week", "options": {"index": s.id}}
    assert p.post("/models/fit/calibrations", request, 422)["code"] == "unknown_series"
    s.post("/ticks", ticks())
    model = p.calibrated("fit", **request)
    assert model.get()["fit"]["standard_errors"]["index"]["volatility"] > 0
    defaults = np.array(p.get("/empirical", method="duration", to=model.get("/state")["ratings_through"])["counts"])[
        :, -1
    ].sum()
    assert sum(jump["defaults"] for jump in model.all("/contagion", limit=4)) == defaults
    evidence = model.get("/bayes-factor")
    assert evidence["bayes_factor"] == pytest.approx(np.exp(evidence["log_bayes_factor"]))
    sensitivity = model.get("/sensitivity", change=0.5)
    assert sensitivity["base"]["factor"] == model.get("/state")["factor"]
    by_name = {item["parameter"]: item for item in sensitivity["items"]}
    assert by_name["volatility"]["raised"]["factor"]["sd"] > by_name["volatility"]["lowered"]["factor"]["sd"]
    assert p.model(EXAMPLES["regime"], "other").get("/contagion", 409)["code"] == "no_such_report"


def test_a_close_early_in_a_period_does_not_skip_the_rest_of_it(api):
    s, p = new_series(api), api.portfolio(period="year")
    p.post("/counts", "period,grade,obligors,defaults\n2019,fair,1000,90")
    unrelated = {"series": s.id, "sensitivity": 0, "volatility": 0.2}
    model = p.model(market_model("year", index=unrelated, mean_reversion=0.5, volatility=1))
    s.post("/ticks", "time,value\n2019-12-31,100\n2020-01-01,100")
    before, after = (
        model.get("/default-probabilities", horizons="6m,1y,3y", as_of=day) for day in ("2019-12-31", "2020-01-01")
    )
    assert after["as_of"] == "2020-01-01"
    assert after["cumulative"]["fair"] == pytest.approx(before["cumulative"]["fair"], rel=2e-3)


def test_known_at_gives_back_every_answer_that_was_served(api):
    p, name = api.portfolio(), uuid.uuid4().hex
    ticks = api.under(f"/v1/series/{name}")
    first = p.post("/events", csv(random_events(4)), through="2021-06-30")
    model = p.model(market_model("week", name))
    changes = [
        lambda: ticks.post("/ticks", "time,value\n2021-05-03,100\n2021-06-01,90\n2021-07-09,70"),
        lambda: p.post("/events", "obligor,date,rating\no1,2021-05-05,D\no2,2021-05-05,D"),
        lambda: ticks.post("/ticks", "time,value\n2021-06-01,120"),
        lambda: model.put("", market_model("month", name, volatility=1)),
        lambda: p.post("/events", "obligor,date,rating\no1,2021-05-05,fair", through="2021-09-30"),
        lambda: model.put("/active", {"version": 1}),
        lambda: p.put("/through", {"through": "2021-03-31"}),
    ]
    served = []
    for change in changes:
        change()
        served.append((model.get("/default-probabilities"), datetime.now(UTC).isoformat()))
    p.delete(f"/batches/{first['batch']}")
    assert len({str(answer["cumulative"]) for answer, _ in served}) == len(changes)
    for answer, moment in served:
        assert model.get("/default-probabilities", known_at=moment) == answer
        assert model.get("/default-probabilities", known_at=answer["known_at"], version=answer["version"]) == answer
