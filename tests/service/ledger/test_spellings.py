import polars as pl
import pytest

from app.intake.cells.ids import likely_spellings

HEADER = "obligor,date,rating\n"


def codes(answer):
    return [warning["code"] for warning in answer["warnings"] if "ids" in warning["code"]]


@pytest.mark.parametrize("others", [1, 20_001])
def test_a_later_file_s_ids_meet_the_stored_ones(api, others):
    portfolio = api.portfolio()
    stored = ["Old\xa0Wharf Ltd", "Lime Kiln", "Rope Walk", *(f"z{n}" for n in range(others))]
    portfolio.post("/events", HEADER + "".join(f"{name},2020-01-02,fair\n" for name in stored))
    later = ["Old Wharf Ltd", "Lime\xa0Ki\xadln", "ROPE WALK"]
    answer = portfolio.post("/events", HEADER + "".join(f"{name},2021-01-02,weak\n" for name in later))
    assert codes(answer) == ["ids_joined", "similar_ids"]
    events_by_id = [len(portfolio.all("/events", obligor=name)) for name in (*stored[:3], *later)]
    assert events_by_id == [2, 2, 1, 0, 0, 1]
    assert codes(portfolio.post("/events", f"{HEADER}{stored[0]},2022-01-02,D")) == []


def test_a_snapshot_does_not_withdraw_an_obligor_for_its_spelling(api):
    portfolio = api.portfolio()
    portfolio.post("/events", HEADER + "Old  Wharf,2020-12-31,fair", missing="withdrawn")
    portfolio.post("/events", HEADER + "Old Wharf,2021-12-31,weak", missing="withdrawn")
    assert [(event["obligor"], event["rating"]) for event in portfolio.all("/events")] == [
        ("Old  Wharf", "fair"),
        ("Old  Wharf", "weak"),
    ]


def test_the_likely_spellings_of_an_id():
    assert {"a\xa0b é", "a b  é", "a b e\u0301", "A B É"} <= set(likely_spellings(pl.Series(["a b é"])))
