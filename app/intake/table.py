"""A file as a table of text, and the faults found in it."""

import re
import unicodedata
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, lru_cache
from typing import Any

import polars as pl

from app.core.errors import Fault, Invalid, Notice, Problem, plural, suggestion
from app.core.limits import require_within
from app.intake.costs import Cost

MAX_FAULTS = 100
ROW = "row"
COLUMN = "column"
"""Where a table was unpivoted, this holds the name of the column that each row came from."""
BLANKS = " \t\n\r\v\f\x1a\xa0\u2007\u2009\u200b\u200e\u200f\u202f\u3000\ufeff"
_SPARE_LINES = 1000  # For titles, footers and empty lines.
_SLICE = 1 << 20
_FEW_CELLS = 5_000_000
_CELLS_A_BYTE = 10


def trimmed(cells: pl.Expr) -> pl.Expr:
    return cells.str.strip_chars(BLANKS)


def require_lines(lines: int) -> None:
    """Hold a file to the limit on rows before it is parsed, when its lines must stand for them."""
    require_within("max_rows", lines - _SPARE_LINES, "the file has more than {} rows")


def require_size(rows: int, columns: int, lines: int = 0) -> None:
    require_within("max_rows", rows, "the file has more than {} rows")
    require_within("max_columns", columns, "the file has more than {} columns")
    require_within("max_cells", max(rows, lines) * columns, "the file has more than {} cells")


def require_filled(rows: int, columns: int, size: int) -> None:
    """Refuse a table that leaves out nearly all its cells, for a file of `size` bytes.

    A cell costs memory even if it is left out, so a few short lines under a long header could take gigabytes.
    """
    if rows * columns > max(_FEW_CELLS, _CELLS_A_BYTE * size):
        detail = f"most of the file's {rows:,} rows leave out nearly all of its {columns:,} columns"
        raise Invalid("unreadable_file", f"{detail}; remove the empty rows or columns")


@lru_cache(maxsize=4096)
def _key(name: str) -> str:
    return re.sub(r"[\W_]+", "", unicodedata.normalize("NFKC", name).casefold())


def key(name: str) -> str:
    """Return the form in which column names are compared: no case, spaces or punctuation."""
    return _key(name[:200])


@dataclass(frozen=True)
class Column:
    name: str
    """The name as the user wrote it."""
    place: str
    """The column's name in the table's frame: "0", "1", and so on."""

    @property
    def cell(self) -> pl.Expr:
        return pl.col(self.place)

    @property
    def label(self) -> str:
        """The name by which a message or an option refers to the column, even if it has none."""
        return self.name[:200] or f"column {int(self.place) + 1}"


@dataclass(frozen=True)
class Table:
    names: Sequence[str]
    frame: pl.DataFrame
    """`row`, then trimmed text in columns "0", "1", ... An empty cell is ""; a missing JSON field is null."""
    form: dict[str, Any] = field(default_factory=dict)
    """How the file was saved, as fields of a `Reading`."""
    notices: Sequence[Notice] = ()
    titles: Sequence[Sequence[str]] = ()
    """The cells of each line above the header."""
    unusable: Mapping[str, Problem] = field(default_factory=dict)
    """Why a column cannot play a role, by its place. It does no harm while it plays none."""
    roles: Mapping[str, str] = field(default_factory=dict)
    """The place of each role that was found by contents, and not by a usual name."""
    date_parts: Mapping[str, str] = field(default_factory=dict)
    """The names of the columns whose quarter, month or day was joined to the year."""
    cost: Cost = field(default_factory=lambda: Cost(sent=0))
    """What the file has cost so far. A reader that makes more rows than the table has charges them here."""

    @cached_property
    def columns(self) -> list[Column]:
        return [Column(name, str(n)) for n, name in enumerate(self.names)]

    def matching(self, names: Iterable[str]) -> list[Column]:
        keys = {key(name) for name in names}
        return [column for column in self.columns if key(column.name) in keys]

    def named(self, name: str, option: str) -> Column:
        """Return the column that the user picked with an option."""
        matches = self.matching([name]) or [column for column in self.columns if key(column.label) == key(name)]
        matches = [column for column in matches if column.name == name] or matches
        if len(matches) > 1:
            raise Invalid("ambiguous_column", f'{option}: several columns are called "{name}"; rename one')
        if not matches:
            advice = suggestion(name, self.names) or f"; the columns are {self.listed()}"
            raise Invalid("missing_column", f'{option}: there is no column "{name}"{advice}')
        return matches[0]

    def listed(self) -> str:
        return ", ".join(f'"{name[:40]}"' for name in list(filter(None, self.names))[:20]) or "missing"

    @property
    def separator(self) -> str | None:
        return self.form.get("separator")

    def with_blanks(self) -> "Table":
        """Return the table with an empty cell for each missing JSON field."""
        return replace(self, frame=self.frame.fill_null(""))

    def filter(self, keep: pl.Expr) -> "Table":
        return replace(self, frame=self.frame.filter(keep))

    def with_column(self, name: str, cells: pl.Series) -> "Table":
        frame = self.frame.with_columns(cells.alias(str(len(self.names))))
        return replace(self, names=[*self.names, name], frame=frame)

    def without(self, columns: Collection[Column]) -> "Table":
        """Return the table as if these columns were empty and had no names. The others keep their places."""
        places = {column.place for column in columns}
        return replace(
            self,
            names=["" if column.place in places else column.name for column in self.columns],
            frame=self.frame.with_columns(pl.lit("").alias(place) for place in places),
            roles={role: place for role, place in self.roles.items() if place not in places},
            unusable={place: problem for place, problem in self.unusable.items() if place not in places},
        )


class Faults:
    """A collector of bad rows. All are counted, and the first few are kept for the user."""

    def __init__(self) -> None:
        self._kept: list[Fault] = []
        self.total = 0

    def remove(
        self, rows: pl.DataFrame, bad: pl.Expr, column: str, cell: str, why: str | Callable[[str], str]
    ) -> pl.DataFrame:
        """Note the `bad` rows against the user's `column`, whose text is in `cell`, and return the others."""
        if not rows.select(bad.any()).item():
            return rows
        bad_rows = rows.filter(bad)
        self.total += bad_rows.height
        # The cells of an unpivoted table came from many of the user's columns, so each row names its own.
        unpivoted = COLUMN in bad_rows.columns and cell in ("rating", "to", "count")
        column_name = pl.col(COLUMN) if unpivoted else pl.lit(column)
        for row, value, name in bad_rows.bottom_k(MAX_FAULTS, by=ROW).select(ROW, cell, name=column_name).iter_rows():
            message = why if isinstance(why, str) else why(value[:200])
            self._kept.append(Fault(message, row=row, column=name[:200], value=value[:200]))
        return rows.filter(~bad)

    @property
    def first(self) -> list[Fault]:
        return sorted(self._kept, key=lambda fault: fault.row or 0)[:MAX_FAULTS]

    def refuse(self) -> None:
        """Refuse the whole batch if any row was bad."""
        if self.total:
            more = f" (and {plural(self.total - 1, 'more bad row')})" if self.total > 1 else ""
            raise Invalid("invalid_rows", f"{self.first[0]}{more}", self.first, self.total)

    def settle(self, invalid: str) -> list[Notice]:
        """Refuse the batch for its bad rows, or say that they were skipped."""
        if invalid == "reject":
            self.refuse()
        return [Notice("invalid_rows", f"skipped {plural(self.total, 'bad row')}: see `errors`")] if self.total else []


def refusal(message: str, row: int | None = None, column: str | None = None) -> Invalid:
    fault = Fault(message[:400], row, column and column[:200])
    return Invalid("invalid_rows", str(fault), [fault])


def require_some(stored: pl.DataFrame, notices: Sequence[Notice], faults: Faults) -> None:
    """Refuse a file that has rows, if none of them is left to be `stored`. The `notices` say what became of them."""
    if stored.height:
        return
    reasons = [notice.message for notice in notices if notice.message.startswith("skipped")]
    reason = str(faults.first[0]) if faults.total else "; ".join(reasons) or "no row has a value"
    raise Invalid("no_rows", f"the file has rows, but nothing to store: {reason}", faults.first, faults.total)


def skipped(code: str, reason: str, rows: pl.DataFrame) -> Notice:
    lines = ", ".join(map(str, rows[ROW].unique().sort().head(5))) + (", ..." if rows[ROW].n_unique() > 5 else "")
    return Notice(code, f"skipped {plural(rows.height, 'row')} {reason} (line {lines})")


def by_distinct(texts: pl.Series, read: Callable[[str], Any], dtype: type[pl.DataType]) -> pl.Series:
    """Apply `read` once to each distinct text: there are few ratings or periods, however long the file."""
    distinct, codes = coded(texts)
    return pl.Series([read(text) for text in distinct], dtype=dtype).gather(codes)


def coded(texts: pl.Series) -> tuple[pl.Series, pl.Series]:
    """Return the distinct texts in order, and each row's position among them."""
    parts = [texts.slice(start, _SLICE).unique() for start in range(0, len(texts) or 1, _SLICE)]
    distinct = pl.concat(parts).unique().sort()
    return distinct, texts.cast(pl.Enum(distinct)).to_physical()
