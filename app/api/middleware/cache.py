"""ETags for every GET, and a portfolio's answers served from memory until it changes."""

import hashlib
import threading
import time
from collections import OrderedDict
from collections.abc import Callable
from dataclasses import dataclass

from starlette.types import ASGIApp, Message, Receive, Scope, Send

from app.api.traits import portfolio_in

_BYTES_AN_ENTRY = 600
Key = tuple[str, bytes, bytes, int]


@dataclass(frozen=True, slots=True)
class Entry:
    etag: bytes
    headers: list[tuple[bytes, bytes]]
    body: bytes
    generation: tuple[int, int]


class AnswerCache:
    """The least recently used answers go first once `capacity` bytes are held."""

    def __init__(self, capacity: int) -> None:
        self.capacity = capacity
        self.size = 0
        self._entries: OrderedDict[Key, Entry] = OrderedDict()
        self._changes: dict[str | None, int] = {None: 0}
        self._lock = threading.Lock()

    def invalidate(self, portfolio: str | None) -> None:
        """One portfolio's answers, or all. Any thread may call this."""
        with self._lock:
            self._changes[portfolio] = self._changes.get(portfolio, 0) + 1

    def generation(self, portfolio: str) -> tuple[int, int]:
        """Taken before an answer is computed, so that a write in the meantime outdates it."""
        return self._changes[None], self._changes.get(portfolio, 0)

    def get(self, key: Key, generation: tuple[int, int]) -> Entry | None:
        entry = self._entries.get(key)
        if entry is None or entry.generation != generation:
            return None
        self._entries.move_to_end(key)
        return entry

    def put(self, key: Key, entry: Entry) -> None:
        if _weight(key, entry) > self.capacity // 4:
            return
        if replaced := self._entries.pop(key, None):
            self.size -= _weight(key, replaced)
        self._entries[key] = entry
        self.size += _weight(key, entry)
        while self.size > self.capacity:
            self.size -= _weight(*self._entries.popitem(last=False))


class Polling:
    """ASGI middleware. `trusted` says whether other processes' writes are being heard."""

    def __init__(self, app: ASGIApp, cache: AnswerCache, trusted: Callable[[], bool]) -> None:
        self.app = app
        self.cache = cache
        self.trusted = trusted

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] != "http" or scope["method"] != "GET" or not scope["path"].startswith("/v1/"):
            return await self.app(scope, receive, send)
        headers = dict(scope["headers"])
        kept = portfolio_in(scope["path"]) if scope["traits"].cached and self.trusted() else None
        # The day is in the key because `stale` depends on it.
        key = (scope["path"], scope["query_string"], headers.get(b"accept", b""), int(time.time()) // 86400)
        generation = self.cache.generation(kept or "")
        entry = self.cache.get(key, generation) if kept else None
        if entry is not None:
            scope["served_from"] = "memory"
        else:
            messages: list[Message] = []

            async def collect(message: Message) -> None:
                messages.append(message)

            await self.app(scope, receive, collect)
            if messages[0]["status"] != 200:
                for message in messages:
                    await send(message)
                return None
            entry = _entry(messages, generation)
            if kept:
                self.cache.put(key, entry)
        known = headers.get(b"if-none-match", b"")
        if entry.etag in known or known == b"*":
            await send({"type": "http.response.start", "status": 304, "headers": entry.headers[:3]})
            return await send({"type": "http.response.body"})
        await send({"type": "http.response.start", "status": 200, "headers": entry.headers})
        return await send({"type": "http.response.body", "body": entry.body})


def _entry(messages: list[Message], generation: tuple[int, int]) -> Entry:
    body = b"".join(message.get("body", b"") for message in messages[1:])
    etag = b'"' + hashlib.blake2b(body, digest_size=16).hexdigest().encode() + b'"'
    validators = [(b"etag", etag), (b"cache-control", b"private, no-cache"), (b"vary", b"Accept")]
    return Entry(etag, [*validators, *messages[0]["headers"]], body, generation)


def _weight(key: Key, entry: Entry) -> int:
    return len(entry.body) + len(key[0]) + len(key[1]) + len(key[2]) + _BYTES_AN_ENTRY
