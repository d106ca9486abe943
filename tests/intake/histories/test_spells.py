import pytest

from tests.support.reading import history, lines, read, refusal, warnings

ROWS = "a,2019-02-13,2020-05-14,A / a,2020-05-14,,BB / b,2019-03-15,2019-11-20,B / b,2021-01-18,2022-04-19,B"
READ = "a 2019-02-13 A; a 2020-05-14 BB; b 2019-03-15 B; b 2019-11-20 NR; b 2021-01-18 B; b 2022-04-19 NR"


@pytest.mark.parametrize(
    "header",
    [
        "obligor,date,end,rating",
        "Issuer,ValidFrom,ValidTo,Rating",
        "id,start_dt,end_dt,grade",
        "Kunde,gültig ab,gültig bis,Rating",
        "Émetteur,Date de début,Date de fin,Notation",
        "発行体,開始日,終了日,格付",
        "obligor,from,to,rating",
        "obligor,rating date,rating expiry,rating",
    ],
)
def test_a_spell_that_ends_with_none_after_it_is_withdrawn(header):
    data = lines(f"{header} / {ROWS}")
    assert history(data) == READ
    assert read(data).rows.reading.columns["end"] == header.split(",")[2]
    assert warnings(data) == ["implied_events"]


@pytest.mark.parametrize("open_end", ["9999-12-31", "31/12/9999", "2099-01-01", "NULL", "1900-01-01", "0000-00-00"])
def test_an_open_end_however_it_is_written(open_end):
    assert history(lines("obligor,date,end,rating / " + ROWS.replace(",,", f",{open_end},"))) == READ


def test_a_spell_may_end_the_day_before_the_next_or_overlap_it():
    for end in ("2020-05-13", "2021-02-13"):
        assert history(lines("obligor,date,end,rating / " + ROWS.replace("2020-05-14,A", f"{end},A"))) == READ


def test_ends_are_known_by_their_contents_under_any_name():
    data = lines(
        "obligor,date,superseded,rating / a,2019-02-13,2020-05-14,A / a,2020-05-14,2021-01-18,B / b,2019-02-13,,A"
    )
    assert history(data) == "a 2019-02-13 A; a 2020-05-14 B; a 2021-01-18 NR; b 2019-02-13 A"


def test_ends_take_the_order_of_day_and_month_from_the_starts():
    assert history(lines("id,date,until,rating / a,13/02/2019,01/02/2020,A")) == "a 2019-02-13 A; a 2020-02-01 NR"


def test_spells_that_all_stop_where_the_records_do_are_not_withdrawn():
    data = lines(
        "id,start,end,rating / a,2019-02-13,2022-12-31,A / b,2019-03-15,2022-12-31,B / c,2019-03-15,2020-01-20,B"
    )
    assert history(data) == (
        "a 2019-02-13 A; a 2022-12-31 A; b 2019-03-15 B; b 2022-12-31 B; c 2019-03-15 B; c 2020-01-20 NR"
    )
    assert "records_end" in warnings(data)


def test_a_flag_says_how_a_closed_spell_ended_and_what_an_open_one_is():
    header = "id,start,end,rating,default"
    survival = lines(f"{header} / a,2019-02-13,2020-05-14,B,1 / b,2019-02-13,2020-06-15,B,0")
    assert history(survival) == "a 2019-02-13 B; a 2020-05-14 D; b 2019-02-13 B; b 2020-06-15 NR"
    versions = lines(f"{header} / a,2019-02-13,2020-05-14,B,0 / a,2020-05-14,,B,1")
    assert history(versions) == "a 2019-02-13 B; a 2020-05-14 D"


@pytest.mark.parametrize(("end", "words"), [("2018-01-20", "is before the day"), ("#N/A", "is not a date")])
def test_a_bad_end_is_a_bad_row(end, words):
    data = lines(f"id,date,end,rating / a,2019-02-13,{end},A / b,2019-02-13,2020-01-20,A / c,2019-02-13,2020-01-21,A")
    assert "line 2" in refusal(data)
    assert words in refusal(data)


def test_an_end_can_be_left_out():
    data = lines(f"obligor,date,end,rating / {ROWS}")
    assert "NR" not in history(data, ignore=["End"])
    assert 'no column "ende"' in refusal(data, ignore=["ende"])
