"""Routes for model versions and the jobs that calibrate them."""

from typing import Annotated

from fastapi import APIRouter, Query, Request, Response

from app.api.requests import Db, Files, IdempotencyKey, Name, Paging, upload_body
from app.api.responses import CSV, reply
from app.api.traits import traits
from app.service.common import jobs
from app.service.common.paging import Page
from app.service.models import calibrations, schedules, versions
from app.service.models.published_tables import TableQuery

router = APIRouter(prefix="/v1", tags=["models"])
MODEL = "/portfolios/{portfolio}/models/{model}"


@router.get("/families", response_model=Page[versions.FamilyAnswer])
@traits(scope="read")
def list_families() -> Page[versions.FamilyAnswer]:
    """Each family's parameters and options."""
    return versions.families()


@router.get("/portfolios/{portfolio}/models", response_model=Page[versions.ModelAnswer], responses=CSV)
@traits(scope="read", cached=True)
def list_models(request: Request, db: Db, portfolio: Name, query: Paging) -> Response:
    return reply(request, versions.page(db, portfolio, query))


@router.put(MODEL, response_model=versions.ModelAnswer, responses={201: {"model": versions.ModelAnswer}})
@traits(scope="write")
def put_model(
    request: Request, db: Db, portfolio: Name, model: Name, body: versions.NewVersion, key: IdempotencyKey = None
) -> Response:
    """Stores parameters that you already have: 201 for a new model, 200 for a new version."""
    answer = versions.put(db, portfolio, model, body, key)
    return reply(request, answer, status=201 if answer.version == 1 else 200)


@router.get(MODEL, response_model=versions.ModelAnswer)
@traits(scope="read", cached=True)
def get_model(
    request: Request, db: Db, portfolio: Name, model: Name, query: Annotated[versions.VersionQuery, Query()]
) -> Response:
    return reply(request, versions.get(db, portfolio, model, query.version, explained=query.explain))


@router.get(MODEL + "/versions", response_model=Page[versions.ModelAnswer], responses=CSV)
@traits(scope="read", cached=True)
def list_versions(request: Request, db: Db, portfolio: Name, model: Name, query: Paging) -> Response:
    return reply(request, versions.versions(db, portfolio, model, query))


@router.post(
    MODEL + "/versions",
    status_code=201,
    response_model=versions.ModelAnswer,
    openapi_extra=upload_body(
        "rows",
        {"from": "strong", "strong": 90, "fair": 5, "weak": 1, "D": 0.1, "NR": 3.9},
        {"from": "fair", "strong": 4, "fair": 83, "weak": 6, "D": 1, "NR": 6},
        {"from": "weak", "strong": 0, "fair": 10, "weak": 70, "D": 8, "NR": 12},
    ),
)
@traits(scope="write", heavy=True)
def upload_tables(
    request: Request,
    db: Db,
    portfolio: Name,
    model: Name,
    files: Files,
    query: Annotated[TableQuery, Query()],
    key: IdempotencyKey = None,
) -> Response:
    """Makes a version of a published matrix, of default rates by period and grade, or of both as a form's files."""
    return reply(request, versions.from_tables(db, portfolio, model, files, query, key), status=201)


@router.put(MODEL + "/active", response_model=versions.ModelAnswer)
@traits(scope="write")
def activate_version(
    request: Request, db: Db, portfolio: Name, model: Name, activation: versions.Activation
) -> Response:
    return reply(request, versions.activate(db, portfolio, model, activation))


@router.put(MODEL + "/protection")
@traits(scope="admin")
def protect_model(db: Db, portfolio: Name, model: Name, body: versions.Protection) -> versions.Protection:
    """While a model is protected, its new versions wait until an admin key activates them."""
    return versions.protect(db, portfolio, model, body)


@router.post(MODEL + "/calibrations", status_code=202, response_model=jobs.JobAnswer)
@traits(scope="write")
def calibrate(
    request: Request,
    db: Db,
    portfolio: Name,
    model: Name,
    body: calibrations.CalibrationRequest,
    key: IdempotencyKey = None,
) -> Response:
    """Queues a fit, which ends in a new version. Follow it at the `Location`."""
    job = calibrations.submit(db, portfolio, model, body, key)
    return reply(request, job, status=202, location=f"/v1/jobs/{job.id}")


@router.put(MODEL + "/schedule")
@traits(scope="write")
def put_schedule(db: Db, portfolio: Name, model: Name, body: schedules.ScheduleRequest) -> schedules.ScheduleAnswer:
    """Recalibrates the model every month, quarter or year."""
    return schedules.put(db, portfolio, model, body)


@router.get(MODEL + "/schedule", response_model=schedules.ScheduleAnswer)
@traits(scope="read", cached=True)
def get_schedule(request: Request, db: Db, portfolio: Name, model: Name) -> Response:
    return reply(request, schedules.get(db, portfolio, model))


@router.delete(MODEL + "/schedule", status_code=204)
@traits(scope="write")
def delete_schedule(db: Db, portfolio: Name, model: Name) -> None:
    """A job that is already queued still runs."""
    schedules.delete(db, portfolio, model)


@router.get("/portfolios/{portfolio}/jobs", response_model=Page[jobs.JobAnswer], responses=CSV)
@traits(scope="read")  # Not cached: a job moves without a write to its portfolio.
def list_jobs(request: Request, db: Db, portfolio: Name, query: Annotated[jobs.JobQuery, Query()]) -> Response:
    """Newest first."""
    return reply(request, jobs.page(db, portfolio, query))


@router.get("/jobs/{job}", response_model=jobs.JobAnswer)
@traits(scope="read")
def get_job(request: Request, db: Db, job: Name) -> Response:
    return reply(request, jobs.get(db, job))


@router.delete("/jobs/{job}", response_model=jobs.JobAnswer)
@traits(scope="write")
def cancel_job(request: Request, db: Db, job: Name) -> Response:
    """Once this is answered, the job stores nothing."""
    return reply(request, jobs.cancel(db, job))
