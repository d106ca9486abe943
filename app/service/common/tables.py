"""Answers as tables, for callers that ask for CSV."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from app.core.arrays import Floats
from app.core.schema import Strict

Record = dict[str, Any]
NullableRows = list[list[float] | None]


class Tabular(Strict):
    """An answer that is also served as CSV."""

    def records(self) -> list[Record]:
        raise NotImplementedError


def nullable_rows(table: Floats) -> NullableRows:
    """Return a table's rows, with None for each row that holds a NaN."""
    return [None if np.isnan(row).any() else row.tolist() for row in table]


def matrix_records(grades: Sequence[str], matrix: Sequence[Sequence[float] | None]) -> list[Record]:
    """Return one record for each row of a matrix: its grade, then its cells under the names of their grades."""
    # A grade could be called "from", so the first column takes a name that no grade can have.
    origin_column = " from" if "from" in grades else "from"
    blank: list[None] = [None] * len(grades)
    records: list[Record] = []
    for grade, row in zip(grades, matrix, strict=True):
        cells = dict(zip(grades, row or blank, strict=True))
        records.append({origin_column: grade, **cells})
    return records


def flat(value: Any, prefix: str = "") -> Record:
    """Flatten nested JSON into one record: {"a": {"b": [1, 2]}} becomes {"a.b.0": 1, "a.b.1": 2}."""
    if not isinstance(value, dict | list):
        return {prefix: value}
    parts = value.items() if isinstance(value, dict) else enumerate(value)
    record: Record = {}
    for key, part in parts:
        record |= flat(part, f"{prefix}.{key}".lstrip("."))
    return record
