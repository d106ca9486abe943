"""Routes for operators."""

import time
from typing import Literal

import prometheus_client
import sqlalchemy as sa
from fastapi import APIRouter, Response
from fastapi.responses import PlainTextResponse
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from app.api.exchange import Db
from app.schema import Strict

router = APIRouter(tags=["operations"])
_LATENCY = prometheus_client.Histogram(
    "creditcycle_request_seconds", "Time to the start of the answer.", ["route", "status"]
)


class Health(Strict):
    status: Literal["live", "ready"]


@router.get("/health/live")
async def check_live() -> Health:
    return Health(status="live")


@router.get("/health/ready")
def check_ready(db: Db) -> Health:
    """The database answers. The port opens only after migration and compilation."""
    with db.read() as connection:
        connection.execute(sa.select(1))
    return Health(status="ready")


@router.get("/metrics", response_class=PlainTextResponse)
def get_metrics() -> Response:
    """In Prometheus's text format."""
    return Response(prometheus_client.generate_latest(), media_type=prometheus_client.CONTENT_TYPE_LATEST)


class Timing:
    """ASGI middleware. Answers served from memory, and unknown paths, have the route "none"."""

    def __init__(self, app: ASGIApp) -> None:
        self.app = app

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        started = time.perf_counter()

        async def timed(message: Message) -> None:
            if message["type"] == "http.response.start":
                route = scope["route"].name if "route" in scope else "none"
                _LATENCY.labels(route, message["status"]).observe(time.perf_counter() - started)
            await send(message)

        await self.app(scope, receive, timed)
