"""Counts with a block of columns for each period or grade, such as "2020 Obligors" and "2020 Defaults"."""

import re
from collections.abc import Callable
from dataclasses import replace

import polars as pl

from app.intake.cells.columns import has, names_of
from app.intake.cells.contents import is_blank, is_date_or_period
from app.intake.cells.words import TOTAL
from app.intake.formats.headers import Expected
from app.intake.table import ROW, Column, Table, key, require_size

_FIGURES = {key(name) for role in ("obligors", "defaults") for name in names_of(role)}
_GAP = re.compile(r"[\s_:]+")
_LONGEST_NAME = 80
Blocks = dict[str, dict[str, Column]]
"""For each period or grade, its columns by the rest of their names."""


def with_blocks_stacked(table: Table, expected: Expected) -> Table:
    """Return a row for each block of each row, with the block's period or grade in a column."""
    if not expected.has_role("count") or has(table, "obligor"):
        return table
    if has(table, "from") and has(table, "to") and not (has(table, "count") or has(table, "period")):
        blocks = {column.name: {"count": column} for column in table.columns if is_date_or_period(column.name)}
        return _stacked(table, blocks, "period") if blocks else table
    for role, is_label in (("period", is_date_or_period), ("grade", expected.is_rating)):
        blocks = _blocks(table, is_label)
        is_whole = all(len(_FIGURES.intersection(map(key, block))) == 2 for block in blocks.values())
        if blocks and is_whole and not has(table, role):
            return _stacked(table, blocks, role)
    return table


def _blocks(table: Table, is_label: Callable[[str], bool]) -> Blocks:
    blocks: Blocks = {}
    for column in table.columns:
        if parts := _split(column.name, is_label):
            blocks.setdefault(parts[0], {})[parts[1]] = column
    return blocks


def _split(name: str, is_label: Callable[[str], bool]) -> tuple[str, str] | None:
    """Split a name into the longest label that it begins or ends with, and the rest."""
    if len(name) > _LONGEST_NAME:
        return None
    halves = [(name[: gap.start()], name[gap.end() :]) for gap in _GAP.finditer(name)]
    splits = [(label, rest) for pair in halves for label, rest in (pair, pair[::-1]) if is_label(label.strip("()"))]
    if not splits:
        return None
    label, rest = max(splits, key=lambda split: len(split[0]))
    return label.strip("()"), rest


def _stacked(table: Table, blocks: Blocks, role: str) -> Table:
    in_blocks = {column for block in blocks.values() for column in block.values()}
    kept = [column for column in table.columns if column not in in_blocks and not TOTAL.is_in(column.name)]
    figures = list(dict.fromkeys(name for block in blocks.values() for name in block))
    names = [*(column.name for column in kept), role, *figures]
    require_size(table.frame.height * len(blocks), len(names))
    table.cost.charge(table.cost.of_table(table.frame.height * len(blocks), len(names), 0))

    parts = []
    frame = table.with_blanks().frame
    for label, block in blocks.items():
        cells = [block[name].cell if name in block else pl.lit("") for name in figures]
        every = [*(column.cell for column in kept), pl.lit(label), *cells]
        blanks = [text for column in block.values() for text in frame[column.place].unique() if is_blank(text)]
        is_empty = pl.all_horizontal(column.cell.is_in(blanks) for column in block.values())
        parts.append(frame.filter(~is_empty).select(ROW, **{str(n): cell for n, cell in enumerate(every)}))
    unusable = [table.unusable[column.place] for column in in_blocks if column.place in table.unusable]
    if unusable:
        raise unusable[0]
    return replace(table, names=names, frame=pl.concat(parts), form=table.form | {"layout": "wide"}, unusable={})
