"""Files as other programs export them."""

from datetime import date

import pytest

from app.core.errors import Invalid
from app.intake.formats.files import open_table
from app.intake.readers.exposures import ExposureOptions, read_exposures
from app.intake.readers.sniffing import read_ratings
from app.intake.readers.ticks import TickOptions, read_ticks
from app.ratings.periods import Period, to_date
from app.ratings.scales import BUILT_IN
from tests.intake.readers.test_layouts import EVENTS, events, read
from tests.support.saving import as_workbook

HEADER = "obligor,date,rating\n"
LETTER = BUILT_IN["letter"]
TODAY = date(2024, 1, 1)


def ticks(data, **options):
    chosen = TickOptions(**options)
    ticks_read = read_ticks(open_table(data if isinstance(data, bytes) else data.encode(), chosen), chosen, True, TODAY)
    return [(str(to_date(day)), value) for day, value in ticks_read.frame.select("day", "value").rows()]


def exposures(text):
    options = ExposureOptions()
    defaults = {"lgd": 0.4, "maturity": 1, "discount_rate": 0, "amortisation": "bullet"}
    return read_exposures(open_table(text.encode(), options), LETTER, options, defaults)


@pytest.mark.parametrize(
    ("text", "date_format"),
    [
        *((text, None) for text in ("31MAR2020:00:00:00", "31MAR20", "31-MAR-20 12.00.00.000000 AM")),
        *((text, None) for text in ("令和2年3月31日", "R2.3.31", "2020-03-31 10:00:00 JST")),
        *((text, None) for text in ("202003", "2020-Q1", "Mar-20", "2020年3月期")),
        ("22005", "sas"),
        ("1901232000", "SAS"),
        ("43921", "excel"),
        ("3/31/2020", "M/D/YYYY"),
        ("31/03/2020 10:00:00", "dd/MM/yyyy HH:mm:ss"),
    ],
)
def test_one_day_as_each_program_writes_it(text, date_format):
    assert events(f"{HEADER}a,{text},A", date_format=date_format) == [("a", "2020-03-31", "A")]


@pytest.mark.parametrize(
    ("data", "words"),
    [
        (HEADER + "a,22005,A", "date_format=sas"),
        (HEADER + "a,2020-03-31,A\nb,2020-03,A", '"2020-03" is not a date'),
        (HEADER + "a,2020-01-01,A\nTotal SA,2020-01-01,BBX", '"BBX" is not on this scale'),
        (HEADER + "a,2020-01-01,A\nTotal,2020-01-01,BBX", '"BBX" is not on this scale'),
        ("obligor,2020,2021\na,A,A\nAcme Corp,BX,", '"BX" is not on this scale'),
        (HEADER + "NULL,2020-01-01,A\nNULL,2021-01-01,D", "missing id"),
        ("obligor,date,rating,rating_type_term\na,2020-01-01,A,LT\na,2021-01-01,B,ST", "where=rating_type_term:LT"),
        ("year,from,issuers,A,B,D\n2020,A,1000,85,5,0\n2020,B,2000,5,80,5", "neither 100% nor its 1000 obligors"),
        ("period,from,to,count\n2020-06-30,A,A,9\n2020-12-31,A,A,9", "how long its periods are"),
        ("<html><table><tr><td>obligor", "save it as xlsx"),
    ],
)
def test_what_would_be_misread_is_refused(data, words):
    with pytest.raises(Invalid, match=words):
        read(data)


@pytest.mark.parametrize(
    ("data", "code"),
    [
        ("obligor,date,rating,source\na,2020-01-01,A,S&P\na,2021-01-01,B1,Moody's", "several_rating_types"),
    ],
)
def test_what_may_be_misread_is_warned_of(data, code):
    assert [notice.code for notice in read(data).notices] == [code]


def test_a_formula_with_an_error_is_refused():
    def book(result):
        return as_workbook({"Ratings": [*EVENTS, ["b", date(2020, 1, 2), ("=Z9", result)]]})

    assert read(book("BB")).notices == []
    with pytest.raises(Invalid, match="#REF!"):
        read(book("#REF!"))


@pytest.mark.parametrize(
    ("dates", "period"),
    [("2020-12-31 2021-03-31", Period.QUARTER), ("2020-03-31 2020-04-30", Period.MONTH)],
)
def test_dates_either_side_of_a_longer_period_s_end_keep_their_own_length(dates, period):
    text = "period,from,to,count\n" + "".join(f"{day},A,A,9\n" for day in dates.split())
    assert read_ratings(text.encode(), {}, LETTER, None, TODAY).period is period


@pytest.mark.parametrize(
    "text",
    [
        "to,A,CCC/C,D,All\nfrom,,,,\nA,9,1,0,10\nCCC/C,0,5,2,7\nAll,9,6,2,17",
        "Count,Column Labels,,,\nRow Labels,A,Caa-C,D,Grand Total\nA,9,1,,10\nCaa-C,,5,2,7\nGrand Total,9,6,2,17",
        "from,A,CCC,D\n----,-,---,-\nA,9,1,0\nCCC,0,5,2",
    ],
)
def test_squares_from_pandas_a_pivot_table_and_sql(text):
    cells = read(text, period="2020").frame.select("origin", "target", "count").rows()
    assert sorted(cell for cell in cells if cell[2]) == [(2, 2, 9), (2, 6, 1), (6, 6, 5), (6, 7, 2)]


def test_a_japanese_bank_s_names_and_marks():
    text = "顧客番号,基準年月日,債務者格付\n1,2020/3/31,Aー\n2,2020/3/31,#A+\n3,2020/3/31,Aop\n4,2020/3/31,A/安定的"
    assert read(text.encode("cp932")).frame["grade"].to_list() == [2] * 4
    assert events(f"{HEADER}ﾄﾖﾀ,2020/3/31,A".encode("cp932"))[0][0] == "ﾄﾖﾀ"


@pytest.mark.parametrize(
    "text",
    [
        "Price,Close,Open\nTicker,^GSPC,^GSPC\nDate,,\n2020-01-02,3257.85,1",
        ",SP500\n2020-01-01,\n2020-01-02,3257.85",
        ",SPX Index\nDates,PX_LAST\n2020-01-02,3257.85",
        "<TICKER>,<DATE>,<TIME>,<CLOSE>\nSPX,20200102,160000,3257.85",
    ],
)
def test_closes_from_yfinance_pandas_bloomberg_and_stooq(text):
    assert ticks(text) == [("2020-01-02", 3257.85)]


def test_two_tickers_are_not_one_series():
    with pytest.raises(Invalid, match="where=ticker:"):
        ticks("date,ticker,close\n2020-01-02,SPX,3000\n2020-01-03,NDX,9000")


def test_a_workbook_s_true_numbers_are_not_multiplied_by_a_decimal_comma():
    def book(number):
        return as_workbook({"Index": [["date", "value"], [date(2020, 1, 2), number], [date(2020, 1, 3), "3,5"]]})

    assert [value for _, value in ticks(book(3.25), decimal="comma")] == [3.25, 3.5]
    with pytest.raises(Invalid, match="store all as numbers"):
        ticks(book(3.125))


def test_firms_named_like_footers_keep_their_exposures():
    book = exposures("obligor,exposure\nAcme,1000\nTotal SA,500\nSource Energy,20\nTotal,1520")
    assert book.frame["exposure"].to_list() == [1000, 500, 20]


def test_a_bare_number_under_a_percent_header_is_percent_or_is_warned_of():
    books = [exposures(f"exposure,grade,EIR (%)\n1,A,{rate}") for rate in ("0.005", "0.5", "0.5%")]
    assert [book.frame["discount_rate"].item() for book in books] == [0.005] * 3
    assert [[notice.code for notice in book.notices] for book in books] == [["fraction_assumed"], [], []]


def test_a_small_file_cannot_stand_for_a_vast_empty_table():
    fields = ",".join(f'"x{n}": 1' for n in range(1900))
    for text in (HEADER[:-1] + "," * 1900 + "\n" * 200_000, f"[{{{fields}}}{',{}' * 200_000}]"):
        with pytest.raises(Invalid, match="remove the empty rows"):
            read(text)


def test_a_rating_has_only_a_few_marks():
    assert (LETTER.read("(P)Au (sf) *-"), LETTER.read("A" + "*" * 190)) == (2, None)


def test_a_holiday_is_no_failed_formula():
    text = "date,close\n2020-01-01,#N/A\n2020-01-02,$3.5\n2020-01-03,NaN\n2020-01-06,#N/A N/A\n"
    assert ticks(text) == [("2020-01-02", 3.5)]
    with pytest.raises(Invalid, match="#REF!"):
        ticks(text + "2020-01-07,#REF!\n")


def test_a_failed_lookup_of_a_rating_is_refused():
    with pytest.raises(Invalid, match="spreadsheet's error"):
        read(HEADER + "a,2020-01-01,#N/A\nb,2020-01-01,A")
