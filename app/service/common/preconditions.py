"""If-Match and If-None-Match (RFC 9110, section 13). A write checks them under its lock, so no other comes between."""

import hashlib
import re
from collections.abc import Callable
from contextvars import ContextVar
from dataclasses import dataclass

from pydantic import BaseModel

from app.core.errors import PreconditionFailed

_ENTITY_TAG = re.compile(r'(W/)?("[^"]*")')


@dataclass(frozen=True, slots=True)
class Preconditions:
    """A request's two headers, as they were sent."""

    if_match: str | None = None
    if_none_match: str | None = None

    def match(self, etag: str | None) -> bool:
        """Say whether If-Match holds. `etag` is None for something that does not exist. A weak tag never matches."""
        if self.if_match is None:
            return True
        return etag is not None and (self.if_match.strip() == "*" or ("", etag) in _ENTITY_TAG.findall(self.if_match))

    def none_match(self, etag: str | None) -> bool:
        if self.if_none_match is None or etag is None:
            return True
        listed = [tag for _, tag in _ENTITY_TAG.findall(self.if_none_match)]
        return self.if_none_match.strip() != "*" and etag not in listed


preconditions: ContextVar[Preconditions | None] = ContextVar("preconditions", default=None)
"""Those of the write that is being served, if it has any."""


def etag_of(body: bytes) -> str:
    return f'"{hashlib.blake2b(body, digest_size=16).hexdigest()}"'


def require_preconditions(what: str, current: Callable[[], BaseModel | None]) -> None:
    """Refuse a write whose preconditions fail. `current` gives the answer to a GET of `what`, or None."""
    if (given := preconditions.get()) is None:
        return
    answer = current()
    etag = None if answer is None else etag_of(answer.model_dump_json(by_alias=True).encode())
    if not given.match(etag):
        why = "does not exist" if etag is None else "has another ETag now; get it again, as JSON"
        raise PreconditionFailed("precondition_failed", f"If-Match: {what} {why}")
    if not given.none_match(etag):
        raise PreconditionFailed("precondition_failed", f"If-None-Match: {what} exists")
