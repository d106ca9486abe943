"""A file as a table of text, and the faults found in it."""

import re
import unicodedata
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import polars as pl

from app.errors import Fault, Invalid, Notice, plural, suggestion

MAX_FAULTS = 100
ROW = "row"


def key(name: str) -> str:
    """The form in which column names are compared: no case, spaces or punctuation."""
    return re.sub(r"[\W_]+", "", unicodedata.normalize("NFKC", name).casefold())


@dataclass(frozen=True)
class Column:
    name: str
    """As the user wrote it."""
    cell: pl.Expr


@dataclass(frozen=True)
class Table:
    names: Sequence[str]
    frame: pl.DataFrame
    """`row`, then trimmed text in columns "0", "1", ... An empty cell is ""; a missing JSON field is null."""
    form: dict[str, str] = field(default_factory=dict)
    """How the file was saved: its format, encoding and separator."""
    notices: Sequence[Notice] = ()

    def matching(self, names: Iterable[str]) -> list[Column]:
        keys = {key(name) for name in names}
        return [Column(name, pl.col(str(n))) for n, name in enumerate(self.names) if key(name) in keys]

    def named(self, name: str, option: str) -> Column:
        """The column that the user picked with an option."""
        found = self.matching([name])
        found = [column for column in found if column.name == name] or found
        if len(found) > 1:
            raise Invalid("ambiguous_column", f'{option}: several columns are called "{name}"; rename one')
        if not found:
            advice = suggestion(name, self.names) or f"; the columns are {self.listed()}"
            raise Invalid("missing_column", f'{option}: there is no column "{name}"{advice}')
        return found[0]

    def listed(self) -> str:
        return ", ".join(f'"{name[:40]}"' for name in self.names[:20]) or "missing"

    @property
    def separator(self) -> str | None:
        return self.form.get("separator")

    def with_blanks(self) -> "Table":
        """A missing JSON field counts as an empty cell."""
        return replace(self, frame=self.frame.fill_null(""))

    def filter(self, keep: pl.Expr) -> "Table":
        return replace(self, frame=self.frame.filter(keep))


class Faults:
    """Collects bad rows. All are counted, and the first few are kept for the user."""

    def __init__(self) -> None:
        self._kept: list[Fault] = []
        self.total = 0

    def remove(
        self, rows: pl.DataFrame, bad: pl.Expr, column: str, cell: str, why: str | Callable[[str], str]
    ) -> pl.DataFrame:
        """Note the `bad` rows against the user's `column`, whose text is in `cell`, and return the others."""
        found = rows.filter(bad)
        if not found.height:
            return rows
        self.total += found.height
        for row, value in found.head(MAX_FAULTS).select(ROW, cell).iter_rows():
            self._kept.append(Fault(why if isinstance(why, str) else why(value[:200]), row, column, value[:200]))
        return rows.filter(~bad)

    @property
    def first(self) -> list[Fault]:
        return sorted(self._kept, key=lambda fault: fault.row or 0)[:MAX_FAULTS]

    def refuse(self) -> None:
        """Refuse the whole batch if any row was bad."""
        if self.total:
            more = f" (and {plural(self.total - 1, 'more bad row')})" if self.total > 1 else ""
            raise Invalid("invalid_rows", f"{self.first[0]}{more}", self.first, self.total)


def by_distinct(texts: pl.Series, read: Callable[[str], Any], dtype: type[pl.DataType]) -> pl.Series:
    """Apply `read` once to each distinct text: there are few ratings or periods, however long the file."""
    distinct = texts.unique()
    values = pl.Series([read(text) for text in distinct], dtype=dtype)
    return texts.replace_strict(distinct, values, return_dtype=dtype) if len(texts) else values
