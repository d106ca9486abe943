"""What `POST /v1/files/preview?kind=any` takes a file for."""

import pytest

from app.service.ledger.previews import PreviewQuery, preview

RATINGS = "obligor,date,rating\na,2020-01-15,BBB\na,2021-01-15,BB\nb,2020-01-15,A\n"
CLOSES = "date,value\n2020-01-02,10\n2020-01-03,11\n"
MACRO = "Scenario,Date,GDP growth,Jobless rate\nActual,2020 Q1,-1.5,\nActual,2020 Q2,2.0,4.5\nActual,2020 Q3,1,4.6\n"
SDMX = "DATAFLOW,LAST UPDATE,geo,TIME_PERIOD,OBS_VALUE,OBS_FLAG\n"
TAPE = "loan,grade,exposure,lgd\nx,BB,100,0.4\ny,B,250,0.5\n"
FILES = [
    ("ratings", RATINGS),
    ("ratings", "issuer,date,rating,exposure\na,2020-01-15,BBB,100\na,2021-01-15,BB,90\n"),
    ("ratings", "obligor,2020,2021\na,BBB,BB\nb,A,A\n"),
    ("ratings", "Kunde;Stichtag;Klasse\na;15.01.2020;3\na;15.01.2021;4\n"),
    ("counts", "period,from,to,count\n2020-01,A,A,10\n2020-02,A,BBB,1\n"),
    ("counts", "year,grade,obligors,defaults\n2019,B,100,4\n2020,B,90,1\n"),
    ("counts", "from,A,B,D\nA,90,9,1\nB,5,80,15\n"),
    ("series", CLOSES),
    ("series", "DATE,BAA10Y\n2020-01-02,2.1\n2020-01-03,.\n2020-01-06,2.2\n"),
    ("series", "Date,Open,High,Low,Close\n2020-01-02,1,3,1,2\n2020-01-03,2,4,2,3\n"),
    ("series", "Quarter,Trade balance,Loans outstanding\n2020-Q1,-5,100\n2020-Q2,-4,104\n"),
    ("series", MACRO),
    ("series", MACRO + "Source: a statistics office,,,\n"),
    ("series", SDMX + "UNE,12/01/24 11:00:00,DE,2020-01,3.1,\nUNE,12/01/24 11:00:00,DE,2020-02,3.2,p\n"),
    ("series", "Date,Indicator,Case-Shiller\n2020 Q1,Monetary base,210\n2020 Q2,Monetary base,215\n"),
    ("scenarios", MACRO.replace("Actual", "Severe")),
    ("scenarios", MACRO.replace("Scenario", "Case").replace("Actual", "Adverse")),
    ("scenarios", "date,gdp\n2090-Q1,-2\n2090-Q2,-3\n"),
    ("scenarios", "year,gdp\n2020,1\n2090,-2\n2091,-3\n"),
    ("scenarios", "date,gdp\n2090-03-31,-2\n2090-06-30,-3\n"),
    ("tape", TAPE),
    ("tape", "borrower,reporting date,rating,balance\na,2020-12-31,BB,100\nb,2020-12-31,B,250\n"),
    ("tape", "customer,date,rating,balance,maturity\na,2019-01-15,BB,100,2030-01-15\na,2020-03-15,BB,50,2031-03-15\n"),
    ("tape", "obligor,ead\na,100\nb,250\n"),
    ("tape", "loan,grade,exposure,defaulted\nx,BB,100,0\ny,B,250,1\n"),
    ("matrix", "from,A,B,D\nA,90.5,9,0.5\nB,5.2,80,14.8\n"),
    ("default_rates", "rating,1,2,3\nA,0.1,0.2,0.4\nB,3,7,11\n"),
    ("default_rates", "year,A,BB,B\n2019,0,0.5,3\n2020,0.1,1,6\n"),
    (None, "name,town\nAnna,Graz\nBen,Linz\n"),
    (None, "day,shop,sales\n" + "".join(f"2020-01-02,{shop},{n}\n" for n, shop in enumerate("uvwxyz"))),
    (None, ""),
]


def previewed(text, kind="any", **options):
    return preview(None, text.encode(), PreviewQuery(kind=kind, **options))


@pytest.mark.parametrize(("kind", "text"), FILES)
def test_a_file_is_told_by_its_columns(kind, text):
    answer = previewed(text)
    assert answer.kind == kind
    if kind in ("matrix", "default_rates", None):
        assert answer.problem
    if kind in ("series", "scenarios", "tape"):
        assert answer.problem is None


def test_without_a_kind_a_file_is_read_as_ratings_or_counts(api):
    assert api.post("/v1/files/preview", CLOSES)["problem"]["code"] == "missing_column"
    assert api.post("/v1/files/preview", RATINGS) == api.post("/v1/files/preview", RATINGS, kind="any")


def test_the_user_overrules_it():
    assert [each.name for each in previewed(MACRO.replace("Actual", "Severe"), "series").series] == [
        "gdp_growth",
        "jobless_rate",
    ]
    assert previewed(MACRO, "scenarios").scenarios == ["Actual"]
    assert "lies in the future" in previewed("date,gdp\n2090-Q1,-2\n2090-Q2,-3\n", "series").problem.detail
    assert "counts have the columns" in previewed(RATINGS, "counts").problem.detail
    assert "looks like a loan tape" in previewed(TAPE, "ratings").problem.detail


def test_a_table_s_series_are_previewed_as_they_are_stored(api):
    answer = api.post("/v1/files/preview", MACRO, kind="any")
    assert answer["reading"]["layout"] == "wide"
    assert [each["positive"] for each in answer["series"]] == [False, True]
    api.post("/v1/series", MACRO, series=[f"previewed_{each['name']}:{each['column']}" for each in answer["series"]])
    for each in answer["series"]:
        stored = api.get(f"/v1/series/previewed_{each['name']}")
        ticks = api.get(f"/v1/series/previewed_{each['name']}/ticks")["items"]
        assert (stored["first_date"], len(ticks)) == (each["first_date"], each["values"])


def test_a_bad_column_does_not_hold_up_the_others():
    first, second = previewed(MACRO.replace("-1.5", "oops")).series
    assert ('"oops" is not a number' in first.problem, second.problem) == (True, None)


def test_columns_that_share_a_header_are_not_promised():
    answer = previewed("date,Rate,Rate,Oil\n2020-01-31,1,2,50\n2020-02-29,1,2,40\n")
    assert ["rename one" in (each.problem or "") for each in answer.series] == [True, True, False]


def test_a_long_table_of_several_series_is_not_taken_for_one_without_a_word():
    apart = "date,series,value\n2020-01-31,gdp,1\n2020-02-29,jobless,6\n2020-03-31,gdp,2\n"
    advice = "pick one with where=series:gdp"
    assert advice in previewed(apart).warnings[0].message
    assert advice in previewed(apart + "2020-03-31,jobless,7\n").problem.detail
    assert previewed(apart, where=["series:gdp"]).warnings == []


@pytest.mark.parametrize("header", ["Year,Jan,Feb,Mar,Apr,Annual", "Year,Q1,Q2,Q3,Q4,Annual"])
def test_the_parts_of_a_year_are_not_taken_for_series(header):
    assert "parts of a year" in previewed(f"{header}\n2019,4,3.8,3.8,3.7,3.8\n2020,3.5,3.5,4.4,9,5\n").problem.detail


def test_bad_rows_are_not_said_to_be_skipped_in_a_table_of_series():
    assert "only in a single series" in previewed(MACRO, invalid="skip").problem.detail
    assert previewed(MACRO.replace("-1.5", "oops"), invalid="skip", value="GDP growth").skipped == 1


@pytest.mark.parametrize(("rating", "has_notches"), [("BBB+", True), ("Ba1", True), ("Ba2", False), ("CC", False)])
def test_notches_are_noticed(rating, has_notches):
    assert previewed(RATINGS.replace("BBB", rating)).has_notches == has_notches
