"""Connections and transactions."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any, cast

import orjson
import psycopg
import sqlalchemy as sa
from sqlalchemy.exc import ArgumentError

from app.core.errors import Invalid
from app.store.postgres.outages import Pulse

CHANNEL = "creditcycle_changes"
_CHANGED = "changed_portfolios"
# A host that vanishes closes no connection. The URL may set these otherwise.
_TIMEOUTS = {"connect_timeout": "5", "keepalives_idle": "10", "keepalives_interval": "5", "keepalives_count": "3"}
# A commit must be on disk before it is acknowledged, and the locks of a client that vanished must not stay for hours.
_SESSION = """
    SELECT set_config('synchronous_commit', 'on', false) WHERE current_setting('synchronous_commit') = 'off';
    SET tcp_keepalives_idle = 10; SET tcp_keepalives_interval = 5; SET tcp_keepalives_count = 3
"""


class Database:
    def __init__(self, url: str) -> None:
        try:
            parsed = sa.make_url(url)
        except (ArgumentError, ValueError):
            parsed = sa.URL.create("unknown")
        if parsed.get_backend_name() not in ("postgres", "postgresql"):
            raise Invalid(
                "invalid_database_url", "the database URL must look like postgresql://user:password@host/name"
            )
        parsed = parsed.set(query={**_TIMEOUTS, **parsed.query})
        self.url = url
        self.engine = sa.create_engine(
            parsed.set(drivername="postgresql+psycopg"),
            pool_pre_ping=True,
            pool_size=8,
            max_overflow=24,
            hide_parameters=True,
            json_serializer=lambda value: orjson.dumps(value, option=orjson.OPT_SERIALIZE_NUMPY).decode(),
            json_deserializer=orjson.loads,
            # A plan made for one portfolio can be very slow for a much larger one, so statements are not prepared.
            connect_args={"prepare_threshold": None, "client_encoding": "utf8"},
        )
        arguments = self.engine.dialect.create_connect_args(parsed)[1]
        self.conninfo = psycopg.conninfo.make_conninfo(**{k: v for k, v in arguments.items() if k != "context"})
        self.on_change: Callable[[str], None] = lambda portfolio: None
        self._pulse = Pulse(self.conninfo)
        sa.event.listen(self.engine, "do_connect", self._connect)

    @contextmanager
    def read(self) -> Iterator[sa.Connection]:
        """Open a read-only transaction on one snapshot, so that an answer never mixes the two sides of a write."""
        with self.engine.connect() as connection:
            yield connection.execution_options(isolation_level="REPEATABLE READ", postgresql_readonly=True)

    @contextmanager
    def write(self, commit: bool = True) -> Iterator[sa.Connection]:
        """Open a transaction that commits when the block ends without an error, unless `commit` is False."""
        changed: set[str] = set()
        with self.engine.connect() as connection:
            connection.info[_CHANGED] = changed
            try:
                yield connection
                if commit:
                    connection.commit()
            finally:  # A commit that lost its connection may still have happened.
                for portfolio in changed:
                    self.on_change(portfolio)

    def close(self) -> None:
        self.engine.dispose()

    def _connect(self, _dialect: object, _record: object, _arguments: object, parameters: dict[str, Any]) -> object:
        connection = self._pulse.connect(**parameters)
        connection.execute(_SESSION)
        connection.commit()
        return connection


def announce(connection: sa.Connection, portfolio: str) -> None:
    """Tell this process at commit, and every other through Postgres, that a portfolio's answers have changed."""
    connection.execute(sa.select(sa.func.pg_notify(CHANNEL, portfolio)))
    connection.info[_CHANGED].add(portfolio)


@contextmanager
def taking_turns(database: Database, task: str) -> Iterator[None]:
    """Let one process at a time do a `task` that spans several transactions."""
    with database.write() as connection:
        connection.execute(sa.select(sa.func.pg_advisory_xact_lock(sa.func.hashtextextended(task, 0))))
        yield


def driver(connection: sa.Connection) -> psycopg.Connection[Any]:
    """Return the psycopg connection underneath, inside the same transaction."""
    if not connection.in_transaction():
        connection.begin()
    return cast(psycopg.Connection[Any], connection.connection.driver_connection)
