"""Headers that take two lines: a name merged over several columns, or a line of units or translations."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import replace

from app.core.errors import Notice
from app.intake.cells.columns import names_of
from app.intake.cells.contents import Contents, is_blank, is_number
from app.intake.cells.dates import looks_dated, read_label
from app.intake.cells.words import YEAR, Meaning
from app.intake.formats.headers import Expected
from app.intake.table import Table, key

_SCALING_UNIT = Meaning(
    "percent*, pct, prozent, bp, bps, basis points, month*, year*, days, monate*, jahre*, tage*, mois, ans, annees",
    "thousand*, million*, 000, 000s, k, m, mn, mio, tsd",
)
_OTHER_UNIT = Meaning(
    "eur, usd, gbp, jpy, chf, no, number, count, units, points, index, text, dd, mm, yyyy, tt, jjjj, 社, 件, 円"
)
_FIGURES = {key(name) for role in ("obligors", "defaults") for name in names_of(role)}
_LONGEST_UNIT = 20


def with_joined_header(table: Table, expected: Expected) -> Table:
    """Join the header with the line above or below it, if that belongs to it."""
    if table.titles:
        table = _joined_with_upper(table, expected)
    if not table.frame.height:
        return table
    line, *lower = table.frame.row(0)
    if _spans_lower(table.names, lower):
        names = _joined(table.names, lower, expected)
    elif _are_units(lower) or _are_captions(table, lower, expected):
        names = list(map(_with_unit, table.names, lower))
    elif len(expected.roles(lower)) > 1 and not any(looks_dated(cell) or is_number(cell) for cell in lower):
        names = list(table.names)  # The same names again, in another language or as a database has them.
    else:
        return table
    return _renamed(replace(table, frame=table.frame.slice(1)), names, line)


def _joined_with_upper(table: Table, expected: Expected) -> Table:
    width = len(table.names)
    upper = [*table.titles[-1], *[""] * width][:width]
    if sum(map(bool, upper)) < 2 or any(name.endswith(":") for name in upper):  # This is a title.
        return table
    if any(_repeats(table.names)):
        names = _joined(upper, table.names, expected)
    else:
        # A name that is merged over both lines stands in the upper one.
        names = [name or above for name, above in zip(table.names, upper, strict=True)]
        if len(expected.roles(names)) <= len(expected.roles(table.names)):
            return table
    if any(_repeats(names)):
        return table
    return _renamed(replace(table, titles=table.titles[:-1]), names, None)


def _renamed(table: Table, names: Sequence[str], line: int | None) -> Table:
    where = f"line {line}" if line else "the line above the header"
    notice = Notice("two_header_rows", f"{where} was read as part of the header")
    return replace(table, names=names, notices=[*table.notices, notice])


def _repeats(names: Sequence[str]) -> list[bool]:
    times = Counter(names)
    return [bool(name) and times[name] > 1 for name in names]


def _spread(upper: Sequence[str]) -> list[str]:
    """Repeat each name over the empty cells to its right, as a merged cell shows it."""
    names = list(upper)
    for n in range(1, len(names)):
        names[n] = names[n] or names[n - 1]
    return names


def _spans_lower(upper: Sequence[str], lower: Sequence[str]) -> bool:
    """Return whether the first row subdivides names of the header, and has nothing new under the others."""
    spread = _spread(upper)
    under = [(above, below, is_shared) for above, below, is_shared in zip(spread, lower, _repeats(spread), strict=True)]
    parts = [(above, below) for above, below, is_shared in under if is_shared and below]
    others = [(above, below) for above, below, is_shared in under if not is_shared]
    return (
        len(set(parts)) == len(parts) > 1
        and bool(others)
        and all(not above or below in ("", above) for above, below in others)
    )


def _joined(upper: Sequence[str], lower: Sequence[str], expected: Expected) -> list[str]:
    names = []
    for own, above, below in zip(upper, _spread(upper), lower, strict=True):
        # "To" over grades, or "Rating" over years, adds nothing to them.
        speaks_for_itself = expected.is_rating(below) or read_label(below) or looks_dated(below)
        is_caption = not (key(above) in _FIGURES or read_label(above))
        if not below:
            names.append(own)
        elif below == above or (speaks_for_itself and is_caption):
            names.append(below)
        else:
            names.append(f"{above} {below}".strip())
    return names


def _are_units(cells: Sequence[str]) -> bool:
    def is_unit(cell: str) -> bool:
        if len(cell) > _LONGEST_UNIT or re.search("[1-9]", cell):
            return False
        return _scales(cell) or _OTHER_UNIT.is_in(cell) or cell.strip("()[]") in ("#", "$", "€", "£", "¥")

    filled = [cell for cell in cells if cell]
    return bool(filled) and all(map(is_unit, filled)) and (not cells[0] or len(filled) > 1)


def _are_captions(table: Table, cells: Sequence[str], expected: Expected) -> bool:
    """Return whether a row has only words such as "at start", and has them above several columns of numbers."""
    rest = replace(table, frame=table.frame.slice(1))
    filled = {column: cell for column, cell in zip(table.columns, cells, strict=True) if cell}
    if (
        cells[0]
        or len(filled) < 2
        or any(re.search("[0-9#]", cell) or is_blank(cell) or expected.is_rating(cell) for cell in cells if cell)
    ):
        return False
    return all(Contents.of(rest, column).holds_numbers for column in filled)


def _scales(unit: str) -> bool:
    return "%" in unit or _SCALING_UNIT.is_in(unit)


def _with_unit(name: str, unit: str) -> str:
    is_span = key(name) in _FIGURES and YEAR.is_in(unit)  # As in "Defaults" over "in year".
    return f"{name} ({unit.strip('()[]')})" if _scales(unit) and not is_span else name
