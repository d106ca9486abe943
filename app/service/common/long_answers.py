"""Answers with a list so long that it stays a table of columns until it is sent."""

from collections.abc import Iterator
from dataclasses import dataclass

import polars as pl

from app.service.common.tables import Record, Tabular

_SHORT_ROWS = 1000
_PART_ROWS = 100  # Larger parts live long enough to set off full garbage collections, which stop every thread.


@dataclass(frozen=True)
class LongAnswer:
    summary: Tabular
    """The answer without its list."""
    field: str
    """The list's name in the answer."""
    rows: pl.DataFrame | None
    """The list's items, or None if the caller does not want them."""

    @property
    def is_short(self) -> bool:
        return self.rows is None or self.rows.height <= _SHORT_ROWS

    def whole(self) -> Tabular:
        return self.summary if self.rows is None else self.holding(self.rows.to_dicts())

    def parts(self) -> Iterator[Tabular]:
        """Yield the answer again and again, each time with the next few items as its list."""
        if self.rows is not None:
            for rows in self.rows.iter_slices(_PART_ROWS):
                yield self.holding(rows.to_dicts())

    def holding(self, items: list[Record]) -> Tabular:
        """Return the answer with these items. It validates them in one call, which is far faster than building each."""
        return self.summary.model_validate(dict(self.summary) | {self.field: items})

    def is_ascii(self) -> bool:
        """Return whether all the text in the list is ASCII."""
        texts = [] if self.rows is None else self.rows.select(pl.col(pl.String)).get_columns()
        return not any(column.str.contains(r"[^\x00-\x7f]").any() for column in texts)
