import polars as pl
import pytest

from app.core.errors import Invalid
from app.intake.cells.ids import ids
from tests.intake.formats.test_exports import exposures
from tests.intake.readers.test_events import read

PLAIN = "Café du Port"
TWINS = [
    *(f"Café{space}du Port" for space in ("\xa0", "\u202f", "\u2003", "\u3000", "  ", " \xa0")),
    *(f"Café du Po{mark}rt" for mark in ("\u200b", "\u200d", "\xad", "\u200e", "\u2060", "\ufeff")),
    "Cafe\u0301 du Port",
    "\u202aCafé du Port\u202c",
]


def history(*names):
    return "obligor,date,rating\n" + "".join(f"{name},{2000 + n}-05-06,A\n" for n, name in enumerate(names))


def outcome(*names):
    rows = read(history(*names))
    return rows.frame["obligor"].to_list(), [notice.code for notice in rows.notices]


@pytest.mark.parametrize("twin", TWINS)
def test_ids_that_look_the_same_are_one(twin):
    assert outcome(twin, PLAIN, "Zinc") == ([PLAIN, PLAIN, "Zinc"], ["ids_joined"])
    assert pl.DataFrame({"id": [twin, "7.0", PLAIN]}).select(ids(pl.col("id")))["id"].to_list() == [PLAIN, "7", PLAIN]


@pytest.mark.parametrize("twin", TWINS)
def test_an_id_without_a_twin_keeps_its_spelling(twin):
    assert outcome(twin, twin) == ([twin, twin], [])


def test_where_finds_an_id_by_its_look():
    assert read(history(TWINS[0], "Zinc"), where=[f"obligor:{PLAIN}"]).frame.height == 1


@pytest.mark.parametrize("names", [("KILN", "Kiln"), ("K12", "Ｋ１２"), ("トヨ", "ﾄﾖ"), ("ÉTÉ", "été")])
def test_ids_that_differ_by_case_or_width_stay_apart_with_a_warning(names):
    assert outcome(*names) == (list(names), ["similar_ids"])


def test_a_tape_s_borrowers_are_joined_and_warned_of_too():
    book = exposures(f"obligor,exposure\n{PLAIN},1\n{TWINS[0]},2\nKiln,3\nKILN,4")
    assert book.frame["obligor"].to_list() == [PLAIN, PLAIN, "Kiln", "KILN"]
    assert [notice.code for notice in book.notices] == ["ids_joined", "similar_ids"]


def test_ids_that_differ_visibly_get_no_warning():
    assert outcome("#12", "#A", "Cafe", "Café", "a b", "ab")[1] == []


@pytest.mark.parametrize(
    "text",
    ["#N/A", "#DIV/0!", "#VALUE!", "#NAME?", "#NUM!", "#NULL!", "#SPILL!", "#NO RESULT!", "#NV", "#¡REF!", "Err:502"],
)
def test_a_spreadsheet_s_error_is_no_id(text):
    with pytest.raises(Invalid, match="missing id"):
        outcome("Kiln", text)


def test_an_invisible_id_is_refused():
    with pytest.raises(Invalid, match="only invisible"):
        outcome("Kiln", "\xad")
