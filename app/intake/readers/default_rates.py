"""Read a table of cumulative default rates, with a row for each grade and a column for each horizon."""

import re
from dataclasses import dataclass
from typing import ClassVar

import polars as pl

from app.core.errors import Invalid, Notice
from app.core.schema import Json
from app.intake.cells.numbers import not_a_number, read_numbers
from app.intake.cells.units import PARTS_OF_ONE, share_unit
from app.intake.options import FileOptions
from app.intake.table import ROW, Column, Faults, Table, refusal

_HORIZON = re.compile(r"(?i)(?:y|yr|year)?[ _]?([0-9]{1,3}(?:[.,][0-9]+)?)[ _-]?(y|yrs?|years?|m|months?)?")
UNIT_SUFFIX = re.compile(r"(?i)[ _,]*[(\[]?(?:in )?(?:[%％]|percent|per cent|pct|bps?|basis points)[)\]]?$")


class DefaultRateOptions(FileOptions):
    lists: ClassVar = ("rates",)
    layouts: ClassVar = (("rating",),)


@dataclass(frozen=True)
class DefaultRates:
    fields: Json
    """The `years` and the `rates` of the option `term_structure`, and `percent` where the file says."""
    notices: list[Notice]


def read_default_rates(table: Table, options: DefaultRateOptions) -> DefaultRates:
    """Read the table's numbers. Its grades are left as written, for the portfolio's scale to read."""
    table = table.with_blanks()
    filled = [column for column in table.columns if column.name or table.frame.select(column.cell.ne("").any()).item()]
    if len(filled) < 2 or not table.frame.height:
        raise Invalid("missing_column", "a table of default rates needs a column of grades, and one for each horizon")
    grades, *horizons = filled
    captions = [grades.name, *(cell for title in table.titles for cell in title)]
    # A caption with a figure, such as "12 months to June", is about something else than the header's unit.
    in_months = any(re.search(r"(?i)^\D*\bmonths\b\D*$", text) for text in captions)
    years = [_years_of(column, in_months) for column in horizons]

    numbers = read_numbers([table.frame[column.place] for column in horizons], options.decimal, table.separator)
    faults = Faults()
    faults.remove(table.frame, grades.cell == "", grades.name, grades.place, "the grade is missing")
    faults.remove(table.frame, ~grades.cell.is_first_distinct(), grades.name, grades.place, "this grade comes twice")
    for column, values in zip(horizons, numbers.values, strict=True):
        faults.remove(table.frame, pl.lit(values).is_null(), column.name, column.place, not_a_number)
    faults.refuse()

    columns = numbers.values
    are_fractions = _has_percent_signs(table, horizons)  # The signs have been applied already.
    if not are_fractions and (units := _stated_units(table, horizons, captions, columns)):
        columns = [values / PARTS_OF_ONE[unit] for values, unit in zip(columns, units, strict=True)]
        are_fractions = True
    rows = zip(*(values.to_list() for values in columns), strict=True)
    fields: Json = {"years": years, "rates": dict(zip(table.frame[grades.place], map(list, rows), strict=True))}
    if are_fractions:
        fields["percent"] = False
    return DefaultRates(fields, [*table.notices, *numbers.notices])


def _stated_units(table: Table, horizons: list[Column], captions: list[str], columns: list[pl.Series]) -> list[str]:
    """Return the unit of each column of rates, or nothing if the size of the rates must tell it."""
    units = [unit for column in horizons if (unit := share_unit(column.name))]
    if not units:
        return ["bp"] * len(horizons) if "bp" in map(share_unit, captions) else []
    if len(units) < len(horizons):
        lacking = next(column.name for column in horizons if not share_unit(column.name))
        raise refusal("this column states no unit, and others do; give each the unit of its rates", column=lacking)
    # A workbook's cells that are formatted as percent hold fractions. The fit checks those against the model.
    may_be_formatted = "sheet" in table.form and "bp" not in units and all((rates <= 1).all() for rates in columns)
    return [] if may_be_formatted else units


def is_horizon(name: str) -> bool:
    """Return whether a column is headed like one of cumulative default rates."""
    return bool(_HORIZON.fullmatch(UNIT_SUFFIX.sub("", name)))


def _years_of(column: Column, in_months: bool) -> float:
    if not (match := _HORIZON.fullmatch(UNIT_SUFFIX.sub("", column.name))):
        detail = f'the column "{column.name[:40]}" is not a horizon, such as 1, 5y or 6m'
        raise Invalid("invalid_horizon", f"{detail}; put the grades in the first column, and only rates beside it")
    count = float(match[1].replace(",", "."))
    is_bare = not re.search("[A-Za-z]", match[0])
    return count / 12 if (match[2] or "").lower().startswith("m") or (in_months and is_bare) else count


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
