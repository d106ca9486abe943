"""Routes for operators and auditors."""

from typing import Annotated, Literal

import prometheus_client
import sqlalchemy as sa
from fastapi import APIRouter, Query, Request, Response
from fastapi.responses import PlainTextResponse

from app.api.requests import Db, Name
from app.api.responses import CSV, reply
from app.api.traits import PUBLIC, traits
from app.core.callers import caller
from app.core.errors import Unavailable
from app.core.schema import Strict
from app.service.common.paging import Page
from app.service.operations import audit, metrics

router = APIRouter(tags=["operations"])
_WARMING_SECONDS = 20


class Health(Strict):
    status: Literal["live", "ready"]


@router.get("/health/live")
@traits(scope=PUBLIC)
async def check_live() -> Health:
    return Health(status="live")


@router.get("/health/ready")
@traits(scope=PUBLIC)
def check_ready(request: Request, db: Db) -> Health:
    """The models are compiled, and the database answers."""
    request.app.state.warming.join(_WARMING_SECONDS)
    if request.app.state.warming.is_alive():
        raise Unavailable("starting", "the models are being compiled, which only the first start does")
    with db.read() as connection:
        connection.execute(sa.select(1))
    return Health(status="ready")


@router.get("/metrics", response_class=PlainTextResponse)
@traits(scope="read")
def get_metrics(db: Db) -> Response:
    """In Prometheus's text format. A key for some portfolios sees only theirs, and not the service's traffic."""
    registry = prometheus_client.CollectorRegistry()
    gauges: dict[str, prometheus_client.Gauge] = {}
    for name, labels, value in metrics.read(db):
        if name not in gauges:
            gauges[name] = prometheus_client.Gauge(
                f"creditcycle_{name}", metrics.MEANINGS[name], labelnames=labels, registry=registry
            )
        gauge = gauges[name].labels(**labels) if labels else gauges[name]
        gauge.set(value)
    sees_all_portfolios = caller.get().portfolios is None
    traffic = prometheus_client.generate_latest() if sees_all_portfolios else b""
    body = traffic + prometheus_client.generate_latest(registry)
    return Response(body, media_type=prometheus_client.CONTENT_TYPE_LATEST)


@router.get("/v1/audit", response_model=Page[audit.AuditEntry], responses=CSV)
@traits(scope="admin")
def list_audit(request: Request, db: Db, query: Annotated[audit.WholeAuditQuery, Query()]) -> Response:
    """Every change, newest first, including those to series, keys and deleted portfolios."""
    return reply(request, audit.of_all(db, query))


@router.get("/v1/portfolios/{portfolio}/audit", response_model=Page[audit.AuditEntry], responses=CSV)
@traits(scope="read")  # Not cached: jobs add to the trail without a write to the portfolio.
def list_portfolio_audit(
    request: Request, db: Db, portfolio: Name, query: Annotated[audit.AuditQuery, Query()]
) -> Response:
    """Who changed what, newest first."""
    return reply(request, audit.of_portfolio(db, portfolio, query))
