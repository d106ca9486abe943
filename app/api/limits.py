"""Refuse a body that is too large, without reading it whole."""

from starlette.exceptions import HTTPException
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from app.limits import limits, over

_UPLOADS = ("/events", "/counts", "/ticks", "/losses")


class BodyLimit:
    """ASGI middleware."""

    def __init__(self, app: ASGIApp) -> None:
        self.app = app

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] != "http" or scope["method"] == "GET":
            return await self.app(scope, receive, send)
        name = "max_upload_bytes" if scope["path"].endswith(_UPLOADS) else "max_body_bytes"
        limit, refusal = (
            getattr(limits(), name),
            HTTPException(413, over(name, "the body is larger than {} bytes").detail),
        )
        declared, read = int(dict(scope["headers"]).get(b"content-length", 0)), 0

        async def limited() -> Message:
            nonlocal read
            if declared > limit:
                raise refusal
            message = await receive()
            read += len(message.get("body", b""))
            if read > limit:
                raise refusal
            return message

        return await self.app(scope, limited, send)
