"""Read a table of cumulative default rates, with a row for each grade and a column for each horizon."""

import re
from dataclasses import dataclass
from typing import ClassVar

import polars as pl

from app.core.errors import Invalid, Notice
from app.core.schema import Json
from app.intake.cells.numbers import read_numbers
from app.intake.options import FileOptions
from app.intake.table import ROW, Column, Faults, Table, refusal

_HORIZON = re.compile(r"(?i)(?:y|yr|year)?[ _]?([0-9]{1,3}(?:[.,][0-9]+)?)[ _-]?(y|yrs?|years?|m|months?)?")


class DefaultRateOptions(FileOptions):
    lists: ClassVar = ("rates",)
    layouts: ClassVar = (("rating",),)


@dataclass(frozen=True)
class DefaultRates:
    fields: Json
    """The `years` and the `rates` of the option `term_structure`, and `percent` where the cells say."""
    notices: list[Notice]


def read_default_rates(table: Table, options: DefaultRateOptions) -> DefaultRates:
    """Read the table's numbers. Its grades are left as written, for the portfolio's scale to read."""
    table = table.with_blanks()
    filled = [column for column in table.columns if column.name or table.frame.select(column.cell.ne("").any()).item()]
    if len(filled) < 2 or not table.frame.height:
        raise Invalid("missing_column", "a table of default rates needs a column of grades, and one for each horizon")
    grades, *horizons = filled
    years = [_years_of(column) for column in horizons]

    numbers = read_numbers([table.frame[column.place] for column in horizons], options.decimal, table.separator)
    faults = Faults()
    faults.remove(table.frame, grades.cell == "", grades.name, grades.place, "the grade is missing")
    faults.remove(table.frame, ~grades.cell.is_first_distinct(), grades.name, grades.place, "this grade comes twice")
    for column, values in zip(horizons, numbers.values, strict=True):
        faults.remove(table.frame, pl.lit(values).is_null(), column.name, column.place, "this is not a number")
    faults.refuse()

    rows = zip(*(values.to_list() for values in numbers.values), strict=True)
    fields: Json = {"years": years, "rates": dict(zip(table.frame[grades.place], map(list, rows), strict=True))}
    if _has_percent_signs(table, horizons):
        fields["percent"] = False  # The signs have been applied already.
    return DefaultRates(fields, [*table.notices, *numbers.notices])


def _years_of(column: Column) -> float:
    if not (match := _HORIZON.fullmatch(column.name)):
        detail = f'the column "{column.name[:40]}" is not a horizon, such as 1, 5y or 6m'
        raise Invalid("invalid_horizon", f"{detail}; put the grades in the first column, and only rates beside it")
    count = float(match[1].replace(",", "."))
    return count / 12 if (match[2] or "").lower().startswith("m") else count


def _has_percent_signs(table: Table, horizons: list[Column]) -> bool:
    """Say whether the cells carry a percent sign. Refuse a table in which only some of those above zero do."""
    cells = table.frame.unpivot([column.place for column in horizons], index=ROW)
    is_signed = pl.col("value").str.contains("[%％]")
    if not cells.select(is_signed.any()).item():
        return False
    unsigned = cells.filter(~is_signed, pl.col("value").str.contains("[1-9]"))
    if unsigned.height:
        raise refusal(f'"{unsigned["value"][0]}" has no percent sign, and other rates have', row=unsigned[ROW][0])
    return True
