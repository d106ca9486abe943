from datetime import date

import pytest

from app.core.errors import Invalid
from app.intake.formats.files import open_table
from app.intake.readers.counts import CountOptions, period_of, read_counts
from app.ratings.history import count_tables
from app.ratings.periods import Period
from app.ratings.scales import BUILT_IN

HEADER = "period,from,to,count\n"


def table(text):
    return open_table(text.encode(), CountOptions())


def read(text, period=Period.QUARTER):
    return read_counts(table(text), BUILT_IN["letter"], period, CountOptions(), date(2024, 2, 1))


@pytest.mark.parametrize("label", ["2008-Q3", "2008q3", "2008-07-01", "30/09/2008"])
def test_a_period_is_a_label_or_any_date_in_it(label):
    (number,) = read(f"{HEADER}{label},A,A,1")[0].frame["number"]
    assert Period.QUARTER.label(number) == "2008-Q3"


def test_notches_add_up_and_withdrawals_are_censored():
    rows, layout = read(HEADER + "2008-Q3,A+,A-,3\n2008-Q3,A,A,4\n2008-Q3,A,NR,5\n2008-Q3,D,D,9")
    cells = count_tables(rows.frame, 8).cells[0]
    assert (layout, cells[2, 2], cells.sum(), rows.skipped) == ("transitions", 7, 7, 2)


def test_survivors_keep_their_grade():
    rows, layout = read("Time,Rating,Obligors,Defaults\n1990,B,100,8", Period.YEAR)
    assert (layout, count_tables(rows.frame, 8).cells[0, 5].tolist()) == ("defaults", [0, 0, 0, 0, 0, 92, 0, 8])


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (HEADER + "2008,A,A,1", "not a quarter"),
        (HEADER + "2008-09,A,A,1", "not a quarter"),
        (HEADER + "2024-Q1,A,A,1", "not ended"),
        (HEADER + "2008-Q3,A,A,-1", "whole number"),
        (HEADER + "2008-Q3,A,A,1.5", "whole number"),
        (HEADER + "2008-Q3,A,A,1.234", "whole number"),
        (HEADER.replace(",", ";") + "2008-Q3;A;A;1.000", "decimal=point"),
        (HEADER + "2008-Q3,A,A,9999999999", "at most"),
        (HEADER + "2008-07-31,A,A,1\n2008-08-31,A,A,1", "line 3: an earlier row"),
        ("period,grade,obligors,defaults\n2008-Q3,A,3,4", "exceed"),
        ("obligor,date,rating\n", "counts have the columns"),
    ],
)
def test_bad_counts_name_the_cause(text, words):
    with pytest.raises(Invalid, match=words):
        read(text)


@pytest.mark.parametrize(
    ("labels", "period"),
    [("2008-09", "month"), ("2008", "year"), ("2008-12-31 2009-12-31", "year"), ("2008-09-30 2008-12-31", "quarter")],
)
def test_the_length_of_period_is_recognised(labels, period):
    assert period_of(table(HEADER + "".join(f"{label},A,A,1\n" for label in labels.split())), CountOptions()) == period


def test_counts_without_stayers_get_a_warning():
    assert [notice.code for notice in read(HEADER + "2008-Q3,A,B,3")[0].notices] == ["no_stayers"]
