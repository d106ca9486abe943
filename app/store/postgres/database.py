"""Connections and transactions."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any, cast

import orjson
import psycopg
import sqlalchemy as sa

from app.store.postgres.servers import Servers
from app.store.postgres.transactions import fix_settings
from app.store.postgres.urls import conninfo_of

CHANNEL = "creditcycle_changes"
_CHANGED = "changed_portfolios"


class Database:
    def __init__(self, url: str) -> None:
        self.url = url
        self.conninfo = conninfo_of(url)
        self.engine = sa.create_engine(
            "postgresql+psycopg://",
            isolation_level="READ COMMITTED",
            pool_pre_ping=True,
            pool_size=8,
            max_overflow=24,
            hide_parameters=True,
            json_serializer=lambda value: orjson.dumps(value, option=orjson.OPT_SERIALIZE_NUMPY).decode(),
            json_deserializer=orjson.loads,
        )
        self.on_change: Callable[[str], None] = lambda portfolio: None
        self.servers = Servers(self.conninfo)
        sa.event.listen(self.engine, "do_connect", self._connect)
        sa.event.listen(self.engine, "checkout", self._require_server_in_use)
        sa.event.listen(self.engine, "handle_error", _leave_a_standby)

    @contextmanager
    def read(self) -> Iterator[sa.Connection]:
        """Open a read-only transaction on one snapshot, so that an answer never mixes the two sides of a write."""
        with self.engine.connect() as connection:
            connection.execution_options(isolation_level="REPEATABLE READ", postgresql_readonly=True)
            fix_settings(connection)
            yield connection

    @contextmanager
    def write(self, commit: bool = True) -> Iterator[sa.Connection]:
        """Open a transaction that commits when the block ends without an error, unless `commit` is False."""
        changed: set[str] = set()
        with self.engine.connect() as connection:
            connection.info[_CHANGED] = changed
            # After a read, SQLAlchemy would ask for READ WRITE, and so override a server that was made read-only.
            cast(psycopg.Connection[Any], connection.connection.driver_connection).read_only = None
            fix_settings(connection)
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
        return self.servers.connect(context=parameters["context"])

    def _require_server_in_use(self, connection: psycopg.Connection[Any], *_: object) -> None:
        """Have the pool replace a connection that a failover has left behind."""
        if not self.servers.is_in_use(connection):
            raise sa.exc.DisconnectionError


def _leave_a_standby(context: sa.engine.ExceptionContext) -> None:
    """Drop the pool's connections if their server has become a standby, so that the next ones find the primary."""
    if isinstance(context.original_exception, psycopg.errors.ReadOnlySqlTransaction):
        context.is_disconnect = True


def announce(connection: sa.Connection, portfolio: str) -> None:
    """Tell this process at commit, and every other through Postgres, that a portfolio's answers have changed."""
    connection.execute(sa.select(sa.func.pg_notify(CHANNEL, portfolio)))
    connection.info[_CHANGED].add(portfolio)


@contextmanager
def taking_turns(database: Database, task: str) -> Iterator[None]:
    """Let one process at a time do a `task` that spans several transactions."""
    with database.write() as connection:
        wait_for_lock(connection, task)
        yield


def wait_for_lock(connection: sa.Connection, name: str) -> None:
    """Take a named lock until the transaction ends."""
    connection.execute(sa.select(sa.func.pg_advisory_xact_lock(sa.func.hashtextextended(name, 0))))


def try_lock(connection: sa.Connection, name: str) -> bool:
    """Take a named lock until the transaction ends, unless somebody else has it."""
    return bool(connection.scalar(sa.select(sa.func.pg_try_advisory_xact_lock(sa.func.hashtextextended(name, 0)))))


def driver(connection: sa.Connection) -> psycopg.Connection[Any]:
    """Return the psycopg connection underneath, inside the same transaction."""
    if not connection.in_transaction():
        connection.begin()
    return cast(psycopg.Connection[Any], connection.connection.driver_connection)
