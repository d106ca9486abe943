"""Models, their immutable versions, and which version was active when."""

from dataclasses import asdict, dataclass
from datetime import datetime
from typing import Any

import sqlalchemy as sa
from sqlalchemy.dialects.postgresql import distinct_on, insert

from app.core.errors import Conflict, NotFound, Notice
from app.core.schema import Json
from app.families.registry import family_named
from app.modelling.family import Model
from app.ratings.periods import Period
from app.ratings.scales import Scale
from app.store import audit
from app.store.portfolios import Portfolio
from app.store.tables import activations, followings, models, protections, versions

FORMAT = 2
"""The format in which this release writes a version's parameters, options and fit. It reads no later one."""


@dataclass(frozen=True)
class Version:
    id: int
    model_id: int
    model: str
    number: int
    created_at: datetime
    format: int
    family: str
    period: str
    parameters: Json
    options: Json
    fit: Json | None
    warnings: list[dict[str, str]]
    activated_at: datetime | None
    """When it became the active version, if it is that."""
    protected: bool
    """Whether its model is protected today."""

    def require_readable(self) -> None:
        """Refuse a version that a later release wrote, since its parameters may mean something else there."""
        if self.format > FORMAT:
            raise Conflict(
                "newer_format",
                f'a newer creditcycle stored version {self.number} of model "{self.model}" in format {self.format}, '
                f"and this release reads formats up to {FORMAT}; upgrade creditcycle to use it",
            )

    def build(self, scale: Scale) -> Model:
        self.require_readable()
        return family_named(self.family)(scale, Period(self.period), self.parameters, self.options)

    @property
    def notices(self) -> list[Notice]:
        return [Notice(**warning) for warning in self.warnings]


def add_version(
    connection: sa.Connection, portfolio: Portfolio, name: str, model: Model, fit: Json | None, notices: list[Notice]
) -> Version:
    """Store a model's next version, and make the model if it is new. The caller holds the portfolio's lock."""
    connection.execute(insert(models).values(portfolio_id=portfolio.id, name=name).on_conflict_do_nothing())
    model_id = connection.execute(sa.select(models.c.id).filter_by(portfolio_id=portfolio.id, name=name)).scalar_one()
    number = 1 + connection.execute(sa.select(sa.func.count()).where(versions.c.model_id == model_id)).scalar_one()
    connection.execute(
        versions.insert().values(
            model_id=model_id,
            number=number,
            created_at=portfolio.changed_at,
            format=FORMAT,
            family=model.name,
            period=model.period.value,
            parameters=model.parameters,
            # With its defaults spelled out, a version means the same when a later release changes them.
            options=model.options.model_dump(mode="json"),
            fit=fit,
            warnings=[asdict(notice) for notice in notices],
        )
    )
    version = get(connection, portfolio, name, number)
    details = {"model": name, "version": number, "family": model.name}
    if overlay := model.options.overlay:
        details["overlay"] = overlay.model_dump(mode="json")
    audit.record(connection, "version.create", portfolio.id, portfolio.changed_at, **details)
    for series in model.inputs.names:
        connection.execute(
            followings.insert().values(series=series, version_id=version.id, as_index=series == model.inputs.index)
        )
    return version


def activate(connection: sa.Connection, portfolio: Portfolio, version: Version) -> None:
    values = {"model_id": version.model_id, "version_id": version.id, "created_at": portfolio.changed_at}
    connection.execute(activations.insert().values(values))
    audit.record(
        connection, "version.activate", portfolio.id, portfolio.changed_at, model=version.model, version=version.number
    )


def protect(connection: sa.Connection, portfolio: Portfolio, version: Version, protected: bool) -> None:
    """Protect a version's model, or lift its protection. The caller holds the portfolio's lock."""
    if protected == version.protected:
        return
    if protected:
        connection.execute(protections.insert().values(model_id=version.model_id))
    else:
        connection.execute(protections.delete().filter_by(model_id=version.model_id))
    action = "model.protect" if protected else "model.unprotect"
    audit.record(connection, action, portfolio.id, portfolio.changed_at, model=version.model)


def get(
    connection: sa.Connection,
    portfolio: Portfolio,
    name: str,
    number: int | None = None,
    known_at: datetime | None = None,
) -> Version:
    """Return the version `number` of a model, or else the one that was active at `known_at`."""
    named = _select(portfolio, known_at).where(models.c.name == name)
    which = named.selected_columns.activated_at.is_not(None) if number is None else versions.c.number == number
    if matches := _readable(_all(connection, named.where(which))):
        return matches[0]
    when = f" at {known_at.isoformat()}" if known_at else ""
    if not _all(connection, named.limit(1)):
        raise NotFound("unknown_model", f'portfolio "{portfolio.name}" has no model "{name}"{when}')
    if number is None:
        raise Conflict(
            "no_active_version", f'model "{name}" has no active version{when}; activate one, or name a version'
        )
    raise NotFound("unknown_version", f'model "{name}" has no version {number}{when}')


def active_versions(connection: sa.Connection, portfolio: Portfolio, name: str | None = None) -> list[Version]:
    """Return the active version of each model of a portfolio, or of the one named.

    A newer format is refused only when such a version is built, so that it can still be retired or deleted, and does
    not take the metrics of other models down.
    """
    query = _select(portfolio).where(sa.true() if name is None else models.c.name == name)
    return _all(connection, query.where(query.selected_columns.activated_at.is_not(None)).order_by(models.c.name))


def model_page(connection: sa.Connection, portfolio: Portfolio, start: str, limit: int) -> list[Version]:
    """Return each model's active version, or its latest if none is active."""
    query = _select(portfolio).where(models.c.name >= start).ext(distinct_on(models.c.name))
    order = (models.c.name, query.selected_columns.activated_at.is_(None), versions.c.number.desc())
    return _readable(_all(connection, query.order_by(*order).limit(limit)))


def version_page(connection: sa.Connection, portfolio: Portfolio, name: str, start: int, limit: int) -> list[Version]:
    query = _select(portfolio).where(models.c.name == name, versions.c.number >= start)
    return _readable(_all(connection, query.order_by(versions.c.number).limit(limit)))


def _select(portfolio: Portfolio, known_at: datetime | None = None) -> sa.Select[*tuple[Any, ...]]:
    latest = sa.select(activations.c.version_id, activations.c.created_at).where(activations.c.model_id == models.c.id)
    conditions = [models.c.portfolio_id == portfolio.id]
    if known_at is not None:
        latest = latest.where(activations.c.created_at <= known_at)
        conditions.append(versions.c.created_at <= known_at)
    active = latest.order_by(activations.c.id.desc()).limit(1).lateral("active")
    joined = models.join(versions).outerjoin(active, active.c.version_id == versions.c.id)
    protected = sa.exists().where(protections.c.model_id == models.c.id).label("protected")
    columns = (versions, models.c.name.label("model"), active.c.created_at.label("activated_at"), protected)
    return sa.select(*columns).select_from(joined).where(*conditions)


def _all(connection: sa.Connection, query: sa.Select[*tuple[Any, ...]]) -> list[Version]:
    return [Version(**row._asdict()) for row in connection.execute(query)]


def _readable(stored: list[Version]) -> list[Version]:
    for version in stored:
        version.require_readable()
    return stored
