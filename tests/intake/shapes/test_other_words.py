"""Split dates and reports in other words, and the columns that are no part of a date."""

from datetime import date

import pytest

from app.intake.formats.files import open_table
from app.intake.readers.ticks import TickOptions, read_ticks
from tests.support.reading import counts, history, lines, refusal

COUNTS = "2020 A>A 9; 2020 A>D 1; 2020 B>B 6; 2020 B>D 2; 2021 A>A 7; 2021 B>B 2; 2021 B>D 3"
ROWS = "2020,A,10,1 / 2020,B,8,2 / 2021,A,7,0 / 2021,B,5,3"


@pytest.mark.parametrize(
    ("names", "first", "second"),
    [
        ("Year,Month End", 3, 9),
        ("Year,Quarter end", "Mar", "Sep"),
        ("Year,Period", 3, 9),
        ("Jahr,Quartal", "I", "III"),
        ("År,Kvartal", 1, 3),
        ("Rok,Měsíc", 3, 9),
        ("year,quarter", "1st", "3rd"),
        ("ratingyear,ratingmonth", 3, 9),
        ("Review year,Review month", 3, 9),
        ("Y,M", 3, 9),
    ],
)
def test_a_part_of_the_year_is_joined_to_it(names, first, second):
    data = lines(f"id,{names},rating / a,2019,{first},A / a,2020,{second},B")
    assert history(data) == "a 2019-03-31 A; a 2020-09-30 B"


def test_a_date_beside_a_year_and_month_is_the_day():
    assert history(lines("id,year,month,date,rating / a,2019,3,5,A")) == "a 2019-03-05 A"


@pytest.mark.parametrize(
    ("name", "first", "second"),
    [("Turnover (m)", 3, 4), ("Tobin Q", 1, 2), ("FYE", "Mar", "Mar"), ("Years as client", 9, 10), ("HY", 0, 1)],
)
def test_other_small_numbers_are_no_part_of_the_year(name, first, second):
    data = lines(f"id,year,rating,{name} / a,2019,A,{first} / a,2020,B,{second}")
    assert history(data) == "a 2019-12-31 A; a 2020-12-31 B"


def test_another_day_is_no_part_of_the_month():
    assert history(lines("id,month,rating,Payment day / a,2020-01,A,3")) == "a 2020-01-31 A"


@pytest.mark.parametrize(("name", "cell"), [("Review month", "3"), ("mmdd", "0305"), ("Quarter ending", "31 Mar")])
def test_a_doubtful_part_of_the_year_is_refused(name, cell):
    assert f"ignore={name}" in refusal(lines(f"id,year,rating,{name} / a,2019,A,{cell}"))


@pytest.mark.parametrize(
    "text",
    [
        f"Jahr,Ratingklasse,Anzahl Schuldner,Anzahl Ausfälle / {ROWS}",
        f"Cohort,Rating Class,Count,Defaults / {ROWS}",
        f"Year,Grade,Number,Number / ,,Obligors,Defaults / {ROWS}",
        f"Year,Grade,Obligors,Defaults / ,,at start,in year / {ROWS}",
        "Jahr,Rating,Schuldner,Ausfälle / 2020,A,10,1 / ,B,8,2 / 2020 Ergebnis,,18,3 / 2021,A,7,0 / ,B,5,3"
        " / 2021 Ergebnis,,12,3 / Gesamtergebnis,,30,6",
        "Grade,Obligors,Defaults / Year 2020,, / A,10,1 / B,8,2 / Year 2021,, / A,7,0 / B,5,3",
        "Year,Obligors,Defaults / Rating: A,, / 2020,10,1 / 2021,7,0 / Rating: B,, / 2020,8,2 / 2021,5,3",
        ",Obligors,,Defaults, / Year,A,B,A,B / 2020,10,8,1,2 / 2021,7,5,0,3",
    ],
)
def test_a_report_of_defaults_is_read_like_its_plain_twin(text):
    assert counts(lines(text)) == COUNTS


def test_the_advice_on_horizons_names_a_value_of_the_file():
    data = lines("year,grade,obligors,defaults,Horizon / 2020,A,10,3,3Y / 2020,A,10,1,1Y")
    assert "where=Horizon:1Y" in refusal(data)
    assert counts(data, where=["Horizon:1Y"]) == "2020 A>A 9; 2020 A>D 1"


@pytest.mark.parametrize(
    "text",
    [
        "date,rating / K1, / 2019-03-05,A / K2, / 2020-07-14,B",
        "id,date,rating / K1,2019-03-05,A / Subtotal,,1 / K2,2020-07-14,B",
    ],
)
def test_a_report_of_histories_is_read_like_its_plain_twin(text):
    assert history(lines(text)) == "K1 2019-03-05 A; K2 2020-07-14 B"


@pytest.mark.parametrize(
    "text",
    [
        "Datum;Eröffnung;Schluss / 31.03.2022;1;10,5 / 30.04.2022;1;11,5",
        "Month,Value / Mar 2022,10.5 / Apr 2022,11.5",
        "Year,Period,Value / 2022,M03,10.5 / 2022,M04,11.5",
        "Date,Close,Units traded / 2022-03-31,10.5,1.2M / 2022-04-30,11.5,1.4M",
    ],
)
def test_ticks_are_read_under_other_names(text):
    options = TickOptions()
    ticks = read_ticks(open_table(lines(text).encode(), options), options, True, date(2024, 1, 1)).frame
    assert ticks.select("day", "value").rows() == [(19082, 10.5), (19112, 11.5)]
