"""When each model is next recalibrated. Writers hold the portfolio's lock."""

from collections.abc import Sequence
from datetime import date
from typing import Any

import sqlalchemy as sa
from sqlalchemy.dialects.postgresql import insert

from app.store.portfolios import Portfolio
from app.store.tables import schedules

Schedule = sa.Row[*tuple[Any, ...]]


def find(connection: sa.Connection, portfolio: Portfolio, model: str) -> Schedule | None:
    return connection.execute(sa.select(schedules).where(_of(portfolio), schedules.c.model == model)).first()


def put(connection: sa.Connection, portfolio: Portfolio, model: str, **values: Any) -> Schedule:
    statement = insert(schedules).values(portfolio_id=portfolio.id, model=model, **values)
    statement = statement.on_conflict_do_update(constraint=schedules.primary_key, set_=values)
    return connection.execute(statement.returning(schedules)).one()


def remove(connection: sa.Connection, portfolio: Portfolio, model: str | None = None) -> None:
    """One model's schedule, or all."""
    connection.execute(
        schedules.delete().where(_of(portfolio), sa.true() if model is None else schedules.c.model == model)
    )


def due(connection: sa.Connection, today: date) -> Sequence[Schedule]:
    return connection.execute(sa.select(schedules).where(schedules.c.next_run <= today)).all()


def _of(portfolio: Portfolio) -> sa.ColumnElement[bool]:
    return schedules.c.portfolio_id == portfolio.id
