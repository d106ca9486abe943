"""Tables without a header."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from itertools import permutations

import polars as pl

from app.core.errors import Notice
from app.intake.cells.contents import Contents, is_date, is_date_or_period, is_number
from app.intake.formats.headers import Expected
from app.intake.table import ROW, Table

_MOST_COLUMNS = 8
_MOST_ROLES = 4


def with_made_header(table: Table, expected: Expected) -> Table:
    """If the header is a record like the rows below it, make it a row, and find the roles by the columns' contents.

    The columns are then called "column 1", "column 2" and so on.
    """
    if not _header_is_record(table, expected):
        return table
    record = {ROW: [table.form["header_row"]]} | {column.place: [column.name] for column in table.columns}
    table = replace(
        table,
        names=[f"column {n + 1}" for n in range(len(table.names))],
        frame=pl.concat([pl.DataFrame(record, schema=table.frame.schema), table.frame]),
        form=table.form | {"header_row": None},
    )
    roles = _roles_by_contents(table, expected)
    message = "the file has no header, so its columns were told apart by their contents; see `reading.columns`"
    return replace(table, roles=roles, notices=[*table.notices, Notice("no_header", message)])


def _header_is_record(table: Table, expected: Expected) -> bool:
    """A record has a date or a period, and every such cell of it stands above more of the same."""
    dated = [column for column in table.columns if is_date_or_period(column.name)]
    if not dated or expected.roles(table.names):
        return False
    if not table.frame.height:
        return any(is_date(column.name) for column in dated) and len(dated) == 1 < len(table.names)
    # A count such as 1840 looks like a year, and stands above other numbers.
    below = [Contents.of(table, column) for column in dated]
    is_alike = all(each.mostly(is_date_or_period) or (is_number(each.name) and each.holds_numbers) for each in below)
    holds_ratings = any(each.mostly(expected.is_rating) and not each.mostly(is_date_or_period) for each in below)
    return is_alike and not holds_ratings and any(each.mostly(is_date_or_period) for each in below)


def _roles_by_contents(table: Table, expected: Expected) -> dict[str, str]:
    """Return the place of each role, if the columns fit one layout: in its own order, or else in just one way."""
    if len(table.names) > _MOST_COLUMNS:
        return {}
    columns = [Contents.of(table, column) for column in table.columns]
    layouts = [layout for layout in expected.layouts if len(layout) <= _MOST_ROLES]
    readings = [reading for layout in layouts for reading in _readings(layout, columns, expected)]
    places = [column.place for column in table.columns]
    in_order = [reading for reading in readings if list(reading.values()) == places]
    readings = in_order or readings
    if not readings or any(reading.keys() != readings[0].keys() for reading in readings):
        return {}
    # Where the readings differ, the user is asked for just the roles that they differ in.
    return {role: place for role, place in readings[0].items() if all(each[role] == place for each in readings)}


def _readings(layout: Sequence[str], columns: list[Contents], expected: Expected) -> list[dict[str, str]]:
    """Return every way to give each role of a layout a column that could play it."""
    fitting = {role: {each.column.place for each in columns if _test_of(role, expected)(each)} for role in layout}
    places = [each.column.place for each in columns]
    ways = (dict(zip(layout, chosen, strict=True)) for chosen in permutations(places, len(layout)))
    return [way for way in ways if all(place in fitting[role] for role, place in way.items())]


def _test_of(role: str, expected: Expected) -> Callable[[Contents], bool]:
    if role in ("date", "time", "period"):
        return lambda contents: contents.mostly(is_date_or_period)
    if role in ("rating", "grade", "from", "to"):
        return lambda contents: contents.mostly(expected.is_rating)
    if role == "obligor":
        return lambda contents: bool(contents.sample) and not contents.mostly(is_date)
    if role in ("count", "obligors", "defaults", "value"):
        return lambda contents: contents.holds_numbers
    return lambda contents: False  # Nothing tells an exposure from a tape's other figures.
