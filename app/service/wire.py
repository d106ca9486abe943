"""Pieces that requests and answers share."""

import base64
import re
from collections.abc import Callable, Sequence
from datetime import UTC, date, datetime, timedelta
from typing import Annotated, Any, Generic, Self, TypeVar

import numpy as np
import orjson
from pydantic import AfterValidator, AwareDatetime, BeforeValidator, Field, TypeAdapter, model_validator

from app.arrays import Floats
from app.errors import Invalid
from app.schema import Strict

Item = TypeVar("Item", bound=Strict)
Source = TypeVar("Source")
Cursor = TypeVar("Cursor")
Record = dict[str, Any]


def _written_out(value: Any) -> Any:
    # pydantic would take a bare number for seconds since 1970.
    if not isinstance(value, date) and not re.match(r"(19|2[01])\d\d-\d\d-\d\d", str(value)):
        raise ValueError("write a date as YYYY-MM-DD, between 1900 and 2199")
    return value


def _storable(value: Record) -> Record:
    try:
        orjson.dumps(value)
    except TypeError as error:
        raise ValueError(f"this cannot be stored: {error}") from None
    return value


SentJson = Annotated[Record, AfterValidator(_storable)]
"""What a family checks later, and is hashed or stored before that."""
Date = Annotated[date, BeforeValidator(_written_out)]
Moment = Annotated[AwareDatetime, BeforeValidator(_written_out), AfterValidator(lambda at: at.astimezone(UTC))]
Serial = Annotated[int, Field(ge=1, lt=2**31)]
JOINED = BeforeValidator(lambda given: ",".join(map(str, given)) if isinstance(given, list) else given)
"""Lets JSON give a list where a query string has commas."""
NullableRows = list[list[float] | None]


def today() -> date:
    return datetime.now(UTC).date()


def require_past(through: date | None) -> None:
    if through and through > today() + timedelta(days=1):
        raise Invalid("invalid_request", f"through: {through} lies in the future, so its ratings cannot be complete")


def nullable_rows(table: Floats) -> NullableRows:
    return [None if np.isnan(row).any() else row.tolist() for row in table]


def matrix_records(grades: Sequence[str], matrix: Sequence[Sequence[float] | None]) -> list[Record]:
    # A grade could be called "from", so the first column takes a name that no grade can have.
    first = "from" if "from" not in grades else " from"
    blank: list[None] = [None] * len(grades)
    rows = zip(grades, matrix, strict=True)
    return [{first: grade, **dict(zip(grades, row or blank, strict=True))} for grade, row in rows]


class Tabular(Strict):
    """An answer that is also served as CSV."""

    def records(self) -> list[Record]:
        raise NotImplementedError


class Span(Strict):
    start: Date | None = Field(None, alias="from")
    end: Date | None = Field(None, alias="to")

    @model_validator(mode="after")
    def _in_order(self) -> Self:
        if self.start and self.end and self.start > self.end:
            raise ValueError(f"from ({self.start}) is after to ({self.end})")
        return self


class PageQuery(Strict):
    limit: int = Field(100, ge=1, le=10_000)
    cursor: str | None = Field(None, max_length=2000)
    """The `next_cursor` of the page before."""

    def first(self, kind: type[Cursor], default: Cursor) -> Cursor:
        """The key of the page's first item."""
        if self.cursor is None:
            return default
        try:
            text = base64.urlsafe_b64decode(self.cursor + "==")
            if b"\\u0000" not in text:
                return TypeAdapter(kind).validate_json(text)
        except ValueError:
            pass
        raise Invalid("invalid_cursor", "cursor: pass the `next_cursor` of an earlier page of this list, unchanged")

    def cut(self, found: Sequence[Source], key: Callable[[Source], Any]) -> tuple[Sequence[Source], str | None]:
        """Split up to `limit` + 1 rows into the page and the cursor of the next."""
        if len(found) <= self.limit:
            return found, None
        return found[: self.limit], base64.urlsafe_b64encode(orjson.dumps(key(found[self.limit]))).decode().rstrip("=")


class Page(Tabular, Generic[Item]):
    items: list[Item]
    next_cursor: str | None

    def records(self) -> list[Record]:
        return [flat(item.model_dump(mode="json")) for item in self.items]


def flat(value: Any, prefix: str = "") -> Record:
    """{"a": {"b": [1, 2]}} as {"a.b.0": 1, "a.b.1": 2}."""
    if not isinstance(value, dict | list):
        return {prefix: value}
    parts = value.items() if isinstance(value, dict) else enumerate(value)
    return {name: cell for key, part in parts for name, cell in flat(part, f"{prefix}.{key}".lstrip(".")).items()}
