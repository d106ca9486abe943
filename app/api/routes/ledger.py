"""Routes for portfolios and their ledgers, and the preview of a file that is meant for one."""

from typing import Annotated

from fastapi import APIRouter, Query, Request, Response

from app.api.requests import BatchNumber, Db, File, IdempotencyKey, Name, Paging, upload_body
from app.api.responses import CSV, reply
from app.api.traits import traits
from app.service.common.paging import Page
from app.service.ledger import amendments, empirical, listing, portfolios, previews, uploads
from app.service.ledger.batches import BatchAnswer

router = APIRouter(prefix="/v1", tags=["data"])
_EVENTS_BODY = upload_body("events", {"obligor": "acme", "date": "2024-03-15", "rating": "BBB+"})


@router.post("/portfolios", status_code=201, response_model=portfolios.PortfolioAnswer)
@traits(scope="write")
def create_portfolio(request: Request, db: Db, new: portfolios.NewPortfolio, key: IdempotencyKey = None) -> Response:
    """A portfolio holds rating events or, if it has a `period`, counts."""
    return reply(request, portfolios.create(db, new, key), status=201, location=f"/v1/portfolios/{new.id}")


@router.get("/portfolios", response_model=Page[portfolios.PortfolioAnswer], responses=CSV)
@traits(scope="read")
def list_portfolios(request: Request, db: Db, query: Paging) -> Response:
    return reply(request, portfolios.page(db, query))


@router.get("/portfolios/{portfolio}", response_model=portfolios.PortfolioAnswer)
@traits(scope="read", cached=True)
def get_portfolio(request: Request, db: Db, portfolio: Name) -> Response:
    return reply(request, portfolios.get(db, portfolio))


@router.delete("/portfolios/{portfolio}", status_code=204)
@traits(scope="admin")
def delete_portfolio(db: Db, portfolio: Name) -> None:
    """Frees the id and cancels its jobs. Its ledger stays in the database as an audit trail."""
    portfolios.delete(db, portfolio)


@router.post("/portfolios/{portfolio}/events", response_model=BatchAnswer, openapi_extra=_EVENTS_BODY)
@traits(scope="write", large_body=True)
def upload_events(
    request: Request,
    db: Db,
    portfolio: Name,
    file: File,
    query: Annotated[uploads.EventUpload, Query()],
    key: IdempotencyKey = None,
) -> Response:
    """Stores the batch whole or not at all. Every model's state reflects it by the time of the answer."""
    options = file.options(query, type(query))
    return reply(request, uploads.upload_events(db, portfolio, file.data, options, key))


@router.post(
    "/portfolios/{portfolio}/counts",
    response_model=BatchAnswer,
    openapi_extra=upload_body("counts", {"period": "2024-03", "from": "BBB", "to": "BB", "count": 4}),
)
@traits(scope="write", large_body=True)
def upload_counts(
    request: Request,
    db: Db,
    portfolio: Name,
    file: File,
    query: Annotated[uploads.CountUpload, Query()],
    key: IdempotencyKey = None,
) -> Response:
    """Rows of `period,from,to,count` with stayers, or of `period,grade,obligors,defaults`. A period arrives whole."""
    options = file.options(query, type(query))
    return reply(request, uploads.upload_counts(db, portfolio, file.data, options, key))


@router.get("/portfolios/{portfolio}/events", response_model=Page[listing.EventEntry], responses=CSV)
@traits(scope="read", cached=True)
def list_events(request: Request, db: Db, portfolio: Name, query: Annotated[listing.EventQuery, Query()]) -> Response:
    """Every row that was sent, including those that were corrected or undone."""
    return reply(request, listing.events(db, portfolio, query))


@router.delete("/portfolios/{portfolio}/events", response_model=BatchAnswer)
@traits(scope="write", large_body=True)  # It reads no body, and shares the limit of the upload at its path.
def retract_event(
    request: Request,
    db: Db,
    portfolio: Name,
    query: Annotated[amendments.Retraction, Query()],
    key: IdempotencyKey = None,
) -> Response:
    return reply(request, amendments.retract(db, portfolio, query, key))


@router.get("/portfolios/{portfolio}/batches", response_model=Page[listing.BatchEntry], responses=CSV)
@traits(scope="read", cached=True)
def list_batches(request: Request, db: Db, portfolio: Name, query: Paging) -> Response:
    return reply(request, listing.batches(db, portfolio, query))


@router.delete("/portfolios/{portfolio}/batches/{batch}", response_model=BatchAnswer)
@traits(scope="write")
def undo_batch(request: Request, db: Db, portfolio: Name, batch: BatchNumber, key: IdempotencyKey = None) -> Response:
    """Leaves the portfolio as if the batch had never been sent."""
    return reply(request, amendments.undo(db, portfolio, batch, key))


@router.put("/portfolios/{portfolio}/through", response_model=BatchAnswer)
@traits(scope="write")
def set_through(
    request: Request, db: Db, portfolio: Name, new: amendments.NewThrough, key: IdempotencyKey = None
) -> Response:
    """Moves the day up to which ratings are complete, backwards too."""
    return reply(request, amendments.set_through(db, portfolio, new, key))


@router.get("/portfolios/{portfolio}/empirical", response_model=empirical.EmpiricalAnswer, responses=CSV)
@traits(scope="read", cached=True)
def get_empirical(
    request: Request, db: Db, portfolio: Name, query: Annotated[empirical.EmpiricalQuery, Query()]
) -> Response:
    """A matrix counted from the data, with no model and no prior."""
    return reply(request, empirical.get(db, portfolio, query))


@router.post("/files/preview", openapi_extra=_EVENTS_BODY)
@traits(scope="read", large_body=True)
def preview_file(db: Db, file: File, query: Annotated[previews.PreviewQuery, Query()]) -> previews.Preview:
    """What a file holds, and how it is read. A file that would be refused is answered too."""
    options = file.options(query, type(query))
    return previews.preview(db, file.data, options)
