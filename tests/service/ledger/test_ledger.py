from concurrent.futures import ThreadPoolExecutor
from datetime import date, timedelta

import pytest

from tests.support.histories import csv, random_events

HEADER = "obligor,date,rating\n"
COUNTS = "period,from,to,count\n"


def tally(answer):
    return [answer[name] for name in ("added", "unchanged", "corrected", "skipped")]


def codes(answer):
    return [warning["code"] for warning in answer["warnings"]]


def current(portfolio):
    return [(row["obligor"], row["rating"]) for row in portfolio.all("/events", limit=2) if row["status"] == "current"]


def test_repeats_and_corrections_stay_in_the_trail(api):
    p = api.portfolio()
    assert tally(p.post("/events", HEADER + "a,2020-01-01,fair\nb,2020-01-01,weak\nb,2020-01-01,WEAK")) == [2, 1, 0, 0]
    assert tally(p.post("/events", HEADER + "a,2020-01-01,weak\nb,2020-01-01,weak\nc,2020-01-01,")) == [0, 1, 1, 1]
    trail = [(row["rating"], row["status"]) for row in p.get("/events", obligor="a")["items"]]
    assert trail == [("fair", "superseded"), ("weak", "current")]
    assert [batch["corrected"] for batch in p.all("/batches", limit=1)] == [0, 1]
    assert p.get()["obligors"] == 2


def test_a_bad_batch_or_a_dry_run_changes_nothing(api):
    p = api.portfolio()
    p.post("/events", HEADER + "a,2020-01-01,fair")
    before = p.get(), p.get("/events"), p.get("/batches")
    problem = p.post("/events", HEADER + "b,2020-05-01,fair\nb,2020-06-01,fiar", 422, through="2021-01-01")
    assert [(error["row"], error["value"]) for error in problem["errors"]] == [(3, "fiar")]
    dry = p.post("/events", HEADER + "a,2020-01-01,weak\nb,2020-05-01,fair", dry_run=True)
    assert (tally(dry), dry["batch"], dry["through"]) == ([1, 0, 1, 0], None, "2020-05-01")
    assert (p.get(), p.get("/events"), p.get("/batches")) == before


def test_through(api):
    p = api.portfolio()
    assert p.post("/events", HEADER + "a,2020-01-01,fair\na,2020-03-05,weak")["through"] == "2020-03-05"
    assert p.delete("/events", obligor="a", date="2020-03-05")["through"] == "2020-01-01"
    stated = p.post("/events", {"events": []}, through="2020-06-30")
    waiting = p.post("/events", HEADER + "a,2020-08-01,D")
    assert (waiting["through"], codes(waiting)) == ("2020-06-30", ["after_through"])
    assert p.get("/empirical", method="duration")["counts"][1][3] == 0
    assert p.put("/through", {"through": "2020-09-30"})["through"] == "2020-09-30"
    assert p.get("/empirical", method="duration")["counts"][1][3] == 1
    back = p.post("/events", "", through="2020-02-01")
    assert (back["through"], codes(back)) == ("2020-09-30", ["through_not_moved"])
    rewind = p.put("/through", {"through": "2020-04-30"})
    assert p.delete(f"/batches/{stated['batch']}")["through"] == "2020-04-30"
    assert p.delete(f"/batches/{rewind['batch']}")["through"] == "2020-09-30"
    p.put("/through", {"through": str(date.today() + timedelta(days=3))}, 422)


def test_undo_keeps_what_another_batch_also_sent(api):
    p = api.portfolio()
    p.post("/events", HEADER + "a,2020-01-01,fair")
    wrong = p.post("/events", HEADER + "a,2020-01-01,D\nb,2020-01-01,weak\nc,2020-09-01,weak")
    p.post("/events", HEADER + "b,2020-01-01,weak")
    undo = p.delete(f"/batches/{wrong['batch']}")
    assert current(p) == [("a", "fair"), ("b", "weak")]
    assert (undo["through"], p.get()["obligors"]) == ("2020-01-01", 2)
    assert p.delete(f"/batches/{wrong['batch']}", 409)["code"] == "already_undone"
    assert p.delete(f"/batches/{undo['batch']}", 409)["code"] == "cannot_undo"
    api.portfolio().delete(f"/batches/{wrong['batch']}", 404)


def test_a_retraction_can_be_undone(api):
    p = api.portfolio()
    p.post("/events", HEADER + "a,2020-01-01,fair")
    retraction = p.delete("/events", obligor="a", date="2020-01-01")
    assert (current(p), p.get()["through"]) == ([], None)
    p.delete("/events", 404, obligor="a", date="2020-01-01")
    p.delete(f"/batches/{retraction['batch']}")
    assert current(p) == [("a", "fair")]


def test_a_late_retry_cannot_undo_a_correction(api):
    p, first = api.portfolio(), HEADER + "a,2020-01-01,fair"
    with ThreadPoolExecutor(4) as pool:
        answers = list(pool.map(lambda _: p.post("/events", first, key="monday"), range(4)))
    p.post("/events", HEADER + "a,2020-01-01,weak")
    assert answers == [p.post("/events", first, key="monday")] * 4
    assert (current(p), len(p.all("/batches"))) == ([("a", "weak")], 2)
    assert p.post("/events", first + "\nb,2020-01-01,fair", 409, key="monday")["code"] == "idempotency_key_reused"


def test_simultaneous_writers_leave_the_counts_of_one_upload(api):
    events, whole, raced = list(random_events(1).items()), api.portfolio(), api.portfolio()
    whole.post("/events", csv(dict(events)))
    with ThreadPoolExecutor(6) as pool:
        list(pool.map(lambda n: raced.post("/events", csv(dict(events[n::12]))), range(12)))
    assert raced.get("/empirical", period="month") == whole.get("/empirical", period="month")


@pytest.mark.parametrize(
    "id", ["Robert'); DROP TABLE events;--", 'a "b", c', "\\.", "{1,NULL}", "100%s", "トヨタ/自動車"]
)
def test_an_id_stays_text(api, id):
    p = api.portfolio()
    for rating in ("fair", "weak"):
        answer = p.post("/events", {"events": [{"obligor": id, "date": "2020-01-01", "rating": rating}]})
    assert (tally(answer), current(p)) == ([0, 0, 1, 0], [(id, "weak")])


def test_a_period_of_counts_arrives_whole(api):
    p = api.portfolio(period="year")
    p.post("/counts", COUNTS + "2018,fair,fair,9\n2018,fair,D,1\n2020,fair,fair,5")
    assert tally(p.post("/counts", COUNTS + "2018,fair,D,1\n2018,fair,fair,9\n2018,weak,D,0")) == [0, 3, 0, 0]
    assert "2018" in p.post("/counts", COUNTS + "2018,fair,fair,9\n2021,fair,fair,2", 409)["detail"]
    replaced = p.post("/counts", COUNTS + "2018,fair,fair,9\n2021,fair,fair,2", replace=True)
    assert (tally(replaced), replaced["through"]) == ([1, 0, 1, 0], "2021-12-31")
    assert p.get("/empirical")["counts"][1] == [0, 16, 0, 0]
    assert p.delete(f"/batches/{replaced['batch']}")["through"] == "2020-12-31"
    assert p.get("/empirical")["counts"][1] == [0, 14, 0, 1]


def test_a_portfolio_holds_one_kind_of_data(api):
    counts, defaults = api.portfolio(period="year"), "period,grade,obligors,defaults\n2019,fair,10,1"
    assert api.portfolio().post("/counts", defaults, 409)["code"] == "holds_events"
    assert counts.post("/events", HEADER, 409)["code"] == "holds_counts"
    assert tally(counts.post("/counts", defaults)) == [1, 0, 0, 0]
    assert counts.post("/counts", COUNTS + "2018,fair,fair,9", 409)["code"] == "other_layout"


def test_deleting_frees_the_id(api):
    p = api.portfolio()
    p.post("/events", HEADER + "a,2020-01-01,fair", key="k")
    api.post("/v1/portfolios", {"id": p.id, "scale": "letter"}, 409)
    p.get()
    p.delete(status=204)
    p.get(status=404)
    api.post("/v1/portfolios", {"id": p.id, "scale": "letter"}, 201)
    answer = p.post("/events", HEADER + "b,2020-01-01,Baa1", key="k")
    assert (current(p), codes(answer)) == ([("b", "Baa1")], ["no_defaults"])
    assert p.id in [portfolio["id"] for portfolio in api.all("/v1/portfolios", limit=3)]


def test_a_retracted_typo_does_not_come_back_as_through(api):
    p = api.portfolio()
    p.post("/events", HEADER + "a,2020-01-01,fair\nb,2020-01-01,fair\ntypo,2024-06-01,fair")
    p.delete("/events", obligor="typo", date="2024-06-01")
    p.post("/events", "[]", through="2020-06-30")
    assert p.delete("/events", obligor="b", date="2020-01-01")["through"] == "2020-06-30"
