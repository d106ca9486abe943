"""API keys. Only their hashes are stored, and a revoked key keeps its row."""

from dataclasses import dataclass
from datetime import datetime
from typing import Any

import sqlalchemy as sa
from sqlalchemy.dialects.postgresql import insert

from app.store.postgres.database import announce
from app.store.tables import keys

TOPIC = "/keys"
"""A change of keys is announced under this name, which no portfolio can have."""


@dataclass(frozen=True)
class Key:
    name: str
    hash: bytes
    scope: str
    portfolios: list[str] | None
    """The portfolios that the key is limited to, or None for all."""
    rate: int | None
    """The key's limit of requests a second, or None for the service's."""
    created_at: datetime
    expires_at: datetime | None
    revoked_at: datetime | None


def add(connection: sa.Connection, **values: Any) -> Key | None:
    """Store a new key and return it, or return None if its name is taken."""
    announce(connection, TOPIC)
    statement = insert(keys).values(created_at=sa.func.now(), **values).on_conflict_do_nothing()
    row = connection.execute(statement.returning(keys)).first()
    return Key(**row._asdict()) if row else None


def revoke(connection: sa.Connection, name: str) -> Key | None:
    """Revoke a key and return it, or return None if there is none. A second revocation keeps the first one's time."""
    announce(connection, TOPIC)
    revoked_at = sa.func.coalesce(keys.c.revoked_at, sa.func.now())
    statement = keys.update().where(keys.c.name == name).values(revoked_at=revoked_at)
    row = connection.execute(statement.returning(keys)).first()
    return Key(**row._asdict()) if row else None


def every(connection: sa.Connection) -> list[Key]:
    return [Key(**row._asdict()) for row in connection.execute(sa.select(keys).order_by(keys.c.name))]
