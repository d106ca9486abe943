"""Calibrate a model in the background."""

from dataclasses import asdict

import sqlalchemy as sa
from pydantic import Field

from app.core.callers import Caller, acting_as
from app.core.errors import Invalid, Notice
from app.core.progress import Progress
from app.core.schema import Label, Strict
from app.families.registry import DEFAULT_FAMILY, family_named
from app.modelling.calibration import calibrate
from app.modelling.capabilities import require_fittable
from app.ratings.feed import Feed
from app.ratings.history import History
from app.ratings.periods import Period
from app.ratings.snapshots import snapshot_notices, usual_period
from app.service.common.fields import SentJson, Span
from app.service.common.idempotency import IdempotentRequest
from app.service.common.jobs import JobAnswer, answer, require_room, succeed
from app.service.ledger.portfolios import require_addressable
from app.service.models.activation import Policy, objections
from app.service.models.versions import AWAITING, add_version, make_active
from app.store import derived, jobs, models, portfolios, series
from app.store.jobs import Job
from app.store.postgres.database import Database
from app.store.series import Series

KIND = "calibration"


class Recipe(Strict):
    family: Label = DEFAULT_FAMILY
    period: Period | None = None
    """The portfolio's, or else the family's usual one, but no shorter than the time between snapshots."""
    options: SentJson = Field(default={})
    """See GET /v1/families. With none, the recommended settings run."""


class CalibrationRequest(Span, Recipe):
    activate: bool = True
    policy: Policy | None = None
    """Activate the new version only if it meets these conditions."""


def check_recipe(connection: sa.Connection, history: History, recipe: Recipe) -> tuple[Recipe, list[Series]]:
    """Refuse what cannot be fitted. Return the recipe with its period, and the series that it reads."""
    family, followed = family_named(recipe.family), []
    family.require_model_size(recipe.options)
    options = family.read_options(history.scale, recipe.options)
    for name in family.inputs_for(options).names:
        if (found := series.find(connection, name)) is None:
            raise Invalid("unknown_series", f'options: there is no series "{name}"; upload its ticks first')
        followed.append(found)
    period = recipe.period or usual_period(history, family.default_period)
    history.check_period(period)
    require_fittable(family, options, history)
    return recipe.model_copy(update={"period": period}), followed


def submit(
    database: Database, name: str, model_name: str, request: CalibrationRequest, key: str | None = None
) -> JobAnswer:
    require_addressable(model_name)
    sent = IdempotentRequest.of(key, KIND, model_name, request)
    with database.write() as connection:
        portfolio = portfolios.lock(connection, name)
        if earlier := sent.earlier_answer(connection, portfolio.scope, JobAnswer):
            return earlier
        require_room(connection, portfolio)
        checked, _ = check_recipe(connection, derived.history(connection, portfolio), request)
        stored = checked.model_dump(mode="json", by_alias=True) | {"model": model_name}
        queued = answer(jobs.enqueue(connection, portfolio, KIND, stored))
        sent.remember(connection, portfolio.scope, queued)
        return queued


def run(database: Database, job: Job, progress: Progress) -> None:
    """The fit holds no lock and no transaction, so uploads carry on beside it."""
    request = CalibrationRequest.model_validate({name: value for name, value in job.request.items() if name != "model"})
    assert request.period is not None
    with database.read() as connection:
        portfolio = portfolios.get(connection, job.portfolio_id)
        family, history = family_named(request.family), derived.history(connection, portfolio)
        inputs = family.inputs_for(family.read_options(portfolio.scale, request.options))
        observations = Feed(history, series.reader(connection), request.period, inputs).for_fitting(
            request.start, request.end
        )
        notices = snapshot_notices(history, request.period)
        serving = models.active_versions(connection, portfolio, job.request["model"])
    # A PD policy is the bank's rule for the model, and outlives a fit unless the request replaces it.
    kept = {"pd_policy": serving[0].options.get("pd_policy")} if serving else {}
    found = calibrate(family, portfolio.scale, observations, kept | request.options, progress)
    notices += found.notices
    with acting_as(Caller(job.created_by, "write")), database.write() as connection:
        version = add_version(connection, portfolio.id, job.request["model"], found.model, found.fit, notices, False)
        portfolio, active = portfolios.get(connection, portfolio.id), request.activate
        if active and version.protected:
            active, notices = False, [*notices, AWAITING]
        if active and request.policy and (why := objections(connection, portfolio, version, notices, request.policy)):
            active, notices = False, [*notices, Notice("held_back", f"not activated: {'; '.join(why)}")]
        if active:
            make_active(connection, portfolio, version)
        result = {"model": version.model, "version": version.number, "active": active, "fit": found.fit}
        succeed(connection, job, result | {"warnings": [asdict(notice) for notice in notices]})
