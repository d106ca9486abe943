"""Hold a write at a known point of its transaction, by locking a table that it is about to use."""

from contextlib import contextmanager

import psycopg

from tests.support.processes import eventually

WAITING = "SELECT pid FROM pg_locks WHERE NOT granted AND pg_backend_pid() = ANY(pg_blocking_pids(pid))"


@contextmanager
def blocking(url, table):
    """Yields what waits until somebody is held up, and returns the id of their session."""
    connection = psycopg.connect(url)
    try:
        connection.execute(f"LOCK TABLE {table} IN SHARE MODE")
        yield lambda: eventually(lambda: connection.execute(WAITING).fetchone())[0]
    finally:
        connection.close()
