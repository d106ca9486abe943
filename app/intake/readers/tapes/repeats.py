"""Refuse a tape that is more than one book, at one date, in one currency. Its amounts could not be added up."""

import re

import polars as pl

from app.core.errors import Fault, Invalid
from app.intake.cells.contents import Contents, unexplained
from app.intake.cells.currencies import are_one_currency, is_currency, names_currency
from app.intake.cells.dates import CLOCK, read_label
from app.intake.cells.words import DATE, Meaning
from app.intake.readers.tapes.names import is_name_of
from app.intake.readers.tapes.tape import Tape
from app.intake.table import ROW, key

_CURRENCY = Meaning(
    "currency, ccy, cur, curr, ccy code, *wahrung, *waehrung, whg, devise, moneda, divisa, valuta, moeda, waluta"
)
_CURRENT = Meaning("cur, curr")  # Beside other words, these are short for "current".
_OTHER_AMOUNT = Meaning("collateral, income, guarantee, sicherheit*")
_CONVERTED = Meaning("lcy, reporting, base, equivalent, eq, converted")
_SCENARIO = Meaning("scenario*, szenario*, escenario*")
_PERIOD = Meaning(
    "date, dt, datum, fecha, data, period*, month, quarter, year, monat, quartal, jahr, mois, mes, 日付, trimestre",
    "month end, quarter end, year end, stand, extract date, run date",
)
_VALUATION = Meaning("valuation date")  # It may be the tape's, or that of each loan's collateral.
_MOST_COMPARED = 2000


def require_one_book(tape: Tape, others: list[Contents], loans: pl.Series) -> None:
    """`others` are the columns that play no role, and `loans` the loans' ids."""
    if "reporting_date" in tape.columns:
        _require_one_value(tape.contents("reporting_date"), "holds several reporting dates")
    _require_each_loan_once(tape, others, loans)
    exposure = tape.name("exposure")
    are_converted = names_currency(exposure) or _CONVERTED.is_in(exposure)
    for contents in others:
        if is_name_of("reporting_date", contents.name) and contents.mostly(re.compile("[0-9]{2}").search):
            _require_one_value(contents, "holds several reporting dates")
        if not are_converted and _mixes_currencies(contents):
            raise unexplained(
                contents.column,
                f"mixes the currencies {', '.join(contents.values[:8])}, and exposures add up only in one",
                f"pick one with where={contents.column.label}:{contents.values[0]}",
                "convert them and name the currency in their header",
            )
        if not loans.count() and _SCENARIO.is_in(contents.name):
            _require_one_value(contents, "holds several scenarios, so a loan may be listed once for each")
        if not loans.count() and _may_stack_books(contents):
            _require_one_value(contents, "may hold several reporting dates, so a loan may be listed once for each")


def _require_one_value(contents: Contents, finding: str) -> None:
    values = contents.cells.unique().sort()
    values = values.filter(values != "")
    if values.str.replace(CLOCK, "").n_unique() > 1:
        raise unexplained(contents.column, finding, f"pick one with where={contents.column.label}:{values[-1][:60]}")


def _mixes_currencies(contents: Contents) -> bool:
    name = contents.name
    is_named = (_CURRENCY.is_all_of(name) if _CURRENT.is_in(name) else _CURRENCY.is_in(name)) or "通貨" in name
    are_iso_numbers = key(name) in ("currency", "currencycode", "ccy") and contents.holds_numbers
    if not (contents.mostly(is_currency) or are_iso_numbers or (is_named and not contents.holds_numbers)):
        return False
    return not _OTHER_AMOUNT.is_in(contents.name) and not contents.is_flag and not are_one_currency(contents.values)


def _may_stack_books(contents: Contents) -> bool:
    """Return whether a column with a bare name such as Date has few dates, each for several rows."""
    if not (_PERIOD.is_all_of(contents.name) or _VALUATION.is_all_of(contents.name)):
        return False
    is_numbered = contents.holds_numbers and not DATE.is_in(contents.name)
    is_dated = contents.holds_dates or is_numbered or contents.mostly(read_label)
    return is_dated and 0 < 2 * len(contents.values) <= len(contents.cells)


def _require_each_loan_once(tape: Tape, others: list[Contents], loans: pl.Series) -> None:
    if loans.drop_nulls().n_unique() == loans.count():
        return
    is_repeated = loans.is_duplicated() & loans.is_not_null()
    repeated = tape.table.frame.with_columns(loan=loans).filter(is_repeated).sort("loan", ROW).head(_MOST_COMPARED)
    telling = [
        contents for contents in others if not repeated.select("loan", contents.column.place).is_duplicated().any()
    ]
    best = min(telling, key=lambda contents: (not contents.holds_dates, contents.cells.n_unique()), default=None)
    name = tape.columns["loan"].label
    are_copies = repeated.drop(ROW).is_duplicated().any()
    if key(name) == "id" and not are_copies and not (best and best.holds_dates):  # It may be the borrower's.
        tape.warn("repeated_id", f'column "{name}" has an id more than once; each row was counted as a loan of its own')
        return
    loan = repeated["loan"][0]
    first, second = repeated[ROW].head(2)
    remedy = "remove the repeats"
    if best and best.values:
        column = best.column
        remedy = (
            f'column "{column.label}" tells the rows apart, so pick one with where={column.label}:{best.values[-1]}'
        )
    elif not are_copies:
        remedy += ", or pick rows with `where`"
    detail = (
        f'the loan "{loan[:200]}" is listed on lines {first} and {second}, and would be counted twice; {remedy}, '
        f"or if each row is a part that counts, give ignore={name}"
    )
    raise Invalid("repeated_loan", detail, [Fault(detail, row=second, column=name, value=loan[:200])])
