"""Calibrate a model in the background."""

from dataclasses import asdict

import sqlalchemy as sa
from pydantic import Field

from app.core.callers import Caller, acting_as
from app.core.errors import Invalid, Notice
from app.core.progress import Progress
from app.core.schema import Label, Strict
from app.families.registry import DEFAULT_FAMILY, family_named
from app.forecasting.fitting.version import check_options, checked_against, fit_version
from app.ratings.cures import cure_notices
from app.ratings.feed import Feed
from app.ratings.history import History
from app.ratings.periods import Period
from app.ratings.snapshots import snapshot_notices, usual_period
from app.service.common.fields import Span, StorableJson
from app.service.common.idempotency import IdempotentRequest
from app.service.common.jobs import JobAnswer, answer, require_room, succeed
from app.service.ledger.portfolios import require_addressable
from app.service.models.activation import Policy, objections
from app.service.models.versions import AWAITING, add_version, make_active, policy_in_force, require_model_unchanged
from app.store import derived, jobs, ledger, portfolios, series
from app.store.jobs import Job
from app.store.models import Version
from app.store.portfolios import Portfolio
from app.store.postgres.database import Database
from app.store.series import Series

KIND = "calibration"


class Recipe(Strict):
    family: Label = DEFAULT_FAMILY
    period: Period | None = None
    """The portfolio's, or else the family's usual one, but no shorter than the time between snapshots."""
    options: StorableJson = Field(default={})
    """See GET /v1/families. With none, the recommended settings run."""


class CalibrationRequest(Span, Recipe):
    activate: bool = True
    policy: Policy | None = None
    """Activate the new version only if it meets these conditions."""


def check_recipe(connection: sa.Connection, history: History, recipe: Recipe) -> tuple[Recipe, list[Series]]:
    """Refuse what cannot be fitted. Return the recipe with its period, and the series that it reads."""
    family = family_named(recipe.family)
    family.require_model_size(recipe.options)
    options = family.read_options(history.scale, recipe.options)
    followed = []
    for name in family.inputs_for(options).names:
        if (stored := series.find(connection, name)) is None:
            raise Invalid("unknown_series", f'options: there is no series "{name}"; upload its ticks first')
        followed.append(stored)
    period = recipe.period or usual_period(history, family.default_period)
    history.check_period(period)
    check_options(family, options, history)
    return recipe.model_copy(update={"period": period}), followed


def submit(
    database: Database, name: str, model_name: str, request: CalibrationRequest, key: str | None = None
) -> JobAnswer:
    require_addressable(model_name)
    idempotent = IdempotentRequest.of(key, KIND, model_name, request)
    with database.write() as connection:
        portfolio = portfolios.lock(connection, name)
        if earlier := idempotent.earlier_answer(connection, portfolio.scope, JobAnswer):
            return earlier
        require_model_unchanged(connection, portfolio, model_name)
        require_room(connection, portfolio)
        checked, _ = check_recipe(connection, derived.history(connection, portfolio), request)
        stored = checked.model_dump(mode="json", by_alias=True) | {"model": model_name}
        queued = answer(jobs.enqueue(connection, portfolio, KIND, stored))
        idempotent.remember(connection, portfolio.scope, queued)
        return queued


def run(database: Database, job: Job, progress: Progress) -> None:
    """The fit holds no lock and no transaction, so uploads carry on beside it."""
    model_name = job.request["model"]
    request = CalibrationRequest.model_validate({name: value for name, value in job.request.items() if name != "model"})
    assert request.period is not None
    family = family_named(request.family)
    with database.read() as connection:
        portfolio = portfolios.get(connection, job.portfolio_id)
        history = derived.history(connection, portfolio)
        inputs = family.inputs_for(family.read_options(portfolio.scale, request.options))
        feed = Feed(history, series.reader(connection), request.period, inputs)
        observations = feed.for_fitting(request.start, request.end)
        cohorts = history.cohorts(observations)
        notices = snapshot_notices(history, request.period)
        cures = ledger.cures_between(connection, portfolio, observations.first, observations.last)
        notices += cure_notices(cures, portfolio.scale, request.period)
        options = policy_in_force(connection, portfolio, model_name) | request.options
    calibration = checked_against(
        cohorts, fit_version(family, portfolio.scale, observations, cohorts, options, progress)
    )
    notices += calibration.notices

    with acting_as(Caller(job.created_by, "write")), database.write() as connection:
        version = add_version(
            connection, portfolio.id, model_name, calibration.model, calibration.fit, notices, activate=False
        )
        portfolio = portfolios.get(connection, portfolio.id)
        holds = _reasons_to_hold(connection, portfolio, version, request.policy) if request.activate else []
        active = request.activate and not holds
        if active:
            make_active(connection, portfolio, version)
        result = {"model": version.model, "version": version.number, "active": active, "fit": calibration.fit}
        succeed(connection, job, result | {"warnings": [asdict(notice) for notice in (*notices, *holds)]})


def _reasons_to_hold(
    connection: sa.Connection, portfolio: Portfolio, version: Version, policy: Policy | None
) -> list[Notice]:
    """Return the warning that says why a new version is not activated, if there is a reason."""
    if version.protected:
        return [AWAITING]
    if policy and (reasons := objections(connection, portfolio, version, version.notices, policy)):
        return [Notice("held_back", f"not activated: {'; '.join(reasons)}")]
    return []
