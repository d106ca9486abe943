"""Refuse a body that is too large without reading it whole, and let only a few heavy requests run at once."""

import asyncio

from starlette.exceptions import HTTPException
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from app.core.errors import Unavailable
from app.core.limits import limits, over

_HEAVY_BYTES = 1 << 20
_WAIT_SECONDS = 60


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


class HeavyLimit:
    """ASGI middleware that runs a few heavy requests at once.

    The others wait here and hold no thread, connection or body, which light requests need.
    """

    def __init__(self, app: ASGIApp) -> None:
        self.app = app
        self._slots = asyncio.Semaphore(limits().max_heavy_requests)

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] != "http" or not _is_heavy(scope):
            return await self.app(scope, receive, send)
        try:
            await asyncio.wait_for(self._slots.acquire(), _WAIT_SECONDS)
        except TimeoutError:
            raise Unavailable("busy", "the service is busy with other heavy requests; try again") from None
        try:
            return await self.app(scope, receive, send)
        finally:
            self._slots.release()


def _is_heavy(scope: Scope) -> bool:
    return scope["traits"].heavy or _content_length(scope) > _HEAVY_BYTES


def _content_length(scope: Scope) -> int:
    return int(dict(scope["headers"]).get(b"content-length", 0))
