"""Open a user's file, whatever it was saved as."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Annotated, ClassVar, Literal

import polars as pl
from pydantic import Field

from app.errors import Fault, Invalid, Notice, plural
from app.intake import columns
from app.intake.delimited import read_delimited
from app.intake.numbers import Mark
from app.intake.records import read_json
from app.intake.table import ROW, Faults, Table, key
from app.intake.text import to_utf8
from app.schema import Label, Strict


class FileOptions(Strict):
    """How to read any table."""

    where: list[Label] = Field(default=[], max_length=20)
    """Keep only the rows with `Column:value`, such as `Agency:S&P`."""
    date_format: Label | None = None
    """A pattern such as `%d/%m/%Y` or `DD/MM/YYYY`. Needed only when day and month could be either way round."""
    encoding: Annotated[str, Field(pattern=r"^[A-Za-z0-9_-]{1,30}$")] | None = None
    """Such as `cp1250`. UTF-8, UTF-16 and code pages 1252 and 932 are detected."""
    decimal: Mark | None = None
    """Needed only when the mark in every number, as in `1,234`, could also set off thousands."""


class ColumnOptions(FileOptions):
    roles: ClassVar[tuple[str, ...]]
    hint: ClassVar[str] = "columns={role}:Column"

    columns: list[Label] = Field(default=[], max_length=20)
    """`role:Column` for a column whose name is unusual, such as `count:Number of firms`."""

    @property
    def chosen(self) -> dict[str, str | None]:
        pairs = dict(choice.partition(":")[::2] for choice in self.columns)
        if not pairs.keys() <= set(self.roles):
            raise Invalid("invalid_request", f"columns: write role:Column, with a role among {', '.join(self.roles)}")
        return dict(pairs)


Handling = Annotated[
    Literal["reject", "skip"], Field(description="Refuse a batch with bad rows, or take the rest and list them.")
]


class Reading(Strict):
    """How a file was read."""

    format: str
    encoding: str | None = None
    separator: str | None = None
    columns: dict[str, str]
    """The file's column for each role."""
    date_format: str | None = None
    decimal: Mark | None = None
    rows: int
    """After `where`."""


@dataclass(frozen=True)
class Rows:
    """The rows of a file that will be stored, and what became of the others."""

    frame: pl.DataFrame
    reading: Reading
    repeated: int
    skipped: int
    notices: list[Notice]
    faults: list[Fault]


def open_table(data: bytes, options: FileOptions, lists: tuple[str, ...], chosen: Iterable[str | None] = ()) -> Table:
    """`lists` are the names under which JSON may hold the rows; `chosen` are column names that the user gave."""
    text, encoding = to_utf8(data, options.encoding)
    start = text[:4096].lstrip()
    if not start and not text.strip():
        raise Invalid("empty_file", f'the upload is empty; to send no rows, send {{"{lists[0]}": []}}')
    if start.startswith((b"{", b"[")):
        table = read_json(text, lists)
    else:
        table = read_delimited(text, columns.KNOWN | {key(name) for name in chosen if name})
    table = replace(table, form={**table.form, "encoding": encoding})
    if not options.encoding and encoding.startswith("cp"):
        message = f"the file is not UTF-8 and was read as {encoding}; if names look garbled, give its `encoding`"
        table = replace(table, notices=[Notice("encoding_guessed", message)])
    for condition in options.where if table.frame.height else ():
        table = _where(table, condition)
    return table


def require_one_agency(table: Table) -> None:
    """Ratings of several agencies would look like one obligor jumping between them."""
    for column in table.matching(columns.USUAL["agency"]):
        values = _values(table, column.cell)
        if len(values) > 1:
            detail = (
                f'column "{column.name}" mixes {", ".join(values[:8])}; pick one with where={column.name}:{values[0]}'
            )
            raise Invalid("several_agencies", detail, [Fault(detail, column=column.name)])


def settle(faults: Faults, invalid: Handling) -> list[Notice]:
    """Refuse the batch for its bad rows, or say that they were skipped."""
    if invalid == "reject":
        faults.refuse()
    return [Notice("invalid_rows", f"skipped {plural(faults.total, 'bad row')}: see `errors`")] if faults.total else []


def skipped(code: str, reason: str, rows: pl.DataFrame) -> Notice:
    lines = ", ".join(map(str, rows[ROW].sort().head(5))) + (", ..." if rows.height > 5 else "")
    return Notice(code, f"skipped {plural(rows.height, 'row')} {reason} (line {lines})")


def _where(table: Table, condition: str) -> Table:
    name, colon, value = condition.partition(":")
    if not colon:
        raise Invalid("invalid_request", f'where: write "{condition}" as Column:value')
    column = table.named(name, "where")
    kept = table.filter(column.cell.str.to_lowercase() == value.strip().lower())
    if not kept.frame.height:
        values = ", ".join(_values(table, column.cell)[:8])
        raise Invalid("no_rows", f'where: no row has "{value}" in column "{column.name}", which holds {values}')
    return kept


def _values(table: Table, cell: pl.Expr) -> list[str]:
    """The most common values first, ignoring case and empty cells."""
    groups = table.frame.select(value=cell).filter(pl.col("value") != "")
    counted = groups.group_by(folded=pl.col("value").str.to_lowercase()).agg(pl.col("value").first(), pl.len())
    return counted.sort("len", "value", descending=[True, False])["value"].head(20).to_list()
