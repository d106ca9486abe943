"""The audit trail: who changed what, and when. An entry commits with its change."""

from collections.abc import Collection
from dataclasses import dataclass
from datetime import datetime
from typing import Any

import sqlalchemy as sa

from app.core.callers import caller, request_id
from app.core.schema import Json
from app.store.tables import audit, portfolios


@dataclass(frozen=True)
class Entry:
    """One change, as the audit trail records it."""

    id: int
    at: datetime
    actor: str
    action: str
    portfolio_id: int | None
    portfolio: str | None
    details: Json
    request_id: str | None


def record(
    connection: sa.Connection, action: str, portfolio_id: int | None = None, at: datetime | None = None, **details: Any
) -> None:
    """Add an entry in the name of the current caller and request. It is dated now, unless `at` is given."""
    statement = audit.insert().values(
        at=at or sa.func.clock_timestamp(),
        actor=caller.get().name,
        action=action,
        portfolio_id=portfolio_id,
        details=details,
        request_id=request_id.get(),
    )
    connection.execute(statement)


def page(
    connection: sa.Connection, last: int, limit: int, names: Collection[str] | None = None, **equal: Any
) -> list[Entry]:
    """Return entries from the id `last` downwards, newest first.

    `names` keeps the entries of some portfolios, deleted ones included. `equal` keeps those whose columns have the
    given values, and ignores a value of None.
    """
    query = sa.select(audit, portfolios.c.name.label("portfolio")).outerjoin(portfolios).where(audit.c.id <= last)
    query = query.where(*(audit.c[name] == value for name, value in equal.items() if value is not None))
    if names is not None:
        query = query.where(portfolios.c.name.in_(names))
    rows = connection.execute(query.order_by(audit.c.id.desc()).limit(limit))
    return [Entry(**row._asdict()) for row in rows]


def of_model(connection: sa.Connection, portfolio_id: int, model: str, known_at: datetime | None) -> list[Entry]:
    """Return the entries on a model's versions and its protection up to a moment, oldest first."""
    actions = ("version.create", "version.activate", "model.protect", "model.unprotect")
    query = sa.select(audit, portfolios.c.name.label("portfolio")).join(portfolios)
    query = query.where(audit.c.portfolio_id == portfolio_id, audit.c.action.in_(actions))
    if known_at is not None:
        query = query.where(audit.c.at <= known_at)
    entries = [Entry(**row._asdict()) for row in connection.execute(query.order_by(audit.c.id))]
    return [entry for entry in entries if entry.details["model"] == model]
