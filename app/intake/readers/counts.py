"""Counts by period: cohort counts, long or square, or obligors and defaults."""

import re
from dataclasses import replace
from datetime import date
from typing import Literal

import polars as pl

from app.core.errors import Invalid, Notice
from app.core.limits import require_within
from app.core.schema import Label
from app.intake.cells.columns import find, has, pick
from app.intake.cells.contents import Contents, unexplained, unused
from app.intake.cells.dates import length_of, with_periods
from app.intake.cells.grades import grades_read, read_grades
from app.intake.cells.kinds import require_one, require_one_term
from app.intake.cells.numbers import read_numbers
from app.intake.cells.words import RATING, Meaning
from app.intake.options import ColumnOptions, Reading, Rows
from app.intake.readers.misdirected import naming_other_kinds
from app.intake.readers.squares import Square, are_shares, require_obligors
from app.intake.shapes.split_dates import DATE_PARTS
from app.intake.table import ROW, Faults, Table, refusal, require_some, skipped
from app.ratings.cures import Cures, cure_notices
from app.ratings.periods import DAYS_A_YEAR, Period
from app.ratings.scales import WITHDRAWN, Scale

Layout = Literal["transitions", "defaults"]
MAX_COUNT = 2_000_000_000
_HORIZON = Meaning("*horizon*, orizzonte, window")
_SIZE = Meaning("count, total, n, number, accounts, companies, population, at risk, anzahl, nombre, bestand")
_RATINGS = {"transitions": {"from": "origin", "to": "target"}, "defaults": {"grade": "origin"}}
_NUMBERS: dict[str, tuple[str, ...]] = {"transitions": ("count",), "defaults": ("obligors", "defaults")}


class CountOptions(ColumnOptions):
    lists = ("counts",)
    layouts = tuple(("period", *_RATINGS[layout], *_NUMBERS[layout]) for layout in _RATINGS)
    optional_roles = DATE_PARTS

    period: Label | None = None
    """Which period a table without such a column is of: `2008`, `2008-Q3`, `2008-09`, or a date in it."""

    def given(self, table: Table, role: str) -> bool:
        return role in self.chosen or has(table, role)


def layout_of(table: Table, options: CountOptions) -> Layout | None:
    """Return which kind of counts a table holds, or None if it holds none."""
    if not table.names:  # An empty JSON list.
        return "transitions"
    row_per_obligor = has(table, "obligor") and not options.given(table, "count")
    if options.given(table, "from") and options.given(table, "to") and not row_per_obligor:
        return "transitions"
    if Square.of(table):
        return "transitions"
    aggregated = options.given(table, "obligors") or not has(table, "obligor")
    return "defaults" if aggregated and options.given(table, "defaults") else None


def require_layout(table: Table, options: CountOptions, scale: Scale) -> Layout:
    """Return which kind of counts a table holds, and refuse one that holds none."""
    if layout := layout_of(table, options):
        return layout
    expected = " or ".join(",".join(roles) for roles in CountOptions.layouts)
    detail = f"counts have the columns {expected}, or form a square of grades, but these are {table.listed()}"
    with naming_other_kinds(table, "counts", scale):
        raise Invalid("missing_column", f"{detail}. Name an unusual one with {options.hint.format(role='role')}")


def period_of(table: Table, options: CountOptions) -> Period:
    """Return the length of period that a table's labels state, or that the spacing of its dates shows."""
    periods, _ = _periods(table, options)
    return length_of(periods, options.date_format)


def read_counts(table: Table, scale: Scale, period: Period, options: CountOptions, today: date) -> tuple[Rows, Layout]:
    """Read counts into a frame of number, origin, target and count, with the ratings as sent.

    A row of obligors and defaults becomes two: those that survived, and those that defaulted.
    """
    layout = require_layout(table, options, scale)
    require_one(table, "agency", "several_agencies")
    ratings = _RATINGS[layout]
    notices = list(table.notices)
    faults = Faults()
    square = None if options.given(table, "to") else Square.of(table)
    if layout == "defaults":
        table = _with_found_roles(table, scale, options)
    if layout == "defaults" and not options.given(table, "grade"):
        table = _with_only_grade(table, scale, options)
    rows, names = _picked(table, layout, square, options)
    _require_harmless(unused(table, [*table.matching(names.values()), *(square.targets if square else [])]), period)
    rows_read = rows.height
    if square:
        notices += require_obligors(table, square, rows, options.decimal)

    numeric_roles = [role for role in rows.columns if role in ("count", "obligors", "defaults")]
    may_hold_shares = square is not None and "obligors" in numeric_roles
    whole = ["obligors"] if may_hold_shares else numeric_roles
    numbers = read_numbers([rows[role] for role in numeric_roles], options.decimal, table.separator, whole)
    rows = rows.with_columns(
        values.alias(f"n_{role}") for role, values in zip(numeric_roles, numbers.values, strict=True)
    )
    if square:
        rows = _as_counts(rows, notices)
    for role in numeric_roles:
        number = pl.col(f"n_{role}")
        bad = ~(number.is_between(0, 1e15) & (number % 1 == 0)).fill_null(False)
        rows = faults.remove(rows, bad, names[role], role, lambda text: f'"{text}" is not a whole number of obligors')
    rows = rows.with_columns(pl.col(f"n_{role}").cast(pl.Int64) for role in numeric_roles)

    rows, date_format = with_periods(rows, names["period"], period, options.date_format, today, faults)
    for role, grade in ratings.items():
        rows = rows.with_columns(read_grades(rows[role], scale).alias(grade))
        rows = faults.remove(rows, pl.col(grade).is_null(), names[role], role, scale.complaint)
    # Different spellings of one cell add up, as when notches fold into a letter. The same spelling twice is a slip.
    repeated = ~pl.struct("number", *(pl.col(role).str.to_uppercase() for role in ratings)).is_first_distinct()
    why = (
        f"an earlier row has the same {' and '.join(ratings)} in this {period}; add them up, or pick rows with `where`"
    )
    rows = faults.remove(rows, repeated, names["period"], "period", why)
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
    cures = _cures(rows, scale) if layout == "transitions" else {}
    notices += cure_notices(cures.values(), scale, period)
    rows = rows.filter(~outside)
    if table.frame.height:
        require_some(rows, notices, faults)
    cells = _cells(rows, layout, scale)
    notices += _missing_stayers(cells, period)
    if (cells.group_by("number", "origin").agg(pl.col("count").cast(pl.Float64).sum())["count"] > MAX_COUNT).any():
        raise Invalid("invalid_rows", f"a grade may hold at most {MAX_COUNT:,} obligors in one period")
    form = (
        {"layout": "square" if square else "long"} | table.form | {"date_format": date_format, "decimal": numbers.mark}
    )
    reading = Reading(**form, columns=names | dict(table.date_parts), grades=grades, rows=rows_read)
    notices += numbers.notices
    left_out = rows_read - rows.height
    return Rows(cells, reading, repeated=0, skipped=left_out, notices=notices, faults=[], cures=cures or None), layout


def _cures(rows: pl.DataFrame, scale: Scale) -> dict[int, Cures]:
    """Return by period what became of those in default, unless none of them ever cured."""
    count = pl.col("n_count").cast(pl.Float64)
    is_cure = ~pl.col("target").is_in([WITHDRAWN, scale.default])
    from_default = rows.filter(pl.col("origin") == scale.default)
    periods = from_default.group_by("number").agg(cured=count.filter(is_cure).sum(), in_default=count.sum())
    if not periods["cured"].sum():
        return {}
    return {number: Cures(int(cured), int(in_default)) for number, cured, in_default in periods.sort("number").rows()}


def _with_found_roles(table: Table, scale: Scale, options: CountOptions) -> Table:
    """Beside defaults, the one column of grades is the grade, and a "count" or "total" is that of the obligors."""
    columns = unused(table, [])
    found = {
        "grade": [
            each
            for each in columns
            if each.holds_ratings(scale) and (RATING.is_in(each.name) or not each.holds_numbers)
        ],
        "obligors": [each for each in columns if _SIZE.is_all_of(each.name) and each.holds_numbers],
    }
    roles = {
        role: each[0].column.place for role, each in found.items() if len(each) == 1 and not options.given(table, role)
    }
    return replace(table, roles={**table.roles, **roles})


def _with_only_grade(table: Table, scale: Scale, options: CountOptions) -> Table:
    """Give the rows of a whole book the one live grade of its scale."""
    if len(scale.live) > 1:
        raise Invalid(
            "missing_column",
            f"no column holds the grade; the columns are {table.listed()}. Name it with "
            f"{options.hint.format(role='grade')}, or for a book without grades use a scale such as Performing,Default",
        )
    table = table.with_column(f"({scale.live[0]})", pl.repeat(scale.live[0], table.frame.height, eager=True))
    return replace(table, roles={**table.roles, "grade": table.columns[-1].place})


def _require_harmless(others: list[Contents], period: Period) -> None:
    """Refuse counts of short-term ratings among others, or over another horizon than one period.

    Any other column that tells rows apart leaves two rows for one cell, which is refused anyway.
    """
    require_one_term(others)
    one_period = {1, period.months, round(period.years * DAYS_A_YEAR)}
    for each in others:
        horizons = {text: int(figure[0]) for text in each.sample if (figure := re.search("[0-9]{1,4}", text))}
        if _HORIZON.is_in(each.name) and not one_period.issuperset(horizons.values()):
            wanted = next((text[:40] for text, figure in horizons.items() if figure in one_period), "1")
            finding = f"gives a horizon other than one {period}"
            raise unexplained(each.column, finding, f"keep the rows of one {period} with where={each.name}:{wanted}")


def _missing_stayers(cells: pl.DataFrame, period: Period) -> list[Notice]:
    """Warn of the first period that lists only moves."""
    periods = cells.group_by("number").agg(has_stayers=(pl.col("origin") == pl.col("target")).any())
    lacking = periods.filter(~pl.col("has_stayers"))["number"].sort()
    if not len(lacking):
        return []
    message = (
        f"{period.label(lacking[0])} has no row of obligors that kept their grade; without them PDs are far too high"
    )
    return [Notice("no_stayers", message)]


def _periods(table: Table, options: CountOptions) -> tuple[pl.Series, str]:
    """Return each row's period as text, and the name of the column or the option that gave it."""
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
    """Return rows of text with a column for each role, and the file's names for them. A square is unpivoted."""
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
    not_stated = pl.lit(None, pl.String)
    return pl.concat(
        rows.select("number", "origin", target=target, count=count, from_rating="grade", to_rating=not_stated)
        for target, count in outcomes
    )


def _as_counts(cells: pl.DataFrame, notices: list[Notice]) -> pl.DataFrame:
    """Turn a square's shares into counts, if it holds shares. Agencies publish them beside each row's obligors."""
    cells = cells.with_columns(total=pl.col("n_count").sum().over(ROW))
    sums = cells.filter(pl.col("total") > 0)["total"].to_numpy()
    if not len(sums) or not are_shares(sums):
        _require_totals(cells)
        return cells
    if "n_obligors" not in cells.columns:
        has_fractions = (cells["n_count"] % 1).abs().sum()
        if has_fractions:
            detail = (
                "the table holds probabilities, which do not say how much evidence they are; add a column of each "
                "row's `obligors`, or send it to /v1/matrices/transition and PUT the answer as a ttc model"
            )
            raise Invalid("probabilities_not_counts", detail)
        if sums[0] > 1:
            notices.append(Notice("like_percentages", "every row sums to 100, and was read as counts, not percentages"))
        return cells
    if (cells["total"] == cells["n_obligors"]).all():
        return cells
    notices.append(Notice("counts_from_shares", "the counts are each share times its row's obligors, rounded"))
    return cells.with_columns(n_count=(pl.col("n_count") / pl.col("total").clip(1e-9) * pl.col("n_obligors")).round())


def _require_totals(cells: pl.DataFrame) -> None:
    """Refuse rows that do not sum to their obligors. Percentages that leave withdrawals out would pass for counts."""
    if "n_obligors" not in cells.columns or cells["n_count"].null_count():
        return
    if (mismatched := cells.filter(pl.col("total") != pl.col("n_obligors"))).height:
        row, total, obligors = mismatched.select(ROW, "total", "obligors").row(0)
        why = f"the row sums to {total:g}, which is neither 100% nor its {obligors} obligors"
        raise refusal(f"{why}; add a column NR for the rest, or if these are counts remove the obligors", row)
