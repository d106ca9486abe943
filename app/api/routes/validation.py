"""Routes for the evidence that a model forecasts."""

from fastapi import APIRouter, Request, Response

from app.api.requests import Db, IdempotencyKey, Name
from app.api.responses import reply
from app.api.traits import traits
from app.service.common import jobs
from app.service.validation import backtests, supervisory

router = APIRouter(prefix="/v1", tags=["validation"])


@router.post("/portfolios/{portfolio}/backtests", status_code=202, response_model=jobs.JobAnswer)
@traits(scope="write")
def backtest(
    request: Request, db: Db, portfolio: Name, body: backtests.BacktestRequest, key: IdempotencyKey = None
) -> Response:
    """Queues a walk forward with periodic refits. It stores no model. Follow it at the `Location`."""
    job = backtests.submit(db, portfolio, body, key)
    return reply(request, job, status=202, location=f"/v1/jobs/{job.id}")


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
