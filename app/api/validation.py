"""Routes for the evidence that a model forecasts."""

from fastapi import APIRouter, Request, Response

from app.api.exchange import Db, Key, Name, reply
from app.service import backtests, jobs, validation

router = APIRouter(prefix="/v1", tags=["validation"])


@router.post("/portfolios/{portfolio}/backtests", status_code=202, response_model=jobs.JobAnswer)
def backtest(request: Request, db: Db, portfolio: Name, asked: backtests.BacktestRequest, key: Key = None) -> Response:
    """Queues a walk forward with periodic refits. It stores no model. Follow it at the `Location`."""
    job = backtests.submit(db, portfolio, asked, key)
    return reply(request, job, 202, f"/v1/jobs/{job.id}")


@router.post("/validation/pds")
def validate_pds(asked: validation.PdRequest) -> validation.PdAnswer:
    """The Jeffreys and binomial tests, with traffic lights."""
    return validation.of_pds(asked)


@router.post("/validation/migrations")
def validate_migrations(asked: validation.MigrationRequest) -> validation.MigrationAnswer:
    """The ECB's matrix-weighted bandwidths and stability tests."""
    return validation.of_migrations(asked)
