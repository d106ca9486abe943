"""Tell a database that is away or hung from one that is busy.

A frozen server still acknowledges packets, so TCP never gives up on it, and a time limit on statements would also end
long honest ones. So a connection that hears nothing for a while asks whether the server still takes new ones.
"""

import threading
import time
from typing import Any, TypeVar

import psycopg
import sqlalchemy as sa
from procrastinate.exceptions import ConnectorException
from psycopg.abc import PQGen

_QUIET_SECONDS = 2
_TRANSIENT = ("08", "40", "53300", "57P")  # SQLSTATEs: a lost connection, a deadlock, no free slot, a shutdown.
Result = TypeVar("Result")


class Hung(psycopg.OperationalError):
    def __init__(self) -> None:
        super().__init__("the database does not answer")


def is_outage(error: BaseException) -> bool:
    """Return whether an error is the database's and transient, so that the same work may well succeed later."""
    wrapped = isinstance(error, sa.exc.DBAPIError | ConnectorException)
    cause = error.__cause__ if wrapped else error
    return isinstance(cause, psycopg.OperationalError) and (cause.sqlstate or "08").startswith(_TRANSIENT)


class Pulse:
    """A maker of connections that give up on a hung server. They share one verdict, so none waits for its own."""

    def __init__(self, conninfo: str) -> None:
        self._conninfo = conninfo
        self._lock = threading.Lock()
        self._hung = False
        self._fresh_until = 0.0

    def connect(self, **parameters: Any) -> psycopg.Connection[Any]:
        if self._hung and self.is_hung():
            raise Hung
        try:
            connection = _Watched.connect(**parameters)
        except psycopg.errors.ConnectionTimeout:
            self._conclude(hung=True)
            raise
        connection.pulse = self
        return connection

    def is_hung(self) -> bool:
        with self._lock:
            if time.monotonic() >= self._fresh_until:
                try:
                    psycopg.connect(self._conninfo).close()
                    self._conclude(hung=False)
                except psycopg.OperationalError as error:  # A refusal is an answer too.
                    self._conclude(hung=isinstance(error, psycopg.errors.ConnectionTimeout))
            return self._hung

    def _conclude(self, hung: bool) -> None:
        self._hung = hung
        self._fresh_until = time.monotonic() + _QUIET_SECONDS


class _Watched(psycopg.Connection[Any]):
    pulse: Pulse

    def wait(self, gen: PQGen[Result], *arguments: Any, **options: Any) -> Result:
        try:
            return super().wait(self._watching(gen), *arguments, **options)
        except Hung:
            self.pgconn.finish()
            raise

    def _watching(self, exchange: PQGen[Result]) -> PQGen[Result]:
        """Relay an exchange with the server, and raise `Hung` if it goes silent and the server proves to be hung.

        psycopg resumes an exchange ten times a second, with a false value if the socket has been silent.
        """
        try:
            awaited = next(exchange)
            last_heard = time.monotonic()
            while True:
                if ready := (yield awaited):
                    last_heard = time.monotonic()
                elif time.monotonic() - last_heard > _QUIET_SECONDS and self.pulse.is_hung():
                    raise Hung
                awaited = exchange.send(ready)
        except StopIteration as end:
            result: Result = end.value
            return result
