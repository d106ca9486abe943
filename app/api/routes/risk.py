"""Routes that work out what a model's forecasts mean for a bank. They store nothing."""

from typing import Annotated

from fastapi import APIRouter, Query, Request, Response

from app.api.requests import Db, FileWithScenarios, Name, file_body, json_of, upload_body
from app.api.responses import CSV, reply, reply_in_parts
from app.api.traits import traits
from app.service.risk import losses, projections, scenarios
from app.service.risk.loss_schema import LossAnswer, LossQuery, LossRequest
from app.service.risk.projection_schema import ProjectionAnswer, ProjectionQuery, ProjectionRequest
from app.service.risk.scenario_files import NamedFile

SCENARIO_CSV = "scenario,date,gdp\nrecession,2024-Q2,-4.0\nrecession,2024-Q3,-2.5\n"
_OBJECTS = {"type": "array", "items": {"type": "object"}}
_PROJECTION_JSON = {
    "schema": {"type": "object", "properties": {"scenarios": _OBJECTS, "exposures": _OBJECTS}},
    "example": {
        "horizon": "1q",
        "scenarios": [{"name": "base"}],
        "exposures": [{"grade": "weak", "exposure": 1000, "lgd": 0.45, "maturity": 2, "discount_rate": 0.04}],
    },
}
_PROJECTION_BODY = file_body(as_json=_PROJECTION_JSON, as_csv=SCENARIO_CSV)
_PROJECTION_BODY["requestBody"]["required"] = False

router = APIRouter(prefix="/v1/portfolios/{portfolio}/models/{model}", tags=["risk"])


@router.post(
    "/scenarios",
    response_model=scenarios.ScenarioAnswer,
    responses=CSV,
    openapi_extra=file_body(as_json=json_of(scenarios.ScenarioRequest), as_csv=SCENARIO_CSV),
)
@traits(scope="read", heavy=True)
def run_scenarios(
    request: Request,
    db: Db,
    portfolio: Name,
    model: Name,
    file: FileWithScenarios,
    query: Annotated[scenarios.ScenarioQuery, Query()],
) -> Response:
    """Matrices and PDs under a file of macro scenarios, or with the hidden state forced or the index shocked."""
    options = file.options(query, type(query))
    body = file.json()
    if body is not None and list(body) != list(options.lists):
        return reply(request, scenarios.run_json(db, portfolio, model, options, body))
    files = [NamedFile(None, file.data)] if file.data or not file.scenario_files else []
    return reply(request, scenarios.run_files(db, portfolio, model, options, [*files, *file.scenario_files]))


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
    request: Request,
    db: Db,
    portfolio: Name,
    model: Name,
    file: FileWithScenarios,
    query: Annotated[LossQuery, Query()],
) -> Response:
    """Expected credit losses by stage, and the distribution of defaults and losses.

    Options can also stand beside `exposures` in the JSON, or beside the file in a form. So can weighted `scenarios`,
    which in a form may be files.
    """
    file = file.split_json(rows_field="exposures")
    options = file.options(query, LossRequest)
    return reply_in_parts(request, losses.run(db, portfolio, model, file.data, file.scenario_files, options))


@router.post("/projections", response_model=ProjectionAnswer, responses=CSV, openapi_extra=_PROJECTION_BODY)
@traits(scope="read", heavy=True, large_body=True)
def run_projections(
    request: Request,
    db: Db,
    portfolio: Name,
    model: Name,
    file: FileWithScenarios,
    query: Annotated[ProjectionQuery, Query()],
) -> Response:
    """By step and scenario: the grade mix, defaults and, for a loan tape, losses, stages and the provision.

    The body is JSON with any of `scenarios`, `exposures` and the options, or a file of scenarios, or a loan tape, or a
    form with a tape and parts called `scenarios`. Without a tape, the book is the portfolio's own obligors.
    """
    file = file.split_json(rows_field="exposures", needs_rows=False)
    options = file.options(query, ProjectionRequest)
    return reply(request, projections.run(db, portfolio, model, file.data, file.scenario_files, options))
