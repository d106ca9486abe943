"""The column of periods in a table of counts."""

from datetime import date

import numpy as np
import polars as pl

from app.core.errors import Invalid
from app.intake.cells.dates import read_days, within_range
from app.intake.cells.labels import read_label
from app.intake.table import Faults, by_distinct
from app.ratings.periods import Period, to_day

# The days between neighbouring periods' dates, with room for the last working day.
_GAPS = {
    Period.YEAR: range(358, 373),
    Period.QUARTER: range(84, 99),
    Period.MONTH: range(24, 36),
    Period.WEEK: range(4, 9),
    Period.DAY: range(1, 2),
}


def length_of(texts: pl.Series, date_format: str | None) -> Period:
    """What the labels state, or else the least gap between the dates."""
    texts = texts.unique().sort()
    if label := next(filter(None, map(read_label, texts.head(1000))), None):
        return label[0]
    days = read_days(texts, date_format)[0].drop_nulls().unique().sort().to_numpy().astype(np.int64)
    for period, gaps in _GAPS.items():
        if len(days) > 1 and int(np.diff(days).min()) in gaps and np.diff(period.number(days)).min() > 0:
            return period
    raise Invalid("unknown_period", "the file does not show how long its periods are; give `period`, such as year")


def with_periods(
    rows: pl.DataFrame, column: str, period: Period, date_format: str | None, today: date, faults: Faults
) -> tuple[pl.DataFrame, str | None]:
    def labelled(text: str) -> int | None:
        label = read_label(text)
        return period.first_day(label[1]) if label and label[0] is period else None

    days, found = read_days(rows["period"], date_format)
    rows = rows.with_columns(day=by_distinct(rows["period"], labelled, pl.Int32).fill_null(days))
    example = period.label(period.number(to_day(date(2008, 9, 30))))
    why = f"is not a {period}, which is this portfolio's period; write it as {example}, or as a date in it"
    rows = faults.remove(rows, pl.col("day").is_null(), column, "period", lambda text: f'"{text}" {why}')
    numbers = period.number(rows["day"].to_numpy().astype(np.int64))
    rows = rows.with_columns(number=pl.Series(numbers, dtype=pl.Int32), day=period.first_day(numbers + 1) - 1)
    unfinished = pl.col("day") > to_day(today) + 1
    rows = faults.remove(rows, unfinished, column, "period", lambda text: f'the {period} "{text}" has not ended yet')
    return within_range(rows, "period", column, today, faults), found
