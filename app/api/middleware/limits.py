"""Refuse a body that is too large without reading it whole, and let only a few heavy requests run at once."""

import asyncio
import time
from collections import deque

from starlette.concurrency import run_in_threadpool
from starlette.exceptions import HTTPException
from starlette.requests import ClientDisconnect
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from app.core.limits import limits, over
from app.core.memory import Budget, Reservation, busy, expect, reservation

_HEAVY_BYTES = 1 << 20
_WAIT_SECONDS = 60
_SLOWEST_BYTES_A_SECOND = 4096
# These are bytes of memory for each byte of a body. A file's true cost is known only once it has come.
_USUAL_FILE_COST = 10
_JSON_BODY_COST = 40


class BodyLimit:
    """ASGI middleware that refuses a body by its Content-Length, or else as soon as too much of it has come."""

    def __init__(self, app: ASGIApp) -> None:
        self.app = app

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] != "http" or scope["method"] == "GET":
            return await self.app(scope, receive, send)
        setting = "max_upload_bytes" if scope["traits"].large_body else "max_body_bytes"
        limit = getattr(limits(), setting)
        refusal = over(setting, "the body is larger than {} bytes")
        if _content_length(scope) > limit:
            raise refusal
        bytes_read = 0

        async def receive_within_limit() -> Message:
            nonlocal bytes_read
            message = await receive()
            bytes_read += len(message.get("body", b""))
            if bytes_read > limit:
                raise HTTPException(refusal.status, refusal.detail)  # FastAPI hides any other error of a body.
            return message

        return await self.app(scope, receive_within_limit, send)


class Turn:
    """A request's claim to one of the slots for heavy requests."""

    def __init__(self, slots: asyncio.Semaphore) -> None:
        self._slots = slots
        self.is_taken = False

    async def take(self) -> None:
        """Wait for a slot, unless the request has one."""
        if self.is_taken:
            return
        try:
            await asyncio.wait_for(self._slots.acquire(), _WAIT_SECONDS)
        except TimeoutError:
            raise busy() from None
        self.is_taken = True

    def end(self) -> None:
        if self.is_taken:
            self._slots.release()


class HeavyLimit:
    """ASGI middleware that runs a few heavy requests at once, within one budget of memory.

    The others wait here and hold no thread, connection or body, which light requests need. A request that proves
    heavy only later, as a packed file does, finds its `Turn` in `scope["turn"]`.
    """

    def __init__(self, app: ASGIApp) -> None:
        self.app = app
        self._slots = asyncio.Semaphore(limits().max_heavy_requests)
        self._budget = Budget(limits().max_memory_bytes)

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        is_heavy = scope["type"] == "http" and scope["traits"].is_heavy(scope["query_string"])
        if scope["type"] != "http" or (scope["method"] == "GET" and not is_heavy):
            return await self.app(scope, receive, send)
        turn = scope["turn"] = Turn(self._slots)
        memory = Reservation(self._budget)
        token = reservation.set(memory)
        caller = _Caller(receive, send)
        try:
            size = await _body_size(scope, caller)
            if is_heavy or size > _HEAVY_BYTES:
                await turn.take()
            if size > _HEAVY_BYTES:
                cost = _USUAL_FILE_COST if scope["traits"].large_body else _JSON_BODY_COST
                await run_in_threadpool(expect, size * cost)
            return await self.app(scope, caller.receive, caller.send)
        finally:
            reservation.reset(token)
            self._budget.release(memory)
            turn.end()


class _Caller:
    """The other end of a request. One that stalls is dropped, since it may hold a slot and memory."""

    def __init__(self, receive: Receive, send: Send) -> None:
        self._receive = receive
        self._send = send
        self._read_ahead: deque[Message] = deque()
        self._is_sending = True
        self._patience = float(limits().max_read_seconds)

    async def read_ahead(self, enough: int) -> int:
        """Take in the body until more than `enough` bytes have come or it ends, and return how many came."""
        body = bytearray()
        while self._is_sending and len(body) <= enough:
            message = await self._next_message()
            if message["type"] == "http.disconnect":
                raise ClientDisconnect
            body += message.get("body", b"")
        self._read_ahead.append({"type": "http.request", "body": bytes(body), "more_body": self._is_sending})
        return len(body)

    async def receive(self) -> Message:
        return self._read_ahead.popleft() if self._read_ahead else await self._next_message()

    async def send(self, message: Message) -> None:
        try:
            async with asyncio.timeout(limits().max_read_seconds):
                await self._send(message)
        except TimeoutError:
            raise ClientDisconnect from None

    async def _next_message(self) -> Message:
        """Waiting uses patience up, and bytes earn it back, so a trickle ends as a silence does."""
        asked_at = time.monotonic()
        try:
            # After the body, a streamed answer listens here for the caller to leave, for as long as it lasts.
            async with asyncio.timeout(self._patience if self._is_sending else None):
                message = await self._receive()
        except TimeoutError:
            detail = over("max_read_seconds", "next to nothing of the body came for {} seconds").detail
            raise HTTPException(408, detail, {"Connection": "close"}) from None
        earned = len(message.get("body", b"")) / _SLOWEST_BYTES_A_SECOND - (time.monotonic() - asked_at)
        self._patience = min(self._patience + earned, limits().max_read_seconds)
        self._is_sending = message.get("more_body", False)
        return message


async def _body_size(scope: Scope, caller: _Caller) -> int:
    """Return a body's size. A chunked one declares none, so enough of it is read to tell whether it is large."""
    if b"transfer-encoding" not in dict(scope["headers"]):
        return _content_length(scope)
    size = await caller.read_ahead(_HEAVY_BYTES)
    if size > _HEAVY_BYTES and not scope["traits"].large_body:
        return limits().max_body_bytes  # FastAPI parses such a body without reserving, so the worst is assumed.
    return size


def _content_length(scope: Scope) -> int:
    return int(dict(scope["headers"]).get(b"content-length", 0))
