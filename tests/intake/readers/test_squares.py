"""Squares with exits, and squares of balances."""

from datetime import date

import pytest

from app.core.errors import Invalid
from app.intake.formats.files import open_table
from app.intake.readers.sniffing import read_ratings
from app.intake.readers.squares import SquareOptions, read_square
from app.ratings.scales import BUILT_IN

ROWS = "A,81,9,3\nB,7,52,11\n"


def matrix(text):
    return read_square(open_table(text.encode(), SquareOptions()), SquareOptions())


def counts(text):
    return read_ratings(text.encode(), {"period": "2020"}, BUILT_IN["letter"], None, date(2024, 1, 1)).rows


def test_several_columns_of_exits_add_up():
    found = matrix("from,good,Prepaid,bad,Default,Matured,NR\ngood,80,5,8,1,4,2\nbad,10,1,70,16,3,0\n")
    assert (found.grades, found.values.tolist()) == (["good", "bad", "Default"], [[80, 8, 1, 11], [10, 70, 16, 4]])


def test_a_matrix_must_end_in_default():
    with pytest.raises(Invalid, match="call it NR"):
        matrix("from,good,Default,Sold\ngood,90,2,8\nDefault,0,100,0\n")


def test_counts_leave_exits_out():
    cells = counts("from,A,B,D,Prepaid,Closed\nA,81,9,3,5,6\nB,7,52,11,1,2\n").frame
    assert cells["count"].sum() == 163


@pytest.mark.parametrize(
    "text",
    [
        f"Balance,A,B,D\n{ROWS}",
        f"EUR m,A,B,D\n{ROWS}",
        f"Migration of gross carrying amounts\n\nfrom,A,B,D\n{ROWS}",
        f"Migration in 2020 (USD)\n\nfrom,A,B,D\n{ROWS}",
        "from,A,B,D\nA,$81,$9,$3\nB,$7,$52,$11\n",
    ],
)
def test_a_square_that_says_it_holds_amounts_is_no_count(text):
    with pytest.raises(Invalid, match="balances and not obligors"):
        counts(text)
    found = matrix(text)
    assert ([notice.code for notice in found.notices], found.values[0].tolist()) == (["like_balances"], [81, 9, 3])


@pytest.mark.parametrize("rows", ["A,8100,900,300\nB,700,5200,1100\n", "A,81234567,9,3\nB,7,52,11\n"])
def test_round_or_vast_figures_are_warned_of(rows):
    assert [notice.code for notice in counts(f"from,A,B,D\n{rows}").notices] == ["like_balances"]


@pytest.mark.parametrize("title", ["Corporate exposures", "EUR book", "Number of loans with a balance"])
def test_other_titles_pass(title):
    assert counts(f"{title}\n\nfrom,A,B,D\n{ROWS}").notices == []


def test_decimals_name_balances_as_their_cause():
    with pytest.raises(Invalid, match="one of balances"):
        counts("from,A,B,D\nA,812.55,9.1,3\nB,7,52.25,11\n")
