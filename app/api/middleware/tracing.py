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
_UNLOGGED = ("memory", "check_live", "check_ready", "get_metrics")
_log = structlog.get_logger()
_latency = cache(LATENCY.labels)


class Tracing:
    """ASGI middleware. Answers from memory have the route "memory", and requests that reached no route "none"."""

    def __init__(self, app: ASGIApp) -> None:
        self.app = app
        self._prefix, self._numbers = secrets.token_hex(6).encode(), count(1)

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] != "http":
            return await self.app(scope, receive, send)
        id, started, answered = dict(scope["headers"]).get(b"x-request-id"), time.perf_counter(), False
        if id is None or not _SANE_ID.fullmatch(id):
            id = b"%s-%d" % (self._prefix, next(self._numbers))
        request_id.set(id.decode())

        async def traced(message: Message) -> None:
            nonlocal answered
            if message["type"] == "http.response.start":
                answered, status, seconds = True, message["status"], time.perf_counter() - started
                message["headers"] = [
                    *message["headers"],
                    (b"x-request-id", id),
                    (b"x-content-type-options", b"nosniff"),
                ]
                route = scope["route"].name if "route" in scope else scope.get("served_from", "none")
                _latency(route, status).observe(seconds)
                # Neither the query nor any header is logged, since a caller may have put a secret there.
                if status >= 400 or route not in _UNLOGGED:
                    path = re.sub(r"cc_[\w-]{20,}", "cc_...", scope["path"][:300])
                    _log.info(
                        "request",
                        method=scope["method"],
                        path=path,
                        status=status,
                        seconds=round(seconds, 4),
                        key=scope.get("caller"),
                    )
            await send(message)

        try:
            return await self.app(scope, receive, traced)
        except ClientDisconnect:
            _log.info("the caller left before its body was complete")
            return None
        except Exception as error:
            if (response := problems.answer_to(error)).status_code == 500:
                _log.exception("request failed")
            return None if answered else await response(scope, receive, traced)
