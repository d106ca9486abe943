"""A tape's dates: when each loan matures or defaulted, and the day that the tape is of."""

import contextlib
from dataclasses import replace
from datetime import date
from typing import cast

import numpy as np
import polars as pl

from app.core.errors import Invalid, Notice, plural
from app.intake.cells.dates import read_days, read_label
from app.intake.cells.numbers import blank
from app.intake.options import Rows
from app.intake.readers.tapes.distress import stated_stage
from app.intake.readers.tapes.tape import Tape
from app.intake.table import ROW, Faults, by_distinct
from app.losses.staging import USUAL_ARREARS, Arrears
from app.ratings.horizons import MAX_YEARS, Horizon
from app.ratings.periods import Period, to_date, to_day
from app.ratings.scales import Scale

_NO_DEFAULT = r"^(?:0|0\.0|00000000|0000-00-00)$|9999|1900|1899|2999"
_DAYS_OF_GRACE = 7  # A month's last working day may stand for its end.
_LAST_DAY = to_day(date(9999, 12, 31))


def days_in(cells: pl.Series, date_format: str | None) -> tuple[pl.Series, str | None]:
    """Return the day in each cell, or null, and the format that was read. A month stands for its last day."""

    def last_day(text: str) -> int | None:
        label = read_label(text)
        return label.period.last_day(label.number) if label else None

    distinct = cells.unique().sort()
    distinct = distinct.filter(distinct.str.contains("[0-9]"))
    short = distinct.filter(distinct.str.contains(r"^\D*[0-9]{1,6}(?:\D+[0-9]{1,4})?\D*$"))
    ends = distinct.replace_strict(short, by_distinct(short, last_day, pl.Int32), default=None, return_dtype=pl.Int32)
    others = distinct.filter(ends.is_null())
    days, format_read = read_days(others, date_format)
    known = pl.concat([distinct.filter(ends.is_not_null()), others])
    found = cells.replace_strict(known, pl.concat([ends.drop_nulls(), days]), default=None, return_dtype=pl.Int32)
    return found.set(found.is_between(to_day(date(1, 1, 1)), _LAST_DAY).not_(), None), format_read


def read_dates(tape: Tape, roles: list[str], date_format: str | None) -> tuple[dict[str, pl.Series], str | None]:
    """Return the days of these roles and of the reporting date. All together decide the order of day and month."""
    texts = {role: tape.rows[role].alias("text") for role in roles}
    if "defaulted" in texts:  # Databases fill in a day that stands for never.
        texts["defaulted"] = texts["defaulted"].set(texts["defaulted"].str.contains(_NO_DEFAULT), "")
    height = tape.rows.height
    reported = tape.rows["reporting_date"].alias("text")
    days = {}
    format_read = None
    if texts:
        together, format_read = days_in(pl.concat([*texts.values(), reported]), date_format)
        days = {role: together.slice(n * height, height) for n, role in enumerate([*texts, "reporting_date"])}
    elif "reporting_date" in tape.columns:
        with contextlib.suppress(Invalid):  # Nothing is counted from it, so it need not be clear.
            days["reporting_date"], _ = days_in(reported, date_format)
    for role, cells in texts.items():
        bad = ~blank(pl.lit(cells)) & days[role].is_null()
        tape.reject(bad, role, "is not a date that can be read; write YYYY-MM-DD or give date_format")
    return days, format_read


def after(days: pl.Series, years: pl.Series) -> pl.Series:
    """Return the day on which a term ends that began on each of `days`."""
    months = (12 * years.clip(0, MAX_YEARS)).round().cast(pl.Int64).cast(pl.String) + "mo"
    return days.cast(pl.Date).dt.offset_by(months).cast(pl.Int32)


def counted_from(
    rows: Rows,
    start: date,
    is_start_given: bool,
    overdue_years: float | None,
    scale: Scale,
    arrears: Arrears = USUAL_ARREARS,
) -> Rows:
    """Return exposures with each date of maturity as years from the forecast's `start`.

    A loan that is past that date and still owed has `overdue_years` to run.
    """
    loans = rows.frame
    names = rows.reading.columns
    start_day = to_day(start)
    has_dates = loans["matures_on"].count() > 0
    notices = list(rows.notices)
    reported = cast(int | None, loans["reported_on"].max())
    if reported is not None and abs(reported - start_day) > _DAYS_OF_GRACE:
        name = names["reporting_date"]
        finding = f'column "{name}" says that the tape is of {to_date(reported)}, but the forecast starts on {start}'
        remedy = f"give {'start' if reported > start_day else 'as_of'}={to_date(reported)}"
        if has_dates and not is_start_given:
            raise Invalid(
                "other_reporting_date", f"{finding}; {remedy}, or start={start} to count maturities from that"
            )
        notices.append(Notice("other_reporting_date", f"{finding}; for the PDs of the tape's date, {remedy}"))

    faults = Faults()

    def refuse(bad: pl.Expr, day: str, role: str, why: str) -> None:
        """Note the `bad` rows. Each one's `day` takes the place of the braces in `why`."""
        dated = loans.filter(bad).select(ROW, pl.col(day).cast(pl.Date).cast(pl.String))
        if dated.height:
            faults.remove(dated, pl.lit(True), names[role], day, lambda text: why.replace("{}", text, 1))

    why = f"the default on {{}} comes after the forecast's start, {start}; give a later `start`, or `ignore` the column"
    refuse(pl.col("defaulted_on") > max(start_day, reported or start_day), "defaulted_on", "defaulted", why)
    if has_dates:
        role = "maturity" if "maturity" in names else "original_term"
        anniversaries = _monthly_from(start)
        is_past = pl.col("matures_on") < start_day
        is_overdue = is_past & (pl.col("exposure") > 0) & (stated_stage(scale, arrears) < 3)
        why = f"the loan matures on {{}}, over {MAX_YEARS} years on; leave the cell empty, and give `maturity` for it"
        refuse(pl.col("matures_on") > anniversaries[-1], "matures_on", role, why)
        if overdue_years is None:
            option = "`maturity`" if role == "maturity" else f"columns={role}:{names[role]} and `maturity`"
            why = f"the loan matured on {{}}, before the forecast's start on {start}, and is still owed"
            advice = (
                f"give the tape's date as `as_of`, or {option} for the years that overdue loans are expected to run"
            )
            refuse(is_overdue, "matures_on", role, f"{why}; {advice}")
        elif overdue := loans.filter(is_overdue).height:
            message = f"the `maturity` of the request was given to {plural(overdue, 'row')} that matured before {start}"
            notices.append(Notice("past_maturity", message))
        months = np.interp(loans["matures_on"].fill_null(0).to_numpy(), anniversaries, np.arange(len(anniversaries)))
        dated = pl.when(is_overdue).then(pl.lit(overdue_years, pl.Float64)).otherwise(pl.Series(months / 12))
        loans = loans.with_columns(maturity=pl.when(pl.col("matures_on").is_null()).then("maturity").otherwise(dated))
    faults.refuse()
    return replace(rows, frame=loans, notices=notices)


def _monthly_from(start: date) -> list[int]:
    """Return the day that ends each whole month after `start`, so that three calendar years are exactly 3."""
    return [to_day(Horizon(months, Period.MONTH).shift(start)) for months in range(12 * MAX_YEARS + 1)]
