from datetime import date

import pytest

from app.core.errors import Invalid
from app.intake.formats.files import open_table
from app.intake.readers.exposures import ExposureOptions
from app.intake.readers.ticks import TickOptions, read_ticks
from app.ratings.periods import to_date
from app.ratings.scales import custom_scale
from tests.support.reading import LETTER, TODAY, counts, history, lines, read, refusal, warnings
from tests.support.saving import as_workbook

DEFAULTS = "2020 A>A 40; 2020 BB>BB 28; 2020 BB>D 2; 2021 A>A 49; 2021 A>D 1; 2021 BB>BB 17; 2021 BB>D 3"
MOVES = "2020 A>A 9; 2020 A>B 1; 2020 B>B 5; 2020 B>D 2; 2021 A>A 8; 2021 A>B 3; 2021 B>B 6; 2021 B>D 1"
EVENTS = "a 2019-03-31 A; a 2020-06-30 B; b 2019-03-31 BB"


def ticks(data):
    table = open_table(lines(data).encode(), TickOptions())
    frame = read_ticks(table, TickOptions(), False, TODAY).frame
    return [(str(to_date(day)), value) for day, value in frame.select("day", "value").rows()]


@pytest.mark.parametrize(
    ("table", "warning"),
    [
        ("2020,A,40,0 / 2020,BB,30,2 / 2021,A,50,1 / 2021,BB,20,3", "no_header"),
        (",2020,,2021, / Grade,Obligors,Defaults,Obligors,Defaults / A,40,0,50,1 / BB,30,2,20,3", "two_header_rows"),
        ("Rating,2020,,2021, / ,Issuers,Defaults,Issuers,Defaults / A,40,0,50,1 / BB,30,2,20,3", "two_header_rows"),
        ("Grade,Obligors,,Defaults, / ,2020,2021,2020,2021 / A,40,50,0,1 / BB,30,20,2,3", "two_header_rows"),
        ("Year,A,,BB, / ,Obligors,Defaults,Obligors,Defaults / 2020,40,0,30,2 / 2021,50,1,20,3", "two_header_rows"),
        ("grade,obligors_2020,defaults_2020,obligors_2021,defaults_2021 / A,40,0,50,1 / BB,30,2,20,3", None),
        (
            "Grade,Year,Obligors,Defaults / Safe / A,2020,40,0 / A,2021,50,1 / Risky / BB,2020,30,2 / BB,2021,20,3",
            "sub_headings",
        ),
        ("Grade,Obligors,Defaults / 2020,, / A,40,0 / BB,30,2 / 2021,, / A,50,1 / BB,20,3", "sub_headings"),
        ("Year,Obligors,Defaults / A,, / 2020,40,0 / 2021,50,1 / BB,, / 2020,30,2 / 2021,20,3", "sub_headings"),
        ("Year,Grade,Obligors,Defaults / 2020,,, / ,A,40,0 / ,BB,30,2 / 2021,,, / ,A,50,1 / ,BB,20,3", "sub_headings"),
        ("2020 / Grade,Obligors,Defaults / A,40,0 / BB,30,2 / 2021 / Grade,Obligors,Defaults / A,50,1 / BB,20,3", None),
        ("year,grade,obligors,defaults / 2020,A,40,0 / 2020,BB,30,2 / 2020,,70,2 / 2021,A,50,1 / 2021,BB,20,3", None),
        ("Year,Grade,Obligors,Defaults / 2020,A,40,0 / ,BB,30,2 / 2021,A,50,1 / ,BB,20,3", "filled_down"),
        ("Jahr;Rating;Schuldner;Ausfälle / 2020;A;40;0 / ;BB;30;2 / ;Summe;70;2 / 2021;A;50;1 / ;BB;20;3", "subtotals"),
        (
            "Year,Grade,Obligors,Defaults / 2020,A,40,0 / ,BB,30,2 / 2020 Total,,70,2 / 2021,A,50,1 / ,BB,20,3",
            "subtotals",
        ),
        (
            "Grade,Year,Obligors,Defaults / A,2020,40,0 / A,2021,50,1 / A,Total,90,1 / BB,2020,30,2 / BB,2021,20,3",
            "subtotals",
        ),
        (
            "Grade,Year,Obligors,Defaults / A,2020,40,0 / A,2021,50,1 / BB,2020,30,2 / BB,2021,20,3"
            " / All rated,2020,70,2 / All rated,2021,70,4",
            "subtotals",
        ),
    ],
)
def test_one_table_of_defaults_in_every_shape(table, warning):
    assert counts(lines(table)) == DEFAULTS
    assert warning is None or warning in warnings(lines(table))


@pytest.mark.parametrize(
    "table",
    [
        "2020,A,A,9 / 2020,A,B,1 / 2020,B,B,5 / 2020,B,D,2 / 2021,A,A,8 / 2021,A,B,3 / 2021,B,B,6 / 2021,B,D,1",
        "year,from,to,count / 2020,A,A,9 / ,,B,1 / ,,Total,10 / ,B,B,5 / ,,D,2 / 2021,A,A,8 / ,,B,3 / ,B,B,6 / ,,D,1",
        "from,to,2020,2021 / A,A,9,8 / A,B,1,3 / B,B,5,6 / B,D,2,1",
        "Year,From,To,, / ,,A,B,D / 2020,A,9,1,0 / ,B,0,5,2 / 2021,A,8,3,0 / ,B,0,6,1",
        "from,A,B,D / 2020,,, / A,9,1,0 / B,0,5,2 / Total,9,6,2 / 2021,,, / A,8,3,0 / B,0,6,1",
    ],
)
def test_one_table_of_moves_in_every_shape(table):
    assert counts(lines(table)) == MOVES


@pytest.mark.parametrize(
    "table",
    [
        "a,2019-03-31,A / a,2020-06-30,B / b,2019-03-31,BB",
        "A;31.03.2019;a / B;30.06.2020;a / BB;31.03.2019;b".replace(";a", ";xa").replace(";b", ";xb"),
        "id,year,month,rating / a,2019,3,A / a,2020,06,B / b,2019,3,BB",
        "Monat;Jahr;Kunde;Rating / März;2019;a;A / Juni;2020;a;B / März;2019;b;BB",
        "id,yr,qtr,rating / a,2019,1,A / a,2020,2,B / b,2019,1,BB",
        "id,year,when,rating / a,2019,Q1,A / a,2020,Q2,B / b,2019,Q1,BB",
        "id,dd,mm,yyyy,rating / a,31,3,2019,A / a,30,6,2020,B / b,31,3,2019,BB",
        "id,month,day,rating / a,2019-03,31,A / a,2020-06,30,B / b,2019-03,31,BB",
        "period,id,rating / 2019-Q1,a,A / ,b,BB / 2020-Q2,a,B",
        "id,rating / 2019-03-31, / a,A / b,BB / 2020-06-30, / a,B",
        "id,date,rating / a,, / ,2019-03-31,A / ,2020-06-30,B / b,, / ,2019-03-31,BB",
        "id,date,rating / Kunde,as of,Grade / a,2019-03-31,A / a,2020-06-30,B / b,2019-03-31,BB",
        "Issuer,2019,,2020, / ,Q1,Q2,Q1,Q2 / a,A,,,B / b,BB,,,",
        "id,Review Date,rating,,2024-03-31 / a,2019-03-31,A,, / a,2020-06-30,B,, / b,2019-03-31,BB,,",
    ],
)
def test_one_history_in_every_shape(table):
    assert history(lines(table)).replace("x", "") == EVENTS


def test_a_workbook_with_merged_header_cells():
    rows = [
        ["Grade", 2020, None, 2021, None],
        [None, *["Obligors", "Defaults"] * 2],
        ["A", 40, 0, 50, 1],
        ["BB", 30, 2, 20, 3],
    ]
    assert counts(as_workbook({"S": rows})) == DEFAULTS
    assert history(as_workbook({"S": [["x", date(2020, 1, 15), "A"], ["y", date(2020, 1, 15), "B"]]})).count(";") == 1


def test_counts_and_ticks_with_a_split_date_or_no_header():
    assert counts(lines("year,quarter,grade,obligors,defaults / 2020,4,B,9,1")) == "2020-Q4 B>B 8; 2020-Q4 B>D 1"
    expected = [("2020-01-31", 3.5), ("2020-02-29", 3.6)]
    assert ticks("Year,Month,Value / 2020,Jan,3.5 / 2020,Feb,3.6") == expected
    assert ticks("2020-01-31,3.5 / 2020-02-29,3.6") == expected
    assert ticks("date,value / 2019-12-31, / 2020-01-31,3.5 / 2020-02-29,3.6") == expected


def test_a_whole_book_s_defaults_need_no_grade_on_a_scale_with_one():
    data = lines("year,obligors,defaults / 2020,40,1 / 2021,50,0")
    assert counts(data, custom_scale(["ok", "D"])) == "2020 ok>ok 39; 2020 ok>D 1; 2021 ok>ok 50"
    assert "Performing,Default" in refusal(data)


def test_a_tape_loses_its_headings_subtotals_and_line_of_units_but_no_loan():
    tape = "obligor,grade,exposure,lgd / ,,EUR,% / Oil,,, / Total SA,A,500,45 / Rex,B,250,45 / Total Oil,,750, / Gas,,,"
    tape += " / Total Gas Ltd,,120,45 / Max,B,80,45 / Subtotal,,200,"
    table = open_table(lines(tape).encode(), ExposureOptions(), LETTER)
    assert table.frame["0"].to_list() == ["Total SA", "Rex", "Total Gas Ltd", "Max"]
    assert table.names[2:] == ["exposure", "lgd (%)", "heading"]


@pytest.mark.parametrize(
    ("table", "words"),
    [
        ("x,oil,2020-01-15,A / y,gas,2020-01-15,B", "obligor=Column"),
        ("id,date,rating / Long-term,, / a,2020-01-15,A / Short-term,, / a,2020-01-15,B", "where=heading:Long-term"),
        ("id,year,month,rating / a,2019,3,A / a,2019,4,A / a,2019,13,B", '"2019 (13)" is not a date'),
        ("id,year,week,rating / a,2019,31,A", "ignore=week"),
        ("id,fiscal year,month,rating / a,2019,3,A", "fiscal year"),
        ("id,year,p,rating / a,2019,3,A / a,2019,7,B", "could be a part of the year"),
        ("id,date,rating / a,2019-03-31,A / b,,B / c,,B", '"" is not a date'),
        (
            "year,grade,obligors,defaults / 2020,A,40,0 / 2020,B,9,1 / 2020,BB,7,1 / 2020,Investment grade,90,1",
            "not on",
        ),
        ("year,grade,obligors,defaults,horizon / 2020,A,40,0,3", "where=horizon:1"),
    ],
)
def test_a_shape_that_could_be_misread_is_refused(table, words):
    assert words in refusal(lines(table))


def test_a_month_under_an_unusual_name_can_be_named():
    data = lines("id,year,per,rating / a,2019,3,A / a,2020,6,B / b,2019,3,BB")
    assert "columns=month:per" in refusal(data)
    assert history(data, columns=["month:per"]) == EVENTS


def test_the_columns_of_a_table_without_a_header_can_be_named():
    data = lines("x,oil,2020-01-15,A / y,gas,2020-01-15,B")
    assert history(data, obligor="column 1") == "x 2020-01-15 A; y 2020-01-15 B"
    assert read(data, obligor="column 1").rows.reading.header_row is None


@pytest.mark.parametrize(
    ("table", "options", "words"),
    [
        ("Date,Open,Close / 2020-01-15,3,4", {}, "an index or another series, which goes to POST /v1/series"),
        ("loan,grade,exposure,lgd / L1,A,100,0.4", {}, "a loan tape, which goes to POST"),
        ("grade,firms rated,failures / A,100,1", {"period": "2020"}, "counts have the columns"),
        ("grade,firms rated,defaults / A,100,1", {"period": "2020"}, "no column holds the obligors"),
        ("id,date,rating / a,2020-01-15,A", {"period": "2020"}, "this is for a table of counts"),
    ],
)
def test_a_file_of_another_kind_is_told_where_it_goes(table, options, words):
    assert words in refusal(lines(table), **options)


@pytest.mark.parametrize(
    ("table", "words"),
    [
        ("id,date,rating / a,2020-01-15,A", "ratings of obligors"),
        ("date,close,currency / 2020-01-15,3,EUR / 2020-01-16,4,USD", "where=currency:EUR"),
        ("date,close / 2020-01-15, / 2020-01-16,", "nothing to store"),
    ],
)
def test_ticks_that_are_none_or_of_two_series_are_refused(table, words):
    with pytest.raises(Invalid, match=words):
        ticks(table)


def test_a_holiday_alone_is_no_error():
    assert ticks("date,close / 2020-12-25,.") == []
