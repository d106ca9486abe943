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
    return [None if np.isnan(row).any() else row.tolist() for row in table]


def matrix_records(grades: Sequence[str], matrix: Sequence[Sequence[float] | None]) -> list[Record]:
    # A grade could be called "from", so the first column takes a name that no grade can have.
    first = "from" if "from" not in grades else " from"
    blank: list[None] = [None] * len(grades)
    rows = zip(grades, matrix, strict=True)
    return [{first: grade, **dict(zip(grades, row or blank, strict=True))} for grade, row in rows]


def flat(value: Any, prefix: str = "") -> Record:
    """{"a": {"b": [1, 2]}} as {"a.b.0": 1, "a.b.1": 2}."""
    if not isinstance(value, dict | list):
        return {prefix: value}
    parts = value.items() if isinstance(value, dict) else enumerate(value)
    return {name: cell for key, part in parts for name, cell in flat(part, f"{prefix}.{key}".lstrip(".")).items()}
