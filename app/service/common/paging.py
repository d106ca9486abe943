"""Lists that are served a page at a time."""

import base64
from collections.abc import Callable, Sequence
from typing import Any, Generic, TypeVar

import orjson
from pydantic import Field, TypeAdapter

from app.core.errors import Invalid
from app.core.schema import Strict
from app.service.common.tables import Record, Tabular, flat

Item = TypeVar("Item", bound=Strict)
Source = TypeVar("Source")
Cursor = TypeVar("Cursor")


class PageQuery(Strict):
    limit: int = Field(100, ge=1, le=10_000)
    cursor: str | None = Field(None, max_length=2000)
    """The `next_cursor` of the page before."""

    def first(self, kind: type[Cursor], default: Cursor) -> Cursor:
        """Return the key of the page's first item, which is `default` on the first page."""
        if self.cursor is None:
            return default
        try:
            text = base64.urlsafe_b64decode(self.cursor + "==")
            if b"\\u0000" not in text:
                return TypeAdapter(kind).validate_json(text)
        except ValueError:
            pass
        raise Invalid("invalid_cursor", "cursor: pass the `next_cursor` of an earlier page of this list, unchanged")

    def cut(self, rows: Sequence[Source], key: Callable[[Source], Any]) -> tuple[Sequence[Source], str | None]:
        """Split up to `limit` + 1 rows into the page and the cursor of the next."""
        if len(rows) <= self.limit:
            return rows, None
        next_key = orjson.dumps(key(rows[self.limit]))
        cursor = base64.urlsafe_b64encode(next_key).decode().rstrip("=")
        return rows[: self.limit], cursor


class Page(Tabular, Generic[Item]):
    items: list[Item]
    next_cursor: str | None

    def records(self) -> list[Record]:
        return [flat(item.model_dump(mode="json")) for item in self.items]
