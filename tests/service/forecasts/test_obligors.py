"""The list of obligors, against one that is worked out an obligor at a time."""

import csv as csv_module
import itertools
from datetime import date

import pytest

from tests.support.api import GRADES
from tests.support.histories import csv, random_events
from tests.support.models import EXAMPLES

FIRST = random_events(3, obligors=60)
LATER = random_events(4, obligors=70) | {("a/b?c #..", date(2020, 3, 1)): "weak"}
THROUGH = date(2022, 6, 30)
STATUSES = {"D": "defaulted", "withdrawn": "withdrawn"}
FILTERS = [
    {},
    {"grade": "fair"},
    {"grade": "withdrawn"},
    {"status": "live"},
    {"status": "live,defaulted", "search": "O1"},
    {"status": "defaulted", "grade": "fair"},
    {"downgraded_since": "2020-09-01"},
    {"downgraded_since": "1900-01-01", "status": "live"},
    {"obligor": "o1"},
    {"obligor": "a/b?c #.."},
]


@pytest.fixture(scope="module")
def book(api):
    """A model, and a moment at which only the `FIRST` events were known."""
    p = api.portfolio()
    p.post("/events", csv(FIRST), through=THROUGH)
    model = p.model(EXAMPLES["ttc"])
    known_at = model.get("/obligors")["known_at"]
    undone = p.post("/events", csv(random_events(5)))["batch"]
    p.post("/events", csv(LATER))
    p.delete(f"/batches/{undone}")
    return model, known_at


def listed(model, **query):
    """Every page's items. The client's own `get` takes `status` for that of the response."""
    page = model.call("GET", "/obligors", 200, query)
    return page["items"] + (listed(model, **query | {"cursor": page["next_cursor"]}) if page["next_cursor"] else [])


def standings(events, day):
    found = {}
    for (obligor, when), rating in sorted(events.items()):
        grade = "withdrawn" if rating == "NR" else rating
        if when > day:
            continue
        row = found.setdefault(obligor, {"obligor": obligor, "grade": None})
        if grade != row["grade"]:
            row |= {"previous_grade": row["grade"], "grade": grade, "grade_since": str(when)}
        row |= {"rating": rating, "rated_on": str(when)}
    return list(found.values())


def passes(row, grade=None, status=None, search="", downgraded_since=None, obligor=None):
    before, now = row["previous_grade"], row["grade"]
    fell = before in GRADES and now in GRADES and GRADES.index(before) < GRADES.index(now)
    return (
        grade in (None, now)
        and obligor in (None, row["obligor"])
        and (status is None or STATUSES.get(now, "live") in status)
        and search.lower() in row["obligor"]
        and (downgraded_since is None or (fell and row["grade_since"] >= downgraded_since))
    )


@pytest.mark.parametrize("moment", ["now", "as_of", "known_at"])
def test_every_order_and_filter_pages_through_the_right_obligors(book, moment):
    model, known_at = book
    when, events, day = {
        "now": ({}, FIRST | LATER, THROUGH),
        "as_of": ({"as_of": "2021-03-31"}, FIRST | LATER, date(2021, 3, 31)),
        "known_at": ({"known_at": known_at}, FIRST, THROUGH),
    }[moment]
    pds = model.get("/default-probabilities", **when)["cumulative"] | {"D": [1], "withdrawn": [-1]}
    keys = {
        "id": lambda row: 0,
        "risk": lambda row: -pds[row["grade"]][0],
        "latest": lambda row: -date.fromisoformat(row["grade_since"]).toordinal(),
    }
    everyone = standings(events, day)
    for (sort, key), filters in itertools.product(keys.items(), FILTERS):
        expected = sorted((row for row in everyone if passes(row, **filters)), key=key)
        items = listed(model, sort=sort, limit=17, **filters, **when)
        assert [{name: item[name] for name in everyone[0]} for item in items] == expected, (sort, filters)


def test_the_riskiest_are_those_with_the_highest_pd_whatever_their_grade(api):
    p = api.portfolio()
    fates = [f"s{n},2020-01-01,strong\ns{n},2020-06-01,D\nw{n},2020-01-01,weak\n" for n in range(200)]
    p.post("/events", "obligor,date,rating\nz,2020-01-01,strong\n" + "".join(fates), through="2020-12-31")
    items = listed(p.calibrated(family="ttc"), sort="risk", status="live")[:2]
    assert [item["grade"] for item in items] == ["strong", "weak"]


def test_csv_is_sorted_and_paged_alike(book):
    model, _ = book
    query = {"sort": "latest", "downgraded_since": "2020-01-01", "limit": 5}
    response = model.raw("GET", "/obligors", params=query, headers={"Accept": "text/csv"})
    second = model.http.get(response.url.join(response.links["next"]["url"]), headers={"Accept": "text/csv"})
    rows = [row for each in (response, second) for row in csv_module.DictReader(each.text.splitlines())]
    items = model.all("/obligors", **query)[:10]
    assert [(row["obligor"], row["previous_grade"]) for row in rows] == [
        (item["obligor"], item["previous_grade"]) for item in items
    ]


def test_an_unknown_grade_or_status_and_the_cursor_of_another_order_are_refused(book):
    model, _ = book
    assert "strong, fair, weak, D" in model.get("/obligors", 422, grade="BBB")["detail"]
    assert "live, defaulted or withdrawn" in model.call("GET", "/obligors", 422, {"status": "dead"})["detail"]
    cursor = model.get("/obligors", limit=1)["next_cursor"]
    assert model.get("/obligors", 422, sort="risk", cursor=cursor)["code"] == "invalid_cursor"
