from datetime import date

import pytest

from app.core.errors import Invalid
from app.intake.cells.dates import looks_dated, read_label
from app.intake.readers.sniffing import read_ratings
from app.ratings.periods import Period, to_date
from tests.intake.formats.test_exports import LETTER, TODAY, ticks
from tests.intake.readers.test_events import read


def history(texts, column="date"):
    return f"obligor;{column};rating\n" + "".join(f"o{n:02};{text};A\n" for n, text in enumerate(texts))


def days(*texts, column="date", **options):
    return [str(to_date(day)) for day in read(history(texts, column), **options).frame["day"]]


def counts(labels, **options):
    text = "period;from;to;count\n" + "".join(f"{label};A;A;9\n" for label in labels)
    return read_ratings(text.encode(), options, LETTER, None, TODAY)


@pytest.mark.parametrize(
    "names",
    [
        "Jän Feb Mrz Apr Mai Jun Jul Aug Sep Okt Nov Dez",
        "Januar Februar März April Mai Juni Juli August September Oktober November Dezember",
        "janv. févr. mars avr. mai juin juil. août sept. oct. nov. déc.",
        "JANVIER FEVRIER MARS AVRIL MAI JUIN JUILLET AOUT SEPTEMBRE OCTOBRE NOVEMBRE DECEMBRE",
        "ene feb mar abr may jun jul ago sept oct nov dic",
        "gen feb mar apr mag giu lug ago set ott nov dic",
        "jan fev mar abr mai jun jul ago set out nov dez",
        "jan feb mrt apr mei jun jul aug sep okt nov dec",
        "januari februari mars april maj juni juli augusti september oktober november december",
        "sty lut mar kwi maj cze lip sie wrz paź lis gru",
        "stycznia lutego marca kwietnia maja czerwca lipca sierpnia września października listopada grudnia",
        "января февраля марта апреля мая июня июля августа сентября октября ноября декабря",
        "tammi helmi maalis huhti touko kesä heinä elo syys loka marras joulu",
    ],
)
def test_each_month_in_each_language(names):
    third = [f"2021-{month:02}-03" for month in range(1, 13)]
    ends = [f"2021-{n:02}-{day}" for n, day in enumerate([31, 28, 31, 30, 31, 30, 31, 31, 30, 31, 30, 31], start=1)]
    for form, date_format, expected in [
        ("3. {} 2021", None, third),
        ("03-{}-21", None, third),
        ("03{}2021", None, third),
        ("3 de {} de 2021", None, third),
        ("{} 3, 2021 14:30", None, third),
        ("3 de {} de 2021", "D de MMMM de YYYY", third),
        ("21/{}/03", "%y/%b/%d", third),
        ("{} 2021", None, ends),
        ("{}-21", None, ends),
        ("{}21", "MMMYY", ends),
    ]:
        texts = [form.format(name) for name in names.split()]
        assert days(*texts, date_format=date_format) == expected, form
        assert date_format or form.startswith("{} 3") or all(map(looks_dated, texts))


@pytest.mark.parametrize(
    "text",
    [
        *("1er mars 2022", "mardi 1 mars 2022", "Dienstag, 1. März 2022", "martes, 1 de marzo de 2022"),
        *("1º de março de 2022", "terça-feira, 1 de março de 2022", "1 marca 2022 r.", "1 марта 2022 г."),
        *("den 1 mars 2022", "1st of March 2022", "2022. március 1.", "1 Ma\u0308rz 2022"),
    ],
)
def test_the_words_round_a_date(text):
    assert days(text) == ["2022-03-01"]


@pytest.mark.parametrize("text", ["3 jui 2021", "before 3 mars 2021", "30 févr. 2021", "3 Marsch 2021"])
def test_what_only_looks_like_a_date_is_refused(text):
    with pytest.raises(Invalid, match="is not a date"):
        days(text)


@pytest.mark.parametrize(
    "label",
    [
        *("3Q2018", "3Q18", "3Q 18", "Q3 18", "Q3'18", "Q3-2018", "Q318", "18Q3", "2018 T3", "T3 2018", "3T18"),
        *("2018-3Q", "2018K3", "3. Quartal 2018", "3e trimestre 2018", "3 кв. 2018", "Qtr 3 2018"),
    ],
)
def test_quarters(label):
    assert days(label) == ["2018-09-30"]


@pytest.mark.parametrize("text", ["T101", "Q5 2018", "Set", "Grade 2018", "Tier 1", "FY", "K2"])
def test_other_names_are_no_labels(text):
    assert (read_label(text), looks_dated(text)) == (None, False)


@pytest.mark.parametrize("label", ["FY2018", "FY18", "FY 2018", "fy-18", "FY'18"])
def test_a_fiscal_year_is_the_calendar_year_and_the_reading_says_so(label):
    assert days(label) == ["2018-12-31"]
    for reading in (
        read(history([label])).reading,
        read(f"obligor,{label}\na,A").reading,
        counts([label]).rows.reading,
    ):
        assert "calendar years" in reading.date_format


@pytest.mark.parametrize(
    ("date_format", "texts"),
    [
        ("YYMM", ["0912", "1002"]),
        ("yymm", ["912", "1002.0"]),
        ("%y%m", ["0912", "1002"]),
        ("YYYYMM", ["200912", "201002"]),
        ("MMYYYY", ["122009", "22010"]),
        ("MM/YY", ["12/09", "2/10"]),
        ("YYYY.MM", ["2009.12", "2010.02"]),
    ],
)
def test_a_format_without_a_day_means_the_end_of_the_month(date_format, texts):
    ends = ["2009-12-31", "2010-02-28"]
    assert days(*texts, date_format=date_format) == ends
    assert ticks(f"time;value\n{texts[0]};5\n{texts[1]};6", date_format=date_format) == [(ends[0], 5), (ends[1], 6)]
    counted = counts(texts, date_format=date_format)
    assert counted.period is Period.MONTH
    assert [Period.MONTH.label(number) for number in counted.rows.frame["number"]] == ["2009-12", "2010-02"]


@pytest.mark.parametrize(
    ("column", "texts"),
    [
        ("period", ["1910", "1912", "2003"]),
        ("date", ["1903", "1906"]),
        ("date", ["2012", "2101"]),
        ("year", ["1712", "1801"]),
        ("month", ["2001", "2002"]),
    ],
)
def test_months_are_not_taken_for_years(column, texts):
    with pytest.raises(Invalid, match="date_format=YYMM"):
        days(*texts, column=column)


def test_months_are_not_taken_for_years_in_counts_or_headers():
    with pytest.raises(Invalid, match="date_format=YYMM"):
        counts(["1912", "2001"])
    with pytest.raises(Invalid, match="date_format=YYMM"):
        read("obligor,1912,2001\na,A,B")
    headed = read("obligor,1912,2001\na,A,B", date_format="YYMM").frame["day"]
    assert list(map(to_date, headed)) == [date(2019, 12, 31), date(2020, 1, 31)]


@pytest.mark.parametrize("column", ["year", "period", "date"])
def test_true_years_stay_years(column):
    assert days(*range(2001, 2013), column=column) == [f"{year}-12-31" for year in range(2001, 2013)]
    assert days(1911, 2001, column=column, date_format="YYYY") == ["1911-12-31", "2001-12-31"]


@pytest.mark.parametrize(("program", "units_a_day"), [("sas", 86_400), ("stata", 86_400_000)])
def test_counts_from_1960_that_would_lie_in_the_future(program, units_a_day):
    def count(day):
        return (day - date(1960, 1, 1)).days * units_a_day

    with pytest.raises(Invalid, match=f"date_format={program}"):
        days(count(date(2005, 6, 7)), count(date.today()), invalid="skip")
    assert days(count(date(2005, 6, 7)), date_format=program) == ["2005-06-07"]
    assert days(1118102400) == days(1118102400, date_format="unix") == ["2005-06-07"]
