"""A portfolio's derived rows in a form that can be compared."""

from typing import Any

import polars as pl
import sqlalchemy as sa

from app.store.portfolios import Portfolio
from app.store.postgres.bulk import copy_out
from app.store.tables import checkpoints, histories, models, tallies, versions


def history_digests(connection: sa.Connection, portfolio: Portfolio) -> pl.DataFrame:
    content = sa.func.array_send(histories.c.days).concat(sa.func.array_send(histories.c.grades))
    return _digests(connection, histories, portfolio, {"obligor": pl.String}, content)


def tally_digests(connection: sa.Connection, portfolio: Portfolio) -> pl.DataFrame:
    return _digests(connection, tallies, portfolio, {"period": pl.String, "number": pl.Int64}, tallies.c.cells)


def positions(connection: sa.Connection, portfolio: Portfolio) -> dict[tuple[str, int, str, int], Any]:
    """Return the checkpoints of every version, active or not, by model, version, length of period and its number."""
    key = (models.c.name, versions.c.number, versions.c.period, checkpoints.c.number)
    query = sa.select(*key, checkpoints.c.position).select_from(checkpoints.join(versions).join(models))
    rows = connection.execute(query.where(models.c.portfolio_id == portfolio.id))
    return {(model, version, period, number): position for model, version, period, number, position in rows}


def forget_positions(connection: sa.Connection, portfolio: Portfolio) -> None:
    version_ids = sa.select(versions.c.id).join(models).where(models.c.portfolio_id == portfolio.id)
    connection.execute(checkpoints.delete().where(checkpoints.c.version_id.in_(version_ids)))


def _digests(
    connection: sa.Connection,
    table: sa.Table,
    portfolio: Portfolio,
    key: dict[str, type[pl.DataType]],
    content: sa.ColumnElement[Any],
) -> pl.DataFrame:
    query = sa.select(*(table.c[name] for name in key), sa.func.sha256(content))
    return copy_out(connection, query.where(table.c.portfolio_id == portfolio.id), key | {"digest": pl.String})
