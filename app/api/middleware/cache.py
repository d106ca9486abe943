"""ETags for every GET under /v1, and a portfolio's answers served from memory until it changes."""

import threading
import time
from collections import OrderedDict
from collections.abc import Callable
from dataclasses import dataclass

from starlette.datastructures import Headers
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from app.api.traits import portfolio_in
from app.core.errors import PreconditionFailed
from app.service.common.preconditions import Preconditions, etag_of, preconditions

_ENTRY_OVERHEAD_BYTES = 600
_SECONDS_A_DAY = 86_400
CacheKey = tuple[str, bytes, bytes, int]
"""A request's path, query and Accept header, and the day, on which an answer's `stale` depends."""
Generation = tuple[int, int]
"""How often all answers have been invalidated, and how often one portfolio's have."""


@dataclass(frozen=True, slots=True)
class Entry:
    """A successful answer, which holds as long as its portfolio's generation does."""

    etag: str
    headers: list[tuple[bytes, bytes]]
    body: bytes
    generation: Generation


class AnswerCache:
    """Answers in memory. The least recently used go first once `capacity` bytes are held."""

    def __init__(self, capacity: int) -> None:
        self.capacity = capacity
        self.size = 0
        self._entries: OrderedDict[CacheKey, Entry] = OrderedDict()
        self._changes: dict[str | None, int] = {None: 0}
        self._lock = threading.Lock()

    def invalidate(self, portfolio: str | None) -> None:
        """Outdate one portfolio's answers, or all if it is None. Any thread may call this."""
        with self._lock:
            self._changes[portfolio] = self._changes.get(portfolio, 0) + 1

    def generation(self, portfolio: str) -> Generation:
        """The portfolio's generation. Take it before computing an answer, so that a write meanwhile outdates it."""
        return self._changes[None], self._changes.get(portfolio, 0)

    def get(self, key: CacheKey, generation: Generation) -> Entry | None:
        entry = self._entries.get(key)
        if entry is None or entry.generation != generation:
            return None
        self._entries.move_to_end(key)
        return entry

    def put(self, key: CacheKey, entry: Entry) -> None:
        if _size(key, entry) > self.capacity // 4:
            return
        if replaced := self._entries.pop(key, None):
            self.size -= _size(key, replaced)
        self._entries[key] = entry
        self.size += _size(key, entry)
        while self.size > self.capacity:
            oldest_key, oldest = self._entries.popitem(last=False)
            self.size -= _size(oldest_key, oldest)


class Caching:
    """ASGI middleware. It uses the cache only while `hears_changes` says that other processes' writes are heard."""

    def __init__(self, app: ASGIApp, cache: AnswerCache, hears_changes: Callable[[], bool]) -> None:
        self.app = app
        self.cache = cache
        self.hears_changes = hears_changes

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] != "http" or not scope["path"].startswith("/v1/"):
            return await self.app(scope, receive, send)
        headers = dict(scope["headers"])
        conditions = _preconditions_of(scope) if b"if-match" in headers or b"if-none-match" in headers else None
        if scope["method"] != "GET":
            preconditions.set(conditions)
            return await self.app(scope, receive, send)
        use_cache = scope["traits"].cached and self.hears_changes()
        day = int(time.time()) // _SECONDS_A_DAY
        accept = b",".join(value for name, value in scope["headers"] if name == b"accept")
        key = (scope["path"], scope["query_string"], accept, day)
        generation = self.cache.generation(portfolio_in(scope["path"]) or "")
        if use_cache and (entry := self.cache.get(key, generation)):
            scope["served_from"] = "memory"
            return await _send_entry(entry, conditions, send)

        messages = await self._run_route(scope, receive)
        if messages[0]["status"] != 200:
            for message in messages:
                await send(message)
            return None
        entry = _make_entry(messages, generation)
        if use_cache:
            self.cache.put(key, entry)
        return await _send_entry(entry, conditions, send)

    async def _run_route(self, scope: Scope, receive: Receive) -> list[Message]:
        """The route's response, held back: its start, then the parts of its body."""
        messages: list[Message] = []

        async def collect(message: Message) -> None:
            messages.append(message)

        await self.app(scope, receive, collect)
        return messages


def _make_entry(messages: list[Message], generation: Generation) -> Entry:
    start, *parts = messages
    body = b"".join(part.get("body", b"") for part in parts)
    etag = etag_of(body)
    return Entry(etag=etag, headers=[*_validators(etag), *start["headers"]], body=body, generation=generation)


def _validators(etag: str) -> list[tuple[bytes, bytes]]:
    return [(b"etag", etag.encode()), (b"cache-control", b"private, no-cache"), (b"vary", b"Accept")]


def _preconditions_of(scope: Scope) -> Preconditions:
    """A header that is sent on several lines is one list."""
    headers = Headers(scope=scope)
    if_match, if_none_match = (
        ", ".join(headers.getlist(name)) if name in headers else None for name in ("if-match", "if-none-match")
    )
    return Preconditions(if_match, if_none_match)


async def _send_entry(entry: Entry, conditions: Preconditions | None, send: Send) -> None:
    """Send the answer, or 304 if the caller has it already."""
    if conditions and not conditions.match(entry.etag):
        raise PreconditionFailed("precondition_failed", "If-Match: the answer has another ETag now")
    if conditions and not conditions.none_match(entry.etag):
        await send({"type": "http.response.start", "status": 304, "headers": _validators(entry.etag)})
        await send({"type": "http.response.body"})
    else:
        await send({"type": "http.response.start", "status": 200, "headers": entry.headers})
        await send({"type": "http.response.body", "body": entry.body})


def _size(key: CacheKey, entry: Entry) -> int:
    path, query, accept, _ = key
    return len(entry.body) + len(path) + len(query) + len(accept) + _ENTRY_OVERHEAD_BYTES
