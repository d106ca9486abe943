"""Counts by period: cohort counts, long or square, or obligors and defaults."""

from datetime import date
from typing import Literal

import polars as pl

from app.core.errors import Invalid, Notice
from app.core.limits import require_within
from app.core.schema import Label
from app.intake.cells.columns import find, has, pick
from app.intake.cells.grades import grades_read, read_grades
from app.intake.cells.mixtures import require_one
from app.intake.cells.numbers import read_numbers
from app.intake.cells.periods import length_of, with_periods
from app.intake.options import ColumnOptions, Reading, Rows
from app.intake.readers.shares import as_counts
from app.intake.readers.squares import Square
from app.intake.table import Faults, Table, skipped
from app.ratings.periods import Period
from app.ratings.scales import WITHDRAWN, Scale

Layout = Literal["transitions", "defaults"]
MAX_COUNT = 2_000_000_000
_RATINGS = {"transitions": {"from": "origin", "to": "target"}, "defaults": {"grade": "origin"}}
_NUMBERS: dict[str, tuple[str, ...]] = {"transitions": ("count",), "defaults": ("obligors", "defaults")}


class CountOptions(ColumnOptions):
    lists = ("counts",)
    layouts = tuple(("period", *_RATINGS[layout], *_NUMBERS[layout]) for layout in _RATINGS)

    period: Label | None = None
    """Which period a table without such a column is of: `2008`, `2008-Q3`, `2008-09`, or a date in it."""

    def given(self, table: Table, role: str) -> bool:
        return role in self.chosen or has(table, role)


def layout_of(table: Table, options: CountOptions) -> Layout | None:
    """Which counts a table holds, if any."""
    of_obligors = has(table, "obligor") and not options.given(table, "count")
    if not table.names or all(options.given(table, role) and not of_obligors for role in ("from", "to")):
        return "transitions"
    if Square.of(table):
        return "transitions"
    counted = options.given(table, "obligors") or not has(table, "obligor")
    return "defaults" if counted and options.given(table, "defaults") else None


def period_of(table: Table, options: CountOptions) -> Period:
    """The length of period that a table's labels state, or that the spacing of its dates shows."""
    return length_of(_periods(table, options)[0], options.date_format)


def read_counts(table: Table, scale: Scale, period: Period, options: CountOptions, today: date) -> tuple[Rows, Layout]:
    """The frame has number, origin, target and count, with the ratings as sent. A row of defaults becomes two."""
    if (layout := layout_of(table, options)) is None:
        expected = " or ".join(",".join(roles) for roles in options.layouts)
        detail = f"counts have the columns {expected}, or form a square of grades, but these are {table.listed()}"
        raise Invalid("missing_column", detail)
    require_one(table, "agency", "several_agencies")
    ratings, notices, faults = _RATINGS[layout], list(table.notices), Faults()
    square = None if options.given(table, "to") else Square.of(table)
    rows, names = _picked(table, layout, square, options)
    read, size = [role for role in rows.columns if role in ("count", "obligors", "defaults")], rows.height
    shares = square is not None and "obligors" in read
    numbers = read_numbers(
        [rows[role] for role in read], options.decimal, table.separator, ["obligors"] if shares else read
    )
    rows = rows.with_columns(values.alias(f"n_{role}") for role, values in zip(read, numbers.values, strict=True))
    if square:
        rows = as_counts(rows, notices)
    for role in read:
        bad = ~(pl.col(f"n_{role}").is_between(0, 1e15) & (pl.col(f"n_{role}") % 1 == 0)).fill_null(False)
        rows = faults.remove(rows, bad, names[role], role, lambda text: f'"{text}" is not a whole number of obligors')
    rows = rows.with_columns(pl.col(f"n_{role}").cast(pl.Int64) for role in read)
    rows, date_format = with_periods(rows, names["period"], period, options.date_format, today, faults)
    for role, grade in ratings.items():
        rows = rows.with_columns(read_grades(rows[role], scale).alias(grade))
        rows = faults.remove(rows, pl.col(grade).is_null(), names[role], role, scale.complaint)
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

    grades = grades_read(scale, *(rows[role] for role in ratings))
    if square:
        _require_upright(rows, scale)
    outside = pl.col("origin").is_in([WITHDRAWN, scale.default])
    if layout == "transitions":
        outside |= pl.col("target") == WITHDRAWN
    if (ignored := rows.filter(outside, pl.col(f"n_{_NUMBERS[layout][0]}") > 0)).height:
        notices.append(skipped("not_at_risk", "from default or to or from NR, which are not counted", ignored))
    rows = rows.filter(~outside)
    cells = _cells(rows, layout, scale)
    stayers = cells.group_by("number").agg(listed=(pl.col("origin") == pl.col("target")).any())
    if (bare := stayers.filter(~pl.col("listed"))["number"].sort()).len():
        message = (
            f"{period.label(bare[0])} has no row of obligors that kept their grade; without them PDs are far too high"
        )
        notices.append(Notice("no_stayers", message))
    if (cells.group_by("number", "origin").agg(pl.col("count").cast(pl.Float64).sum())["count"] > MAX_COUNT).any():
        raise Invalid("invalid_rows", f"a grade may hold at most {MAX_COUNT:,} obligors in one period")
    form = table.form | {"layout": "square" if square else "long", "date_format": date_format, "decimal": numbers.mark}
    reading = Reading(**form, columns=names, grades=grades, rows=size)
    return Rows(cells, reading, 0, size - rows.height, notices + numbers.notices, []), layout


def _periods(table: Table, options: CountOptions) -> tuple[pl.Series, str]:
    """Each row's period as text, and where it came from."""
    if options.given(table, "period") or not table.names:
        if options.period:
            raise Invalid(
                "invalid_request", "period: the table has a column of periods; leave this out, or use `where`"
            )
        rows, names = pick(table, {"period": options.chosen.get("period")}, options.hint)
        return rows["period"], names["period"]
    if options.period is None:
        detail = "the table does not say which period it is of; give one, such as period=2008"
        raise Invalid("unknown_period", f"{detail}, or name its column with {options.hint.format(role='period')}")
    return pl.repeat(options.period, table.frame.height, eager=True), f"({options.period})"


def _picked(
    table: Table, layout: Layout, square: Square | None, options: CountOptions
) -> tuple[pl.DataFrame, dict[str, str]]:
    periods, source = _periods(table, options)
    if square is None:
        roles = {role: options.chosen.get(role) for role in (*_RATINGS[layout], *_NUMBERS[layout])}
        rows, names = pick(table, roles, options.hint)
        return rows.with_columns(period=periods), {"period": source} | names
    require_within("max_rows", table.frame.height * len(square.targets), "the table has more than {} cells")
    sizes = {"obligors": find(table, "obligors", options.hint)} if has(table, "obligors") else {}
    rows = square.cells(table, **sizes).with_columns(period=pl.concat([periods] * len(square.targets)))
    return rows, {"period": source} | square.names | {role: column.name for role, column in sizes.items()}


def _require_upright(cells: pl.DataFrame, scale: Scale) -> None:
    moves = cells.filter(pl.col("origin") != pl.col("target"), pl.col("n_count") > 0)
    if scale.default in moves["origin"] and scale.default not in moves["target"]:
        detail = 'obligors leave default and none enter it; rows must be "from" and columns "to"'
        raise Invalid("invalid_matrix", detail)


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
