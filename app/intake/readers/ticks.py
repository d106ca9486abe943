"""Ticks of a series: rows of time and value."""

import re
from dataclasses import replace
from datetime import date

import polars as pl

from app.core.schema import Label
from app.intake.cells.columns import candidates, has, pick
from app.intake.cells.dates import CLOCK, with_days, written_out
from app.intake.cells.mixtures import require_one
from app.intake.cells.numbers import blank, read_numbers
from app.intake.options import FileOptions, Handling, Reading, Rows
from app.intake.table import ROW, Faults, Table, key, skipped
from app.ratings.series import END_OF_DAY

_OTHER_FIGURES = ("open", "high", "low", "volume", "始値", "高値", "安値", "出来高")
_SECOND = 10**6


class TickOptions(FileOptions):
    lists = ("ticks",)
    layouts = (("time", "value"),)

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
    require_one(table, "series", "several_series")
    rows, names = _pick(table, options)
    faults, notices = Faults(), list(table.notices)
    holiday = blank(pl.col("value"))
    if (closed := rows.filter(holiday)).height:
        notices.append(skipped("no_value", "without a value", closed))
        rows = rows.filter(~holiday)

    rows, date_format = with_days(rows, "time", names["time"], options.date_format, today, faults)
    numbers = read_numbers([rows["value"]], options.decimal, table.separator)
    notices += numbers.notices
    stamps = written_out(rows["time"], options.date_format)[0]
    midnight = r"[T ]0?0:00(:00(\.0+)?)?$"
    if rows["day"].n_unique() > 1 and stamps.str.contains(midnight).all():  # Dates, as a database prints them.
        stamps = stamps.str.replace(midnight, "")
    rows = rows.with_columns(stamp=stamps, level=numbers.values[0]).with_columns(instant=_instant(options.date_format))
    rows = faults.remove(
        rows, pl.col("instant").is_null(), names["time"], "time", lambda t: f'"{t}" has no such time of day'
    )
    rows = faults.remove(
        rows, pl.col("level").is_null(), names["value"], "value", lambda v: f'"{v}" is not a number such as 1234.5'
    )
    if positive:
        rows = faults.remove(
            rows, pl.col("level") <= 0, names["value"], "value", lambda v: f"{v} is not positive, as an index must be"
        )
    clash = pl.col("level").min().over("day", "instant") != pl.col("level").max().over("day", "instant")
    rows = faults.remove(rows, clash, names["time"], "time", lambda t: f'"{t}" has two different values')
    notices += faults.settle(options.invalid)

    kept = rows.sort("day", "instant", ROW).unique(["day", "instant"], keep="first", maintain_order=True)
    return Rows(
        kept.select("day", "instant", "time", value="level"),
        Reading(**table.form, columns=names, date_format=date_format, decimal=numbers.mark, rows=table.frame.height),
        repeated=rows.height - kept.height,
        skipped=table.frame.height - rows.height,
        notices=notices,
        faults=faults.first,
    )


def _pick(table: Table, options: TickOptions) -> tuple[pl.DataFrame, dict[str, str]]:
    chosen = options.chosen
    if table.names and not (table.names[0] or options.time or has(table, "time")):  # An index that pandas left unnamed.
        table = replace(table, names=["date", *table.names[1:]])
    clocks = [] if options.time else candidates(table, "clock")
    dates = (
        [table.named(options.time, "time")]
        if options.time
        else [each for each in candidates(table, "time") if each not in clocks]
    )
    others = [each for each in table.columns if each.name and each not in (*dates, *clocks)]
    if not options.value and not has(table, "value") and len(others) == 1 and key(others[0].name) not in _OTHER_FIGURES:
        chosen["value"] = others[0].name  # FRED names the column after the series.
    if len(dates) != 1 or len(clocks) != 1:
        return pick(table, chosen)
    rows, names = pick(table, chosen | {"time": dates[0].name, "clock": clocks[0].name})
    clock = pl.col("clock").str.replace(r"^([0-9]{2})([0-9]{2})([0-9]{2})$", "$1:$2:$3")
    rows = rows.with_columns(time=(pl.col("time").str.replace(" 00:00:00$", "") + " " + clock).str.strip_chars())
    return rows, {"time": f"{names['time']} and {names['clock']}", "value": names["value"]}


def _instant(date_format: str | None) -> pl.Expr:
    """From the columns `time`, `stamp` and `day`. A time without an offset is ordered as if it were UTC."""
    if date_format and re.search("%[HITR]", date_format):
        return pl.col("time").str.to_datetime(date_format, time_unit="us", strict=False).dt.epoch("us")
    clock = pl.col("stamp").str.extract_groups(CLOCK).struct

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
