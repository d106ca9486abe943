import json

import pytest

from app.ratings.scales import custom_scale
from tests.support.reading import history, lines, read, refusal, warnings


def snapshots(name, *cells):
    rows = ["a,2020-12-31,B", "a,2021-12-31,B", "b,2020-12-31,A", "b,2021-12-31,BB"]
    return lines(" / ".join([f"id,date,rating,{name}", *map(",".join, zip(rows, cells, strict=True))]))


def ending(grade):
    return f"a 2020-12-31 B; a 2021-12-31 {grade}; b 2020-12-31 A; b 2021-12-31 BB"


@pytest.mark.parametrize(
    ("name", "no", "yes", "grade"),
    [
        ("default_flag", "0", "1", "D"),
        ("IsDefaulted", "False", "True", "D"),
        ("Ausfallkennzeichen", "nein", "ja", "D"),
        ("En défaut", "N", "O", "D"),
        ("NPL", "", "x", "D"),
        ("Default", "", "D", "D"),
        ("dflt_ind", "0.0", "-1", "D"),
        ("withdrawn", "N", "Y", "NR"),
        ("Status", "Performing", "Defaulted", "D"),
        ("Status", "No default", "Charged off", "D"),
        ("Rating Action", "Affirmed", "Rating withdrawn", "NR"),
        ("Rating/Watch Action", "Affirmed", "Withdrawn", "NR"),
        ("Vorgang", "bestätigt", "zurückgezogen", "NR"),
        ("what", "Affirmation", "Withdrawal", "NR"),
        ("remark", "", "Prepaid", "NR"),
        ("Action", "Affirmed", "Outlook withdrawn", "B"),
        ("Action", "Affirmed", "Default cured", "B"),
    ],
)
def test_a_flag_or_an_action_tells_of_an_exit(name, no, yes, grade):
    data = snapshots(name, no, yes, no, no)
    assert history(data) == ending(grade)
    assert warnings(data) == ([] if grade == "B" else ["implied_events"])
    assert history(data, ignore=[name]) == ending("B")


def test_an_exit_needs_no_rating_and_a_bank_s_own_default_is_used():
    scale = custom_scale(["1", "2", "3", "loss"])
    data = lines("id,date,rating,default,action / a,2020-01-15,2,0,new / a,2021-01-15,,1, / b,2020-01-15,1,0,new")
    data += lines("b,2021-01-15,,0,withdrawn / b,2022-01-15,,0,")
    assert history(data, scale) == "a 2020-01-15 2; a 2021-01-15 loss; b 2020-01-15 1; b 2021-01-15 NR"
    assert read(data, scale).rows.skipped == 1


def test_a_default_outranks_its_withdrawal_but_may_be_withdrawn_later():
    data = lines(
        "id,date,rating,action / a,2020-01-15,D,Withdrawn / b,2020-01-15,D,Downgrade / b,2020-03-15,D,Withdrawn"
    )
    assert history(data) == "a 2020-01-15 D; b 2020-01-15 D; b 2020-03-15 NR"


@pytest.mark.parametrize("earlier", ["", "2021-03-17"])
def test_a_default_date_is_an_event_and_holds_afterwards(earlier):
    data = snapshots("Default Date", earlier, "2021-03-17", "", "")
    assert history(data) == "a 2020-12-31 B; a 2021-03-17 D; a 2021-12-31 D; b 2020-12-31 A; b 2021-12-31 BB"
    assert history(data, missing="withdrawn") == history(data)


def test_a_flag_beside_its_date_does_not_move_the_default():
    data = lines("id,date,rating,default,default_date / a,2020-12-31,B,1,2021-03-17 / b,2020-12-31,A,0,")
    assert history(data) == "a 2020-12-31 B; a 2021-03-17 D; b 2020-12-31 A"


def test_a_wide_table_has_its_dates_of_exits_too():
    data = lines("id,2020,2021,Default date,End date / a,B,,2021-03-17, / b,A,,,2021-06-18 / c,A,A,,")
    assert history(data) == (
        "a 2020-12-31 B; a 2021-03-17 D; b 2020-12-31 A; b 2021-06-18 NR; c 2020-12-31 A; c 2021-12-31 A"
    )


@pytest.mark.parametrize(
    ("data", "words"),
    [
        (snapshots("defaulted", "1", "1", "0", "0"), "which obligors have a default, but not when"),
        (snapshots("Status", "Closed", "Closed", "Open", "Open"), "which obligors have a withdrawal, but not when"),
        (snapshots("default_next_12m", "0", "1", "0", "0"), "but not when"),
        (snapshots("default", "0", "2", "0", "0"), '"2" on line 3'),
        (snapshots("default", "0", "#N/A", "0", "0"), '"#N/A" on line 3'),
        (snapshots("Action", "New", "Lowered after a missed payment", "New", "Moved to default"), "line 5"),
        (snapshots("Last default date", "2015-03-17", "2015-03-17", "", ""), "outlived"),
        (snapshots("Default date", "", "2031-03-17", "", ""), "lies in the future"),
    ],
)
def test_an_exit_that_is_not_plain_is_refused(data, words):
    assert words in refusal(data)


def test_a_named_column_is_applied_as_it_stands():
    data = snapshots("defaulted", "1", "1", "0", "0")
    assert history(data, columns=["default:defaulted"]).startswith("a 2020-12-31 D; a 2021-12-31 D;")
    assert history(snapshots("y", "0", "1", "0", "0"), columns=["default:y"]) == ending("D")


def test_a_flag_of_obligors_whose_ratings_show_their_defaults_adds_nothing():
    data = lines("id,date,rating,ever_defaulted / a,2020-12-31,B,1 / a,2021-12-31,D,1 / b,2020-12-31,A,0")
    assert history(data) == "a 2020-12-31 B; a 2021-12-31 D; b 2020-12-31 A"
    assert warnings(data) == []


def test_a_flag_in_json_may_be_a_boolean():
    rows = [{"id": "a", "date": f"202{year}-12-31", "rating": "B", "defaulted": bool(year)} for year in (0, 1)]
    assert history(json.dumps(rows)) == "a 2020-12-31 B; a 2021-12-31 D"
