import pytest

from app.core.errors import Invalid
from app.ratings.new_scales import new_scale
from app.ratings.scales import BUILT_IN, WITHDRAWN, custom_scale, scale_of


@pytest.mark.parametrize(
    ("grades", "words"),
    [
        ("BBB,BB,B,D,Prepaid", "counted as withdrawn"),
        ("1,2,3,NR", "counted as withdrawn"),
        ("A,B,C,D,Paid off", "counted as withdrawn"),
        ("BBB,BB,B,D,Sold", '{"Sold": "NR"}'),
        *((f"A,B,C,D,{last}", f'{{"{last}": "NR"}}') for last in ("Sold", "Paid out", "Early settlement", "Unrated")),
        ("Performing,NPL,Repaid early", "a way to leave the book"),
        ("1,2,D,Gone", '{"Gone": "NR"}'),
        ("good,bad,Default,Cured", 'follows "Default"'),
        ("D,CCC,B,BB,BBB", "best first"),
        ("Default,weak,strong", "best first"),
        ("G,F,E,D,C,B,A", "best first"),
        ("90,60,30,Current", "live grade"),
        ("AAA,AA,A,BBB,BB,B,CCC", "live grade"),
        ("Aaa,Aa,A,Baa,Ba,B,Caa,Ca,C", "live grade"),
    ],
)
def test_a_new_scale_must_end_in_default_and_a_stored_one_still_opens(grades, words):
    definition = {"grades": grades.split(",")}
    with pytest.raises(Invalid) as raised:
        new_scale(definition)
    assert words in raised.value.detail
    stored = scale_of(definition)
    assert stored.read(definition["grades"][-1]) == stored.default


@pytest.mark.parametrize(
    "grades",
    [
        *("A,B,C,D,E,F,G", "A,B,C", "A,B,C,D,F", "AA,A,B,C,D,E,HR", "1,2,3,4,5,6,7,8,9,10", "9,8,7,6", "BB,B,SD,D"),
        *("current,30,60,90,120+", "A,Prepaid,D", "Pass,Substandard,Doubtful,Loss", "A,B,Default,Written off"),
        *("Current,Late,Unpaid", "Current,Late,Sold at a loss"),
    ],
)
def test_other_scales_are_valid(grades):
    assert new_scale({"grades": grades.split(",")}).grades == tuple(grades.split(","))


def test_an_alias_says_that_the_last_grade_is_default():
    assert new_scale({"grades": ["Baa", "Ba", "Caa", "C"], "aliases": {"default": "C"}}).default == 3


def test_exits_are_withdrawals_unless_the_scale_names_them():
    assert {BUILT_IN["letter"].read(exit) for exit in ("Prepaid", "CLOSED", "Matured", "Paid off")} == {WITHDRAWN}
    scale = custom_scale(["A", "Closed", "D"], {"Matured": "D"})
    assert [scale.read(exit) for exit in ("Closed", "Matured", "Repaid")] == [1, 2, WITHDRAWN]


@pytest.mark.parametrize(
    ("symbol", "words"),
    [("4b", "own scale"), ("BBX", "aliases"), ("Sold", "NR"), ("#N/A", "spreadsheet"), ("#WERT!", "spreadsheet")],
)
def test_an_unknown_grade_names_the_way_out(symbol, words):
    assert words in BUILT_IN["letter"].complaint(symbol)
