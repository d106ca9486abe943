"""Model versions: store, read and activate them."""

from collections.abc import Iterator, Sequence
from datetime import date, timedelta
from typing import Any

import sqlalchemy as sa
from pydantic import ConfigDict, Field, create_model, model_validator

from app.core.callers import caller
from app.core.errors import Invalid, Notice
from app.core.schema import Json, Label, Strict, absent
from app.families import registry
from app.families.registry import family_named
from app.forecasting.fitting.version import check_given_factors, with_table
from app.modelling.capabilities import require_filterable
from app.modelling.family import Model
from app.modelling.parameters import CommonParameters
from app.ratings.periods import Period
from app.ratings.series import SeriesReader, all_closes
from app.ratings.snapshots import snapshot_notices
from app.service.common.clock import today
from app.service.common.fields import Moment, Serial, StorableJson
from app.service.common.idempotency import IdempotentRequest
from app.service.common.paging import Page, PageQuery
from app.service.common.preconditions import require_preconditions
from app.service.ledger.portfolios import require_addressable
from app.service.models.explanations import ExplanationAnswer, explain
from app.service.models.published_tables import TableQuery, model_of
from app.service.models.refiltering import catch_up, require_index
from app.store import checkpoints, derived, draws, models, portfolios, series
from app.store.models import Version
from app.store.portfolios import Portfolio
from app.store.postgres.database import Database

_OVERLAY_KEPT = timedelta(days=366)  # After its end. A yearly model's forecasts may start so long before `through`.
AWAITING = Notice(
    "awaiting_activation", "the model is protected, so this version waits for an admin key to activate it"
)


class FitAnswer(Strict):
    """Each family adds its own figures."""

    model_config = ConfigDict(extra="allow")
    log_likelihood: float
    """Over the periods fitted on, without any prior."""
    converged: bool
    parameter_draws: int | None = absent()
    """How many draws of its parameters the version holds, if it has any."""


class ModelAnswer(Strict):
    id: str
    family: str
    period: Period
    version: int
    active: bool
    protected: bool
    """New versions of the model wait for an admin key to activate them."""
    created_at: Moment
    grades: list[str]
    parameters: Json
    options: Json
    fit: FitAnswer | None
    """Null for parameters that were sent."""
    warnings: list[Notice]
    explanation: ExplanationAnswer | None = absent()


class NewVersion(Strict):
    """A model's own answer is accepted too: its read-only fields are ignored."""

    family: Label
    period: Period | None = None
    """The step that the parameters describe. Only a portfolio of counts implies one."""
    parameters: StorableJson
    options: StorableJson = Field(default={})
    activate: bool = True

    @model_validator(mode="before")
    @classmethod
    def _without_read_only(cls, body: Any) -> Any:
        if not isinstance(body, dict):
            return body
        read_only = ModelAnswer.model_fields.keys() - cls.model_fields.keys()
        return {name: value for name, value in body.items() if name not in read_only}


class Activation(Strict):
    version: Serial


class Protection(Strict):
    protected: bool


class VersionQuery(Strict):
    version: Serial | None = None
    """The active one unless given."""
    explain: bool = False
    """Add the `explanation`: the method in words, and the parameters as labelled tables."""


class FamilyAnswer(Strict):
    id: str
    default_period: Period
    parameters: Json
    """As a JSON Schema."""
    options: Json


def put(database: Database, name: str, model_name: str, new: NewVersion, key: str | None = None) -> ModelAnswer:
    require_addressable(model_name)
    family = family_named(new.family)
    family.require_model_size(new.parameters)
    family.require_model_size(new.options)
    idempotent = IdempotentRequest.of(key, model_name, new)
    with database.write() as connection:
        portfolio = portfolios.get(connection, name)
        history = derived.history(connection, portfolio)
        if (period := new.period or portfolio.period) is None:
            raise Invalid("invalid_request", "period: say which step the parameters describe, such as year or month")
        history.check_period(period)
        model, table_notices = with_table(family(portfolio.scale, period, new.parameters, new.options))
        require_filterable(model, history)
        check_given_factors(model)
        # The series are locked before the portfolio, as everywhere.
        series.lock(connection, model.inputs.names, shared=True)
        portfolio = portfolios.lock(connection, portfolio.id)
        scope = f"model {model_name} of {portfolio.scope}"
        if earlier := idempotent.earlier_answer(connection, scope, ModelAnswer):
            return earlier
        require_model_unchanged(connection, portfolio, model_name)

        same_fit = None
        notices = [*model.notices, *snapshot_notices(history, period), *table_notices]
        notices += _frequency_notices(model, series.reader(connection))
        for serving in models.active_versions(connection, portfolio, model_name):
            if serving.fit and _as_fitted(serving.build(portfolio.scale)) == _as_fitted(model):
                same_fit = serving
                notices = serving.notices
        fit = same_fit.fit if same_fit else None
        version = add_version(connection, portfolio.id, model_name, model, fit, notices, new.activate)
        if same_fit:
            draws.copy(connection, same_fit, version)
        answer = _answer(portfolio, version)
        if new.activate and version.protected:
            answer = answer.model_copy(update={"warnings": [*notices, AWAITING]})
        idempotent.remember(connection, scope, answer)
        return answer


def _frequency_notices(model: Model, read_series: SeriesReader) -> Iterator[Notice]:
    """Parameters that are sent mean what they say, so a series' frequency is not filled in as it is by a fit."""
    for covariate in model.inputs.covariates:
        frequency = None if covariate.frequency else all_closes(read_series, covariate.series).frequency
        if frequency and frequency.years > model.period.years:
            finding = f"{covariate.series} has a value a {frequency}, but the covariate has no `frequency`"
            effect = f"so its span, its delay and a scenario's steps count in {model.period}s"
            yield Notice("frequency_not_stated", f'{finding}, {effect}; give it "frequency": "{frequency}"')


def from_tables(
    database: Database, name: str, model_name: str, files: list[bytes], query: TableQuery, key: str | None = None
) -> ModelAnswer:
    """Store the model of a published matrix or of default rates, under the PD policy that is in force."""
    require_addressable(model_name)
    idempotent = IdempotentRequest.of(key, model_name, *files, query)
    with database.read() as connection:
        portfolio = portfolios.get(connection, name)
    made = model_of(files, portfolio.scale, query, today(), portfolio.period)
    with database.write() as connection:
        portfolio = portfolios.lock(connection, portfolio.id)
        scope = f"model {model_name} of {portfolio.scope}"
        if earlier := idempotent.earlier_answer(connection, scope, ModelAnswer):
            return earlier
        require_model_unchanged(connection, portfolio, model_name)
        options = policy_for_fit(connection, portfolio, model_name, {})
        model = type(made.model)(portfolio.scale, made.model.period, made.model.parameters, options)
        history = derived.history(connection, portfolio)
        history.check_period(model.period)
        require_filterable(model, history)
        version = add_version(connection, portfolio.id, model_name, model, made.fit, made.notices, query.activate)
        answer = _answer(portfolio, version)
        if query.activate and version.protected:
            answer = answer.model_copy(update={"warnings": [*made.notices, AWAITING]})
        idempotent.remember(connection, scope, answer)
        return answer


def policy_for_fit(connection: sa.Connection, portfolio: Portfolio, model_name: str, requested: Json) -> Json:
    """Return the option `pd_policy` of a new fit, whose request has these options.

    A policy is the bank's rule for the model, and outlives a fit unless the request replaces it. A schedule's request
    is older than any overlay, so the overlay stays unless the request names it. One that has run out is dropped.
    """
    in_force = None
    for active in models.active_versions(connection, portfolio, model_name):
        active.require_readable()
        in_force = active.options.get("pd_policy")
    policy = requested.get("pd_policy", in_force)
    overlay = (in_force or {}).get("overlay")
    if policy is None or overlay is None or "overlay" in requested.get("pd_policy", {}):
        return {"pd_policy": policy}
    has_run_out = (
        portfolio.through is not None and date.fromisoformat(overlay["until"]) < portfolio.through - _OVERLAY_KEPT
    )
    return {"pd_policy": policy | {"overlay": None if has_run_out else overlay}}


def require_model_unchanged(connection: sa.Connection, portfolio: Portfolio, model_name: str) -> None:
    """Check a write's preconditions against a model as it is listed: its active version, or else its latest."""

    def current() -> ModelAnswer | None:
        listed = models.model_page(connection, portfolio, start=model_name, limit=1)
        return _answer(portfolio, listed[0]) if listed and listed[0].model == model_name else None

    require_preconditions(f'model "{model_name}"', current)


def activate(database: Database, name: str, model_name: str, activation: Activation) -> ModelAnswer:
    with database.write() as connection:
        portfolio = portfolios.lock(connection, name)
        version = models.get(connection, portfolio, model_name, activation.version)
        require_model_unchanged(connection, portfolio, model_name)
        if version.protected:
            caller.get().require("admin", doing="activating a version of a protected model")
        return _answer(portfolio, version if version.activated_at else make_active(connection, portfolio, version))


def protect(database: Database, name: str, model_name: str, request: Protection) -> Protection:
    with database.write() as connection:
        portfolio = portfolios.lock(connection, name)
        first_version = models.get(connection, portfolio, model_name, 1)
        require_model_unchanged(connection, portfolio, model_name)
        models.protect(connection, portfolio, first_version, request.protected)
    return request


def get(
    database: Database, name: str, model_name: str, number: int | None = None, *, explained: bool = False
) -> ModelAnswer:
    with database.read() as connection:
        portfolio = portfolios.get(connection, name)
        version = models.get(connection, portfolio, model_name, number)
    explanation = explain(version.build(portfolio.scale)) if explained else None
    return _answer(portfolio, version).model_copy(update={"explanation": explanation})


def page(database: Database, name: str, query: PageQuery) -> Page[ModelAnswer]:
    with database.read() as connection:
        portfolio = portfolios.get(connection, name)
        stored = models.model_page(connection, portfolio, query.first(str, ""), query.limit + 1)
    return _page(portfolio, *query.cut(stored, lambda version: version.model))


def versions(database: Database, name: str, model_name: str, query: PageQuery) -> Page[ModelAnswer]:
    with database.read() as connection:
        portfolio = portfolios.get(connection, name)
        models.get(connection, portfolio, model_name, 1)
        stored = models.version_page(connection, portfolio, model_name, query.first(Serial, 1), query.limit + 1)
    return _page(portfolio, *query.cut(stored, lambda version: version.number))


def families() -> Page[FamilyAnswer]:
    items = [
        FamilyAnswer(
            id=name,
            default_period=family.default_period,
            parameters=_with_common_parameters(family.parameters_type).model_json_schema(),
            options=family.options_type.model_json_schema(),
        )
        for name, family in registry.families().items()
    ]
    return Page[FamilyAnswer](items=items, next_cursor=None)


def add_version(
    connection: sa.Connection,
    portfolio_id: int,
    name: str,
    model: Model,
    fit: Json | None,
    notices: list[Notice],
    activate: bool,
) -> Version:
    """Takes the locks of the model's series and then of the portfolio, so the transaction must hold no others."""
    series.lock(connection, model.inputs.names, shared=True)
    portfolio = portfolios.lock(connection, portfolio_id)
    if model.inputs.index:
        require_index(connection, model.inputs.index)
    version = models.add_version(connection, portfolio, name, model, fit, notices)
    return make_active(connection, portfolio, version) if activate and not version.protected else version


def make_active(connection: sa.Connection, portfolio: Portfolio, version: Version) -> Version:
    for retiring in models.active_versions(connection, portfolio, version.model):
        checkpoints.forget(connection, retiring)
    models.activate(connection, portfolio, version)
    catch_up(connection, portfolio, version, version.build(portfolio.scale))
    return models.get(connection, portfolio, version.model)


def _with_common_parameters(of_family: type[Strict]) -> type[Strict]:
    return create_model(of_family.__name__, __base__=(CommonParameters, of_family), __doc__=of_family.__doc__)


def _as_fitted(model: Model) -> tuple[object, ...]:
    """Return all of a model that its fit's figures depend on."""
    return model.name, model.period, model.parameters, model.options.model_dump(exclude={"pd_policy", "provisional"})


def _page(portfolio: Portfolio, stored: Sequence[Version], cursor: str | None) -> Page[ModelAnswer]:
    return Page[ModelAnswer](items=[_answer(portfolio, version) for version in stored], next_cursor=cursor)


def _answer(portfolio: Portfolio, version: Version) -> ModelAnswer:
    return ModelAnswer(
        id=version.model,
        family=version.family,
        period=Period(version.period),
        version=version.number,
        active=version.activated_at is not None,
        protected=version.protected,
        created_at=version.created_at,
        grades=list(portfolio.scale.grades),
        parameters=version.parameters,
        options=version.options,
        fit=None if version.fit is None else FitAnswer(**version.fit),
        warnings=version.notices,
    )
