"""Calibrate a model in the background."""

from collections.abc import Sequence
from dataclasses import asdict
from datetime import datetime
from typing import Annotated, NamedTuple

import sqlalchemy as sa
from pydantic import Field

from app.core.callers import Caller, acting_as
from app.core.errors import Invalid, Notice
from app.core.limits import require_within
from app.core.progress import Progress
from app.core.schema import Json, Label, Strict, absent, parse
from app.families.registry import DEFAULT_FAMILY, family_named
from app.forecasting.fitting.version import check_options, checked_against, fit_version
from app.modelling.family import Model
from app.modelling.options import CommonOptions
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
from app.service.models.versions import AWAITING, add_version, make_active, policy_for_fit, require_model_unchanged
from app.store import derived, draws, jobs, ledger, portfolios, series
from app.store.jobs import Job
from app.store.models import Version
from app.store.portfolios import Portfolio
from app.store.postgres.database import Database
from app.store.series import Series

KIND = "calibration"
FIT_PART = "fit"
_FEWEST_DRAWS = 20  # With fewer, the extremes do not span a 90% interval.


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
    parameter_draws: Annotated[int, Field(ge=_FEWEST_DRAWS, strict=True)] | None = absent()
    """Store so many draws of the parameters with the version, which its forecasts need for `intervals`."""


class Fitted(NamedTuple):
    """A version that is not stored yet, and the moments of the data that it was fitted to."""

    model: Model
    figures: Json
    notices: list[Notice]
    ratings_known_at: datetime
    series_known_at: datetime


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


def check_request(connection: sa.Connection, portfolio: Portfolio, request: CalibrationRequest) -> Recipe:
    """Refuse a calibration that cannot be done. Return the request with its period."""
    require_within(
        "max_parameter_draws", request.parameter_draws or 0, "a version may have {} parameter draws at most", Invalid
    )
    return check_recipe(connection, derived.history(connection, portfolio), request)[0]


def enqueue(connection: sa.Connection, portfolio: Portfolio, model_name: str, request: Json) -> Job:
    """Queue a checked request. One with draws is a job in parts, which `drawing.py` runs."""
    stored = request | {"model": model_name}
    if request.get("parameter_draws"):
        return jobs.enqueue_in_parts(connection, portfolio, KIND, stored, FIT_PART, [{}])
    return jobs.enqueue(connection, portfolio, KIND, stored)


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
        checked = check_request(connection, portfolio, request).model_dump(mode="json", by_alias=True)
        queued = answer(enqueue(connection, portfolio, model_name, checked))
        idempotent.remember(connection, portfolio.scope, queued)
        return queued


def request_of(job: Job) -> CalibrationRequest:
    return CalibrationRequest.model_validate({name: value for name, value in job.request.items() if name != "model"})


def fit(database: Database, job: Job, progress: Progress) -> Fitted:
    """The fit holds no lock and no transaction, so uploads carry on beside it."""
    request = request_of(job)
    assert request.period is not None
    family = family_named(request.family)
    progress(0, "Reading the ratings")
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
        options = request.options | policy_for_fit(connection, portfolio, job.request["model"], request.options)
        moments = [stored.known_at for name in inputs.names if (stored := series.find(connection, name))]
    calibration = checked_against(
        cohorts, fit_version(family, portfolio.scale, observations, cohorts, options, progress)
    )
    notices += calibration.notices
    series_known_at = max(moments, default=portfolio.known_at)
    return Fitted(calibration.model, calibration.fit, notices, portfolio.known_at, series_known_at)


def store(database: Database, job: Job, fitted: Fitted, parameter_draws: Sequence[Json] = ()) -> None:
    """Store a job's version with its draws, activate it if nothing holds it back, and end the job."""
    request = request_of(job)
    model, figures, notices, *_ = fitted
    with acting_as(Caller(job.created_by, "write")), database.write() as connection:
        # The policy may have changed during the fit. Series are locked before the portfolio, as everywhere.
        series.lock(connection, model.inputs.names, shared=True)
        portfolio = portfolios.lock(connection, job.portfolio_id)
        policy = policy_for_fit(connection, portfolio, job.request["model"], request.options)
        model = model.with_policy(parse(CommonOptions, policy, "options").pd_policy)
        version = add_version(connection, portfolio.id, job.request["model"], model, figures, notices, activate=False)
        draws.add(connection, version, parameter_draws)
        portfolio = portfolios.get(connection, job.portfolio_id)
        holds = _reasons_to_hold(connection, portfolio, version, request.policy) if request.activate else []
        active = request.activate and not holds
        if active:
            make_active(connection, portfolio, version)
        result = {"model": version.model, "version": version.number, "active": active, "fit": figures}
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
