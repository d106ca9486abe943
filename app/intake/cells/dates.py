"""Read a column of dates, or of periods such as 2008-Q3.

The order of day and month is decided over the whole column, never cell by cell.
"""

import re
import unicodedata
from datetime import date
from typing import NamedTuple, cast

import numpy as np
import polars as pl

from app.core.errors import Invalid
from app.core.limits import require_within
from app.intake.table import Faults, by_distinct, coded
from app.ratings.periods import DAYS_A_YEAR, Period, to_day

EARLIEST = date(1900, 1, 1)
CLOCK = (
    r"(?i)[T ]\s*(?<hour>[0-9]{1,2}):(?<minute>[0-9]{2})(?::(?<second>[0-9]{2})(?:[.,](?<fraction>[0-9]+))?)?"
    r"\s*(?<half>[AP]M)?\s*(?:Z|UTC|[A-Z]{1,3}T|(?<sign>[+-])(?<zone_hours>[0-9]{2})(?::?(?<zone_minutes>[0-9]{2}))?)?$"
)
"""The time of day that may follow a date."""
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
_ISO = r"^[0-9]{4}-[0-9]{2}-[0-9]{2}$"
_YEAR_FIRST = r"^\d{2} \d{1,2} \d{1,2}$", "%y %m %d"
_SERIAL = r"^[0-9]{5}([.,][0-9]+)?$"
_SAS_1970 = 3653
_MOST_LABELS = 10_000
# A time may be a bare number. Each such form has its shape, its unit in microseconds, and its value on 1970-01-01.
_NUMERIC_FORMS = {
    "Excel serial": (_SERIAL, 86_400e6, 25_569),
    "Unix seconds": (r"^[0-9]{9,10}(\.[0-9]+)?$", 1e6, 0),
    "Unix milliseconds": (r"^-?[0-9]{11,13}(\.0)?$", 1e3, 0),
}
_NAMED_FORMS = {
    "excel": {"Excel serial": _NUMERIC_FORMS["Excel serial"]},
    "sas": {
        "SAS days": (r"^-?[0-9]{1,5}(\.0)?$", 86_400e6, _SAS_1970),
        "SAS seconds": (r"^[0-9]{6,10}(\.[0-9]+)?$", 1e6, _SAS_1970 * 86_400),
    },
}
_TOKENS = {
    "YYYY": "%Y",
    "YY": "%y",
    "MMMM": "%B",
    "MMM": "%b",
    "MON": "%b",
    "MM": "%m",
    "M": "%m",
    "DD": "%d",
    "D": "%d",
}
_ERAS = {"昭和": 1925, "平成": 1988, "令和": 2018, "S": 1925, "H": 1988, "R": 2018}

# The parts of labels of periods, such as 2008, 2008-Q3 and Sep 2008.
_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_YEAR = r"(?P<year>[12][0-9]{3})"
_QUARTER = r"q(?P<part>[1-4])"
_MONTH = r"(?P<part>0?[1-9]|1[0-2])"
_WORD = r"(?:jan(?:uary)?|feb(?:ruary)?|mar(?:ch)?|apr(?:il)?|may|june?|july?|aug(?:ust)?|sep(?:t|tember)?|oct(?:ober)?"
_WORD += r"|nov(?:ember)?|dec(?:ember)?)\.?"
_NAME = rf"(?P<name>{_WORD})"
_LABEL_FORMS = [
    (period, re.compile(form))
    for period, forms in {
        Period.YEAR: [rf"{_YEAR}(?:\.0|年)?"],
        Period.QUARTER: [rf"{_YEAR}[-/ ]?{_QUARTER}", rf"{_QUARTER}[-/ ]?{_YEAR}"],
        Period.MONTH: [
            rf"{_YEAR}[-/m年]{_MONTH}(?:月[期末]?)?",
            r"(?P<year>(?:19|20)[0-9]{2})(?P<part>0[1-9]|1[0-2])",
            rf"{_MONTH}[-/]{_YEAR}",
            rf"{_NAME}[-/ ]?{_YEAR}",
            rf"{_YEAR}[-/ ]{_NAME}",
            rf"{_NAME}-(?P<year>[0-9]{{2}})",
        ],
    }.items()
    for form in forms
]
_DATED = re.compile(rf"[0-9]{{4}}|[0-9]{{1,2}}[-/. ]?(?:[0-9]{{1,2}}[-/.]|{_WORD})|{_WORD}[-/ ][0-9]")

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
    if date_format and date_format.lower() not in _NAMED_FORMS:
        days, text_format = _as_given(written, date_format)
    else:
        days, text_format = _detected(written)
    return days.cast(pl.Int32).gather(codes), numeric_format or text_format


def written_out(texts: pl.Series, date_format: str | None) -> tuple[pl.Series, str | None]:
    """Rewrite times that are bare numbers as ISO text, and return the name of their form too.

    A few numbers among other dates are slips, and stay as they are.
    """
    forms = _NAMED_FORMS.get(date_format.lower()) if date_format else _NUMERIC_FORMS
    numeric = texts.str.contains(r"^-?[0-9.,]+$").sum()
    if not forms or 2 * numeric < max(len(texts), 1):
        return texts, None
    compact = texts.str.replace(
        r"^((?:19|20)[0-9]{2})([01][0-9])([0-3][0-9])T?([0-2][0-9])([0-5][0-9])([0-5][0-9])?$", "$1-$2-$3 $4:$5:$6"
    )
    if compact.str.contains(":").all():
        return compact.str.strip_suffix(":"), "YYYYMMDDhhmmss"
    for name, (shape, unit, origin) in forms.items():
        fits = texts.str.contains(shape)
        if 2 * fits.sum() >= len(texts):
            number = pl.when(fits).then(texts.str.replace(",", ".").cast(pl.Float64, strict=False))
            if shape == _SERIAL and not date_format and pl.select(number.max()).item() <= _sas_today():
                detail = f'"{texts.filter(fits)[0]}" could count days from 1960 or from 1900'
                raise Invalid("ambiguous_dates", f"{detail}; give date_format=sas, as Stata needs too, or excel")
            grain = 1e6 if origin else 1e3  # A serial's digits do not reach below a second.
            moment = (((number - origin) * unit / grain).round() * grain).cast(pl.Int64).cast(pl.Datetime("us"))
            written = pl.select(moment.dt.to_string("%Y-%m-%d %H:%M:%S%.f")).to_series()
            if written.str.ends_with(" 00:00:00").all():
                written = written.str.strip_suffix(" 00:00:00")
            return written.fill_null(texts), name
    return texts, None


def _sas_today() -> int:
    return to_day(date.today()) + 1 + _SAS_1970


def _period_ends(texts: pl.Series) -> tuple[pl.Series, str] | None:
    """If every text is a label such as 2020-03, return the last days of their periods and the name of that format."""

    def last_day(text: str) -> int | None:
        label = read_label(text)
        return label.period.last_day(label.number) if label else None

    filled = texts != ""
    if not filled.any():
        return None
    first_label = read_label(texts[cast(int, filled.arg_max())])
    if first_label is None or texts.n_unique() > _MOST_LABELS:
        return None
    days = by_distinct(texts, last_day, pl.Int32)
    return (days, f"end of {first_label.period}") if days.count() == filled.sum() else None


def with_days(
    rows: pl.DataFrame, cell: str, column: str, date_format: str | None, today: date, faults: Faults
) -> tuple[pl.DataFrame, str | None]:
    """Add `day` from the text in `cell`, and remove the rows whose date is unreadable or out of range.

    The format that was read is returned too.
    """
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


def _as_given(texts: pl.Series, date_format: str) -> tuple[pl.Series, str]:
    """Read dates in the user's format, which is written either as %d/%m/%Y or as DD/MM/YYYY."""
    pattern = date_format
    if "%" not in pattern:
        pattern = re.sub(r"[T ]HH?:.*", "", pattern.upper())
        pattern = re.sub("|".join(_TOKENS), lambda token: _TOKENS[token[0]], pattern)
    if not any(code in pattern for code in ("%H", "%I", "%T", "%R")):
        texts = texts.str.replace(CLOCK, "")
    complete = all(any(code in pattern for code in codes) for codes in (("%Y", "%y"), ("%m", "%b", "%B"), ("%d", "%e")))
    try:
        if complete:
            days = texts.str.to_date(pattern, strict=False)
            # A workbook's own dates come as ISO, whatever they look like in Excel.
            if not pattern.startswith("%Y"):
                days = _read(texts, _ISO, "%Y-%m-%d").fill_null(days)
            return days, date_format
    except pl.exceptions.PolarsError:
        pass
    raise Invalid("invalid_request", f'date_format: "{date_format}" is not a pattern such as %d/%m/%Y or DD/MM/YYYY')


def _detected(texts: pl.Series) -> tuple[pl.Series, str | None]:
    """Read dates in whichever formats they have, and name those. Dates that could be read two ways are refused."""
    iso = _read(texts, _ISO, "%Y-%m-%d")
    if not iso.null_count():  # The usual case, quickly.
        return iso, "YYYY-MM-DD" if len(texts) else None
    plain = _as_words(texts)
    readings = {name: _read(plain, shape, pattern) for shape, pattern, name in _DATE_FORMS}
    _require_clear_year(texts, plain)
    order, days = _day_or_month_first(texts, plain)
    readings[order] = days
    used = [name for name, days in readings.items() if days.count()]
    return pl.select(pl.coalesce(*readings.values())).to_series(), ", ".join(used) or None


def _as_words(texts: pl.Series) -> pl.Series:
    """Reduce each date to its day, month and year, in the order written and with spaces between them."""
    return (
        _without_eras(texts.str.normalize("NFKC"))
        .str.replace(CLOCK, "")
        .str.replace(r"(?i)^([0-9]{2}-?[A-Z]{3}-?[0-9]{2,4})[: ][0-9]{2}[:.][0-9:.]+( [AP]M)?$", "$1")  # SAS, Oracle
        .str.replace(r"(?i)^(mon|tue|wed|thu|fri|sat|sun)[a-z]*\b|\([月火水木金土日]\)$|^([0-9]{8})\.0$", "$2")
        .str.replace(r"(?i)([0-9])(st|nd|rd|th)\b", "$1")
        .str.replace(r"^([0-9]{1,2})([A-Za-z]{3})([0-9]{4}|[0-9]{2})$", "$1 $2 $3")
        .str.replace(r"(?i)\bsept\b", "Sep")
        .str.replace_all(r"[-‐‑–−/.,\s年月日]+", " ")
        .str.strip_chars()
    )


def _require_clear_year(texts: pl.Series, plain: pl.Series) -> None:
    """Refuse dates with short years, such as 01/02/03, if all of them could also have the year first."""
    shortened = plain.str.contains(r"^\d{1,2} \d{1,2} \d{1,2}$")
    year_first = _read(plain, *_YEAR_FIRST)
    if shortened.any() and (year_first.filter(shortened) <= date.today()).fill_null(False).all():
        text = texts.filter(shortened)[0]
        raise Invalid(
            "ambiguous_dates", f'"{text}" could have the year first or last; give date_format, such as DD/MM/YY'
        )


def _day_or_month_first(texts: pl.Series, plain: pl.Series) -> tuple[str, pl.Series]:
    """Decide the order of dates such as 01/02/2003 from those that allow only one. Return its name and the days."""
    day_first, month_first = (_read(plain, *long).fill_null(_read(plain, *short)) for long, short in _ORDERS.values())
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


def _without_eras(texts: pl.Series) -> pl.Series:
    """Replace the years of Japanese eras by Western ones: 令和2年3月31日 and R2.3.31 are in 2020."""
    shape = rf"^(?<era>{'|'.join(_ERAS)}) ?(?<year>[0-9]{{1,2}}|元)(?<rest>[年./].*)$"
    era, year, rest = texts.str.extract_groups(shape).struct.unnest()
    years = era.replace_strict(_ERAS, return_dtype=pl.Int32) + year.replace("元", "1").cast(pl.Int32)
    return (years.cast(pl.String) + rest).fill_null(texts)


def _read(plain: pl.Series, shape: str, pattern: str) -> pl.Series:
    """Parse the texts that have a `shape` by a strptime `pattern`. The others are null."""
    return pl.select(pl.when(plain.str.contains(shape)).then(plain)).to_series().str.to_date(pattern, strict=False)


class PeriodLabel(NamedTuple):
    period: Period
    number: int


def read_label(text: str) -> PeriodLabel | None:
    """Return the period that a label such as 2008-Q3 names, or None if the text is no label."""
    plain = unicodedata.normalize("NFKC", text[:30]).lower()
    for period, form in _LABEL_FORMS:
        if match := form.fullmatch(plain):
            parts = match.groupdict()
            part = _MONTHS.index(parts["name"][:3]) + 1 if "name" in parts else int(parts.get("part", 1))
            year = int(parts["year"])
            if year < 100:
                year += 1900 if year >= 69 else 2000
            month = part * (period.months or 1)
            return PeriodLabel(period, period.number(to_day(date(year, month, 1))))
    return None


def looks_dated(text: str) -> bool:
    """Return whether a text begins like a date or a label, be it a valid one or not."""
    return bool(_DATED.match(unicodedata.normalize("NFKC", text[:30]).lower()) or read_label(text))


def length_of(texts: pl.Series, date_format: str | None) -> Period:
    """Return the length of period that the labels state, or else that the least gap between the dates shows."""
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

    days, format_read = read_days(rows["period"], date_format)
    rows = rows.with_columns(day=by_distinct(rows["period"], labelled, pl.Int32).fill_null(days))
    example = period.label(period.number(to_day(date(2008, 9, 30))))
    why = f"is not a {period}, which is this portfolio's period; write it as {example}, or as a date in it"
    rows = faults.remove(rows, pl.col("day").is_null(), column, "period", lambda text: f'"{text}" {why}')
    numbers = period.number(rows["day"].to_numpy().astype(np.int64))
    rows = rows.with_columns(number=pl.Series(numbers, dtype=pl.Int32), day=period.first_day(numbers + 1) - 1)
    unfinished = pl.col("day") > to_day(today) + 1
    rows = faults.remove(rows, unfinished, column, "period", lambda text: f'the {period} "{text}" has not ended yet')
    return within_range(rows, "period", column, today, faults), format_read
