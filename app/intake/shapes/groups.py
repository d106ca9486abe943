"""Rows that come in groups, under a sub-heading or with a value on the first row only."""

from dataclasses import replace

import polars as pl

from app.core.errors import Notice, plural
from app.intake.cells.columns import candidates, has, lists_obligors
from app.intake.cells.contents import Contents, is_date, is_date_or_period
from app.intake.cells.dates import read_label
from app.intake.cells.words import RATING, TOTAL, YEAR, Meaning
from app.intake.formats.headers import Expected
from app.intake.table import Column, Table, by_distinct, key

HEADING = "heading"
"""The name of the column that sub-headings become."""
_ROWS_SEARCHED = 60
_CAPTION = Meaning("cohort, period, periode, quarter, month, date, obligor, issuer, customer")


def with_headings_as_column(table: Table, expected: Expected) -> Table:
    """Give each row its sub-heading in a column, where it is judged like any other."""
    column = _heading_column(table, expected)
    if column is None:
        return table
    others = [other.cell == "" for other in table.columns if other is not column]
    is_heading = table.frame.select(pl.all_horizontal(others)).to_series()
    cells = table.frame[column.place]
    cells = cells.zip_with(~is_heading, by_distinct(cells.zip_with(is_heading, cells.str.head(0)), _bare, pl.String))
    headings = Contents(column, cells.filter(is_heading))
    rest = Contents(column, cells.filter(~is_heading))
    if is_heading.all() or not _are_headings(headings, rest, expected):
        return table

    spread = pl.select(pl.when(is_heading).then(cells).forward_fill()).to_series()
    spread = spread.fill_null(
        _bare("".join(table.titles[-1])) if table.titles else ""
    )  # The first may stand above the header.
    if rest.sample:
        table = table.with_column(HEADING, spread)
        table = replace(table, roles=_role_of(headings, table, expected) | dict(table.roles))
    else:  # The column holds nothing else, as in an outline.
        table = replace(table, frame=table.frame.with_columns(spread.alias(column.place)))
    message = f'read {plural(len(headings.cells), "line")} such as "{headings.cells[0][:60]}" as sub-headings'
    return replace(table.filter(~pl.lit(is_heading)), notices=[*table.notices, Notice("sub_headings", message)])


def _bare(heading: str) -> str:
    """Return a heading such as "Year 2020" or "Rating: BB" without its caption."""
    caption, _, rest = heading.replace(":", " ").partition(" ")
    is_captioned = any(meaning.is_all_of(caption) for meaning in (YEAR, RATING, _CAPTION))
    return rest.strip() if is_captioned and rest.strip() else heading


def _heading_column(table: Table, expected: Expected) -> Column | None:
    """Return the column of the first row that has only one cell.

    Among obligors or loans, such a row is more likely a damaged record, unless the table begins with it.
    """
    if table.frame.height < 2 or sum(map(bool, table.names)) < 2:
        return None
    holds_counts = expected.has_role("to") and not lists_obligors(table)
    for _, *cells in table.frame.head(_ROWS_SEARCHED if holds_counts else 1).iter_rows():
        filled = [column for column, cell in zip(table.columns, cells, strict=True) if cell]
        if len(filled) == 1:
            return filled[0]
    return None


def _are_headings(headings: Contents, rest: Contents, expected: Expected) -> bool:
    """Tell sub-headings from records that lack their other cells, such as a holiday among prices."""
    if not rest.sample:
        return True
    for is_of_kind in (is_date, read_label, expected.is_rating):
        if headings.mostly(is_of_kind) != rest.mostly(is_of_kind):
            return not (rest.holds_numbers and headings.holds_numbers and is_of_kind is not expected.is_rating)
        if rest.mostly(is_of_kind):
            return False
    is_id = any(character.isdigit() for text in headings.sample for character in text)
    return len(headings.sample) > 1 and not is_id


def _role_of(headings: Contents, table: Table, expected: Expected) -> dict[str, str]:
    """Headings that are periods, grades or obligors play that role, if no column does."""
    roles: tuple[str, ...] = ()
    if headings.mostly(is_date_or_period):
        roles = ("period", "date")
    elif headings.mostly(expected.is_rating) and not has(table, "from"):
        roles = ("from",) if has(table, "to") else ("grade", "rating")
    elif len(table.names) == len(("date", "rating", HEADING)) and has(table, "date") and has(table, "rating"):
        roles = ("obligor",)
    if any(has(table, role) for role in roles):
        return {}
    return dict.fromkeys(roles, table.columns[-1].place)


def filled_down(table: Table, expected: Expected) -> Table:
    """Fill a period, or a table of counts' grade, down from the first row of each group, as a pivot table shows it."""
    columns = [column for column in table.columns if YEAR.is_all_of(column.name) or key(column.name) == "cohort"]
    if expected.has_role("period"):
        columns += candidates(table, "period")
    if expected.has_role("date"):
        columns += candidates(table, "date")
    holds_counts = expected.has_role("count") and not lists_obligors(table)
    if holds_counts:
        columns += [*candidates(table, "from"), *candidates(table, "grade")]
    for column in dict.fromkeys(columns):
        if _heads_groups(table, column, holds_counts):
            message = f'filled the empty cells of "{column.name[:60]}" from the row above'
            frame = table.frame.with_columns(column.cell.replace("", None).forward_fill())
            table = replace(table, frame=frame, notices=[*table.notices, Notice("filled_down", message)])
    return table


def _heads_groups(table: Table, column: Column, holds_counts: bool) -> bool:
    """Return whether a column is filled only where its value changes, and is empty too often for a slip."""
    cells = table.frame[column.place]
    if not len(cells) or not cells[0]:
        return False
    # In a history, a missing day is a fault. Only a period stands for a group.
    if not (holds_counts or read_label(cells[0])):
        return False
    heads = cells.filter(cells != "")
    empty = len(cells) - len(heads)
    if empty and holds_counts:
        heads = heads.filter(~by_distinct(heads, TOTAL.is_in, pl.Boolean))
    return 2 * empty >= max(len(heads), 1) and not (heads == heads.shift()).any()
