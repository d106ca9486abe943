"""Tapes whose columns have names that no list holds, and columns that only sound as if they mattered."""

import json
import re

import pytest

from tests.intake.readers.test_tapes import codes, read, refusal, stages, tape

NO_MATURITY = {"maturity": None}


@pytest.mark.parametrize(
    ("name", "cells"),
    [
        *((name, "0|45|120") for name in ("Days in default", "Días de retraso", "Dny po splatnosti", "逾期天数")),
        *((name, "0|45|120") for name in ("dpd_eom", "Payment delay (days)", "Days past due at reporting date")),
        *((name, "1|2|3") for name in ("Final stage", "StageID", "Fase IFRS 9", "IFRS9 category", "Etap")),
        ("Stage after override", "Stage 1|Stage 2|Stage 3"),
        ("stage", "Stage 1 - Performing|2 - SICR|Stage 3 (credit impaired)"),
        ("stage", "Stage One|Phase 2|Niveau 3"),
    ],
)
def test_arrears_and_stages(name, cells):
    assert stages(read(tape({name: cells}))) == [1, 2, 3]


@pytest.mark.parametrize(
    ("name", "cells"),
    [
        *((name, "36|18|3") for name in ("Term (months)", "Laufzeit (Monate)", "Mths to Mat", "残存月数")),
        *((name, "30/06/2025|31/12/2023|30/09/2022") for name in ("Due Date", "Ablaufdatum", "Termin spłaty")),
        ("Term", "36 months|18 months|3 months"),
    ],
)
def test_a_vague_name_is_the_maturity_only_if_nothing_else_is(name, cells):
    found = read(tape({name: cells}), NO_MATURITY)
    assert (found.frame["maturity"].to_list(), codes(found)) == ([3, 1.5, 0.25], {"maturity_assumed"})
    assert read(tape({name: cells})).frame["maturity"].to_list() == [1, 1, 1]


def test_a_term_beside_the_age_of_the_loans_is_not_what_remains():
    assert "what remains" in refusal(tape({"Term (months)": "36|18|12", "Months on book": "5|6|7"}), NO_MATURITY)


def test_months_with_a_point_are_no_numbers_of_years():
    assert read(tape({"maturity": "06.2025|12.2023|09.2022"})).frame["maturity"].to_list() == [3, 1.5, 0.25]
    assert read(tape({"maturity": "10.2055|10.2055|10.2055"})).frame["maturity"][0] == 10.2055


def test_a_year_of_maturity_is_not_blamed_on_months():
    assert "write a date in full" in refusal(tape({"maturity": "2026|2027|2028"}))


@pytest.mark.parametrize("name", ["IRB PD", "Annual default probability", "Ausfallwahrscheinlichkeit (1 Jahr)"])
def test_other_names_of_a_pd(name):
    assert read(tape({name: "0.01|0.02|0.03"}, without=["grade"])).frame["pd"].to_list() == [0.01, 0.02, 0.03]


def test_an_amount_is_the_exposure_unless_a_balance_stands_beside_it():
    lent = {"Loan amount": "10 lei|20 lei|30 lei"}
    assert read(tape(lent, without=["exposure"])).frame["exposure"].to_list() == [10, 20, 30]
    assert "columns=exposure:" in refusal(tape(lent | {"Curr Bal": "1|2|3"}, without=["exposure"]))


def test_the_kind_of_repayment_is_read():
    found = read(tape({"Repayment type": "Linear||bullet"}))
    assert found.frame["amortisation"].to_list() == ["linear", "bullet", "bullet"]


@pytest.mark.parametrize(
    ("role", "values"),
    [
        ("maturity", [12, 24]),
        ("maturity", [12, 24, 30, 36]),
        ("original_pd", [0.31, 0.4, 0.5]),
        ("discount_rate", [0.7]),
    ],
)
def test_a_program_s_json_is_in_the_documented_units(role, values):
    rows = [{"grade": "B", "exposure": 1, role: value} for value in values]
    assert read(json.dumps(rows)).frame[role].to_list() == values


def test_implausible_units_are_still_refused():
    assert "maturity:months" in refusal(json.dumps([{"grade": "B", "exposure": 1, "maturity": n} for n in (36, 60)]))
    assert "discount_rate:percent" in refusal(tape({"eir": "0.9|0.8|0.7"}))


@pytest.mark.parametrize(
    "columns",
    [
        {"Prior rating": "AA|A|B", "Guarantor rating": "AAA|AA|A", "ESG rating": "AA|B|A", "EPC rating": "A|C|D"},
        {"Status": "Active|Pending|Renewed", "Type": "Term|RCF|Overdraft", "Capital intensive": "Y|N|Y"},
        {"Remaining commitment": "0|5000|900", "KYC expiry": "2025-01-01|2026-01-01|2027-01-01"},
        {"Cross default": "Y|N|Y", "Bad debt provision": "12|400|30", "Insolvency regime": "UK|DE|FR"},
        {"Construction stage": "1|2|3", "IFRS 13 level": "2|3|2", "Site": "S1|S2|S3", "Days since review": "0|200|99"},
        {"Valuation date": "2020-01-01|2021-01-01|2022-01-01", "Report": "Q4|Q3|Q4", "Currency": "US Dollar|USD|$"},
    ],
)
def test_harmless_columns_change_nothing(columns):
    assert read(tape(columns)).frame.equals(read(tape({})).frame)


def test_a_watch_list_is_warned_of():
    found = read(tape({"Watchlist": "N|Y|N"}))
    assert (stages(found), "watch_list_not_used" in codes(found)) == ([1, 1, 1], True)


@pytest.mark.parametrize(
    ("name", "cells"),
    [
        ("Status", "Performing|Weak|Performing"),
        ("Status", "aktiv|gekündigt|aktiv"),
        ("Default reason", "|Fraud|"),
        ("Currency", "978|840|978"),
        ("Denomination", "Euro|US Dollar|Yen"),
        ("Rating at origination", "#N/A|#REF!|A"),
        ("Kredit", "K-1|K-2|K-1"),
    ],
)
def test_columns_that_matter_are_refused(name, cells):
    assert re.search(f"{name}|#N/A", refusal(tape({name: cells}, without=["loan"])))


def test_quarters_may_stack_books():
    assert "where=Quarter:2022Q2" in refusal("Quarter,grade,ead\n2022Q1,A,1\n2022Q1,B,2\n2022Q2,A,1\n2022Q2,B,2\n")


@pytest.mark.parametrize(
    "columns",
    [
        {"External rating": "AA|BBB|B"},
        {"maturity": "1|1|1", "Behavioural maturity": "1|7|1"},
        {"stage": "1|2|1", "Stage after override": "1|1|1"},
        {"dpd": "0|20|95", "DPD (EBA)": "0|95|0"},
    ],
)
def test_the_advice_to_use_a_column_works(columns):
    choice = re.search(r"columns=(\w+):([^,]+)", refusal(tape(columns)))
    found = read(tape(columns), columns=[f"{choice[1]}:{choice[2]}"])
    assert found.reading.columns[choice[1]] == choice[2]
