"""The history by month, and the obligors that it and the outlook count."""

from collections import Counter
from datetime import date

import pytest

from tests.service.forecasts.test_provisional import EVENTS, TODAY, body_for, loaded, until
from tests.support.api import GRADES
from tests.support.histories import csv
from tests.support.models import EXAMPLES, market_model, provisional

LIVE = GRADES[:-1]


def live_on(day):
    """Count the live obligors from the events themselves."""
    ratings = {who: rating for (who, _), rating in sorted(until(day).items())}
    return {grade: Counter(ratings.values())[grade] for grade in LIVE}


@pytest.mark.parametrize("through", [TODAY, date(2021, 10, 12)])
@pytest.mark.parametrize("kind", ["provisional", "plain", "daily", "weekly", "quarterly", "index ahead"])
def test_each_month_has_what_the_outlook_of_its_day_has_up_to_the_latest(api, kind, through):
    p, _ = loaded(api, through=through)
    bodies = {
        "provisional": provisional(body_for(p)),
        "plain": EXAMPLES["regime"],
        "daily": EXAMPLES["regime"] | {"period": "day"},
        "weekly": EXAMPLES["regime"] | {"period": "week"},
        "quarterly": provisional(EXAMPLES["regime"] | {"period": "quarter"}),
        "index ahead": market_model("month", series=p.id),
    }
    model = p.model(bodies[kind], "tested")
    entries = model.get("/history", by="month", one_year=True)["items"]
    assert model.all("/history", by="month", one_year=True, limit=7) == entries
    months = [entry["as_of"][:7] for entry in entries]
    assert months == sorted(months) and len(set(months)) >= len(months) - 1

    latest = model.get("/outlook")
    assert entries[-1]["as_of"] == latest["as_of"]
    assert entries[-1]["one_year"]["stress"] == pytest.approx(latest["stress"], rel=1e-12)
    for entry in (entries[1], *entries[-3:]):
        outlook = model.get("/outlook", as_of=entry["as_of"])
        served = outlook["point_in_time"]["default_probabilities"]
        assert entry["one_year"]["predicted"]["default_probabilities"] == pytest.approx(served, rel=1e-9)
        day = min(date.fromisoformat(entry["as_of"]), through)
        assert entry["one_year"]["obligors"] == outlook["obligors"] == live_on(day)


def test_the_outlook_names_the_grades_in_which_nobody_ever_was(api):
    p = api.portfolio()
    p.post("/events", csv({key: rating for key, rating in until(TODAY, EVENTS).items() if rating != "strong"}))
    model = p.model(EXAMPLES["regime"])
    assert model.get("/outlook")["empty_grades"] == ["strong"]
    p.post("/events", f"obligor,date,rating\nnew,{TODAY},strong")
    assert model.get("/outlook")["empty_grades"] == []
    assert model.get("/outlook", as_of="2021-06-30")["empty_grades"] == ["strong"]


def test_counts_give_the_obligors_that_closed_each_period(api):
    p = api.portfolio(period="month")
    rows = ["2020-01,fair,fair,90", "2020-01,fair,weak,10", "2020-02,weak,weak,7", "2020-02,weak,D,3"]
    p.post("/counts", "\n".join(["period,from,to,count", *rows]))
    entries = p.model(EXAMPLES["regime"]).get("/history", by="month", one_year=True)["items"]
    assert [list(entry["one_year"]["obligors"].values()) for entry in entries] == [[0, 90, 10], [0, 0, 7]]
