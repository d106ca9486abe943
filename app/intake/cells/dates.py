"""Read a column of dates. The order of day and month is decided over the whole column, never cell by cell."""

import re
from datetime import date
from typing import cast

import polars as pl

from app.core.errors import Invalid
from app.core.limits import require_within
from app.intake.cells.labels import read_label
from app.intake.table import Faults, by_distinct, coded
from app.ratings.periods import DAYS_A_YEAR, to_day

EARLIEST = date(1900, 1, 1)
CLOCK = (
    r"(?i)[T ]\s*(?<hour>[0-9]{1,2}):(?<minute>[0-9]{2})(?::(?<second>[0-9]{2})(?:[.,](?<fraction>[0-9]+))?)?"
    r"\s*(?<half>[AP]M)?\s*(?:Z|UTC|[A-Z]{1,3}T|(?<sign>[+-])(?<zone_hours>[0-9]{2})(?::?(?<zone_minutes>[0-9]{2}))?)?$"
)
"""The time of day that may follow a date."""
# Each unambiguous form: what it looks like once punctuation is spaces, how to read it, and its name for users.
_FORMS = (
    (r"^\d{4} \d{1,2} \d{1,2}$", "%Y %m %d", "YYYY-MM-DD"),
    (r"^\d{8}$", "%Y%m%d", "YYYYMMDD"),
    (r"^[A-Za-z]+ \d{1,2} \d{4}$", "%B %d %Y", "Mon DD YYYY"),
    (r"^\d{1,2} [A-Za-z]+ \d{4}$", "%d %B %Y", "DD Mon YYYY"),
    (r"^\d{4} [A-Za-z]+ \d{1,2}$", "%Y %B %d", "YYYY Mon DD"),
    (r"^\d{1,2} [A-Za-z]+ \d{2}$", "%d %B %y", "DD Mon YY"),
)
# Forms that look alike. Years 69 to 99 are of the last century.
_ORDERS = {
    "DD/MM/YYYY": ((r"^\d{1,2} \d{1,2} \d{4}$", "%d %m %Y"), (r"^\d{1,2} \d{1,2} \d{2}$", "%d %m %y")),
    "MM/DD/YYYY": ((r"^\d{1,2} \d{1,2} \d{4}$", "%m %d %Y"), (r"^\d{1,2} \d{1,2} \d{2}$", "%m %d %y")),
}
_ISO = r"^[0-9]{4}-[0-9]{2}-[0-9]{2}$"
_YEAR_FIRST = r"^\d{2} \d{1,2} \d{1,2}$", "%y %m %d"
_SERIAL = r"^[0-9]{5}([.,][0-9]+)?$"
_SAS_1970 = 3653
_MOST_LABELS = 10_000
# Times as bare numbers: their shape, their unit in microseconds, and their value on 1970-01-01.
_COUNTED = {
    "Excel serial": (_SERIAL, 86_400e6, 25_569),
    "Unix seconds": (r"^[0-9]{9,10}(\.[0-9]+)?$", 1e6, 0),
    "Unix milliseconds": (r"^-?[0-9]{11,13}(\.0)?$", 1e3, 0),
}
_NAMED = {
    "excel": {"Excel serial": _COUNTED["Excel serial"]},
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


def read_days(texts: pl.Series, date_format: str | None) -> tuple[pl.Series, str | None]:
    """Days as Int32, null where the text is no date, and the format that was read. A time of day is ignored."""
    distinct, codes = coded(texts)
    written, counted = written_out(distinct, date_format)
    found: str | None
    if date_format and date_format.lower() not in _NAMED:
        days, found = _as_given(written, date_format)
    else:
        days, found = _detected(written)
    found = counted or found
    return days.cast(pl.Int32).gather(codes), found


def written_out(texts: pl.Series, date_format: str | None) -> tuple[pl.Series, str | None]:
    """Times that are bare numbers as ISO text, and their form. A few among other dates are slips, and stay."""
    forms = _NAMED.get(date_format.lower()) if date_format else _COUNTED
    if not forms or 2 * texts.str.contains(r"^-?[0-9.,]+$").sum() < max(len(texts), 1):
        return texts, None
    compact = texts.str.replace(
        r"^((?:19|20)[0-9]{2})([01][0-9])([0-3][0-9])T?([0-2][0-9])([0-5][0-9])([0-5][0-9])?$", "$1-$2-$3 $4:$5:$6"
    )
    if compact.str.contains(":").all():
        return compact.str.strip_suffix(":"), "YYYYMMDDhhmmss"
    for name, (shape, unit, origin) in forms.items():
        if 2 * (fits := texts.str.contains(shape)).sum() >= len(texts):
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
    """If every text is a label such as 2020-03, the last days of their periods."""

    def last_day(text: str) -> int | None:
        return label[0].last_day(label[1]) if (label := read_label(text)) else None

    written = texts != ""
    if (
        not written.any()
        or not (first := read_label(texts[cast(int, written.arg_max())]))
        or texts.n_unique() > _MOST_LABELS
    ):
        return None
    days = by_distinct(texts, last_day, pl.Int32)
    return (days, f"end of {first[0]}") if days.count() == written.sum() else None


def with_days(
    rows: pl.DataFrame, cell: str, column: str, date_format: str | None, today: date, faults: Faults
) -> tuple[pl.DataFrame, str | None]:
    """Add `day` from the text in `cell`, and remove the rows whose date is unreadable or out of range."""
    days, found = (None if date_format else _period_ends(rows[cell])) or read_days(rows[cell], date_format)
    advice = f"in the format {date_format}" if date_format else "that can be read; write YYYY-MM-DD or give date_format"
    rows = rows.with_columns(day=days)
    rows = faults.remove(rows, pl.col("day").is_null(), column, cell, lambda text: f'"{text}" is not a date {advice}')
    return within_range(rows, cell, column, today, faults), found


def within_range(rows: pl.DataFrame, cell: str, column: str, today: date, faults: Faults) -> pl.DataFrame:
    # A day's grace lets a sender in an earlier time zone send today's rows.
    late, early = pl.col("day") > to_day(today) + 1, pl.col("day") < to_day(EARLIEST)
    rows = faults.remove(rows, late, column, cell, lambda text: f'"{text}" lies in the future')
    rows = faults.remove(rows, early, column, cell, lambda text: f'"{text}" is before {EARLIEST.year}')
    span = rows.select(pl.col("day").max() - pl.col("day").min()).item() or 0
    require_within("max_span_years", span / DAYS_A_YEAR, "the file's dates span more than {} years")
    return rows


def _as_given(texts: pl.Series, date_format: str) -> tuple[pl.Series, str]:
    pattern = date_format
    if "%" not in pattern:
        pattern = re.sub(r"[T ]HH?:.*", "", pattern.upper())
        pattern = re.sub("|".join(_TOKENS), lambda token: _TOKENS[token[0]], pattern)
    if not any(code in pattern for code in ("%H", "%I", "%T", "%R")):
        texts = texts.str.replace(CLOCK, "")
    complete = all(any(code in pattern for code in codes) for codes in (("%Y", "%y"), ("%m", "%b", "%B"), ("%d", "%e")))
    try:
        if complete:
            # A workbook's own dates come as ISO, whatever they look like in Excel.
            days = texts.str.to_date(pattern, strict=False)
            year_first = pattern.startswith("%Y")
            return days if year_first else _read(texts, _ISO, "%Y-%m-%d").fill_null(days), date_format
    except pl.exceptions.PolarsError:
        pass
    raise Invalid("invalid_request", f'date_format: "{date_format}" is not a pattern such as %d/%m/%Y or DD/MM/YYYY')


def _detected(texts: pl.Series) -> tuple[pl.Series, str | None]:
    if not (iso := _read(texts, _ISO, "%Y-%m-%d")).null_count():  # The usual case, quickly.
        return iso, _FORMS[0][2] if len(texts) else None
    plain = (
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
    readings = {name: _read(plain, shape, pattern) for shape, pattern, name in _FORMS}
    day_first, month_first = (_read(plain, *long).fill_null(_read(plain, *short)) for long, short in _ORDERS.values())
    shortened, year_first = plain.str.contains(r"^\d{1,2} \d{1,2} \d{1,2}$"), _read(plain, *_YEAR_FIRST)
    if shortened.any() and (year_first.filter(shortened) <= date.today()).fill_null(False).all():
        text = texts.filter(shortened)[0]
        raise Invalid(
            "ambiguous_dates", f'"{text}" could have the year first or last; give date_format, such as DD/MM/YY'
        )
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
    readings |= {"MM/DD/YYYY": month_first} if len(only_month) else {"DD/MM/YYYY": day_first}
    used = [name for name, days in readings.items() if days.count()]
    return pl.select(pl.coalesce(*readings.values())).to_series(), ", ".join(used) or None


def _without_eras(texts: pl.Series) -> pl.Series:
    """令和2年3月31日 and R2.3.31 are in 2020."""
    shape = rf"^(?<era>{'|'.join(_ERAS)}) ?(?<year>[0-9]{{1,2}}|元)(?<rest>[年./].*)$"
    era, year, rest = texts.str.extract_groups(shape).struct.unnest()
    years = era.replace_strict(_ERAS, return_dtype=pl.Int32) + year.replace("元", "1").cast(pl.Int32)
    return (years.cast(pl.String) + rest).fill_null(texts)


def _read(plain: pl.Series, shape: str, pattern: str) -> pl.Series:
    return pl.select(pl.when(plain.str.contains(shape)).then(plain)).to_series().str.to_date(pattern, strict=False)
