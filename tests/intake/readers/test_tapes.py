"""Loan tapes as banks keep them. Each is compared with figures that were worked out by hand."""

from datetime import date

import pytest

from app.core.errors import Invalid
from app.intake.formats.files import open_table
from app.intake.readers.exposures import ExposureOptions, read_exposures
from app.intake.readers.tapes.dates import counted_from
from app.intake.readers.tapes.distress import stated_stage
from app.ratings.scales import BUILT_IN
from tests.support.saving import as_text, as_workbook

LETTER = BUILT_IN["letter"]
START = date(2022, 6, 30)
TERMS = {"lgd": 0.4, "maturity": 1, "discount_rate": 0, "amortisation": "bullet"}
BOOK = {"loan": "x|y|z", "grade": "A|BB|B", "exposure": "10|20|30"}


def read(data, terms=None, is_start_given=False, **given):
    options = ExposureOptions(**given)
    terms = TERMS | (terms or {})
    table = open_table(data if isinstance(data, bytes) else data.encode(), options, LETTER)
    return counted_from(read_exposures(table, LETTER, options, terms), START, is_start_given, terms["maturity"], LETTER)


def tape(columns, without=()):
    """Write BOOK with further columns, whose cells have bars between them."""
    columns = {name: cells for name, cells in (BOOK | columns).items() if name not in without}
    return as_text(list(columns), list(zip(*(cells.split("|") for cells in columns.values()), strict=True)))


def stages(rows):
    return rows.frame.select(stated_stage(LETTER)).to_series().to_list()


def codes(rows):
    return {notice.code for notice in rows.notices}


def refusal(data, terms=None, **options):
    with pytest.raises(Invalid) as raised:
        read(data, terms, **options)
    return raised.value.detail


@pytest.mark.parametrize(
    ("name", "cells"),
    [
        *((name, "0|45|120") for name in ("Days in Arrears", "DAYSOVERDUE", "overdue_days", "No. of days past due")),
        *((name, "0|45|120") for name in ("Verzugstage", "Tage im Rückstand", "Jours de retard", "Días de mora")),
        *((name, "0|45|120") for name in ("giorni_scaduto", "Arrears", "DaysDelinquent", "Current DPD")),
        *((name, "0|45|120") for name in ("Überziehungstage", "Días vencidos", "DLQ_DAYS", "Days past due count")),
        ("Current stage", "1|2|3"),
        ("Months in arrears", "1|2|4"),
        ("Mois d'impayés", "0|3|5"),
        ("DPD bucket", "1-30|31-60|91-180"),
        ("days_past_due", "<30|30-59|90+"),
        ("Delinquency status", "Current|60 - 89 days|> 90 days"),
        ("Arrears band", "No arrears|2-3 months|over 3 months"),
        ("stage", "Stage 1|S2|stage_3"),
        ("IFRS9_Stage", "01|2|3.00"),
        ("Stufe", "I|Stufe 2|III"),
        ("IFRS 9", "Stage 1|Stage 2|Stage 3"),
        ("loan_status", "In Grace Period|Late (31-120 days)|Charged Off"),
        ("Status", "Performing|45 days late|Non-performing"),
    ],
)
def test_arrears_and_stages_under_any_name(name, cells):
    assert stages(read(tape({name: cells}))) == [1, 2, 3]


@pytest.mark.parametrize(
    ("name", "cells"),
    [
        ("Default Flag", "0|1|0"),
        ("is_defaulted", "false|TRUE|"),
        ("NPL", "N|Y|N"),
        ("Ausfallkennzeichen", "nein|ja|nein"),
        ("Non-performing", "no|yes|no"),
        ("Default date", "|2022-02-15|9999-12-31"),
        ("Date de défaut", "|15/02/2022|"),
        ("Statut", "Sain|Douteux|Sain"),
        ("Default status", "Not defaulted|Defaulted|Non-default"),
    ],
)
def test_default_as_a_flag_a_date_or_a_status(name, cells):
    assert stages(read(tape({name: cells}))) == [1, 3, 1]


def test_a_closed_loan_with_an_exposure_is_warned_of():
    closed = {"Status": "Current|Fully Paid|Current"}
    assert [codes(read(tape(closed | {"exposure": f"1|{owed}|1"}))) for owed in (0, 5)] == [
        set(),
        {"closed_with_exposure"},
    ]


def test_a_bucket_over_two_stages_is_warned_of():
    assert "wide_bucket" in codes(read(tape({"dpd": "0|31-120|0"})))
    assert "wide_bucket" not in codes(read(tape({"dpd": "0-30|31-90|91+"})))


@pytest.mark.parametrize(
    ("name", "cells"),
    [
        ("Maturity Date", "2025-06-30|2023-12-31|2022-09-30"),
        ("maturity", "30/06/2025|31/12/2023|30/09/2022"),
        ("Fälligkeit", "30.06.2025|31.12.2023|30.09.2022"),
        ("Date d'échéance", "2025-06|2023-12|2022-09"),
        ("MAT_DATE", "20250630|20231231|20220930"),
        ("maturity", "45838|45291|44834"),
        ("Remaining term (months)", "36|18|3"),
        ("TERM_REMAINING_MTHS", "36|18|3"),
        ("Months to maturity", "36|18|3"),
        ("Remaining loan term (months)", "36|18|3"),
        ("months remaining", "36|18|3"),
        ("Restlaufzeit in Monaten", "36|18|3"),
        ("Durée résiduelle (ans)", "3|1.5|0.25"),
        ("Residual maturity (days)", "1095.75|547.875|91.3125"),
        ("maturity", "3Y|18 months|3m"),
        ("Remaining life", "3|1.5|0.25"),
    ],
)
def test_maturity_as_a_date_or_in_any_unit(name, cells):
    assert read(tape({name: cells})).frame["maturity"].to_list() == pytest.approx([3, 1.5, 0.25], rel=1e-12)


def test_a_whole_term_counts_from_the_day_that_the_loan_began():
    term = {"Original term (months)": "60|24|12"}
    begun = {"Issue date": "2020-06-30|2021-12-31|2021-09-30"}
    assert read(tape(term | begun), {"maturity": None}).frame["maturity"].to_list() == [3, 1.5, 0.25]
    assert "what remains" in refusal(tape(term), {"maturity": None})
    assert read(tape(term | begun)).frame["maturity"].to_list() == [1, 1, 1]


def test_a_loan_past_its_maturity_needs_an_expected_life_if_it_is_owed():
    past = {"Maturity date": "2021-01-31|2022-03-31|2022-03-31", "exposure": "0|20|30", "dpd": "0|45|91"}
    detail = refusal(tape(past), {"maturity": None})
    assert detail.startswith("line 3: the loan matured on 2022-03-31")
    assert "more bad" not in detail
    rows = read(tape(past), {"maturity": 0.5})
    assert (rows.frame["maturity"].to_list(), "past_maturity" in codes(rows)) == ([0, 0.5, 0], True)


def test_a_tape_of_another_date_than_the_forecast():
    later = {"Stichtag": "2022-12-31|2022-12-31|2022-12-31"}
    dated = tape(later | {"Maturity date": "2023-06-30|2024-06-30|2025-06-30"})
    assert "start=2022-12-31" in refusal(dated)
    assert read(dated, is_start_given=True).frame["maturity"].to_list() == [1, 2, 3]
    assert "other_reporting_date" in codes(read(tape(later)))


@pytest.mark.parametrize(
    ("name", "cells", "role", "values"),
    [
        ("LGD (%)", "45|0.5|100", "lgd", [0.45, 0.005, 1]),
        ("lgd_pct", "45|35%|60", "lgd", [0.45, 0.35, 0.6]),
        ("LGD (%)", "0.45|0.35|1", "lgd", [0.45, 0.35, 1]),
        ("EIR in percent", "14.07|0.5|3", "discount_rate", [0.1407, 0.005, 0.03]),
        ("EIR (bp)", "425|50|0", "discount_rate", [0.0425, 0.005, 0]),
        ("PD at origination (basis points)", "20|90|1", "original_pd", [0.002, 0.009, 0.0001]),
        ("Original PD %", "0.2|0.9|0.75", "original_pd", [0.002, 0.009, 0.0075]),
        ("EAD (EUR m)", "1.5|2|0.25", "exposure", [1.5e6, 2e6, 250_000]),
        ("Saldo TEUR", "1.5|2|3", "exposure", [1500, 2000, 3000]),
        ("Outstanding balance ($000s)", "1.5|2|3", "exposure", [1500, 2000, 3000]),
        ("Current Balance", "$1,200.50|USD 30|7 $", "exposure", [1200.5, 30, 7]),
    ],
)
def test_the_unit_of_a_header_is_followed(name, cells, role, values):
    assert read(tape({name: cells}, without=[role])).frame[role].to_list() == values


def test_a_workbook_s_cells_in_percent_hold_fractions():
    rows = [["Grade", "EAD", "LGD (%)", "EIR (%)", "Original PD (%)"], ["A", 1, 0.45, 0.04, 0.002]]
    found = read(as_workbook({"Tape": rows}))
    assert found.frame.select("lgd", "discount_rate", "original_pd").row(0) == (0.45, 0.04, 0.002)


def test_a_named_column_of_thousands_stays_in_thousands():
    data = tape({"EAD (000s)": "1|2|3"}, without=["exposure"])
    rows = read(data, columns=["exposure:EAD (000s)"])
    assert (rows.frame["exposure"].to_list(), codes(rows)) == ([1, 2, 3], {"amounts_as_given"})


@pytest.mark.parametrize(
    ("name", "cells", "unit", "values"),
    [
        ("maturity", "36|60|36", "maturity:months", [3, 5, 3]),
        ("maturity", "9|57|45", "maturity:months", [0.75, 4.75, 3.75]),
        ("maturity", "240|6|3", "maturity:months", [20, 0.5, 0.25]),
        ("Remaining term", "18|9|30", "maturity:months", [1.5, 0.75, 2.5]),
        ("lgd", "45|35|60", "lgd:percent", [0.45, 0.35, 0.6]),
        ("eir", "14.07|0.9|3", "discount_rate:percent", [0.1407, 0.009, 0.03]),
        ("Original PD (%)", "0.05|0.1|0.2", "original_pd:percent", [0.0005, 0.001, 0.002]),
        ("original_pd", "0.2|0.5|0.8", "original_pd:percent", [0.002, 0.005, 0.008]),
        ("Arrears", "0|2|4", "days_past_due:days", [0, 2, 4]),
    ],
)
def test_a_doubtful_unit_is_refused_until_it_is_given(name, cells, unit, values):
    assert f"units={unit}" in refusal(tape({name: cells}))
    assert read(tape({name: cells}), units=[unit]).frame[unit.partition(":")[0]].to_list() == values


@pytest.mark.parametrize("cells", ["30|25|12", "40|35|50", "6|12|18", "100|1|0.5"])
def test_long_maturities_are_still_years(cells):
    assert read(tape({"maturity": cells})).frame["maturity"].to_list() == list(map(float, cells.split("|")))


@pytest.mark.parametrize("role", ["dpd", "lgd", "stage", "maturity", "original_grade", "Default flag", "Status"])
@pytest.mark.parametrize("error", ["#N/A", "#DIV/0!", "#NV", "#NO RESULT!"])
def test_a_spreadsheet_s_error_is_no_empty_cell(role, error):
    fine = {"original_grade": "A", "Status": "Current"}.get(role, "1")
    assert f'"{error}"' in refusal(tape({role: f"{fine}|{error}|{fine}"}))


@pytest.mark.parametrize(
    "columns",
    [
        {"Sector": "Retail|Energy|Default", "Branch": "A|B|C", "City": "Bad Ems|Mora|Late", "Region": "1|2|3"},
        {"Origination date": "2019-01-31|2020-02-29|2020-02-29", "Original amount": "15|25|40", "Term": "36|60|12"},
        {"Currency": "EUR|eur|€", "Country": "DEU|FRA|BB", "Reporting date": "2022-06-30|2022-06-30|2022-06-30"},
        {"As of": "01/07/2022|01/07/2022|01/07/2022", "Rating date": "2020-01-01|2021-01-01|2022-01-01"},
        {"Date": "2020-01-01|2021-01-01|2021-03-01", "Days on book": "900|545|486", "Vintage": "2019|2019|2020"},
        {"Kreditnehmer": "Alpha|Beta|Beta", "Filiale": "Nord|Süd|Süd", "Währung": "EUR|EUR|EUR"},
        {"Interest rate": "4.5|6|7", "Secured": "Y|N|Y", "LTV band": "31-60|61-90|90+", "Late fees": "0|25|0"},
        {"Max DPD 12m": "0|95|0", "Ever defaulted": "0|1|0", "Previous stage": "2|3|1", "Marital status": "M|S|M"},
        {"Status": "Active|Active|Open", "Default flag": "0|0|0", "Watchlist": "N|N|N", "Note": "call|none|ok"},
        {"S&P": "A+|BB-|B", "Lifetime PD": "0.1|0.2|0.3", "PD": "#N/A|5|x", "Next payment date": "2022-07-01||"},
        {"dpd": "0|10|30", "Bucket": "0|1-30|1-30", "Arrears amount": "0|150.5|99", "Status": "Current|Late|Late"},
        {"maturity": "1|1|1", "Maturity date": "2023-06-30|2023-05-15|2023-08-01", "Remaining months": "12|11|13"},
        {"maturity": "1|1|1", "Maturity year": "2023|2023|2023", "loan_amt": "5|5|5", "State": "OK|TX|IN"},
    ],
)
def test_harmless_columns_change_nothing(columns):
    found = read(tape(columns))
    assert stages(found) == [1, 1, 1]
    figures = ("grade", "exposure", "maturity", "discount_rate", "pd")
    assert found.frame.select(figures).equals(read(tape({})).frame.select(figures))


@pytest.mark.parametrize(
    ("name", "cells", "beside"),
    [
        ("Moody's", "A1|Baa2|B3", {}),
        ("Rating when originated", "AA|A|B", {}),
        ("X1", "Current|Charged Off|Current", {}),
        ("X2", "0|31-60|0", {}),
        ("X3", "Stage 1|Stage 2|Stage 1", {}),
        ("Stage after override", "1|1|1", {"stage": "1|2|1"}),
        ("Max DPD", "0|45|0", {}),
        ("ARR_DAYS", "0|45|0", {}),
        ("90+ DPD flag", "0|1|0", {}),
        ("Bucket", "1|2|1", {}),
        ("Overdue amount", "0|1250.50|0", {}),
        ("Past due", "N|Y|N", {}),
        ("In arrears since", "|2022-01-15|", {}),
        ("DPD (EBA)", "0|95|0", {"dpd": "0|20|0"}),
        ("CRR 178 default", "0|1|0", {}),
        ("Performing", "Y|N|Y", {}),
        ("Forborne", "0|1|0", {}),
        ("Status", "Active|Legal|Active", {}),
        ("Cure date", "|2022-03-31|", {"Default date": "|2021-01-31|"}),
        ("Ccy", "EUR|USD|EUR", {}),
        ("X4", "GBP|CHF|GBP", {}),
        ("Cut-off date", "2022-03-31|2022-06-30|2022-06-30", {}),
        ("Maturity date", "2023-06-30|2030-06-30|2023-06-30", {"maturity": "1|1|1"}),
        ("Behavioural maturity", "1|7|1", {"maturity": "1|1|1"}),
    ],
)
def test_a_column_that_could_change_the_result_is_refused_until_it_is_ignored(name, cells, beside):
    detail = refusal(tape(beside | {name: cells}))
    assert (f'column "{name}"' in detail, f"ignore={name}" in detail) == (True, True)
    assert read(tape(beside | {name: cells}), ignore=[name]).frame.equals(read(tape(beside)).frame)


def test_currencies_are_mixed_only_if_the_amounts_are():
    assert "$, €" in refusal(tape({"exposure": "$10|€20|$30"}))
    converted = tape({"Currency": "EUR|USD|GBP", "EAD (EUR)": "1|2|3"}, without=["exposure"])
    assert read(converted).frame["exposure"].to_list() == [1, 2, 3]


def test_a_loan_listed_twice_names_what_tells_its_rows_apart():
    twice = tape({"loan": "x|y|x", "Run": "May|May|June"})
    assert all(words in refusal(twice) for words in ('"x"', "lines 2 and 4", "where=Run:", "ignore=loan"))
    assert read(twice, where=["Run:May"]).frame["exposure"].to_list() == [10, 20]
    assert "remove the repeats" in refusal("Loan No,grade,ead\n7,A,1\n7.0,A,1\n")
    stacked = "Date,grade,ead\n2022-03-31,A,1\n2022-03-31,B,2\n2022-06-30,A,1\n2022-06-30,B,2\n"
    assert "where=Date:2022-06-30" in refusal(stacked)
    assert codes(read("id,grade,ead\n7,A,1\n7,A,2\n")) == {"repeated_id"}


def test_a_german_tape():
    text = "Darlehensnummer;Bonität;Restschuld;Verlustquote in %;Laufzeitende;Effektivzins (%);Verzugstage\n"
    found = read(text + "K1;BB;1.250,50 €;35;30.06.2024;3,25;31\n").frame
    figures = found.select("loan", "grade", "exposure", "lgd", "maturity", "discount_rate", "days_past_due")
    assert figures.row(0) == ("K1", 4, 1250.5, 0.35, 2, 0.0325, 31)


@pytest.mark.parametrize("name", ["PD", "pd_12m", "1Y PD", "Probability of Default", "Ausfallwahrscheinlichkeit"])
def test_a_one_year_pd_stands_in_for_a_grade(name):
    assert read(tape({name: "0.01|2%|1"}, without=["grade"])).frame["pd"].to_list() == [0.01, 0.02, 1]


@pytest.mark.parametrize("name", ["Lifetime PD", "PD 1m", "PD 5y"])
def test_a_pd_over_another_horizon_does_not(name):
    assert "one-year pd" in refusal(tape({name: "0.01|0.02|0.03"}, without=["grade"]))
