"""Read the columns that say how each loan is doing: its stage, its arrears, its status and whether it has defaulted."""

from collections.abc import Callable

import polars as pl

from app.core.errors import plural
from app.intake.cells.contents import is_blank, truth_of
from app.intake.cells.numbers import blank
from app.intake.cells.words import ARREARS, WITHDRAWAL
from app.intake.readers.tapes.figures import arrears_unit
from app.intake.readers.tapes.states import Status, bucket_of, stage_of, status_of
from app.intake.readers.tapes.tape import Tape
from app.intake.table import by_distinct
from app.losses.staging import USUAL_ARREARS, Arrears
from app.ratings.scales import Scale

_MOST_WORDINGS = 1000


def read_stages(tape: Tape) -> pl.Series:
    stages = _by_wording(tape.rows["stage"], stage_of, pl.Float64)
    tape.reject(~blank(pl.col("stage")) & stages.is_null(), "stage", "is not 1, 2 or 3")
    return stages


def read_buckets(tape: Tape, unit: str | None) -> pl.Series:
    """Return the first day of each bucket of arrears, and null for a cell that is none, such as a plain number."""
    role = "days_past_due"
    cells = tape.rows[role]
    unit = unit or arrears_unit(tape.name(role))
    wordings = cells.filter(~cells.str.contains(r"^[0-9.,]*$")).unique().sort().head(_MOST_WORDINGS)
    buckets = {text: bucket for text in wordings if not is_blank(text) and (bucket := bucket_of(text, unit))}
    _warn_of_wide_buckets(tape, role, buckets)
    days = {text: float(bucket.days) for text, bucket in buckets.items()}
    return cells.replace_strict(days, default=None, return_dtype=pl.Float64)


def read_statuses(tape: Tape) -> tuple[pl.Series, pl.Series]:
    """Return the days past due that each loan's status gives, if any, and whether it says default."""
    role = "loan_status"
    cells = tape.rows[role]
    has_days = "days_past_due" in tape.columns
    statuses = {
        text: status
        for text in cells.unique().sort().head(_MOST_WORDINGS)
        if (status := status_of(text) or (Status() if has_days and ARREARS.is_in(text) else None))
    }
    why = "is not a status such as Current, 31-60 days or Default; give the column `stage` or `days_past_due` instead"
    tape.reject(~cells.is_in(list(statuses)), role, why)
    if not has_days:
        _warn_of_wide_buckets(tape, role, statuses)
    days = {text: float(status.days) for text, status in statuses.items() if status.days}
    defaults = [text for text, status in statuses.items() if status.defaulted]
    return cells.replace_strict(days, default=None, return_dtype=pl.Float64), cells.is_in(defaults)


def warn_of_closed_loans(tape: Tape, exposures: pl.Series) -> None:
    cells = tape.rows["loan_status"].filter(exposures > 0)
    exits = [text for text in cells.unique().sort().head(_MOST_WORDINGS) if WITHDRAWAL.is_all_of(text)]
    if exits:
        message = f'{plural(int(cells.is_in(exits).sum()), "row")} with a status such as "{exits[0]}" and an exposure'
        tape.warn("closed_with_exposure", f"the losses include {message}; remove the loans that are no longer owed")


def read_flags(tape: Tape) -> pl.Series:
    def is_default(text: str) -> bool | None:
        truth = truth_of(text)
        status = status_of(text)
        return status.defaulted if truth is None and status else truth

    flags = _by_wording(tape.rows["defaulted"], is_default, pl.Boolean)
    tape.reject(flags.is_null(), "defaulted", "is neither yes nor no, nor a date")
    return flags.fill_null(False)


def stated_stage(scale: Scale, arrears: Arrears = USUAL_ARREARS) -> pl.Expr:
    """Compute the stage that a loan's own cells give it, before any PD is compared."""
    is_default = (pl.col("grade") == scale.default) | (pl.col("pd") == 1) | pl.col("defaulted")
    return pl.when(is_default).then(3).otherwise(pl.col("stage").fill_null(arrears.stage_by_arrears()))


def _by_wording(cells: pl.Series, read: Callable[[str], object], dtype: type[pl.DataType]) -> pl.Series:
    """Read a column that should have few distinct cells. Where it has very many, the rare ones are left unread."""
    usual = cells.value_counts(sort=True, name="rows")[cells.name].head(_MOST_WORDINGS)
    return cells.replace_strict(usual, by_distinct(usual, read, dtype), default=None, return_dtype=dtype)


def _warn_of_wide_buckets(tape: Tape, role: str, buckets: dict[str, Status]) -> None:
    for text, bucket in buckets.items():
        stage = tape.arrears.stage_at(bucket.days)
        if tape.arrears.stage_at(bucket.last_day) > stage and not bucket.defaulted:
            message = f'"{text}" in column "{tape.name(role)}" spans several stages, and was read as stage {stage}'
            tape.warn("wide_bucket", f"{message}; to tell them apart, give the days past due")
            return
