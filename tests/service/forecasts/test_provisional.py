"""A model that uses the unfinished period, through the service."""

import json
import random
from datetime import date

import numpy as np
import pytest

from tests.support.api import GRADES, Api
from tests.support.histories import DAY, START, csv, random_events
from tests.support.models import EXAMPLES, following, market_model, numbers, pooled, provisional
from tests.support.processes import run

EVENTS = random_events(8, obligors=400, days=1000)
FEBRUARY_END = date(2022, 2, 28)
TODAY = date(2022, 3, 18)
DAYS = [day for day in (START + n * DAY for n in range(-70, 1000)) if day.weekday() < 5]
LEVELS = 100 * np.exp(np.random.default_rng(0).normal(0, 0.01, len(DAYS)).cumsum())
CLOSES = dict(zip(DAYS, LEVELS.round(2).tolist(), strict=True))
SOURCE = {"known_at", "model", "version"}


def ticks(closes):
    return "time,value\n" + "".join(f"{day},{level}\n" for day, level in closes.items())


def until(day, events=EVENTS):
    return {key: rating for key, rating in events.items() if key[1] <= day}


def closes_until(day):
    return {when: level for when, level in CLOSES.items() if when <= day}


def body_for(portfolio):
    return pooled(EXAMPLES["regime"], EXAMPLES["trailing"], following(portfolio.id, paths=128, drift=True))


def loaded(api, through=TODAY, last_close=TODAY, events=EVENTS):
    """A portfolio with an index of the same name, and a provisional model."""
    p = api.portfolio()
    api.post(f"/v1/series/{p.id}/ticks", ticks(closes_until(last_close)))
    p.post("/events", csv(until(through, events)), through=through)
    return p, p.model(provisional(body_for(p)))


def pds(model, **query):
    answer = model.get("/default-probabilities", horizons="1m,1y,5y", **query)
    return {name: value for name, value in answer.items() if name not in SOURCE}


def one_year(model, **query):
    return pds(model, **query)["cumulative"]["fair"][1]


def test_downgrades_and_a_falling_close_move_everything_on_the_day(api):
    p, model = loaded(api)
    plain = p.model(body_for(p), "plain")
    loan = {"exposures": [{"grade": "fair", "exposure": 100, "lgd": 1, "maturity": 1, "discount_rate": 0}]}
    scenario = {"scenarios": [{"name": "s", "regimes": [1]}]}

    def served():
        stress = next(
            line for line in api.raw("GET", "/metrics").text.splitlines() if f'model="m",portfolio="{p.id}"' in line
        )
        obligor = next(each for each in model.get("/obligors")["items"] if each["grade"] == "fair")
        return np.array(
            [
                one_year(model),
                model.get("/transition-matrix")["matrix"][1][3],
                model.get("/outlook")["point_in_time"]["default_probabilities"]["fair"],
                obligor["cumulative"][0],
                model.post("/scenarios", scenario)["base"]["cumulative"]["fair"][0],
                model.post("/losses", loan)["total"]["twelve_month"] / 100,
                model.get("/outlook")["stress"],
                float(stress.split()[-1]),
            ]
        )

    unmoved = pds(plain)
    first, etag = served(), model.raw("GET", "/default-probabilities").headers["etag"]
    assert first[:6] == pytest.approx(first[0], rel=1e-9)
    p.post("/events", csv({(f"o{n}", TODAY): "D" for n in range(300, 340)}))
    second = served()
    assert model.raw("GET", "/default-probabilities", headers={"If-None-Match": etag}).status_code == 200
    api.post(f"/v1/series/{p.id}/ticks", ticks({TODAY: 0.8 * CLOSES[TODAY]}))
    assert (first < second).all()
    assert (second < served()).all()
    assert pds(plain) == unmoved
    assert (unmoved["as_of"], unmoved["provisional"]) == (str(FEBRUARY_END), False)


def test_the_answer_says_what_it_has_seen_and_the_completed_periods_stay(api):
    p, model = loaded(api, through=TODAY - 3 * DAY)
    plain = p.model(body_for(p), "plain")
    answer = pds(model)
    assert (answer["as_of"], answer["start"], answer["ratings_through"]) == ("2022-03-18", "2022-03-18", "2022-03-15")
    assert (answer["provisional"], answer["ends"][1], answer["warnings"]) == (True, "2023-03-18", [])
    assert model.raw("GET", "/default-probabilities", headers={"Accept": "text/csv"}).text.count(",True\r\n") == 3
    assert model.get("/history")["items"] == plain.get("/history")["items"]
    assert model.get("/state")["log_likelihood"] == plain.get("/state")["log_likelihood"]
    assert model.get("/state")["members"] != plain.get("/state")["members"]
    assert pds(model, as_of=FEBRUARY_END) == pds(plain, as_of=FEBRUARY_END)


def test_start_may_be_any_day_from_the_last_whole_periods_end(api):
    _, model = loaded(api)
    for day in (FEBRUARY_END, TODAY - 8 * DAY):
        assert pds(model, start=day) == pds(model, as_of=day)
        assert model.get("/obligors", start=day, limit=1000) == model.get("/obligors", as_of=day, limit=1000)
    at_its_end = pds(model, start="2022-03-31")
    assert (at_its_end["as_of"], at_its_end["start"], at_its_end["warnings"]) == (str(TODAY), "2022-03-31", [])
    assert at_its_end["cumulative"] != pds(model)["cumulative"]
    assert pds(model, start="2022-04-10")["cumulative"] == at_its_end["cumulative"]
    assert "from 2022-02-28" in model.get("/default-probabilities", 422, start="2022-02-27")["detail"]


def test_as_of_and_known_at_give_each_days_answer_again_also_by_day_in_the_history(api):
    first_day = date(2022, 2, 24)
    p, model = loaded(api, first_day, first_day)
    # Two moves of one obligor in a month are one move of its cohort, so a past day needs the obligors' own histories.
    events = EVENTS | {
        ("twice", START): "strong",
        ("twice", date(2022, 3, 2)): "fair",
        ("twice", date(2022, 3, 4)): "D",
    }
    p.post("/events", csv(until(first_day, events)))
    served = {}
    for day in (first_day + n * DAY for n in range(1, 11)):
        p.post("/events", csv({key: rating for key, rating in events.items() if key[1] == day}), through=day)
        if day in CLOSES:
            api.post(f"/v1/series/{p.id}/ticks", ticks({day: CLOSES[day]}))
        served[day] = model.get("/state"), pds(model)
    p.post("/events", csv(events), through="2022-08-31")
    api.post(f"/v1/series/{p.id}/ticks", ticks(CLOSES))

    entries = model.all("/history", by="day", one_year=True, limit=4, to=max(served), **{"from": min(served)})
    for (day, (state, answer)), entry in zip(served.items(), entries, strict=True):
        assert pds(model, as_of=day) == answer | {"stale": False}
        assert pds(model, known_at=state["known_at"]) == answer
        assert (entry["as_of"], entry["members"]) == (str(day), state["members"])
        assert entry.get("provisional", False) == state["provisional"] == (day != FEBRUARY_END)
        predicted = entry["one_year"]["predicted"]["default_probabilities"]
        assert predicted["fair"] == pytest.approx(answer["cumulative"]["fair"][1], rel=1e-12)


def test_the_history_by_day_is_paged_by_the_year_and_needs_a_model_that_moves_by_day(api):
    p, _ = loaded(api)
    model = p.model(provisional(EXAMPLES["regime"]), "regime")
    assert len(model.get("/history", by="day")["items"]) == 366
    days = [date.fromisoformat(entry["as_of"]) for entry in model.all("/history", by="day")]
    assert days == [date(2020, 1, 31) + n * DAY for n in range((TODAY - date(2020, 1, 30)).days)]
    assert "provisional" in p.model(EXAMPLES["regime"], "plain").get("/history", 409, by="day")["detail"]
    daily = p.model(EXAMPLES["regime"] | {"period": "day"}, "daily")
    assert daily.all("/history", by="day") == daily.all("/history")


def test_any_order_and_split_gives_the_same_answer_on_another_replica_too(api, processes, database_url):
    _, at_once = loaded(api)
    p = api.portfolio()
    model = p.model(provisional(body_for(p)))
    rows, closes = list(until(TODAY + 9 * DAY).items()), list(closes_until(TODAY).items())
    shuffle = random.Random(0).shuffle
    shuffle(rows)
    shuffle(closes)
    for part in range(5):
        mistake = p.post("/events", csv({(f"o{part}", TODAY - DAY): "D"}), through=TODAY - 9 * DAY)
        p.post("/events", csv(dict(rows[part::5])), through=TODAY - 4 * DAY + part * DAY)
        api.post(f"/v1/series/{p.id}/ticks", ticks(dict(closes[part::5])))
        p.delete(f"/batches/{mistake['batch']}")
    replica = Api(processes.serve("--database-url", database_url, "--no-worker").url, model.prefix)
    assert pds(model) == pds(replica) == pds(at_once)


def test_after_through_only_the_closes_count(api):
    p, model = loaded(api, through=FEBRUARY_END - 8 * DAY)
    before = pds(model)
    assert (before["as_of"], before["ratings_through"], before["warnings"]) == (str(TODAY), "2022-02-20", [])
    p.post("/events", csv({(f"o{n}", FEBRUARY_END - DAY): "D" for n in range(300, 340)}))
    assert pds(model) == before

    api.post(f"/v1/series/{p.id}/ticks", ticks(CLOSES))
    long_after = pds(model)
    assert (long_after["as_of"], long_after["stale"]) == (str(DAYS[-1]), True)
    assert [warning["code"] for warning in long_after["warnings"]] == ["index_only"]


def test_quiet_days_between_snapshots_are_no_evidence(api):
    def month_end(day):
        return (day.replace(day=28) + 4 * DAY).replace(day=1) - DAY

    snapshots = {(who, month_end(when)): rating for (who, when), rating in sorted(EVENTS.items())}
    p, model = loaded(api, through=FEBRUARY_END, events=snapshots)
    without_index = p.model(provisional(EXAMPLES["regime"]), "regime")
    before = pds(model), pds(without_index)
    p.post("/events", "[]", through=TODAY)
    assert (pds(model), pds(without_index)) == before
    assert [(each["as_of"], each["provisional"]) for each in before] == [(str(TODAY), True), (str(FEBRUARY_END), False)]
    assert before[0]["ratings_through"] == str(FEBRUARY_END)


def test_quiet_days_of_a_daily_feed_are_evidence_of_calm(api):
    p, model = loaded(api, through=FEBRUARY_END)
    not_yet_sent = one_year(model)
    p.post("/events", "[]", through=TODAY)
    assert one_year(model) < not_yet_sent


def test_a_portfolio_of_counts_follows_the_closes(api):
    p = api.portfolio(period="month")
    rows = [
        {"period": f"2022-0{month}", "from": grade, "to": target, "count": count}
        for month in (1, 2)
        for grade in GRADES[:-1]
        for target, count in ((grade, 200), ("D", 1))
    ]
    p.post("/counts", {"counts": rows})
    api.post(f"/v1/series/{p.id}/ticks", ticks(closes_until(TODAY)))
    model = p.model(provisional(body_for(p)))
    before = one_year(model)
    api.post(f"/v1/series/{p.id}/ticks", ticks({TODAY + 3 * DAY: 0.8 * CLOSES[TODAY]}))
    assert one_year(model) > 1.1 * before
    assert pds(model, as_of=TODAY + 2 * DAY)["as_of"] == str(TODAY)
    entries = model.all("/history", by="day", **{"from": TODAY - DAY})
    assert [entry["as_of"] for entry in entries] == ["2022-03-17", "2022-03-18", "2022-03-21"]


def test_only_new_fits_of_auto_use_it_unasked_and_it_can_be_switched_without_a_refit(api):
    p, _ = loaded(api)
    auto = p.calibrated("auto")
    fitted = auto.get()
    assert pds(auto)["as_of"] == str(TODAY)
    assert pds(p.calibrated("ttc", family="trailing"))["as_of"] == str(FEBRUARY_END)
    assert pds(p.calibrated("off", options={"provisional": False}))["as_of"] == str(FEBRUARY_END)
    assert auto.put("", fitted | {"options": {}})["fit"] == fitted["fit"]
    assert pds(auto)["as_of"] == str(FEBRUARY_END)


def test_a_family_that_cannot_use_an_unfinished_period_is_refused_by_name(api):
    p, _ = loaded(api)
    market = market_model("month", index=None)
    members = {"members": [{"family": "regime"}, {"family": "market_factor"}], "provisional": True}
    refusals = [
        p.put("/models/x", provisional(market), 422),
        p.put("/models/x", provisional(pooled(EXAMPLES["regime"], market)), 422),
        p.post("/models/x/calibrations", {"family": "market_factor", "options": {"provisional": True}}, 422),
        p.post("/models/x/calibrations", {"family": "ensemble", "options": members}, 422),
    ]
    assert all("options.provisional: market_factor cannot" in refusal["detail"] for refusal in refusals)


@pytest.mark.parametrize("options", [{"provisional": True}, {}])
def test_a_backtest_from_a_day_scores_what_would_have_been_served_on_it(api, options):
    p, _ = loaded(api, through=date(2022, 6, 30))
    recipe = {"family": "trailing", "options": options}
    request = {"models": {"m": recipe}, "start": "2022-02-01", "end": "2022-03-31", "day": 30}
    found = p.finished(p.post("/backtests", request, 202))["result"]["models"]["m"]
    assert found["refits"][0]["to"] == "2021-12-31"

    model, expected = p.calibrated("fitted", **recipe, to="2022-01-30"), 0
    past = np.array(p.get("/empirical", period="month", to="2022-01-31")["counts"])[:3]
    reference = past / past.sum(axis=1, keepdims=True)
    for seen, eve, last in (
        ("2022-01-30", date(2022, 1, 31), FEBRUARY_END),
        (FEBRUARY_END, FEBRUARY_END, "2022-03-31"),
    ):
        counts = np.array(p.get("/empirical", period="month", to=last, **{"from": eve + DAY})["counts"])[:3]
        served = np.array(model.get("/transition-matrix", horizon="1m", as_of=seen, start=eve)["matrix"])[:3]
        expected += (counts * np.log(served / reference)).sum()
    assert found["log_score_gain"] == pytest.approx(expected, rel=1e-9)


def test_analyze_agrees_with_the_service(api, tmp_path):
    p, _ = loaded(api)
    (tmp_path / "ratings.csv").write_text(csv(EVENTS))
    (tmp_path / "index.csv").write_text(ticks(CLOSES))
    arguments = ("analyze", tmp_path / "ratings.csv", "--index", tmp_path / "index.csv", "--scale", ",".join(GRADES))
    analysis = json.loads(run(*arguments, "--as-of", TODAY, "--json").stdout)
    outlook = p.calibrated("auto", options={"index": p.id}).get("/outlook")
    assert (analysis["as_of"], analysis["provisional"]) == (str(TODAY), True)
    assert numbers(analysis["point_in_time"]) == pytest.approx(numbers(outlook["point_in_time"]), rel=1e-6)
    # The mix of grades that `analyze` weighs stress by includes the days before the first cohort.
    assert analysis["stress"] == pytest.approx(outlook["stress"], rel=1e-3)
