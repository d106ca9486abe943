"""Refuse a table that mixes agencies, kinds of rating or series, which would look like jumps in one history."""

import re

import polars as pl

from app.core.errors import Fault, Invalid, Notice
from app.intake.cells.columns import candidates
from app.intake.table import Column, Table

_SHORT_TERM = re.compile(r"(?i)\bshort|\bST\b|短期")


def require_one(table: Table, role: str, code: str) -> None:
    for column in candidates(table, role):
        if len(values := values_of(table, column)) > 1:
            raise _refusal(code, column, values)


def mixed_kinds(table: Table) -> list[Notice]:
    """Short-term B, C and D are spelled like long-term grades, so they are refused. Other kinds may be one history."""
    notices = []
    for column in candidates(table, "kind"):
        values = values_of(table, column)
        long = [value for value in values if not _SHORT_TERM.search(value)]
        if 0 < len(long) < len(values):
            raise _refusal("several_rating_types", column, list(dict.fromkeys(long + values)))
        if len(values) > 1:
            notices.append(Notice("several_rating_types", f"read as one history, though {_advice(column, values)}"))
    return notices


def values_of(table: Table, column: Column) -> list[str]:
    """The most common values first, ignoring case and empty cells."""
    groups = table.frame.select(value=column.cell).filter(pl.col("value") != "")
    counted = groups.group_by(folded=pl.col("value").str.to_lowercase()).agg(pl.col("value").first(), pl.len())
    return counted.sort("len", "value", descending=[True, False])["value"].head(20).str.head(60).to_list()


def _advice(column: Column, values: list[str]) -> str:
    return f'column "{column.name}" mixes {", ".join(values[:8])}; pick one with where={column.name}:{values[0]}'


def _refusal(code: str, column: Column, values: list[str]) -> Invalid:
    detail = _advice(column, values)
    return Invalid(code, detail, [Fault(detail, column=column.name)])
