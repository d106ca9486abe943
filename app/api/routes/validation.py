"""Routes for the evidence that a model forecasts."""

from typing import Annotated

from fastapi import APIRouter, Query, Request, Response

from app.api.requests import Db, IdempotencyKey, Name
from app.api.responses import DOCUMENT, reply, reply_with_document
from app.api.traits import traits
from app.service.common import jobs
from app.service.models.as_of import AsOfQuery
from app.service.report import document
from app.service.validation import backtests, supervisory, yearly

router = APIRouter(prefix="/v1", tags=["validation"])


@router.post("/portfolios/{portfolio}/backtests", status_code=202, response_model=jobs.JobAnswer)
@traits(scope="write")
def backtest(
    request: Request, db: Db, portfolio: Name, body: backtests.BacktestRequest, key: IdempotencyKey = None
) -> Response:
    """Queues a walk forward with periodic refits. It stores no model. Follow it at the `Location`."""
    job = backtests.submit(db, portfolio, body, key)
    return reply(request, job, status=202, location=f"/v1/jobs/{job.id}")


@router.get("/portfolios/{portfolio}/models/{model}/validation", response_model=yearly.ValidationAnswer)
@traits(scope="read", heavy=True, cached=True)
def get_validation(
    request: Request, db: Db, portfolio: Name, model: Name, query: Annotated[AsOfQuery, Query()]
) -> Response:
    """The supervisors' tests of a version on each year of the ledger, and the request that backtests its settings."""
    return reply(request, yearly.get(db, portfolio, model, query))


@router.get("/portfolios/{portfolio}/models/{model}/report", response_class=Response, responses=DOCUMENT)
@traits(scope="read", heavy=True, cached=True)
def get_report(
    request: Request, db: Db, portfolio: Name, model: Name, query: Annotated[document.ReportQuery, Query()]
) -> Response:
    """A version's report for its validators, as one HTML file that prints or as an Excel workbook."""
    return reply_with_document(request, *document.get(db, portfolio, model, query), query.format)


@router.post("/validation/pds")
@traits(scope="read")
def validate_pds(body: supervisory.PdRequest) -> supervisory.PdTestAnswer:
    """The Jeffreys and binomial tests, with traffic lights."""
    return supervisory.of_pds(body)


@router.post("/validation/migrations")
@traits(scope="read")
def validate_migrations(body: supervisory.MigrationRequest) -> supervisory.MigrationAnswer:
    """The ECB's matrix-weighted bandwidths and stability tests."""
    return supervisory.of_migrations(body)
