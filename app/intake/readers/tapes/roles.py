"""Find the column of a tape that plays each role."""

import re
from collections.abc import Callable, Collection, Mapping

from app.core.errors import Invalid
from app.intake.cells.columns import candidates, find
from app.intake.cells.contents import Contents, truth_of, unexplained, unused
from app.intake.cells.currencies import names_currency
from app.intake.cells.dates import read_label
from app.intake.cells.units import time_unit, words_beside_units
from app.intake.cells.words import ARREARS, DATE, DEFAULT, STAGE, Meaning
from app.intake.options import ColumnOptions
from app.intake.readers.tapes.names import DESCRIPTION, HISTORY, PEAK, is_name_of, may_be_name_of, names_arrears
from app.intake.readers.tapes.states import bucket_of, spells_stage, stage_of, status_of
from app.intake.readers.tapes.terms import holds_amortisations
from app.intake.table import Column, Table, key
from app.ratings.scales import Scale, is_spreadsheet_error

PLAIN_ROLES = (
    *("loan", "obligor", "amortisation", "grade", "original_grade", "exposure", "lgd", "maturity", "discount_rate"),
    *("original_pd", "days_past_due", "stage", "obligors"),
)
"""A column with a plain name of one of these plays it, whatever it holds."""
ROLES = (*PLAIN_ROLES, "pd", "defaulted", "loan_status", "original_term", "origination_date", "reporting_date")

_FLAG_WORDS = Meaning(
    "flag, flg, fl, ind, indicator, is, in, has, status, yn, n, 0, 1, loan, current, of, on, since, marker",
    "credit, off, non, performing, charged, charge, written, write",
    "kennzeichen, kz, indicateur, top, indicador, marca, en, de, di, del",
)
_ARREARS_WORDS = Meaning(
    "past, due, in, of, no, number, num, nb, nr, count, bucket, band, class, category, range, status, loan, payment",
    "current, im, anzahl, klasse, de, di, en, em, nombre, tranche, tramo, paiement, pago",
)
_NOT_ARREARS_NOW = Meaning(
    "avg, average, mean, min*, cumul*, sum, limit, threshold, grace, allowed, fee*, cure*, until"
)
_IN_DEFAULT = Meaning("in default, de impago, od, pd")
_LOAN = Meaning(
    "ref, reference, kredit, darlehen, vertrag, konto, pret, contrat, prestamo, contrato, contratto, lening"
)
_WHOLE_LIFE = Meaning("orig*, initial*, iniziale, gesamt*, ursprung*, total, contract*")
_AGE = Meaning("vintage, seasoning, loan age, on book, mob, elapsed, originated, issued, disburs*, origination year")
_OWED = Meaning("bal, balance, outst*, os, owed, unpaid, principal, drawn, *saldo*, rest*, solde, encours")
_MONTH_DOT_YEAR = re.compile(r"(?:0?[1-9]|1[0-2])\.20[0-9]{2}")
_GLUED_ARREARS = re.compile(r"(?:days|months)(?:in)?(?:pastdue|overdue|arrears|late|delinquent)|\w+(?:due|arrears)days")


def holds_days(contents: Contents) -> bool:
    """Return whether a column holds dates, months such as Mar-2018, or what can only be a spreadsheet's serials."""
    if contents.holds_dates or contents.mostly(lambda text: len(text) > 4 and "." not in text and read_label(text)):
        return True
    if time_unit(contents.name):
        return False
    if all(map(_MONTH_DOT_YEAR.fullmatch, contents.sample)):  # A single 12.2026 could be a number of years.
        return len(contents.sample) > 1 or contents.mostly(lambda text: text.startswith("0"))
    return contents.mostly(re.compile("[3-7][0-9]{4}").fullmatch)


def find_roles(table: Table, scale: Scale, options: ColumnOptions, given: Collection[str]) -> dict[str, Column]:
    """Return the column of each role that the tape has. `given` are the roles for which the request has a value."""
    chosen = options.chosen
    columns = {role: table.named(name, role) for role, name in chosen.items() if name}
    taken = {column.place for column in columns.values()}
    for role in PLAIN_ROLES:
        # In a tape, a vague name such as "Customers" says who the borrower is, and not how many there are.
        named = candidates(table, role, vague=role != "obligors")
        if role not in columns and any(column.place not in taken for column in named):
            columns[role] = find(table, role, options.hint, taken)

    others = unused(table, list(columns.values()))
    for role, fits in _tests(scale, columns, given).items():
        if role in columns:
            continue
        fitting = [contents for contents in others if contents.column not in columns.values() and fits(contents)]
        if len(fitting) > 1 and role in ("exposure", "lgd", "discount_rate", "original_pd"):
            both = " and ".join(f'"{contents.name}"' for contents in fitting)
            choice = options.hint.format(role=role)
            raise Invalid("ambiguous_column", f"{both} could each be the {role}; choose one with {choice}")
        if fitting:  # Any others are judged beside it, as unused columns. Numbers come before dates and buckets.
            columns[role] = min(fitting, key=lambda contents: not contents.holds_numbers).column

    others = [contents for contents in others if contents.column not in columns.values()]
    columns |= _last_resorts(others, {*columns, *given})
    if "interest_rate" in columns and "discount_rate" not in {*given, *columns}:
        columns["discount_rate"] = columns["interest_rate"]  # The contract's rate stands in for the effective one.
    is_rated = "grade" in columns or "pd" in columns
    if is_rated and not (chosen.get("obligor") or candidates(table, "obligor", vague=False)):
        columns.pop("obligor", None)  # A country or a name beside the grade must not make many borrowers one.
    if "exposure" not in columns:
        columns["exposure"] = find(table, "exposure", options.hint, taken)
    if not is_rated and "obligor" not in columns:
        detail = f"exposures need a grade, a one-year pd or an obligor, and the columns are {table.listed()}"
        raise Invalid("missing_column", f"{detail}. Name one with columns=grade:Column or pd:Column")
    _settle_original_term(columns, others, chosen, given)
    return {role: columns[role] for role in ROLES if role in columns}


def _last_resorts(others: list[Contents], settled: Collection[str]) -> dict[str, Column]:
    """Return the one column with a vague name, such as `Due date`, for each role that the tape cannot do without."""
    tests: dict[str, Callable[[Contents], bool]] = {
        "exposure": lambda contents: not contents.holds_dates,
        "maturity": lambda contents: holds_days(contents) != bool(time_unit(contents.name)),
        "pd": lambda contents: contents.holds_numbers and _is_of_one_year(contents),
    }
    if "grade" in settled or "obligor" in settled:
        del tests["pd"]
    if "original_term" in settled:  # Beside a term, a due date is that of the next payment.
        del tests["maturity"]
    if any(_OWED.is_in(contents.name) for contents in others):  # Beside a balance, an amount is what was lent.
        del tests["exposure"]
    found = {}
    for role, holds in tests.items():
        fitting = [contents for contents in others if may_be_name_of(role, contents.name) and holds(contents)]
        if role not in settled and len(fitting) == 1:
            found[role] = fitting[0].column
    return found


def _tests(scale: Scale, found: Mapping[str, Column], given: Collection[str]) -> dict[str, Callable[[Contents], bool]]:
    """Return, for each role, the test of a column that lacks its plain name. They may look at the roles `found`."""

    def named(role: str, holds: Callable[[Contents], bool] = lambda _: True) -> Callable[[Contents], bool]:
        return lambda contents: is_name_of(role, contents.name) and holds(contents)

    def is_stage(contents: Contents) -> bool:
        name = contents.name
        if is_name_of("stage", name) or may_be_name_of("stage", name):
            return contents.mostly(lambda text: stage_of(text) or is_spreadsheet_error(text))
        is_apt = STAGE.is_in(name) or key(name) in ("bucket", "status", "classification", "category", "phase")
        return is_apt and contents.mostly(spells_stage) and not HISTORY.is_in(name) and not DESCRIPTION.is_in(name)

    def holds_grades(contents: Contents) -> bool:
        return contents.mostly(lambda text: scale.read(text) is not None or is_spreadsheet_error(text))

    def is_status(contents: Contents) -> bool:
        statuses = [status_of(text) or ("days_past_due" in found and ARREARS.is_in(text)) for text in contents.values]
        return bool(statuses) and all(statuses)

    def is_interest(contents: Contents) -> bool:
        is_needed = "discount_rate" not in {*given, *found}
        return is_needed and is_name_of("interest_rate", contents.name) and contents.holds_numbers

    return {
        "loan": _is_loan_id,
        "amortisation": lambda contents: holds_amortisations(contents, ("bullet", "linear")),
        "exposure": named("exposure"),
        "grade": named("grade", holds_grades),
        "original_grade": named("original_grade", holds_grades),
        "original_pd": named("original_pd"),
        "pd": named("pd", _is_of_one_year),
        "lgd": named("lgd"),
        "discount_rate": named("discount_rate"),
        "interest_rate": is_interest,
        "maturity": named("maturity", lambda contents: not names_currency(contents.name)),
        "original_term": named("original_term"),
        "origination_date": named("origination_date", holds_days),
        "reporting_date": named("reporting_date", holds_days),
        "stage": is_stage,
        "days_past_due": _is_arrears,
        "defaulted": _is_default_flag,
        "loan_status": named("loan_status", is_status),
    }


def _is_loan_id(contents: Contents) -> bool:
    """A bare `Kredit` may also be an amount or a kind of loan, so its cells must be codes such as K-17."""
    if _LOAN.is_all_of(contents.name):
        return contents.mostly(re.compile(r"[A-Za-z]+[-_/]?[0-9][-_/0-9]*").fullmatch)
    return is_name_of("loan", contents.name)


def _is_of_one_year(contents: Contents) -> bool:
    """A unit is no part of a name, so `PD 1m` and `PD 12y` would pass for `PD 1y`."""
    count = re.search("[0-9]+", re.sub(r"(?i)ifrs.?9", "", contents.name))
    unit = time_unit(contents.name)
    if count is None:
        return unit in (None, "years") or "twelve" in contents.name.lower()
    return (count[0], unit) in (("1", "years"), ("1", None), ("12", "months"), ("12", None))


def _is_arrears(contents: Contents) -> bool:
    name = contents.name
    if _counts_days_late(contents):
        return True
    if not (names_arrears(name) or _GLUED_ARREARS.fullmatch(key(name))) or HISTORY.is_in(name) or contents.holds_dates:
        return False
    words = words_beside_units(name)
    if sum(not _ARREARS_WORDS.is_all_of(word) and not names_arrears(word) for word in words) > _is_glued(name):
        return False
    if time_unit(name) or _is_glued(name):
        return True
    return not contents.is_flag and contents.mostly(lambda text: re.fullmatch(r"[0-9]+(\.0)?", text) or bucket_of(text))


def _counts_days_late(contents: Contents) -> bool:
    """A name that says both "days" and "late" may have any other words, unless they make it another figure."""
    name = contents.name
    if time_unit(name) != "days" or not (names_arrears(name) or _IN_DEFAULT.is_in(name)):
        return False
    is_other = re.search("[0-9]", name) or any(words.is_in(name) for words in (HISTORY, PEAK, _NOT_ARREARS_NOW))
    return not is_other and not contents.is_flag and contents.mostly(re.compile(r"[0-9]{1,4}(\.0)?").fullmatch)


def _is_glued(name: str) -> bool:
    return bool(_GLUED_ARREARS.fullmatch(key(name)))


def _is_default_flag(contents: Contents) -> bool:
    name = contents.name
    if not DEFAULT.is_in(name) or names_arrears(name) or is_name_of("pd", name):
        return False
    words = [word for word in words_beside_units(name) if not DEFAULT.is_in(word) and not DATE.is_in(word)]
    is_denied = "non" in words and "performing" not in words
    is_flag = all(truth_of(text) is not None or is_spreadsheet_error(text) for text in contents.sample)
    return all(map(_FLAG_WORDS.is_all_of, words)) and not is_denied and (is_flag or contents.holds_dates)


def _settle_original_term(
    columns: dict[str, Column], others: list[Contents], chosen: Mapping[str, str | None], given: Collection[str]
) -> None:
    """Keep a loan's whole term and its first day only where nothing else tells when it ends.

    A bare `Term` is what remains, unless the tape tells when its loans began or how old they are.
    """
    term = columns.get("original_term")
    is_needed = "maturity" not in columns and ("maturity" not in given or "original_term" in chosen)
    if not term or not is_needed:
        columns.pop("original_term", None)
        columns.pop("origination_date", None)
    elif "origination_date" not in columns:
        is_whole = "original_term" in chosen or _WHOLE_LIFE.is_in(term.name)
        if not is_whole and not any(_AGE.is_in(contents.name) for contents in others):
            columns["maturity"] = columns.pop("original_term")
            return
        raise unexplained(
            term,
            "may be the whole term of each loan, and the losses need what remains of it",
            f"if it is what remains give columns=maturity:{term.label}",
            "name the day on which it began with columns=origination_date:Column",
            "give one `maturity` for all rows",
        )
