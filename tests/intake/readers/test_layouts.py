from datetime import date

import numpy as np
import pytest

from app.core.errors import Invalid
from app.intake.readers.sniffing import read_ratings
from app.ratings.history import count_tables
from app.ratings.periods import to_date
from app.ratings.scales import BUILT_IN
from tests.support.saving import as_workbook

LONG = "obligor,date,rating\na,2020-12-31,A\nb,2020-12-31,B\nc,2020-12-31,D\na,2021-12-31,BB\nb,2022-12-31,B\n"
EVENTS = ["obligor", "date", "rating"], ["a", date(2020, 1, 2), "A"]


def read(data, **options):
    data = data if isinstance(data, bytes) else data.encode()
    return read_ratings(data, options, BUILT_IN["letter"], None, date(2024, 1, 1)).rows


def events(data, **options):
    return [(who, str(to_date(day)), rating) for who, day, rating, _ in read(data, **options).frame.rows()]


@pytest.mark.parametrize(
    "dates",
    [
        "2020-12-31,2021-12-31,2022-12-31",
        "2020,2021-Q4,Dec 2022",
        "Rating 31/12/2020,rating_2021,2022年12月",
        "44196,44561,44926",
    ],
)
@pytest.mark.parametrize("missing", ["unchanged", "withdrawn"])
def test_a_column_per_date_equals_the_long_form(dates, missing):
    wide = f"Issuer,Sector,{dates}\na,oil,A,BB,\nb,gas,B,,B\nc,,D,,\n"
    assert events(wide, missing=missing) == events(LONG, missing=missing)
    assert read(wide).reading.layout == "wide"


def test_an_obligor_missing_from_a_snapshot_is_withdrawn_unless_it_defaulted():
    added = set(events(LONG, missing="withdrawn")) - set(events(LONG))
    assert added == {("b", "2021-12-31", "NR"), ("a", "2022-12-31", "NR")}


def test_a_stray_date_is_not_taken_for_a_snapshot():
    rows = "".join(f"o{n},2020-12-31,A\n" for n in range(30))
    with pytest.raises(Invalid, match="2021-02-03 lists 1 obligor and lacks 29"):
        read(f"obligor,date,rating\n{rows}o1,2021-02-03,D\n", missing="withdrawn")


def test_a_bad_cell_of_a_wide_table_is_named_by_its_line_and_column():
    with pytest.raises(Invalid) as caught:
        read("issuer,2020,2021\na,A,A\nb,A,BX\n")
    assert [(fault.row, fault.column, fault.value) for fault in caught.value.faults] == [(3, "2021", "BX")]


@pytest.mark.parametrize(
    "table",
    [
        "from,A,B,D\nA,180,18,2\nB,3,24,3\nD,0,0,0",
        'Counts for 2000\n"";"D";"B";"A";"NR";"Total"\n"B";3;24;3;5;35\n"A";2;18;180;-;200\nTotal;5;42;183;5;235',
        "D,B,A,note,from\n2,18,180,checked,A\n3,24,3,,B",
        "From/To,Issuers,A,B,D\nA,200,90%,9%,1%\nB,30,10%,80%,10%",
    ],
)
def test_a_square_of_counts_or_of_shares_with_obligors(table):
    cells = count_tables(read(table, period="2000").frame, 8).cells[0]
    assert cells[np.ix_([2, 5], [2, 5, 7])].tolist() == [[180, 18, 2], [3, 24, 3]]
    assert cells.sum() == 230


@pytest.mark.parametrize(
    ("data", "options", "words"),
    [
        ("from,A,D\nA,9,1", {}, "period=2008"),
        ("from,A,D\nA,0.9,0.1", {"period": "2000"}, "holds probabilities"),
        ("from,A,D\nA,9,0\nD,1,0", {"period": "2000"}, 'rows must be "from"'),
        ("from,A,D\nA,n/a,1", {"period": "2000"}, "diagonal is empty"),
        ("from,A,Q,D\nA,9,1,1", {"period": "2000"}, '"Q" is not on this scale'),
        ("issuer,2020-12-31,2021-13-31\na,A,A", {}, '"2021-13-31" is not a date'),
        ("issuer,2020,Plan21\na,A,A", {}, '"Plan21" holds ratings'),
        ("obligor,2020,2021,Current\na,A,B,D", {}, '"Current" holds ratings without a date'),
        ("obligor,date,rating,2020,2021\na,2022-01-01,D,A,B", {}, '"2020" holds ratings of its own date'),
        ("issuer,2020,2020-12\na,A,A", {}, "same date"),
        ("obligor,date,rating date,rating\n", {}, '"date" and "rating date"'),
        ("obligor,date,rating\n1.23457E+11,2020-01-01,A", {}, "lost digits"),
        ("obligor,date,rating\na,05/02/16,A", {}, "year first or last"),
        ("obligor,date,rating\na,2020-01-01,A\nb,2020-01-02,A\nc,20201,A", {}, '"20201" is not a date'),
        ("obligor,date,rating\na,2020-01-01,A\nAcme Corp,2020-01,", {"where": ["obligor:b"]}, "Acme Corp"),
        ('[{"id": "a", "date": "2020-01-01", "rating": "A", "rating": "D"}]', {}, "same field twice"),
        (LONG, {"missing": "withdrawn", "invalid": "skip"}, "invalid=reject"),
        (as_workbook({"2020": EVENTS, "2021": EVENTS}), {}, '"2020" and "2021"'),
        (as_workbook({"Ratings": EVENTS}), {"sheet": "Rating"}, 'did you mean "Ratings"'),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_what_could_be_misread_is_refused(data, options, words):
    with pytest.raises(Invalid, match=words):
        read(data, **options)


def test_a_named_sheet_with_numbers_for_ids_and_its_own_row_numbers():
    sheets = {
        "Other": EVENTS,
        "Q4": [[], EVENTS[0], [123, date(2020, 1, 2), "A"], ["00123", "03/01/2020", "B"], [1, 2, "A"]],
    }
    events = read(as_workbook(sheets), sheet="q4", date_format="DD/MM/YYYY", invalid="skip")
    assert events.frame.select("obligor", "day").rows() == [("00123", 18264), ("123", 18263)]
    assert (events.reading.sheet, events.reading.header_row, events.faults[0].row) == ("Q4", 2, 5)


def test_stray_quotes_padding_and_excel_s_wrapping():
    data = 'obligor,date,rating\n5" Pipes,2020-01-01,A\n7" Pipes,2020-01-01,A\n'
    data += ' "a, b" ,2020-01-01,A\n="007",2020-01-01,A\n'
    assert [row[0] for row in events(data)] == ["007", '5" Pipes', '7" Pipes', "a, b"]


def test_a_footer_is_quoted_in_a_warning_and_a_damaged_last_row_is_no_footer():
    assert 'line 7 ("Total 5")' in read(LONG + "Total,,5").notices[0].message
    with pytest.raises(Invalid, match="line 7"):
        read(LONG + "Acme Corp,,A")


def test_vague_names_give_way_and_unused_columns_may_hold_anything():
    data = '[{"id": 1, "country": "FR", "issuer": "a", "date": "2020-01-01", "rating": "A", "tags": {"x": [true]}}]'
    assert events(data) == [("a", "2020-01-01", "A")]
