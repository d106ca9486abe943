"""The connections of the queue, which Procrastinate keeps in a pool of its own."""

from typing import Any

import procrastinate
import psycopg
from psycopg.abc import PQGen

from app.store.postgres.outages import Hung, Result, watched
from app.store.postgres.servers import Servers
from app.store.postgres.transactions import OUR_SCHEMA

_POOL_SECONDS = 3


def queue_connector(servers: Servers) -> procrastinate.PsycopgConnector:
    """Connect to the server in use. After a failover every query fails, and the queue starts again on the new one."""
    conninfo = servers.in_use

    def is_left_behind(_silent_seconds: float = 0) -> bool:
        return servers.in_use != conninfo

    class Connection(psycopg.AsyncConnection[Any]):
        async def wait(self, gen: PQGen[Result], *arguments: Any, **options: Any) -> Result:
            try:
                if is_left_behind():
                    raise Hung
                return await super().wait(watched(gen, is_left_behind), *arguments, **options)
            except Hung:
                self.pgconn.finish()
                raise

    return procrastinate.PsycopgConnector(
        conninfo=conninfo,
        connection_class=Connection,
        kwargs={"prepare_threshold": None},
        configure=_fix_settings,
        min_size=1,
        max_size=3,
        timeout=_POOL_SECONDS,
    )


async def _fix_settings(connection: psycopg.AsyncConnection[Any]) -> None:
    """Give a connection what the queue relies on. A pooler keeps a client's DateStyle for it."""
    await connection.set_isolation_level(psycopg.IsolationLevel.READ_COMMITTED)
    await connection.execute("SET DateStyle = ISO")
    await connection.execute(
        f"SELECT set_config('search_path', {OUR_SCHEMA}, false) WHERE {OUR_SCHEMA} <> quote_ident(current_schema())"
    )
    await connection.commit()
