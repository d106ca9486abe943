"""Read what agencies publish, onto a portfolio's scale: a transition matrix, and default rates by period and grade."""

from collections.abc import Sequence
from datetime import date
from typing import Literal

import numpy as np
import polars as pl

from app.core.arrays import Floats
from app.core.errors import Invalid, Notice
from app.intake.cells.dates import length_of, with_periods
from app.intake.cells.numbers import not_a_number, read_numbers
from app.intake.cells.units import PARTS_OF_ONE, share_unit
from app.intake.readers.default_rates import UNIT_SUFFIX
from app.intake.readers.panels import PanelOptions, with_time_column
from app.intake.readers.squares import SquareOptions, read_square
from app.intake.table import Column, Faults, Table, refusal
from app.ratings.matrices import normalised
from app.ratings.periods import Period
from app.ratings.rate_history import RateHistory
from app.ratings.scales import WITHDRAWN, Scale

Unit = Literal["percent", "fraction", "bp"]
_MOST_RATES = 6000
_NO_RATE = ("", "-", "–", "—", "n/a", "na", "n.a.", ".")


def read_published_matrix(table: Table, scale: Scale, options: SquareOptions, notices: list[Notice]) -> Floats:
    """Return [L, R + 1] each live grade's chances of every grade, and lastly of leaving without default."""
    square = read_square(table, options, scale)
    if square.kind != "matrix":
        advice = "upload counts to a portfolio of counts, and PUT a generator as the parameters of a ttc model"
        raise Invalid("invalid_matrix", f"the matrix must hold probabilities, as fractions or in percent; {advice}")
    grades = _positions(square.grades, scale, "the matrix")
    if lacking := [name for grade, name in enumerate(scale.grades) if grade not in grades]:
        raise Invalid("invalid_matrix", f"the matrix lacks {', '.join(lacking)}; use a scale of the grades that it has")
    notices += square.notices
    rows = normalised(square.values, "the matrix", notices)
    return rows if rows.shape[1] > scale.size else np.column_stack([rows, np.zeros(len(rows))])


def read_rate_history(
    table: Table,
    scale: Scale,
    options: PanelOptions,
    notices: list[Notice],
    *,
    period: Period | None,
    unit: Unit | None,
    today: date,
) -> RateHistory:
    """Read a row for each period and a column for each grade. An empty cell is unknown, and not zero."""
    try:
        table, time = with_time_column(table.with_blanks(), options.time)
    except Invalid as problem:
        shapes = (
            "a matrix has its grades in the header and in the first column, and default rates one column of periods"
        )
        raise Invalid(problem.code, f"{shapes}, but the columns are {table.listed()}") from None
    columns = [column for column in table.columns if column.name and column.place != time.place]
    if not columns or not table.frame.height:
        raise Invalid("missing_column", "default rates need a row for each period, and a column for each grade")
    grades = _positions([UNIT_SUFFIX.sub("", column.name) for column in columns], scale, "the default rates")
    if scale.default in grades:
        raise Invalid("invalid_rows", f"the default rates have a column for {scale.grades[-1]}, which is default")

    faults = Faults()
    cells = [table.frame[column.place] for column in columns]
    numbers = read_numbers(cells, options.decimal, table.separator)
    for column, values in zip(columns, numbers.values, strict=True):
        is_bad = pl.lit(values).is_null() & ~column.cell.str.to_lowercase().is_in(_NO_RATE)
        faults.remove(table.frame, is_bad, column.name, column.place, not_a_number)
    faults.refuse()
    notices += [*table.notices, *numbers.notices]
    given = np.column_stack([values.cast(pl.Float64).to_numpy() for values in numbers.values])
    shares = given / _parts_of_one(table, columns, given, unit, notices)
    for column, values in zip(columns, shares.T, strict=True):
        is_bad = pl.lit(pl.Series((values < 0) | (values > 1)))
        faults.remove(table.frame, is_bad, column.name, column.place, "a default rate lies between 0 and 100%")

    period = period or length_of(table.frame[time.place], options.date_format)
    rows = table.frame.with_columns(period=time.cell)
    rows, _ = with_periods(rows, time.name, period, options.date_format, today, faults)
    faults.remove(rows, ~pl.col("number").is_first_distinct(), time.name, "period", f"this {period} comes twice")
    faults.refuse()
    has_rates = ~np.isnan(shares).all(axis=1)
    periods = rows["number"].to_numpy()[has_rates]
    if not len(periods):
        raise Invalid("no_rows", "the table of default rates holds no rate")
    first, span = int(periods.min()), int(np.ptp(periods)) + 1
    if span * len(columns) > _MOST_RATES:
        detail = f"{span:,} {period}s of {len(columns)} grades are more than {_MOST_RATES:,} default rates"
        raise Invalid("invalid_rows", f"{detail}; send a shorter span")
    rates = np.full((span, len(scale.live)), np.nan)
    rates[np.ix_(periods - first, grades)] = shares[has_rates]
    return RateHistory(period, first, rates)


def _positions(names: Sequence[str], scale: Scale, source: str) -> list[int]:
    """Return the grade of each name. No two may share one, since only obligor counts could merge them."""
    named: dict[int, str] = {}
    for name in names:
        grade = scale.read(name)
        if grade is None or grade == WITHDRAWN:
            raise Invalid("unknown_grade", f"{source}: {scale.complaint(name[:200])}")
        if grade in named:
            detail = f'{source}: "{named[grade]}" and "{name}" are both {scale.grades[grade]} on this scale'
            raise Invalid("unknown_grade", f"{detail}; use a scale that tells them apart")
        named[grade] = name
    return list(named)


def _parts_of_one(table: Table, columns: list[Column], given: Floats, unit: Unit | None, notices: list[Notice]) -> int:
    """Return what the numbers must be divided by. Refuse those that could be in percent or be fractions."""
    cells = pl.concat([table.frame[column.place] for column in columns])
    is_signed = cells.str.contains("[%％]")
    if is_signed.any():
        if len(unsigned := cells.filter(~is_signed & cells.str.contains("[1-9]"))):
            raise refusal(f'"{unsigned[0]}" has no percent sign, and other rates have')
        return 1  # The signs have been applied already.
    if unit:
        return PARTS_OF_ONE[unit]
    stated = {share_unit(column.name) for column in columns}
    if len(stated) > 1:
        raise Invalid("unknown_unit", "the headers of the default rates state different units; give them all one")
    is_above_one = bool((given > 1).any())
    # A workbook's cells that are formatted as percent hold fractions, whatever their header says.
    if (in_headers := stated.pop()) and (is_above_one or "sheet" not in table.form):
        return PARTS_OF_ONE[in_headers]
    if not is_above_one:
        detail = "no default rate is above 1, so they could be fractions or in percent"
        raise Invalid("unknown_unit", f"{detail}; give unit=fraction or unit=percent")
    notices.append(Notice("percent", "the default rates were read as percentages, since some are above 1"))
    return 100
