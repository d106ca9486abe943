"""What a database holds of ours, by its catalogue. A transaction searches only the schema of our tables."""

from typing import Any, NamedTuple

import psycopg
from psycopg import sql

from app.store.tables import metadata

Driver = psycopg.Connection[Any]
QUEUE_TABLES = {f"procrastinate_{name}" for name in ("jobs", "events", "periodic_defers", "workers")}
_TABLES = """
    SELECT relname::text, array_agg(attname::text ORDER BY attnum)
    FROM pg_class JOIN pg_attribute ON attrelid = pg_class.oid JOIN pg_namespace ON relnamespace = pg_namespace.oid
    WHERE nspname = current_schema() AND relkind IN ('r', 'p') AND relname <> 'alembic_version'
        AND attnum > 0 AND NOT attisdropped AND attgenerated = ''
    GROUP BY relname ORDER BY relname
"""
_SEQUENCES = """
    SELECT sequence.relname::text, owner.relname::text, attname::text, last_value
    FROM pg_class sequence
        JOIN pg_depend ON classid = 'pg_class'::regclass AND objid = sequence.oid AND deptype IN ('a', 'i')
        JOIN pg_class owner ON owner.oid = refobjid
        JOIN pg_attribute ON attrelid = refobjid AND attnum = refobjsubid
        JOIN pg_sequences ON sequencename = sequence.relname AND schemaname = current_schema()
    WHERE sequence.relnamespace = quote_ident(current_schema())::regnamespace
"""


class _Sequence(NamedTuple):
    name: str
    table: str
    column: str
    last_value: int | None
    """None if it is unused, but also if this role may not read it."""


def all_tables(connection: Driver) -> dict[str, list[str]]:
    """Return the columns of each table in our schema, whoever made it."""
    return dict(connection.execute(_TABLES).fetchall())


def our_tables(connection: Driver) -> dict[str, list[str]]:
    """Leave out the tables and columns that others have added. What a migration drops must stay known here."""
    ours = {}
    for name, columns in all_tables(connection).items():
        if name in QUEUE_TABLES:
            ours[name] = columns
        elif name in metadata.tables:
            ours[name] = [column for column in columns if column in metadata.tables[name].columns]
    return ours


def last_ids(connection: Driver) -> dict[str, int]:
    """Return by name the last value of each of our sequences that is in use.

    It is never below the largest id in its table, so it is right even for a role that may read only the tables.
    """
    tables = our_tables(connection)
    last_values = {}
    for sequence in map(_Sequence._make, connection.execute(_SEQUENCES).fetchall()):
        if sequence.table in tables:
            query = sql.SQL("SELECT max({}) FROM {}").format(*map(sql.Identifier, (sequence.column, sequence.table)))
            largest_id = _value(connection, query)
            if last_value := max(sequence.last_value or 0, largest_id or 0):
                last_values[sequence.name] = last_value
    return last_values


def row_count(connection: Driver, table: str) -> int:
    return int(_value(connection, sql.SQL("SELECT count(*) FROM {}").format(sql.Identifier(table))))


def _value(connection: Driver, query: sql.Composed) -> Any:
    return connection.execute(query).fetchall()[0][0]
