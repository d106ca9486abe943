"""When each model is next recalibrated. Writers hold the portfolio's lock."""

import uuid
from dataclasses import dataclass
from datetime import date
from typing import Any

import sqlalchemy as sa
from sqlalchemy.dialects.postgresql import insert

from app.core.schema import Json
from app.store.portfolios import Portfolio
from app.store.tables import schedules


@dataclass(frozen=True)
class Schedule:
    portfolio_id: int
    model: str
    request: Json
    """How often the model is recalibrated, from when, and with which request."""
    next_run: date
    last_job: uuid.UUID | None


def find(connection: sa.Connection, portfolio: Portfolio, model: str) -> Schedule | None:
    row = connection.execute(sa.select(schedules).where(_of(portfolio), schedules.c.model == model)).first()
    return Schedule(**row._asdict()) if row else None


def put(connection: sa.Connection, portfolio: Portfolio, model: str, **values: Any) -> Schedule:
    statement = insert(schedules).values(portfolio_id=portfolio.id, model=model, **values)
    statement = statement.on_conflict_do_update(constraint=schedules.primary_key, set_=values)
    return Schedule(**connection.execute(statement.returning(schedules)).one()._asdict())


def remove(connection: sa.Connection, portfolio: Portfolio, model: str | None = None) -> None:
    """Remove one model's schedule, or those of all the portfolio's models."""
    connection.execute(
        schedules.delete().where(_of(portfolio), sa.true() if model is None else schedules.c.model == model)
    )


def due(connection: sa.Connection, today: date) -> list[Schedule]:
    rows = connection.execute(sa.select(schedules).where(schedules.c.next_run <= today))
    return [Schedule(**row._asdict()) for row in rows]


def _of(portfolio: Portfolio) -> sa.ColumnElement[bool]:
    return schedules.c.portfolio_id == portfolio.id
