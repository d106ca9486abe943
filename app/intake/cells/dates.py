"""Read a column of dates, or of periods such as 2008-Q3.

The order of day and month is decided over the whole column, never cell by cell. The forms that a cell may take are
in `wording`, `labels` and `serials`, and `patterns` follows a format that the user gave.
"""

from datetime import date

import numpy as np
import polars as pl

from app.core.errors import Invalid
from app.core.limits import require_within
from app.intake.cells.labels import is_fiscal, last_day_of, looks_dated, read_label, require_clear_years
from app.intake.cells.patterns import as_given, period_of_pattern
from app.intake.cells.serials import NAMED_FORMS, written_out
from app.intake.cells.wording import CLOCK, as_words, iso_days, parsed
from app.intake.table import Faults, by_distinct, coded
from app.ratings.periods import DAYS_A_YEAR, Period, to_day

__all__ = [
    "CLOCK",
    "EARLIEST",
    "length_of",
    "looks_dated",
    "read_days",
    "read_headers",
    "read_label",
    "with_days",
    "with_periods",
    "within_range",
    "written_out",
]

EARLIEST = date(1900, 1, 1)
# Each unambiguous form has its shape once punctuation is spaces, its pattern for strptime, and its name for users.
_DATE_FORMS = (
    (r"^\d{4} \d{1,2} \d{1,2}$", "%Y %m %d", "YYYY-MM-DD"),
    (r"^\d{8}$", "%Y%m%d", "YYYYMMDD"),
    (r"^[A-Za-z]+ \d{1,2} \d{4}$", "%B %d %Y", "Mon DD YYYY"),
    (r"^\d{1,2} [A-Za-z]+ \d{4}$", "%d %B %Y", "DD Mon YYYY"),
    (r"^\d{4} [A-Za-z]+ \d{1,2}$", "%Y %B %d", "YYYY Mon DD"),
    (r"^\d{1,2} [A-Za-z]+ \d{2}$", "%d %B %y", "DD Mon YY"),
)
# These forms look alike. Years 69 to 99 are of the last century.
_ORDERS = {
    "DD/MM/YYYY": ((r"^\d{1,2} \d{1,2} \d{4}$", "%d %m %Y"), (r"^\d{1,2} \d{1,2} \d{2}$", "%d %m %y")),
    "MM/DD/YYYY": ((r"^\d{1,2} \d{1,2} \d{4}$", "%m %d %Y"), (r"^\d{1,2} \d{1,2} \d{2}$", "%m %d %y")),
}
_YEAR_FIRST = r"^\d{2} \d{1,2} \d{1,2}$", "%y %m %d"
_LABELS_SOUGHT = 10
_MOST_LABELS = 10_000
# The days between neighbouring periods' dates, with room for the last working day.
_GAPS = {
    Period.YEAR: range(358, 373),
    Period.QUARTER: range(84, 99),
    Period.MONTH: range(24, 36),
    Period.WEEK: range(4, 9),
    Period.DAY: range(1, 2),
}


def read_days(texts: pl.Series, date_format: str | None) -> tuple[pl.Series, str | None]:
    """Return days as Int32, null where the text is no date, and the format that was read. A time is ignored."""
    distinct, codes = coded(texts)
    written, numeric_format = written_out(distinct, date_format)
    text_format: str | None
    if date_format and date_format.lower() not in NAMED_FORMS:
        days, text_format = as_given(written, date_format)
    else:
        days, text_format = _detected(written)
    return days.cast(pl.Int32).gather(codes), _with_fiscal_note(numeric_format or text_format, distinct)


def _with_fiscal_note(format_read: str | None, texts: pl.Series) -> str | None:
    """Add to the name of a format that fiscal years were taken for calendar years, if there are any."""
    if not is_fiscal(texts).any():
        return format_read
    return ", ".join(filter(None, [format_read, "fiscal years taken as calendar years"]))


def read_headers(texts: pl.Series, date_format: str | None) -> tuple[pl.Series, str | None]:
    """Return the days that head the columns of a wide table, and their format. A label stands for its last day."""
    days, format_read = read_days(texts, date_format)
    if period_of_pattern(date_format):
        return days.fill_null(by_distinct(texts, last_day_of, pl.Int32)), format_read
    require_clear_years(texts, "", date.today())
    return by_distinct(texts, last_day_of, pl.Int32).fill_null(days), format_read


def _period_ends(texts: pl.Series) -> tuple[pl.Series, str | None] | None:
    """If the texts are labels such as 2020-03, return the last days of their periods and the name of that format.

    A few may be unreadable, and are null. If any is a date, the labels are the slips.
    """
    label = next(filter(None, map(read_label, texts.filter(texts != "").head(_LABELS_SOUGHT))), None)
    if label is None or texts.n_unique() > _MOST_LABELS:
        return None
    days = by_distinct(texts, last_day_of, pl.Int32)
    others = texts.filter(days.is_null() & (texts != ""))
    if len(others) and (len(others) >= days.count() or read_days(others, None)[0].count()):
        return None
    return days, _with_fiscal_note(f"end of {label.period}", texts)


def with_days(
    rows: pl.DataFrame, cell: str, column: str, date_format: str | None, today: date, faults: Faults
) -> tuple[pl.DataFrame, str | None]:
    """Add `day` from the text in `cell`, and remove the rows whose date is unreadable or out of range.

    The format that was read is returned too.
    """
    if not date_format:
        require_clear_years(rows[cell], column, today)
    period_ends = None if date_format else _period_ends(rows[cell])
    days, format_read = period_ends or read_days(rows[cell], date_format)
    advice = f"in the format {date_format}" if date_format else "that can be read; write YYYY-MM-DD or give date_format"
    rows = rows.with_columns(day=days)
    rows = faults.remove(rows, pl.col("day").is_null(), column, cell, lambda text: f'"{text}" is not a date {advice}')
    return within_range(rows, cell, column, today, faults), format_read


def within_range(rows: pl.DataFrame, cell: str, column: str, today: date, faults: Faults) -> pl.DataFrame:
    """Remove the rows whose `day` is too early or in the future, and refuse a file that spans too many years."""
    # A day's grace lets a sender in an earlier time zone send today's rows.
    late = pl.col("day") > to_day(today) + 1
    early = pl.col("day") < to_day(EARLIEST)
    rows = faults.remove(rows, late, column, cell, lambda text: f'"{text}" lies in the future')
    rows = faults.remove(rows, early, column, cell, lambda text: f'"{text}" is before {EARLIEST.year}')
    span = rows.select(pl.col("day").max() - pl.col("day").min()).item() or 0
    require_within("max_span_years", span / DAYS_A_YEAR, "the file's dates span more than {} years")
    return rows


def _detected(texts: pl.Series) -> tuple[pl.Series, str | None]:
    """Read dates in whichever formats they have, and name those. Dates that could be read two ways are refused."""
    iso = iso_days(texts)
    if not iso.null_count():  # The usual case, quickly.
        return iso, "YYYY-MM-DD" if len(texts) else None
    plain = as_words(texts)
    readings = {name: parsed(plain, shape, pattern) for shape, pattern, name in _DATE_FORMS}
    _require_clear_year(texts, plain)
    order, days = _day_or_month_first(texts, plain)
    readings[order] = days
    used = [name for name, days in readings.items() if days.count()]
    return pl.select(pl.coalesce(*readings.values())).to_series(), ", ".join(used) or None


def _require_clear_year(texts: pl.Series, plain: pl.Series) -> None:
    """Refuse dates with short years, such as 01/02/03, if all of them could also have the year first."""
    shortened = plain.str.contains(r"^\d{1,2} \d{1,2} \d{1,2}$")
    year_first = parsed(plain, *_YEAR_FIRST)
    if shortened.any() and (year_first.filter(shortened) <= date.today()).fill_null(False).all():
        text = texts.filter(shortened)[0]
        raise Invalid(
            "ambiguous_dates", f'"{text}" could have the year first or last; give date_format, such as DD/MM/YY'
        )


def _day_or_month_first(texts: pl.Series, plain: pl.Series) -> tuple[str, pl.Series]:
    """Decide the order of dates such as 01/02/2003 from those that allow only one. Return its name and the days."""
    day_first, month_first = (parsed(plain, *long).fill_null(parsed(plain, *short)) for long, short in _ORDERS.values())
    only_day = texts.filter(day_first.is_not_null() & month_first.is_null())
    only_month = texts.filter(month_first.is_not_null() & day_first.is_null())
    either = texts.filter(day_first != month_first)
    if len(only_day) and len(only_month):
        raise Invalid(
            "ambiguous_dates",
            f'"{only_day[0]}" puts the day first and "{only_month[0]}" the month; correct one, or give date_format',
        )
    if len(either) and not len(only_day) and not len(only_month):
        raise Invalid(
            "ambiguous_dates",
            f'"{either[0]}" could have the day or the month first; give date_format, such as DD/MM/YYYY or MM/DD/YYYY',
        )
    return ("MM/DD/YYYY", month_first) if len(only_month) else ("DD/MM/YYYY", day_first)


def length_of(texts: pl.Series, date_format: str | None) -> Period:
    """Return the length of period that the labels state, or else that the least gap between the dates shows."""
    if period := period_of_pattern(date_format):
        return period
    texts = texts.unique().sort()
    if label := next(filter(None, map(read_label, texts.head(1000))), None):
        return label.period
    dates, _ = read_days(texts, date_format)
    days = dates.drop_nulls().unique().sort().to_numpy().astype(np.int64)
    for period, gaps in _GAPS.items():
        if len(days) > 1 and int(np.diff(days).min()) in gaps and np.diff(period.number(days)).min() > 0:
            return period
    raise Invalid("unknown_period", "the file does not show how long its periods are; give `period`, such as year")


def with_periods(
    rows: pl.DataFrame, column: str, period: Period, date_format: str | None, today: date, faults: Faults
) -> tuple[pl.DataFrame, str | None]:
    """Add each row's period `number` and last `day`, from the labels or dates in the column `period`.

    Rows whose period is unreadable, unfinished or out of range are removed. The format of the dates is returned too.
    """

    def labelled(text: str) -> int | None:
        label = read_label(text)
        return period.first_day(label.number) if label and label.period is period else None

    stated = period_of_pattern(date_format)
    if stated not in (None, period):
        raise Invalid("invalid_request", f'date_format: "{date_format}" is of {stated}s, but the periods are {period}s')
    if not stated:
        require_clear_years(rows["period"], column, today, monthly=period is Period.MONTH)
    days, format_read = read_days(rows["period"], date_format)
    labels = by_distinct(rows["period"], labelled, pl.Int32)
    rows = rows.with_columns(day=days.fill_null(labels) if stated else labels.fill_null(days))
    example = period.label(period.number(to_day(date(2008, 9, 30))))
    why = f"is not a {period}, which is this portfolio's period; write it as {example}, or as a date in it"
    rows = faults.remove(rows, pl.col("day").is_null(), column, "period", lambda text: f'"{text}" {why}')
    numbers = period.number(rows["day"].to_numpy().astype(np.int64))
    rows = rows.with_columns(number=pl.Series(numbers, dtype=pl.Int32), day=period.first_day(numbers + 1) - 1)
    unfinished = pl.col("day") > to_day(today) + 1
    rows = faults.remove(rows, unfinished, column, "period", lambda text: f'the {period} "{text}" has not ended yet')
    return within_range(rows, "period", column, today, faults), format_read
