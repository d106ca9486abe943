"""The draws of a version's parameters. Only a request for intervals reads them."""

from collections.abc import Sequence

import sqlalchemy as sa

from app.core.schema import Json
from app.store.models import Version
from app.store.tables import parameter_draws


def add(connection: sa.Connection, version: Version, draws: Sequence[Json]) -> None:
    rows = [{"version_id": version.id, "number": number, "draw": draw} for number, draw in enumerate(draws)]
    if rows:
        connection.execute(parameter_draws.insert(), rows)


def copy(connection: sa.Connection, source: Version, target: Version) -> None:
    rows = sa.select(sa.literal(target.id), parameter_draws.c.number, parameter_draws.c.draw)
    of_source = rows.where(parameter_draws.c.version_id == source.id)
    connection.execute(parameter_draws.insert().from_select(["version_id", "number", "draw"], of_source))


def read(connection: sa.Connection, version: Version) -> list[Json]:
    query = sa.select(parameter_draws.c.draw).filter_by(version_id=version.id).order_by(parameter_draws.c.number)
    return list(connection.execute(query).scalars())
