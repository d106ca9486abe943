"""Give each request an id, time it, log it, and answer for whatever it raises."""

import re
import secrets
import time
from functools import cache
from itertools import count

import prometheus_client
import structlog
from starlette.requests import ClientDisconnect
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from app.api import problems
from app.core.callers import request_id

LATENCY = prometheus_client.Histogram(
    "creditcycle_request_seconds", "Time to the start of the answer.", ["route", "status"]
)
_SANE_ID = re.compile(rb"[A-Za-z0-9._:-]{1,100}")
_API_KEY = re.compile(r"cc_[\w-]{20,}")
_UNLOGGED = ("memory", "check_live", "check_ready", "get_metrics")
_log = structlog.get_logger()
_latency = cache(LATENCY.labels)


class Tracing:
    """ASGI middleware. Answers from memory have the route "memory", and requests that reached no route "none"."""

    def __init__(self, app: ASGIApp) -> None:
        self.app = app
        self._id_prefix = secrets.token_hex(6).encode()
        self._id_numbers = count(1)

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] != "http":
            return await self.app(scope, receive, send)
        started_at = time.perf_counter()
        id = self._request_id(scope)
        request_id.set(id.decode())
        answered = False

        async def send_traced(message: Message) -> None:
            nonlocal answered
            if message["type"] == "http.response.start":
                answered = True
                message["headers"] = [
                    *message["headers"],
                    (b"x-request-id", id),
                    (b"x-content-type-options", b"nosniff"),
                ]
                _record(scope, message["status"], seconds=time.perf_counter() - started_at)
            await send(message)

        try:
            await self.app(scope, receive, send_traced)
        except ClientDisconnect:
            _log.info("the caller left before its body was complete")
        except Exception as error:
            response = problems.answer_to(error)
            if response.status_code == 500:
                _log.exception("request failed")
            if not answered:
                await response(scope, receive, send_traced)
        return None

    def _request_id(self, scope: Scope) -> bytes:
        """The caller's X-Request-ID if it is safe to log, or else a new id."""
        callers_id: bytes = dict(scope["headers"]).get(b"x-request-id", b"")
        if _SANE_ID.fullmatch(callers_id):
            return callers_id
        return b"%s-%d" % (self._id_prefix, next(self._id_numbers))


def _record(scope: Scope, status: int, seconds: float) -> None:
    """Add a request to the latency histogram, and log it unless it is a routine success."""
    route = scope["route"].name if "route" in scope else scope.get("served_from", "none")
    _latency(route, status).observe(seconds)
    if status < 400 and route in _UNLOGGED:
        return
    # Neither the query nor any header is logged, since a caller may have put a secret there.
    path = _API_KEY.sub("cc_...", scope["path"][:300])
    _log.info(
        "request", method=scope["method"], path=path, status=status, seconds=round(seconds, 4), key=scope.get("caller")
    )
