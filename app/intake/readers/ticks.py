"""Ticks of a series: rows of time and value."""

import re
from dataclasses import replace
from datetime import date

import polars as pl

from app.core.schema import Label
from app.intake.cells.columns import candidates, has, pick
from app.intake.cells.contents import unused
from app.intake.cells.dates import CLOCK, with_days, written_out
from app.intake.cells.kinds import require_one, require_one_unit
from app.intake.cells.numbers import no_tick, read_numbers
from app.intake.options import FileOptions, Handling, Reading, Rows
from app.intake.readers.misdirected import naming_other_kinds
from app.intake.table import ROW, Faults, Table, key, require_some, skipped
from app.ratings.series import END_OF_DAY

OTHER_FIGURES = ("open", "high", "low", "volume", "始値", "高値", "安値", "出来高")
_SECOND = 10**6


class TickOptions(FileOptions):
    lists = ("ticks",)
    layouts = (("time", "value"),)
    row_bytes = 450

    time: Label | None = None
    """The column of dates or timestamps, if its name is unusual."""
    value: Label | None = None
    """The column of values, likewise."""
    invalid: Handling = "reject"

    @property
    def chosen(self) -> dict[str, str | None]:
        return {"time": self.time, "value": self.value}


def read_ticks(table: Table, options: TickOptions, positive: bool, today: date) -> Rows:
    """Read ticks into a frame of day, instant, time (as sent) and value. The values of an index must be `positive`."""
    require_one(table, "series", "several_series")
    with naming_other_kinds(table, "ticks"):
        rows, names = _pick(table, options)
    require_one_unit(unused(table, table.matching(names.values())))
    faults = Faults()
    notices = list(table.notices)
    holiday = no_tick(pl.col("value"))
    if (closed := rows.filter(holiday)).height:
        notices.append(skipped("no_value", "without a value", closed))
        rows = rows.filter(~holiday)

    rows, date_format = with_days(rows, "time", names["time"], options.date_format, today, faults)
    numbers = read_numbers([rows["value"]], options.decimal, table.separator)
    notices += numbers.notices
    stamps, _ = written_out(rows["time"], options.date_format)
    midnight = r"[T ]0?0:00(:00(\.0+)?)?$"
    if rows["day"].n_unique() > 1 and stamps.str.contains(midnight).all():  # Dates, as a database prints them.
        stamps = stamps.str.replace(midnight, "")
    rows = rows.with_columns(stamp=stamps, level=numbers.values[0]).with_columns(instant=_instant(options.date_format))
    bad_time = pl.col("instant").is_null()
    rows = faults.remove(rows, bad_time, names["time"], "time", lambda text: f'"{text}" has no such time of day')
    bad_value = pl.col("level").is_null()
    rows = faults.remove(
        rows, bad_value, names["value"], "value", lambda text: f'"{text}" is not a number such as 1234.5'
    )
    if positive:
        why = "is not positive, as an index must be"
        rows = faults.remove(rows, pl.col("level") <= 0, names["value"], "value", lambda text: f"{text} {why}")
    clash = pl.col("level").min().over("day", "instant") != pl.col("level").max().over("day", "instant")
    rows = faults.remove(rows, clash, names["time"], "time", lambda text: f'"{text}" has two different values')
    notices += faults.settle(options.invalid)
    if table.frame.height > 1 or faults.total:  # A daily job may send a holiday alone.
        require_some(rows, notices, faults)

    kept = rows.sort("day", "instant", ROW).unique(["day", "instant"], keep="first", maintain_order=True)
    return Rows(
        kept.select("day", "instant", "time", value="level"),
        Reading(
            **table.form,
            columns=names | dict(table.date_parts),
            date_format=date_format,
            decimal=numbers.mark,
            rows=table.frame.height,
        ),
        repeated=rows.height - kept.height,
        skipped=table.frame.height - rows.height,
        notices=notices,
        faults=faults.first,
    )


def _pick(table: Table, options: TickOptions) -> tuple[pl.DataFrame, dict[str, str]]:
    """Pick the columns of time and value. A date and a time of day in two columns are joined into one."""
    chosen = options.chosen
    if table.names and not (table.names[0] or options.time or has(table, "time")):  # An index that pandas left unnamed.
        table = replace(table, names=["date", *table.names[1:]])
    clocks = [] if options.time else candidates(table, "clock")
    dates = (
        [table.named(options.time, "time")]
        if options.time
        else [column for column in candidates(table, "time") if column not in clocks]
    )
    others = [column for column in table.columns if column.name and column not in (*dates, *clocks)]
    if not options.value and not has(table, "value") and len(others) == 1 and key(others[0].name) not in OTHER_FIGURES:
        chosen["value"] = others[0].name  # FRED names the column after the series.
    if len(dates) != 1 or len(clocks) != 1:
        return pick(table, chosen)
    rows, names = pick(table, chosen | {"time": dates[0].name, "clock": clocks[0].name})
    clock = pl.col("clock").str.replace(r"^([0-9]{2})([0-9]{2})([0-9]{2})$", "$1:$2:$3")
    rows = rows.with_columns(time=(pl.col("time").str.replace(" 00:00:00$", "") + " " + clock).str.strip_chars())
    return rows, {"time": f"{names['time']} and {names['clock']}", "value": names["value"]}


def _instant(date_format: str | None) -> pl.Expr:
    """Compute each tick's instant from the columns `time`, `stamp` and `day`. A time without an offset is UTC."""
    if date_format and re.search("%[HITR]", date_format):
        return pl.col("time").str.to_datetime(date_format, time_unit="us", strict=False).dt.epoch("us")
    clock = pl.col("stamp").str.extract_groups(CLOCK).struct

    def part(name: str) -> pl.Expr:
        return clock.field(name).cast(pl.Int64).fill_null(0)

    half = clock.field("half").str.to_uppercase()
    afternoon_hours = pl.when(half == "PM").then(12).otherwise(0)
    hour = pl.when(half.is_null()).then(part("hour")).otherwise(part("hour") % 12 + afternoon_hours)
    zone_sign = pl.when(clock.field("sign") == "-").then(-1).otherwise(1)
    minutes_east = (60 * part("zone_hours") + part("zone_minutes")) * zone_sign
    minutes = (pl.col("day").cast(pl.Int64) * 24 + hour) * 60 + part("minute") - minutes_east
    seconds = minutes * 60 + part("second")
    micros = clock.field("fraction").fill_null("").str.pad_end(6, "0").str.head(6).cast(pl.Int64)
    valid = (
        (part("hour") < pl.when(half.is_null()).then(24).otherwise(13))
        & (part("zone_minutes") < 60)
        & (part("minute") < 60)
        & (part("second") <= 60)
        & (minutes_east.abs() <= 18 * 60)
    )
    return pl.when(clock.field("hour").is_null()).then(END_OF_DAY).when(valid).then(seconds * _SECOND + micros)
