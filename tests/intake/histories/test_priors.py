import pytest

from tests.support.reading import history, lines, read, refusal, warnings


@pytest.mark.parametrize(
    "header",
    [
        "Issuer,Date,Previous Rating,Previous Rating Date,Rating",
        "id,new_date,old_rating,old_date,new_rating",
        "Kunde,Datum,Vorrating,Datum Vorrating,Rating",
        "obligor,date to,rating from,date from,rating to",
        "obligor,End Date,Start Rating,Start Date,End Rating",
    ],
)
def test_a_prior_rating_with_its_date_is_an_event(header):
    data = lines(f"{header} / a,2020-04-14,A,2018-06-19,BBB / a,2021-09-21,BBB,2020-04-14,D / b,2020-07-23,NR,,B")
    assert history(data) == "a 2018-06-19 A; a 2020-04-14 BBB; a 2021-09-21 D; b 2020-07-23 B"
    rows = read(data).rows
    assert (rows.repeated, rows.skipped, rows.reading.columns["prior_rating"]) == (0, 0, header.split(",")[2])


@pytest.mark.parametrize(
    "names", ["Opening Rating,Closing Rating", "rating_bop,rating_eop", "from,to", "期初格付,期末格付"]
)
@pytest.mark.parametrize(
    ("periods", "days"),
    [
        (("2020", "2021"), ("2019-12-31", "2020-12-31", "2021-12-31")),
        (("2020-Q4", "2021-Q1"), ("2020-09-30", "2020-12-31", "2021-03-31")),
        (("2020-01-31", "2020-02-29"), ("2019-12-31", "2020-01-31", "2020-02-29")),
    ],
)
def test_an_opening_rating_is_of_the_end_of_the_period_before(names, periods, days):
    data = lines(f"obligor,period,{names} / a,{periods[0]},A,A / a,{periods[1]},A,B / b,{periods[1]},BB,D")
    assert history(data) == "a {0} A; a {1} A; a {2} B; b {1} BB; b {2} D".format(*days)


def test_an_opening_rating_must_be_the_closing_one_before_it():
    data = lines("obligor,year,opening,closing / a,2020,A,A / a,2021,BB,B")
    assert 'line 3: "BB" is not the rating that another row gives' in refusal(data)


def test_a_previous_rating_is_of_the_period_before_only_if_the_rows_bear_that_out():
    header = "obligor,year,previous rating,rating / a,2020,A,BB"
    assert history(lines(f"{header} / a,2021,BB,BB")) == "a 2019-12-31 A; a 2020-12-31 BB; a 2021-12-31 BB"
    assert "since when" in refusal(lines(f"{header} / a,2021,A,BB"))


def test_a_prior_rating_without_a_date_must_be_known():
    known = lines("id,date,prior,rating / a,2019-01-15,,A / a,2020-04-14,A,BB")
    assert (history(known), warnings(known)) == ("a 2019-01-15 A; a 2020-04-14 BB", [])
    unknown = known + "b,2020-04-14,B,D\n"
    assert 'line 4 that "b" moved from B' in refusal(unknown)
    assert "ignore=prior" in refusal(unknown)
    assert history(unknown, ignore=["prior"]).endswith("b 2020-04-14 D")


def test_the_opening_of_an_account_does_not_date_a_previous_rating():
    assert "since when" in refusal(lines("id,date,previous rating,opening date,rating / a,2020-04-14,A,2001-01-15,B"))


def test_prior_ratings_and_their_dates_are_known_by_their_contents_under_any_name():
    data = lines("id,date,rating,x,y / a,2020-04-14,BBB,AA,2018-06-19 / a,2021-09-21,BB,BBB,2020-04-14")
    data += "a,2022-01-17,B,BB,2021-09-21\n"
    assert history(data) == "a 2018-06-19 AA; a 2020-04-14 BBB; a 2021-09-21 BB; a 2022-01-17 B"


def test_an_opening_rating_needs_a_closing_one_or_an_exit():
    data = "id,year,rating t-1,rating t,default / a,2020,B,,{} / b,2020,A,A,0"
    assert "has no closing one" in refusal(lines(data.format(0)))
    assert history(lines(data.format(1))).startswith("a 2019-12-31 B; a 2020-12-31 D;")


def test_naming_the_opening_rating_does_not_hide_the_closing_one():
    data = lines("id,year,opening rating,closing rating / a,2020,B,D")
    assert "a second rating" in refusal(data, rating="opening rating")
