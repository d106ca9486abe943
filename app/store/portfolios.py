"""Portfolios, and the lock that orders all writes to one."""

from collections.abc import Collection
from contextlib import suppress
from dataclasses import dataclass, replace
from datetime import date, datetime, timedelta
from functools import cached_property
from typing import Any

import sqlalchemy as sa
from sqlalchemy.dialects.postgresql import insert

from app.core.errors import Conflict, NotFound
from app.ratings.periods import Period
from app.ratings.scales import Scale, ScaleDefinition, scale_of
from app.store import audit
from app.store.postgres.database import announce
from app.store.tables import portfolios

_LISTED = portfolios.c.deleted_at.is_(None)


@dataclass(frozen=True)
class Portfolio:
    id: int
    name: str
    definition: ScaleDefinition
    period: Period | None
    description: str | None
    created_at: datetime
    changed_at: datetime
    """The time of the last write. Under the lock, that of the write in progress."""
    known_at: datetime
    """The time of the last batch."""
    first_day: date | None
    through: date | None
    through_stated: bool
    layout: str | None
    obligors: int
    population: list[int]

    @cached_property
    def scale(self) -> Scale:
        return scale_of(self.definition)

    @property
    def scope(self) -> str:
        """The name of the scope within which this portfolio's idempotency keys are unique."""
        return f"portfolio {self.id}"


def create(
    connection: sa.Connection, name: str, definition: ScaleDefinition, period: Period | None, description: str | None
) -> Portfolio:
    now = sa.func.now()
    statement = insert(portfolios).values(
        name=name,
        scale=definition,
        period=period,
        description=description,
        created_at=now,
        changed_at=now,
        known_at=now,
        through_stated=False,
        obligors=0,
        population=[0] * scale_of(definition).size,
    )
    row = connection.execute(statement.on_conflict_do_nothing().returning(portfolios)).first()
    if row is None:
        raise Conflict("portfolio_exists", f'there is already a portfolio "{name}"')
    audit.record(connection, "portfolio.create", row.id, row.created_at)
    return _portfolio(row)


def get(connection: sa.Connection, name_or_id: str | int) -> Portfolio:
    return _existing(connection.execute(sa.select(portfolios).where(_identified_by(name_or_id))).first(), name_or_id)


def lock(connection: sa.Connection, name_or_id: str | int) -> Portfolio:
    """Wait for other writers, then stamp this write with a time later than any of theirs."""
    # The lock comes first, or the clock would be read before the wait.
    connection.execute(sa.select(portfolios.c.id).where(_identified_by(name_or_id)).with_for_update(key_share=True))
    now = sa.func.greatest(sa.func.clock_timestamp(), portfolios.c.changed_at + timedelta(microseconds=1))
    row = connection.execute(
        portfolios.update().where(_identified_by(name_or_id)).values(changed_at=now).returning(portfolios)
    )
    portfolio = _existing(row.first(), name_or_id)
    announce(connection, portfolio.name)
    return portfolio


def lock_all(connection: sa.Connection, ids: list[int]) -> list[Portfolio]:
    """Lock portfolios in rising order, so that two such writers cannot deadlock. Deleted ones are left out."""
    locked = []
    for id in sorted(ids):
        with suppress(NotFound):
            locked.append(lock(connection, id))
    return locked


def update(connection: sa.Connection, portfolio: Portfolio, **changes: Any) -> Portfolio:
    connection.execute(portfolios.update().where(portfolios.c.id == portfolio.id).values(**changes))
    return replace(portfolio, **changes)


def mark_deleted(connection: sa.Connection, portfolio: Portfolio) -> None:
    connection.execute(portfolios.update().where(_identified_by(portfolio.id)).values(deleted_at=portfolio.changed_at))
    audit.record(connection, "portfolio.delete", portfolio.id, portfolio.changed_at)


def page(connection: sa.Connection, start: str, limit: int, names: Collection[str] | None = None) -> list[Portfolio]:
    query = sa.select(portfolios).where(_LISTED, portfolios.c.name >= start).order_by(portfolios.c.name).limit(limit)
    if names is not None:
        query = query.where(portfolios.c.name.in_(names))
    return [_portfolio(row) for row in connection.execute(query)]


def _identified_by(name_or_id: str | int) -> sa.ColumnElement[bool]:
    column = portfolios.c.name if isinstance(name_or_id, str) else portfolios.c.id
    return _LISTED & (column == name_or_id)


def _existing(row: sa.Row[*tuple[Any, ...]] | None, name_or_id: str | int) -> Portfolio:
    if row is None:
        detail = f'there is no portfolio "{name_or_id}"' if isinstance(name_or_id, str) else "the portfolio was deleted"
        raise NotFound("unknown_portfolio", detail)
    return _portfolio(row)


def _portfolio(row: sa.Row[*tuple[Any, ...]]) -> Portfolio:
    values = row._asdict()
    del values["deleted_at"]
    period = values.pop("period")
    return Portfolio(definition=values.pop("scale"), period=period and Period(period), **values)
