"""Tables with a column of dates and a column for each of several series, as macro data are published."""

import re
import unicodedata
from dataclasses import replace
from typing import Annotated

from pydantic import Field

from app.core.errors import Invalid
from app.core.schema import ID_PATTERN, Label
from app.intake.cells.columns import candidates, has
from app.intake.cells.contents import Contents, is_date_or_period, unused
from app.intake.cells.months import month_number
from app.intake.cells.numbers import no_tick
from app.intake.options import FileOptions
from app.intake.table import Column, Table

MAX_SERIES = 200
_LONGEST_NAME = 64
_QUARTER = re.compile(r"q(?:tr|uarter)? ?[1-4]", re.IGNORECASE)


class PanelOptions(FileOptions):
    lists = ("rows",)
    layouts = (("time", "value"),)
    row_bytes = 450

    time: Label | None = None
    """The column of dates or periods, if its name is unusual."""

    @property
    def chosen(self) -> dict[str, str | None]:
        return {"time": self.time}


SeriesChoices = Annotated[list[Label], Field(max_length=MAX_SERIES)]


def with_time_column(table: Table, chosen: str | None) -> tuple[Table, Column]:
    """Return the column that dates the rows, by its name or else its contents, and the table with that role set."""
    columns = [table.named(chosen, "time")] if chosen else candidates(table, "time" if has(table, "time") else "period")
    if not columns:
        dated = (each for each in unused(table, []) if each.mostly(is_date_or_period))
        columns = [each.column for each in dated if not each.holds_numbers or each.column.place == "0"]
    if len(columns) != 1:
        finding = "several columns could" if columns else "no column seems to"
        detail = f"{finding} date the rows; the columns are {table.listed()}. Name it with time=Column"
        raise Invalid("ambiguous_column" if columns else "missing_column", detail)
    return replace(table, roles={**table.roles, "time": columns[0].place}), columns[0]


def numeric_columns(table: Table, others: list[Column]) -> list[Contents]:
    """Return the named columns of numbers, apart from some `others`."""
    columns = [each for each in unused(table, others) if each.name and each.holds_numbers]
    if not columns:
        raise Invalid("missing_column", f"no column holds numbers; the columns are {table.listed()}")
    if len(columns) > MAX_SERIES:
        raise Invalid("invalid_request", f"the table has more than {MAX_SERIES} series; send it in parts")
    _require_no_calendar([each.name for each in columns])
    return columns


def _require_no_calendar(names: list[str]) -> None:
    """Refuse a row for each year with a column for each month or quarter. Its columns are not separate series."""
    parts_of_year = [name for name in names if month_number(name) or _QUARTER.fullmatch(name)]
    if len(parts_of_year) >= 4 and 2 * len(parts_of_year) > len(names):
        detail = (
            f'the columns "{parts_of_year[0]}" to "{parts_of_year[-1]}" are parts of a year, and not separate series; '
            "export the table with a row for each month or quarter"
        )
        raise Invalid("ambiguous_column", detail)


def series_columns(table: Table, time: Column, choices: list[str]) -> dict[str, Column]:
    """Return the column of each series by its name: as the `choices` say, or every numeric one after its header."""
    pairs = [_chosen(table, choice) for choice in choices]
    pairs = pairs or [(series_name(each.name), each.column) for each in numeric_columns(table, [time])]
    columns: dict[str, Column] = {}
    for name, column in pairs:
        if not re.fullmatch(ID_PATTERN, name):
            advice = f"give series=name:{column.label}, with a name of up to 64 letters, digits, dots or dashes"
            raise Invalid("invalid_request", f'"{name or column.label}" cannot be the name of a series; {advice}')
        if name in columns:
            both = f'"{columns[name].label}" and "{column.label}"'
            raise Invalid("invalid_request", f'{both} would both be the series "{name}"; give series=name:Column')
        columns[name] = column
    return columns


def as_one_series(table: Table, column: Column) -> Table:
    """Return the rows that a column's series spans, with that column as their value.

    Series begin and end in different years, so only a gap between two values is worth a warning.
    """
    is_filled = ~no_tick(column.cell)
    is_within = is_filled.cum_max() & is_filled.cum_max(reverse=True) | ~is_filled.any()
    return replace(table.filter(is_within), roles={**table.roles, "value": column.place})


def _chosen(table: Table, choice: str) -> tuple[str, Column]:
    """Read `name:Column`, or a column alone."""
    name, colon, header = choice.partition(":")
    if not colon or table.matching([choice]):
        return series_name(choice), table.named(choice, "series")
    return name.strip(), table.named(header.strip(), "series")


def series_name(header: str) -> str:
    """Return `real_gdp_growth` for "Real GDP growth"."""
    ascii_only = unicodedata.normalize("NFKD", header).encode("ascii", "ignore").decode()
    return "_".join(re.findall("[a-z0-9]+", ascii_only.lower()))[:_LONGEST_NAME]
