"""Refuse a body that is too large without reading it whole, and let only a few heavy requests run at once."""

import asyncio

from starlette.exceptions import HTTPException
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from app.core.errors import Unavailable
from app.core.limits import limits, over

_HEAVY_BYTES = 1 << 20
_WAIT_SECONDS = 60


class BodyLimit:
    """ASGI middleware."""

    def __init__(self, app: ASGIApp) -> None:
        self.app = app

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] != "http" or scope["method"] == "GET":
            return await self.app(scope, receive, send)
        name, read = "max_upload_bytes" if scope["traits"].large_body else "max_body_bytes", 0
        limit, refusal = getattr(limits(), name), over(name, "the body is larger than {} bytes")
        if _declared(scope) > limit:
            raise refusal

        async def limited() -> Message:
            nonlocal read
            message = await receive()
            if (read := read + len(message.get("body", b""))) > limit:
                raise HTTPException(refusal.status, refusal.detail)  # FastAPI hides any other error of a body.
            return message

        return await self.app(scope, limited, send)


class HeavyLimit:
    """ASGI middleware. The others wait here and hold no thread, connection or body, which light requests need."""

    def __init__(self, app: ASGIApp) -> None:
        self.app = app
        self._slots = asyncio.Semaphore(limits().max_heavy_requests)

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] != "http" or not (scope["traits"].heavy or _declared(scope) > _HEAVY_BYTES):
            return await self.app(scope, receive, send)
        try:
            await asyncio.wait_for(self._slots.acquire(), _WAIT_SECONDS)
        except TimeoutError:
            raise Unavailable("busy", "the service is busy with other heavy requests; try again") from None
        try:
            return await self.app(scope, receive, send)
        finally:
            self._slots.release()


def _declared(scope: Scope) -> int:
    return int(dict(scope["headers"]).get(b"content-length", 0))
