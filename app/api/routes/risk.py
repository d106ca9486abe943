"""Routes that work out what a model's forecasts mean for a bank. They store nothing."""

from typing import Annotated

from fastapi import APIRouter, Query, Request, Response

from app.api.requests import Db, File, Name, upload_body
from app.api.responses import CSV, reply, reply_in_parts
from app.api.traits import traits
from app.service.forecasts.start import ForecastQuery
from app.service.risk import losses, scenarios
from app.service.risk.loss_schema import LossAnswer, LossQuery, LossRequest

router = APIRouter(prefix="/v1/portfolios/{portfolio}/models/{model}", tags=["risk"])


@router.post("/scenarios", response_model=scenarios.ScenarioAnswer, responses=CSV)
@traits(scope="read", heavy=True)
def run_scenarios(
    request: Request,
    db: Db,
    portfolio: Name,
    model: Name,
    query: Annotated[ForecastQuery, Query()],
    body: scenarios.ScenarioRequest,
) -> Response:
    """Matrices and PDs with the regime, the factors or the covariates forced, or the index shocked."""
    return reply(request, scenarios.run(db, portfolio, model, query, body))


@router.post(
    "/losses",
    response_model=LossAnswer,
    responses=CSV,
    openapi_extra=upload_body(
        "exposures", {"grade": "weak", "exposure": 1000, "lgd": 0.45, "maturity": 2, "discount_rate": 0.04}
    ),
)
@traits(scope="read", heavy=True, large_body=True)
def compute_losses(
    request: Request, db: Db, portfolio: Name, model: Name, file: File, query: Annotated[LossQuery, Query()]
) -> Response:
    """Expected credit losses by stage, and the distribution of defaults and losses.

    Options can also stand beside `exposures` in the JSON, or beside the file in a form. So can weighted `scenarios`.
    """
    file = file.split_json(rows_field="exposures")
    options = file.options(query, LossRequest)
    return reply_in_parts(request, losses.run(db, portfolio, model, file.data, options))
