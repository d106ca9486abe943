"""Move many rows between polars and Postgres by COPY."""

import io
from collections.abc import Mapping
from typing import Any

import polars as pl
import sqlalchemy as sa
from psycopg import sql

from app.store.postgres.database import driver

_ROWS_A_WRITE = 200_000


def copy_in(connection: sa.Connection, table: sa.Table, rows: pl.DataFrame, **constants: int) -> None:
    names = sql.SQL(", ").join(map(sql.Identifier, [*rows.columns, *constants]))
    statement = sql.SQL("COPY {} ({}) FROM STDIN (FORMAT csv)").format(sql.Identifier(table.name), names)
    with driver(connection).cursor() as cursor, cursor.copy(statement) as copy:
        for part in rows.iter_slices(_ROWS_A_WRITE):
            buffer = io.BytesIO()
            part.with_columns(**constants).write_csv(buffer, include_header=False)
            copy.write(buffer.getbuffer())


def copy_out(
    connection: sa.Connection, query: sa.Select[*tuple[Any, ...]], schema: Mapping[str, type[pl.DataType]]
) -> pl.DataFrame:
    compiled = query.compile(connection, compile_kwargs={"render_postcompile": True})
    buffer = io.BytesIO()
    statement = f"COPY ({compiled}) TO STDOUT (FORMAT csv)".encode()
    with driver(connection).cursor() as cursor, cursor.copy(statement, compiled.params) as copy:
        for block in copy:
            buffer.write(block)
    if not buffer.tell():
        return pl.DataFrame(schema=schema)
    return pl.read_csv(buffer.getvalue(), has_header=False, schema=schema)


def among(column: sa.ColumnElement[Any], values: pl.Series) -> sa.ColumnElement[bool]:
    """Return the condition `column IN values`, with the values sent as one array however many there are."""
    item_type = sa.Text if values.dtype == pl.String else sa.Integer
    return column == sa.any_(sa.literal(values.to_list(), sa.ARRAY(item_type)))


def as_day(column: sa.ColumnElement[Any]) -> sa.ColumnElement[int]:
    """Convert a column of dates to their numbers of days from 1970-01-01."""
    return sa.type_coerce(column - sa.literal_column("DATE '1970-01-01'"), sa.Integer)
