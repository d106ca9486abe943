"""API keys. Only their hashes are stored, and a revoked key keeps its row."""

from collections.abc import Sequence
from typing import Any

import sqlalchemy as sa
from sqlalchemy.dialects.postgresql import insert

from app.store.postgres.database import announce
from app.store.tables import keys

TOPIC = "/keys"
"""What a change of keys is announced as. No portfolio can have this name."""
Key = sa.Row[*tuple[Any, ...]]


def add(connection: sa.Connection, **values: Any) -> Key | None:
    """None if the name is taken."""
    announce(connection, TOPIC)
    statement = insert(keys).values(created_at=sa.func.now(), **values).on_conflict_do_nothing()
    return connection.execute(statement.returning(keys)).first()


def revoke(connection: sa.Connection, name: str) -> Key | None:
    announce(connection, TOPIC)
    statement = (
        keys.update().where(keys.c.name == name).values(revoked_at=sa.func.coalesce(keys.c.revoked_at, sa.func.now()))
    )
    return connection.execute(statement.returning(keys)).first()


def every(connection: sa.Connection) -> Sequence[Key]:
    return connection.execute(sa.select(keys).order_by(keys.c.name)).all()
