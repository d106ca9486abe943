"""The options that say how to read a file, and the answer that says how it was read."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Annotated, ClassVar, Literal

import polars as pl
from pydantic import Field

from app.core.complaints import described
from app.core.errors import Fault, Invalid, Notice
from app.core.schema import Label, Strict
from app.intake.cells.numbers import Mark
from app.intake.costs import ROW_BYTES
from app.ratings.cures import Cures

_ENCODING_PATTERN = described(r"^[A-Za-z0-9_-]{1,30}$", "the name of an encoding, such as cp1250")
Handling = Annotated[
    Literal["reject", "skip"], Field(description="Refuse a batch with bad rows, or take the rest and list them.")
]


class FileOptions(Strict):
    """How to read any table."""

    lists: ClassVar[tuple[str, ...]]
    """The names under which JSON may hold the rows."""
    layouts: ClassVar[Sequence[Sequence[str]]]
    """The roles that each form of the table needs."""
    row_bytes: ClassVar[int] = ROW_BYTES
    """The memory that each row needs once it is read, beside its cells."""

    where: list[Label] = Field(default=[], max_length=20)
    """Keep only the rows with `Column:value`, such as `Agency:S&P`."""
    ignore: list[Label] = Field(default=[], max_length=100)
    """Columns to leave out. One that could change the result is otherwise used or refused."""
    sheet: Label | None = None
    """Of a workbook. Needed only when several could hold the table."""
    date_format: Label | None = None
    """A pattern such as `%d/%m/%Y`, `DD/MM/YYYY` or `YYMM`, or excel, sas, stata or unix. For ambiguous dates."""
    decimal: Mark | None = None
    """Needed only when the mark in every number, as in `1,234`, could also set off thousands."""
    encoding: Annotated[str, Field(pattern=_ENCODING_PATTERN)] | None = None
    """Such as `cp1250`. UTF-8, UTF-16 and code pages 1252 and 932 are detected."""

    @property
    def chosen(self) -> dict[str, str | None]:
        """The columns that the user named, by role."""
        return {}


class ColumnOptions(FileOptions):
    hint: ClassVar[str] = "columns={role}:Column"
    optional_roles: ClassVar[tuple[str, ...]] = ()

    columns: list[Label] = Field(default=[], max_length=20)
    """`role:Column` for a column whose name is unusual, such as `count:Number of firms`."""

    @property
    def chosen(self) -> dict[str, str | None]:
        pairs = dict(choice.partition(":")[::2] for choice in self.columns)
        roles = dict.fromkeys(role for layout in (*self.layouts, self.optional_roles) for role in layout)
        if not pairs.keys() <= roles.keys():
            raise Invalid("invalid_request", f"columns: write role:Column, with a role among {', '.join(roles)}")
        return dict(pairs)


class Reading(Strict):
    """How a file was read."""

    format: str
    compression: str | None = None
    sheet: str | None = None
    encoding: str | None = None
    separator: str | None = None
    header_row: int | None = None
    layout: str = "long"
    """`long`, `wide` for a column per date, or `square`."""
    columns: dict[str, str]
    """The file's column for each role."""
    date_format: str | None = None
    decimal: Mark | None = None
    grades: dict[str, str] = Field(default={})
    """The grade that each rating was read as, for the first 200."""
    rows: int
    """After `where`. Each filled cell of a wide or square table is a row."""


@dataclass(frozen=True)
class Rows:
    """The rows of a file that will be stored, and what became of the others."""

    frame: pl.DataFrame
    reading: Reading
    repeated: int
    skipped: int
    notices: list[Notice]
    faults: list[Fault]
    listed_days: pl.Series | None = None
    """Of a file of events, the days that its rows are of, if its other columns imply events on further days."""
    undated_priors: pl.DataFrame | None = None
    """Of a file of events, the prior ratings that only the stored events could give a date."""
    cures: Mapping[int, Cures] | None = None
    """Of a file of counts with any cure, those of each period by its number."""
