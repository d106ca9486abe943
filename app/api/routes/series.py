"""Routes for series: indices and covariates, shared by all portfolios."""

from typing import Annotated

from fastapi import APIRouter, Query, Request, Response

from app.api.requests import BatchNumber, Db, File, IdempotencyKey, Name, Paging, upload_body
from app.api.responses import CSV, reply
from app.api.traits import traits
from app.service.common.paging import Page
from app.service.ledger.batches import BatchAnswer
from app.service.ledger.listing import BatchEntry
from app.service.series import listing, panels, ticks

router = APIRouter(prefix="/v1/series", tags=["series"])


@router.get("", response_model=Page[listing.SeriesAnswer], responses=CSV)
@traits(scope="read")
def list_series(request: Request, db: Db, query: Paging) -> Response:
    return reply(request, listing.page(db, query))


@router.post(
    "",
    response_model=panels.PanelAnswer,
    openapi_extra=upload_body("rows", {"date": "2024-Q1", "gdp": 1.6, "unemployment": 3.8}),
)
@traits(scope="write", large_body=True)
def upload_series(
    request: Request, db: Db, file: File, query: Annotated[panels.PanelUpload, Query()], key: IdempotencyKey = None
) -> Response:
    """A table with a column for each of several series. All are stored, or none."""
    options = file.options(query, type(query))
    return reply(request, panels.upload(db, file.data, options, key))


@router.get("/{name}", response_model=listing.SeriesAnswer)
@traits(scope="read")
def get_series(request: Request, db: Db, name: Name) -> Response:
    return reply(request, listing.get(db, name))


@router.post(
    "/{name}/ticks",
    response_model=BatchAnswer,
    openapi_extra=upload_body("ticks", {"time": "2024-04-01T15:00:00+09:00", "value": 2721.22}),
)
@traits(scope="write", large_body=True)
def upload_ticks(
    request: Request,
    db: Db,
    name: Name,
    file: File,
    query: Annotated[ticks.TickUpload, Query()],
    key: IdempotencyKey = None,
) -> Response:
    """The first upload makes the series. Every model that follows it reflects the ticks by the time of the answer."""
    options = file.options(query, type(query))
    return reply(request, ticks.upload(db, name, file.data, options, key))


@router.get("/{name}/ticks", response_model=Page[listing.Tick], responses=CSV)
@traits(scope="read")
def list_ticks(request: Request, db: Db, name: Name, query: Annotated[listing.TickQuery, Query()]) -> Response:
    return reply(request, listing.ticks(db, name, query))


@router.delete("/{name}/ticks", response_model=BatchAnswer)
@traits(scope="write", large_body=True)  # It reads no body, and shares the limit of the upload at its path.
def retract_tick(
    request: Request, db: Db, name: Name, query: Annotated[ticks.TickRetraction, Query()], key: IdempotencyKey = None
) -> Response:
    return reply(request, ticks.retract(db, name, query, key))


@router.get("/{name}/batches", response_model=Page[BatchEntry], responses=CSV)
@traits(scope="read")
def list_series_batches(request: Request, db: Db, name: Name, query: Paging) -> Response:
    return reply(request, listing.batches(db, name, query))


@router.delete("/{name}/batches/{batch}", response_model=BatchAnswer)
@traits(scope="write")
def undo_series_batch(request: Request, db: Db, name: Name, batch: BatchNumber, key: IdempotencyKey = None) -> Response:
    return reply(request, ticks.undo(db, name, batch, key))
