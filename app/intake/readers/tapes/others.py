"""Judge the columns of a tape that play no role. One that could change a loan's loss is refused.

A column that only repeats what the others say passes, such as a bucket beside the days past due.
"""

import contextlib
import re
from collections.abc import Callable, Iterator

import polars as pl

from app.core.errors import Invalid
from app.intake.cells.contents import Contents, is_blank, is_number, truth_of, unexplained
from app.intake.cells.grades import read_grades
from app.intake.cells.numbers import read_numbers
from app.intake.cells.units import PARTS_OF_YEAR, time_unit
from app.intake.cells.words import DEFAULT, RATING, STAGE, Meaning
from app.intake.readers.tapes.dates import days_in
from app.intake.readers.tapes.distress import stated_stage
from app.intake.readers.tapes.figures import arrears_unit
from app.intake.readers.tapes.names import DESCRIPTION, HISTORY, PEAK, is_name_of, names_arrears
from app.intake.readers.tapes.roles import holds_days
from app.intake.readers.tapes.states import (
    DAYS_A_MONTH,
    bucket_of,
    hints_at_trouble,
    is_plain_distress,
    spells_stage,
    stage_at,
    stage_of,
    status_of,
    tells_of_health,
)
from app.intake.readers.tapes.tape import Tape
from app.intake.table import ROW, key
from app.ratings.periods import DAYS_A_YEAR
from app.ratings.scales import WITHDRAWN, Scale

_MATURITY = Meaning("matur*, *falligkeit*, *faelligkeit*, restlaufzeit*, echeance, vencim*, scadenza")
_LEFT = Meaning("remaining, residual, expir*")
_LOANS_LIFE = Meaning("term, tenor, life, loan, facility, contract")
_ORIGIN = Meaning("orig*, initial*, inception, grant*, approval, issu*, zugang*, ursprung*, octroi")
_NOT_THE_BORROWER = Meaning(
    "guarant*, parent, sponsor, tenant, insurer, servicer, sovereign, country, collateral*, property, energy, epc, esg",
    "sustainab*, climate, sector, industry, land, lander*, pays, garant*, burge*",
)
_OTHER_STAGE = Meaning("construction, project, development, pipeline, deal, company, funding, approval, workflow")
_NOT_AN_END = Meaning(
    "original, orig, initial, next, payment*, instal*, rate, fix*, reset, interest, collateral, guarantee, insurance",
    "balance, amount, principal, value, limit, bucket, band, zins*, prochaine, proxim*, prossima",
)
_MEASURE = Meaning("prob*, *wahrscheinlichkeit, pd, lgd, ead, given, exposure, rate, *quote, interest, *zins*")
_ABOUT_DEFAULT = Meaning("provision*, allowance, reserve, cross, clause, definition")
_WATCH = Meaning("watch*, intensive care, intensivbetreu*")
_STAGE_2_TRIGGER = Meaning("forb*, restructur*, sicr, significant increase, poci, unlikely to pay, utp")
_PERFORMING = Meaning("performing, is performing, performing flag, performing indicator, in bonis")
_TERM_IN_DAYS = Meaning("grace, notice, term, terms, remaining, matur*, accru*, review, rating, book")
_HEALTH_STATUS = Meaning("payment, performing, default, npl")
_CURE = Meaning("cure, cured, gesund*, genes*")
_MOST_WORDINGS = 5000
_ROUNDING_YEARS = 0.55


def require_harmless(tape: Tape, others: list[Contents], loans: pl.DataFrame, scale: Scale) -> None:
    """`loans` are the tape as it was read."""
    loans = loans.with_columns(stated=stated_stage(scale, tape.arrears), by_usual_days=stated_stage(scale))
    for contents in others:
        if "grade" not in tape.chosen or _ORIGIN.is_in(contents.name):  # Whoever names a column has chosen it.
            _judge_rating(tape, contents, loans, scale)
        if "maturity" not in tape.chosen:
            _judge_maturity(tape, contents, loans)
        _judge_amount(tape, contents)
        is_past_peak = "days_past_due" in tape.columns and PEAK.is_in(contents.name)
        if not HISTORY.is_in(contents.name) and not is_past_peak:
            _judge_distress(tape, contents, loans)


def _judge_rating(tape: Tape, contents: Contents, loans: pl.DataFrame, scale: Scale) -> None:
    name = contents.name
    if _NOT_THE_BORROWER.is_in(name) or (DESCRIPTION.is_in(name) and not RATING.is_in(name)):
        return
    ratings = [text for text in contents.sample if scale.read(text) not in (None, WITHDRAWN)]
    if 2 * len(ratings) <= len(contents.sample):
        return
    # Codes such as 1, 2, 3 or A, B, C could be anything, so only a name makes them ratings.
    is_telling = any(re.search(r"[^\W\d]{2}", text) and not is_plain_distress(text) for text in ratings)
    if not (is_telling or RATING.is_in(contents.name)):
        return
    grades = read_grades(contents.cells, scale)
    is_grade = (grades != WITHDRAWN).fill_null(False)
    is_original = _ORIGIN.is_in(name)
    if is_original and ("original_grade" in tape.columns or "original_pd" in tape.columns):
        return
    if HISTORY.is_in(name) and not is_original:  # Staging looks back to origination, and not to last year.
        return
    roles = ["original_grade"] if is_original else ["grade", "original_grade"]
    remedies = [f"use it with columns={role}:{contents.column.label}" for role in roles]
    _refuse_rows(contents, loans, is_grade & grades.ne_missing(loans["grade"]), "holds a second rating", *remedies)


def _judge_maturity(tape: Tape, contents: Contents, loans: pl.DataFrame) -> None:
    name = contents.name
    is_time_left = _LEFT.is_in(name) and (_LOANS_LIFE.is_in(name) or time_unit(name))
    is_named = is_name_of("maturity", name) or ((_MATURITY.is_in(name) or is_time_left) and not _NOT_AN_END.is_in(name))
    if not is_named or contents.is_flag or not (holds_days(contents) or contents.holds_numbers):
        return
    if not _agrees_with_maturity(tape, contents, loans):
        use = f"use it with columns=maturity:{contents.column.label}"
        if "maturity" not in tape.columns:
            raise unexplained(contents.column, "may hold the maturities", use)
        finding = f'holds other maturities than column "{tape.name("maturity")}"'
        raise unexplained(contents.column, finding, use)


def _agrees_with_maturity(tape: Tape, contents: Contents, loans: pl.DataFrame) -> bool:
    """Return whether a column gives the maturities that were read, to within rounding."""
    are_used_dates = loans["matures_on"].count() > 0
    if not are_used_dates and "maturity" not in tape.columns:
        return False
    used = loans["matures_on"] / DAYS_A_YEAR if are_used_dates else loans["maturity"]
    are_years = time_unit(contents.name) != "days" and contents.mostly(re.compile("2[01][0-9]{2}").fullmatch)
    are_dates = are_years or holds_days(contents)
    # A term that has run out is written as 0, however long ago that was.
    is_running = (loans["exposure"] > 0) & (used > 0)
    for years in _as_years(contents, are_dates):
        gaps = (years - used).filter(is_running & (years > 0)).drop_nulls().to_numpy()
        if len(gaps) and (are_years or are_dates != are_used_dates):  # They differ by an origin, which is one for all.
            gaps = gaps - (gaps.min() + gaps.max()) / 2
        if years.count() and (abs(gaps) <= _ROUNDING_YEARS).all():
            return True
    return False


def _as_years(contents: Contents, are_dates: bool) -> Iterator[pl.Series]:
    """Yield each way to read a column as years, which for dates count from 1970."""
    if are_dates:
        for date_format in (None, "DD/MM/YYYY", "MM/DD/YYYY", "DD/MM/YY", "MM/DD/YY"):
            with contextlib.suppress(Invalid):
                yield days_in(contents.cells, date_format)[0] / DAYS_A_YEAR
        return
    unit = time_unit(contents.name)
    for mark in ("point", "comma"):
        numbers = read_numbers([contents.cells], mark, ",").values[0]
        for parts in [PARTS_OF_YEAR[unit]] if unit else PARTS_OF_YEAR.values():
            yield numbers / parts


def _judge_amount(tape: Tape, contents: Contents) -> None:
    """A bare `amount` is often what was lent, and not what is owed."""
    used = tape.columns["exposure"]
    is_vague = key(used.name) == "amount" and "exposure" not in tape.chosen
    if is_vague and is_name_of("exposure", contents.name) and (contents.cells != tape.rows["exposure"]).any():
        finding = f'could be the exposure, like column "{used.label}"'
        raise unexplained(contents.column, finding, f"use it with columns=exposure:{contents.column.label}")


def _judge_distress(tape: Tape, contents: Contents, loans: pl.DataFrame) -> None:
    """Refuse a column that puts any loan in a worse stage than it was read to be in."""
    name = contents.name
    label = contents.column.label
    is_open = loans["stage"].is_null()  # Arrears and the like never overrule a stage that is given.

    def stages(read: Callable[[str], int | None]) -> pl.Series:
        wordings = contents.cells.unique().sort().head(_MOST_WORDINGS)
        known = {text: stage for text in wordings if not is_blank(text) and (stage := read(text))}
        return contents.cells.replace_strict(known, default=None, return_dtype=pl.Int8)

    def refuse_worse(implied: pl.Series, finding: str, role: str | None, overrules: bool = False) -> None:
        # Other columns of arrears are read by the usual days past due, whatever the request's are.
        stated = loans["by_usual_days" if role == "days_past_due" else "stated"]
        is_worse = (implied > stated) & (is_open | (overrules & (implied == 3)))
        remedy = f"use it with columns={role}:{label}" if role else "give the loans a column `stage`"
        _refuse_rows(contents, loans, is_worse, finding, remedy)

    is_described = DESCRIPTION.is_in(name)
    if _holds_stages(contents):
        if "stage" in tape.chosen:
            return
        differs = (stages(stage_of) != loans["stated"]) & (stages(stage_of) != loans["stage"]).fill_null(True)
        _refuse_rows(contents, loans, differs, "holds stages", f"use it with columns=stage:{label}")
    elif names_arrears(name) and contents.is_flag and (threshold := re.search("[0-9]{2,3}", name)):
        implied = stages(lambda text: stage_at(int(threshold[0]) + 1) if truth_of(text) else 1)
        refuse_worse(implied, "flags arrears", None)
    elif names_arrears(name) and not is_described and not _MEASURE.is_in(name):
        if "days_past_due" in tape.chosen:
            return
        unit = arrears_unit(name)
        has_days = "days_past_due" in tape.columns
        implied = stages(lambda text: _stage_by_arrears(text, unit, has_days))
        is_amount = not unit and not contents.mostly(bucket_of)
        finding = "tells of arrears, but not of how many days" if is_amount else "holds arrears"
        refuse_worse(implied, finding, None if is_amount else "days_past_due")
    elif "days_past_due" not in tape.columns and not is_described and _counts_days_from_zero(contents):
        implied = stages(lambda text: _stage_by_arrears(text, "days", has_days=True))
        refuse_worse(implied, "counts days that may be arrears", "days_past_due")
    elif _may_mark_defaults(contents):
        refuse_worse(stages(_stage_by_default), "may say which loans are in default", "defaulted", overrules=True)
    elif _PERFORMING.is_all_of(name) and contents.is_flag:
        implied = stages(lambda text: 1 if truth_of(text) else 3)
        refuse_worse(implied, "says that some loans are not performing", None, overrules=True)
    elif _STAGE_2_TRIGGER.is_in(name) and (contents.is_flag or contents.holds_dates):
        refuse_worse(stages(_stage_by_trigger), "may put loans in stage 2", None)
    elif _WATCH.is_in(name) and (contents.is_flag or contents.holds_dates):
        if ((stages(_stage_by_trigger) > loans["stated"]) & is_open).any():
            message = f'the watch list in column "{name}" moves no loan to stage 2'
            tape.warn("watch_list_not_used", f"{message}; if it should, give the loans a column `stage`")
    elif _CURE.is_in(name) and (contents.is_flag or contents.holds_dates):
        is_cured = stages(lambda text: None if truth_of(text) is False else 1).is_not_null()
        finding = "says that a default has been cured"
        _refuse_rows(contents, loans, is_cured & loans["defaulted"], finding, "clear the default of such loans")
    elif is_name_of("loan_status", name) and key(name) != "state" and len(contents.values) > 1:
        # Beside "Performing" any other word is a worry. Beside "Active" it may be "Pending" or "Renewed".
        is_of_health = _HEALTH_STATUS.is_in(name) or any(map(tells_of_health, contents.values))
        implied = stages(lambda text: _stage_by_status(text, is_of_health))
        refuse_worse(implied, "holds a status that may change a loan's stage", None, overrules=True)
    elif not is_described and any(map(is_plain_distress, contents.values)):
        implied = stages(lambda text: status.stage if (status := status_of(text)) else None)
        refuse_worse(implied, "tells of arrears or default", "loan_status", overrules=True)


def _holds_stages(contents: Contents) -> bool:
    name = contents.name
    if STAGE.is_in(name):
        is_named = not RATING.is_in(name) and not _OTHER_STAGE.is_in(name)
    else:
        is_named = "ifrs9" in key(name) or key(name) in ("ifrs", "bucket", "phase")
    if is_named:
        return contents.mostly(stage_of)
    return contents.mostly(spells_stage) and not DESCRIPTION.is_in(name)


def _may_mark_defaults(contents: Contents) -> bool:
    """A column with a word of its own on every row, such as an insolvency regime, marks out no loans."""
    name = contents.name
    if not DEFAULT.is_in(name) or any(words.is_in(name) for words in (_MEASURE, _ABOUT_DEFAULT, DESCRIPTION)):
        return False
    are_words = contents.mostly(lambda text: text.isalpha() and truth_of(text) is None and not status_of(text))
    return not are_words or any(_stage_by_default(text) == 1 for text in contents.cells.unique().head(_MOST_WORDINGS))


def _stage_by_trigger(text: str) -> int:
    return 1 if truth_of(text) is False else 2


def _stage_by_status(text: str, is_of_health: bool) -> int:
    if status := status_of(text):
        return status.stage
    return 2 if is_of_health or hints_at_trouble(text) else 1


def _counts_days_from_zero(contents: Contents) -> bool:
    """Most loans are not late, so a count of days that is often 0 is like arrears, whatever it is called."""
    is_in_days = (
        time_unit(contents.name) == "days" and contents.holds_numbers and not _TERM_IN_DAYS.is_in(contents.name)
    )
    return is_in_days and 4 * contents.cells.is_in(["0", "0.0"]).sum() >= len(contents.cells)


def _stage_by_arrears(text: str, unit: str | None, has_days: bool) -> int:
    """Arrears of unknown length may mean stage 2, unless the tape gives the days."""
    if unit and re.fullmatch(r"[0-9]{1,6}(?:\.0+)?", text):
        return stage_at(float(text) * (DAYS_A_MONTH if unit == "months" else 1))
    if status := bucket_of(text, unit) or status_of(text):
        return status.stage
    is_nothing = truth_of(text) is False or (is_number(text) and not re.search("[1-9]", text))
    return 1 if has_days or is_nothing else 2


def _stage_by_default(text: str) -> int:
    if truth_of(text) is False or (is_number(text) and not re.search("[1-9]", text)) or "9999" in text:
        return 1
    status = status_of(text)
    return status.stage if status else 3


def _refuse_rows(contents: Contents, loans: pl.DataFrame, bad: pl.Series, finding: str, *remedies: str) -> None:
    if len(places := bad.arg_true()):
        first = places[0]
        example = f'as "{contents.cells[first][:60]}" on line {loans[ROW][first]}'
        raise unexplained(contents.column, f"{finding}, {example}", *remedies)
