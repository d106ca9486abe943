"""Routes that work out what a model's forecasts mean for a bank. They store nothing."""

from typing import Annotated

from fastapi import APIRouter, Query, Request, Response

from app.api.exchange import CSV, Db, Name, reply
from app.service import scenarios
from app.service.forecasts import ForecastQuery

router = APIRouter(prefix="/v1/portfolios/{portfolio}/models/{model}", tags=["risk"])


@router.post("/scenarios", response_model=scenarios.ScenarioAnswer, responses=CSV)
def run_scenarios(
    request: Request,
    db: Db,
    portfolio: Name,
    model: Name,
    query: Annotated[ForecastQuery, Query()],
    asked: scenarios.ScenarioRequest,
) -> Response:
    """Matrices and PDs with the regime, the factors or the covariates forced, or the index shocked."""
    return reply(request, scenarios.run(db, portfolio, model, query, asked))
