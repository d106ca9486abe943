"""The same histories under other names and words, and the columns that only sound as if they mattered."""

import pytest

from tests.support.reading import history, lines, refusal

SPELLS = "a,2018-03-12,2019-08-20,BBB / a,2019-08-20,{open},BB / b,2018-05-07,2019-04-18,B / b,2020-10-05,{open},B"
ROWS = ("a,2018-04-17,BB", "a,2019-06-25,B", "a,2020-01-21,B", "b,2018-09-13,A", "b,2020-09-14,BB", "b,2021-09-14,BB")
PLAIN = history(lines("id,date,rating / " + " / ".join(ROWS)))


def with_column(name, cells):
    rows = (f"{row},{cell}" for row, cell in zip(ROWS, cells.split(";"), strict=True))
    return lines(f"id,date,rating,{name} / " + " / ".join(rows))


@pytest.mark.parametrize(
    ("header", "still_open"),
    [
        ("cust_id,EFF_DT,EXP_DT,rating_cd", ""),
        ("Account,validfrom,validto,Risk Grade", "open"),
        ("Counterparty Ref,Assigned,Superseded,State", ""),
        ("id,Rated On,Rated Until,Rating", "present"),
        ("id,Entry date,Exit date,Grade", ""),
        ("id,record_start_date,record_end_date,rating", ""),
        ("id,period start,period end,rating", ""),
        ("Kund,Startdatum,Slutdatum,Rating", "laufend"),
        ("id,date1,date2,rating", ""),
    ],
)
def test_spells_are_read_under_any_names(header, still_open):
    assert history(lines(f"{header} / {SPELLS.format(open=still_open)}")) == (
        "a 2018-03-12 BBB; a 2019-08-20 BB; b 2018-05-07 B; b 2019-04-18 NR; b 2020-10-05 B"
    )


@pytest.mark.parametrize(("start", "end"), [("43190", "43585"), ("2018-03", "2019-04")])
def test_spells_may_be_bounded_by_serials_or_months(start, end):
    data = lines(f"id,valid from,valid to,rating / a,{start},{end},B / b,{start},,A")
    assert history(data) == "a 2018-03-31 B; a 2019-04-30 NR; b 2018-03-31 A"


def test_an_exit_date_on_the_eve_of_the_next_spell_is_no_withdrawal():
    data = lines("id,Entry date,Exit date,Grade / a,2018-03-12,2019-08-19,BBB / a,2019-08-20,,BB")
    assert history(data) == "a 2018-03-12 BBB; a 2019-08-20 BB"


def test_the_end_of_something_with_its_own_start_ends_no_rating():
    data = lines("id,date,rating,Start date,End date / a,2020-01-31,B,2018-03-01,2023-05-01")
    assert history(data) == "a 2020-01-31 B"


@pytest.mark.parametrize(
    ("name", "action"),
    [
        ("Action", "Withdrawn after merger"),
        ("Action", "Withdrawn (not enough information)"),
        ("Action", "WITHDRAWN - no longer rated"),
        ("Action", "No longer rated"),
        ("Action", "Affirmed and withdrawn"),
        ("Action", "Paid in full"),
        ("Action", "Closed by the customer"),
        ("Analyst action", "Withdrawn"),
    ],
)
def test_a_withdrawal_may_give_its_reason(name, action):
    data = with_column(name, f"New;DG;{action};New;DG;AF")
    assert history(data) == PLAIN.replace("2020-01-21 B", "2020-01-21 NR")


@pytest.mark.parametrize(
    ("name", "cells"),
    [
        ("Employment status", "Employed;Employed;Terminated;Retired;Retired;Retired"),
        ("Comment", "new client;;Closed the acquisition;;pending merger;"),
        ("Reason", "Initial;Weak results;Peer comparison;Initial;Leverage;Sector study"),
        ("Action", "N;D;;N;D;"),
        ("Change", ";Down;Flat;;Down;="),
        ("Prepayment option", "Y;Y;Y;N;N;N"),
        ("Default currency", "EUR;EUR;EUR;USD;USD;USD"),
        ("Kunden-Nr. alt", "1;1;1;2;2;2"),
        ("Moodys", ";;;NR;NR;NR"),
        ("Rating at origination", "BB;BB;BB;A;A;A"),
        ("ESG rating", "AA;A;A;B;B;BB"),
        ("Previous rating", "New;BB;B;New;A;BB"),
        ("Overdue amount", "0;0;300;0;0;0"),
        ("Ratingstufe", "5;6;6;3;5;5"),
        ("NPL ratio", "3.1;4.5;6.2;1.5;2.5;2.0"),
        ("Auditor", "Internal;External;Internal;External;External;External"),
        ("Amount per day", "42000;43000;42000;41000;40000;39000"),
    ],
)
def test_a_column_that_only_sounds_telling_changes_nothing(name, cells):
    assert history(with_column(name, cells)) == PLAIN


@pytest.mark.parametrize(
    ("name", "cells"),
    [
        ("Code", "N;D;W;N;D;A"),
        ("IFRS9", "Stage 1;Stage 2;Stage 3;Stage 1;Stage 1;Stage 1"),
        ("Write-off", "0;0;15000;0;0;0"),
        ("Default year", "2022;2022;2022;;;"),
        ("Maksukyvytön", "ei;ei;kyllä;ei;ei;ei"),
        ("Current", "1;1;0;1;1;1"),
        ("Override", ";;D;;;"),
        ("Analyst rating", "BB;B;CCC;A;BB;BB"),
        ("Type", "Actual;Actual;Forecast;Actual;Actual;Forecast"),
    ],
)
def test_a_column_that_tells_more_than_its_name_is_refused(name, cells):
    data = with_column(name, cells)
    assert f"ignore={name}" in refusal(data)
    assert history(data, ignore=[name]) == PLAIN


@pytest.mark.parametrize("header", ["id,Cohort,BoY,EoY", "id,FY,Grade b/f,Grade c/f", "債務者,年,期初格付,期末格付"])
def test_opening_and_closing_ratings_are_read_under_other_names(header):
    assert history(lines(f"{header} / a,2020,A,BB")) == "a 2019-12-31 A; a 2020-12-31 BB"


def test_a_tape_is_not_read_as_the_ratings_of_its_loans():
    assert "loan tape" in refusal(lines("Reporting Date,Loan ID,Rating,EAD / 2023-12-31,L-1,BBB,250000"))
