"""Ticks of a series: rows of time and value."""

import re
from datetime import date

import polars as pl

from app.intake.columns import KNOWN, has, pick
from app.intake.dates import CLOCK, with_days
from app.intake.files import FileOptions, Handling, Reading, Rows, settle, skipped
from app.intake.table import ROW, Faults, Table, key
from app.ratings.series import END_OF_DAY
from app.schema import Label

_HOLIDAYS = ["", ".", "-", "N/A", "NA", "#N/A", "NULL"]
_NUMBER = r"^[+-]?([0-9]+\.?[0-9]*|\.[0-9]+)([eE][+-]?[0-9]+)?$"
_LARGEST = 1e100
_SECOND = 10**6


class TickOptions(FileOptions):
    time: Label | None = None
    """The column of dates or timestamps, if its name is unusual."""
    value: Label | None = None
    """The column of values, likewise."""
    invalid: Handling = "reject"

    @property
    def chosen(self) -> dict[str, str | None]:
        return {"time": self.time, "value": self.value}


def read_ticks(table: Table, options: TickOptions, positive: bool, today: date) -> Rows:
    """The frame has day, instant, time (as sent) and value, one row a tick. An index must be `positive`."""
    rows, names = _pick(table, options)
    faults, notices = Faults(), list(table.notices)
    holiday = pl.col("value").str.to_uppercase().is_in(_HOLIDAYS)
    if (closed := rows.filter(holiday)).height:
        notices.append(skipped("no_value", "without a value", closed))
        rows = rows.filter(~holiday)

    rows, date_format = with_days(rows, "time", names["time"], options.date_format, today, faults)
    text = pl.col("value").str.replace("−", "-")
    rows = rows.with_columns(
        instant=_instant(options.date_format), level=pl.when(text.str.contains(_NUMBER)).then(text).cast(pl.Float64)
    )
    rows = faults.remove(
        rows, pl.col("instant").is_null(), names["time"], "time", lambda t: f'"{t}" has no such time of day'
    )
    unreadable = ~(pl.col("level").abs() < _LARGEST).fill_null(False)
    rows = faults.remove(rows, unreadable, names["value"], "value", lambda v: f'"{v}" is not a number such as 1234.5')
    if positive:
        rows = faults.remove(
            rows, pl.col("level") <= 0, names["value"], "value", lambda v: f"{v} is not positive, as an index must be"
        )
    clash = pl.col("level").min().over("day", "instant") != pl.col("level").max().over("day", "instant")
    rows = faults.remove(rows, clash, names["time"], "time", lambda t: f'"{t}" has two different values')
    notices += settle(faults, options.invalid)

    kept = rows.sort("day", "instant", ROW).unique(["day", "instant"], keep="first", maintain_order=True)
    return Rows(
        kept.select("day", "instant", "time", value="level"),
        Reading(**table.form, columns=names, date_format=date_format, rows=table.frame.height),
        repeated=rows.height - kept.height,
        skipped=table.frame.height - rows.height,
        notices=notices,
        faults=faults.first,
    )


def _pick(table: Table, options: TickOptions) -> tuple[pl.DataFrame, dict[str, str]]:
    chosen = options.chosen
    others = [name for name in table.names if key(name) not in KNOWN and name != options.time]
    if not options.value and not has(table, "value") and len(table.names) == 2 and len(others) == 1:
        chosen["value"] = others[0]  # FRED names the column after the series.
    dates, clocks = table.matching(["date"]), table.matching(["time"])
    if options.time or len(dates) != 1 or len(clocks) != 1:
        return pick(table, chosen)
    rows, names = pick(table, chosen | {"time": dates[0].name, "clock": clocks[0].name})
    rows = rows.with_columns(time=(pl.col("time") + " " + pl.col("clock")).str.strip_chars())
    return rows, {"time": f"{names['time']} and {names['clock']}", "value": names["value"]}


def _instant(date_format: str | None) -> pl.Expr:
    """From the columns `time` and `day`. A time without an offset is ordered as if it were UTC."""
    if date_format and re.search("%[HITR]", date_format):
        return pl.col("time").str.to_datetime(date_format, time_unit="us", strict=False).dt.epoch("us")
    clock = pl.col("time").str.extract_groups(CLOCK).struct

    def part(name: str) -> pl.Expr:
        return clock.field(name).cast(pl.Int64).fill_null(0)

    half = clock.field("half").str.to_uppercase()
    hour = pl.when(half.is_null()).then(part("hour")).otherwise(part("hour") % 12 + 12 * (half == "PM").cast(pl.Int64))
    east = (60 * part("zone_hours") + part("zone_minutes")) * pl.when(clock.field("sign") == "-").then(-1).otherwise(1)
    seconds = ((pl.col("day").cast(pl.Int64) * 24 + hour) * 60 + part("minute") - east) * 60 + part("second")
    micros = clock.field("fraction").fill_null("").str.pad_end(6, "0").str.head(6).cast(pl.Int64)
    valid = (
        (part("hour") < pl.when(half.is_null()).then(24).otherwise(13))
        & (part("zone_minutes") < 60)
        & (part("minute") < 60)
        & (part("second") <= 60)
        & (east.abs() <= 18 * 60)
    )
    return pl.when(clock.field("hour").is_null()).then(END_OF_DAY).when(valid).then(seconds * _SECOND + micros)
