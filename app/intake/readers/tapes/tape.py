"""A tape while it is read: its cells by role, and what has been found wrong with them."""

from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, field

import polars as pl

from app.core.errors import Notice
from app.intake.cells.contents import Contents
from app.intake.table import Column, Faults, Table
from app.losses.staging import Arrears
from app.ratings.scales import error_complaint, is_spreadsheet_error


@dataclass(frozen=True)
class Tape:
    table: Table
    columns: Mapping[str, Column]
    chosen: Collection[str]
    """The roles whose columns the request names."""
    rows: pl.DataFrame
    """The text of each role. That of a role without a column is empty."""
    arrears: Arrears
    faults: Faults = field(default_factory=Faults)
    notices: list[Notice] = field(default_factory=list)

    def name(self, role: str) -> str:
        """Return the file's name for a role's column, or else the role's own."""
        return self.columns[role].name if role in self.columns else role

    def is_as_documented(self, role: str) -> bool:
        """Return whether a program sent a role as JSON under its own name, and so knows its unit."""
        return self.table.form["format"] in ("json", "jsonl") and self.name(role) == role

    def contents(self, role: str) -> Contents:
        return Contents(self.columns[role], self.rows[role])

    def fault(self, bad: pl.Expr | pl.Series, role: str, why: str | Callable[[str], str]) -> None:
        is_bad = pl.lit(bad) if isinstance(bad, pl.Series) else bad
        self.faults.remove(self.rows, is_bad.fill_null(False), self.name(role), role, why)

    def reject(self, bad: pl.Expr | pl.Series, role: str, why: str) -> None:
        """Note the `bad` cells of a role, each with its text and then `why`."""

        def message(text: str) -> str:
            return f"{role}: " + (error_complaint(text) if is_spreadsheet_error(text) else f'"{text}" {why}')

        self.fault(bad, role, message)

    def warn(self, code: str, message: str) -> None:
        self.notices.append(Notice(code, message))
