"""Stored positions of each active model's filter: the latest, and one every few periods before it."""

from collections.abc import Iterable

import sqlalchemy as sa

from app.modelling.family import Model
from app.modelling.filtering import FilterPosition
from app.store.models import Version
from app.store.tables import checkpoints

SPACING = 32
"""The most periods that a replay or a past state has to filter before it reaches the one that it wants."""


def latest(connection: sa.Connection, version: Version, model: Model, number: int) -> FilterPosition | None:
    """Return the last stored position at or before the period `number`, if there is one."""
    query = sa.select(checkpoints.c.position).where(_of(version), checkpoints.c.number <= number)
    stored = connection.execute(query.order_by(checkpoints.c.number.desc()).limit(1)).scalar()
    return stored and FilterPosition.decode(model, stored)


def extend(connection: sa.Connection, version: Version, model: Model, positions: Iterable[FilterPosition]) -> None:
    """Store positions that follow the stored ones: the last of them, and each whose number is a multiple of SPACING."""
    kept: list[FilterPosition] = []
    for position in positions:
        if kept and kept[-1].number % SPACING != 0:
            kept.pop()
        kept.append(position)
    if not kept:
        return
    # The position that was the latest is no longer needed, unless it falls on the spacing.
    recent = checkpoints.c.number >= kept[0].number - SPACING
    connection.execute(checkpoints.delete().where(_of(version), recent, checkpoints.c.number % SPACING != 0))
    rows = [
        {"version_id": version.id, "number": position.number, "position": position.encode(model)} for position in kept
    ]
    connection.execute(checkpoints.insert(), rows)


def forget(connection: sa.Connection, version: Version, first: int | None = None) -> None:
    """Drop the positions from period `first`, or all."""
    later = sa.true() if first is None else checkpoints.c.number >= first
    connection.execute(checkpoints.delete().where(_of(version), later))


def _of(version: Version) -> sa.ColumnElement[bool]:
    return checkpoints.c.version_id == version.id
