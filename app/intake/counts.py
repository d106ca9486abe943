"""Counts by period: cohort counts, or obligors and defaults."""

import re
from datetime import date
from typing import Literal

import numpy as np
import polars as pl

from app.errors import Invalid, Notice
from app.intake.columns import has, pick
from app.intake.dates import read_days, within_range
from app.intake.files import ColumnOptions, Reading, Rows, require_one_agency, skipped
from app.intake.table import Faults, Table, by_distinct
from app.ratings.periods import Period, to_day
from app.ratings.scales import WITHDRAWN, Scale

Layout = Literal["transitions", "defaults"]
MAX_COUNT = 2_000_000_000
_ROLES = {"transitions": ("period", "from", "to", "count"), "defaults": ("period", "grade", "obligors", "defaults")}
_LABELS = {
    Period.YEAR: re.compile(r"([1-9]\d{3})()", re.ASCII),
    Period.QUARTER: re.compile(r"([1-9]\d{3})[-/ ]?Q([1-4])", re.ASCII | re.IGNORECASE),
    Period.MONTH: re.compile(r"([1-9]\d{3})[-/M](0?[1-9]|1[0-2])", re.ASCII | re.IGNORECASE),
}


class CountOptions(ColumnOptions):
    roles = tuple(dict.fromkeys(role for names in _ROLES.values() for role in names))


def layout_of(table: Table, options: CountOptions) -> Layout | None:
    """Which counts a table holds, if any."""
    if all(has(table, role) or role in options.chosen for role in ("from", "to")) or not table.names:
        return "transitions"
    return "defaults" if has(table, "defaults") or "defaults" in options.chosen else None


def period_of(table: Table, options: CountOptions) -> Period:
    """The length of period that a table's labels state, or that the spacing of its dates shows."""
    texts = pick(table, {"period": options.chosen.get("period")}, options.hint)[0]["period"].unique()
    for period, label in _LABELS.items():
        if any(label.fullmatch(text) for text in texts):
            return period
    days = read_days(texts, options.date_format)[0].drop_nulls().unique().sort().to_numpy().astype(np.int64)
    for period in reversed(Period):
        if len(days) > 1 and np.diff(period.number(days)).min() > 0:
            return period
    raise Invalid("unknown_period", "the file does not show how long its periods are; give `period`")


def read_counts(table: Table, scale: Scale, period: Period, options: CountOptions, today: date) -> tuple[Rows, Layout]:
    """The frame has number, origin, target and count, with the ratings as sent. A row of defaults becomes two."""
    layout = layout_of(table, options)
    if layout is None:
        expected = " or ".join(",".join(roles) for roles in _ROLES.values())
        raise Invalid("missing_column", f"counts have the columns {expected}, but these are {table.listed()}")
    require_one_agency(table)
    rows, names = pick(table, {role: options.chosen.get(role) for role in _ROLES[layout]}, options.hint)
    faults = Faults()
    rows, date_format = _with_periods(rows, names["period"], period, options.date_format, today, faults)
    ratings = {"from": "origin", "to": "target"} if layout == "transitions" else {"grade": "origin"}
    for role, grade in ratings.items():
        rows = rows.with_columns(by_distinct(rows[role], scale.read, pl.Int16).alias(grade))
        rows = faults.remove(rows, pl.col(grade).is_null(), names[role], role, scale.complaint)
    for role in _ROLES[layout][1 + len(ratings) :]:
        rows = _with_whole_number(rows, role, names[role], faults)
    # Different spellings of one cell add up, as when notches fold into a letter. The same spelling twice is a slip.
    again = ~pl.struct("number", *(pl.col(role).str.to_uppercase() for role in ratings)).is_first_distinct()
    why = (
        f"an earlier row has the same {' and '.join(ratings)} in this {period}; add them up, or pick rows with `where`"
    )
    rows = faults.remove(rows, again, names["period"], "period", why)
    if layout == "defaults":
        excess = pl.col("n_defaults") > pl.col("n_obligors")
        rows = faults.remove(rows, excess, names["defaults"], "defaults", lambda n: f"{n} defaults exceed the obligors")
    faults.refuse()

    outside = pl.col("origin").is_in([WITHDRAWN, scale.default])
    if layout == "transitions":
        outside |= pl.col("target") == WITHDRAWN
    notices = list(table.notices)
    if (ignored := rows.filter(outside)).height:
        notices.append(skipped("not_at_risk", "from default or to or from NR, which are not counted", ignored))
    rows = rows.filter(~outside)
    reading = Reading(**table.form, columns=names, date_format=date_format, rows=table.frame.height)
    cells = _cells(rows, layout, scale)
    stayers = cells.group_by("number").agg(listed=(pl.col("origin") == pl.col("target")).any())
    if (bare := stayers.filter(~pl.col("listed"))["number"].sort()).len():
        message = (
            f"{period.label(bare[0])} has no row of obligors that kept their grade; without them PDs are far too high"
        )
        notices.append(Notice("no_stayers", message))
    if (cells.group_by("number", "origin").agg(pl.col("count").sum())["count"] > MAX_COUNT).any():
        raise Invalid("invalid_rows", f"a grade may hold at most {MAX_COUNT:,} obligors in one period")
    return Rows(cells, reading, 0, ignored.height, notices, []), layout


def _cells(rows: pl.DataFrame, layout: Layout, scale: Scale) -> pl.DataFrame:
    if layout == "transitions":
        return rows.select("number", "origin", "target", count="n_count", from_rating="from", to_rating="to")
    outcomes = (
        (pl.col("origin"), pl.col("n_obligors") - pl.col("n_defaults")),
        (pl.lit(scale.default, pl.Int16), pl.col("n_defaults")),
    )
    unsaid = pl.lit(None, pl.String)
    return pl.concat(
        rows.select("number", "origin", target=target, count=count, from_rating="grade", to_rating=unsaid)
        for target, count in outcomes
    )


def _with_whole_number(rows: pl.DataFrame, role: str, column: str, faults: Faults) -> pl.DataFrame:
    # "1.000" is one or a thousand, so only a shorter run of zeros is taken as decimals.
    number = pl.col(role).str.extract(r"^([0-9]{1,10})(?:\.0{1,2})?$").cast(pl.Int64)
    rows = rows.with_columns(number.alias(f"n_{role}"))
    bad = pl.col(f"n_{role}").is_null()
    return faults.remove(rows, bad, column, role, lambda text: f'"{text}" is not a whole number of obligors')


def _with_periods(
    rows: pl.DataFrame, column: str, period: Period, date_format: str | None, today: date, faults: Faults
) -> tuple[pl.DataFrame, str | None]:
    def labelled(text: str) -> int | None:
        match = _LABELS[period].fullmatch(text) if period.months else None
        if match is None or period.months is None:
            return None
        return to_day(date(int(match[1]), int(match[2] or 1) * period.months, 1))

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
