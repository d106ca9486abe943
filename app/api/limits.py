"""Refuse a body that is too large, without reading it whole."""

from starlette.exceptions import HTTPException
from starlette.types import ASGIApp, Message, Receive, Scope, Send

_UPLOADS = ("/events", "/counts", "/ticks", "/losses")
_MAX_JSON_BYTES = 8 << 20


class BodyLimit:
    """ASGI middleware."""

    def __init__(self, app: ASGIApp, max_upload_bytes: int) -> None:
        self.app = app
        self.max_upload_bytes = max_upload_bytes

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] != "http" or scope["method"] == "GET":
            return await self.app(scope, receive, send)
        limit = self.max_upload_bytes if scope["path"].endswith(_UPLOADS) else _MAX_JSON_BYTES
        refusal = HTTPException(413, f"the body is over the limit of {limit:,} bytes")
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
