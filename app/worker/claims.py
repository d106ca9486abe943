"""The sole right to run a job.

The queue hands a job to a second worker when the first one's heartbeat is late, as it is after an outage. A claim keeps
the second from starting while the first is at work. It is a lock in an open transaction, so it works behind any pooler,
and ends with its worker or its connection.
"""

from contextlib import ExitStack, suppress

import sqlalchemy as sa

from app.service.common.jobs import Interrupted
from app.store import jobs
from app.store.postgres.database import Database, driver


class Claim:
    def __init__(self, database: Database, job_id: str) -> None:
        """Raise `Interrupted` if another worker has the job."""
        self._servers = database.servers
        with ExitStack() as stack:
            self._connection = stack.enter_context(database.write(commit=False))
            if not jobs.try_claim(self._connection, job_id):
                raise Interrupted
            self._transaction = stack.pop_all()

    def holds(self) -> bool:
        """Say whether the lock's connection is still there, and on the server in use."""
        try:
            self._connection.execute(sa.select(1))
        except sa.exc.SQLAlchemyError:
            return False
        return self._servers.is_in_use(driver(self._connection))

    def close(self) -> None:
        with suppress(sa.exc.SQLAlchemyError):  # A lost connection has released the lock too.
            self._transaction.close()
