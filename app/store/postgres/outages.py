"""Tell a database that is away or hung from one that is busy.

A frozen server still acknowledges packets, so TCP never gives up on it, and a time limit on statements would also end
long honest ones. So a connection that hears nothing for a while asks whether its server still answers a new one. That
takes a query, since a pooler accepts connections by itself.
"""

import threading
import time
from collections.abc import Callable
from contextlib import closing
from typing import Any, TypeVar

import psycopg
import sqlalchemy as sa
from procrastinate.exceptions import ConnectorException
from psycopg.abc import PQGen

_QUIET_SECONDS = 2
_PROBE_SECONDS = 5
# SQLSTATEs: a lost connection, a server that has become a standby, a deadlock, no free slot, a shutdown.
_TRANSIENT = ("08", "25006", "40", "53300", "57P")
Result = TypeVar("Result")


class Hung(psycopg.OperationalError):
    def __init__(self) -> None:
        super().__init__("the database does not answer")


def is_outage(error: BaseException) -> bool:
    """Return whether an error is the database's and transient, so that the same work may well succeed later."""
    wrapped = isinstance(error, sa.exc.DBAPIError | ConnectorException)
    cause = error.__cause__ if wrapped else error
    is_of_server = isinstance(cause, psycopg.OperationalError | psycopg.errors.ReadOnlySqlTransaction)
    return is_of_server and (getattr(cause, "sqlstate", None) or "08").startswith(_TRANSIENT)


class Pulse:
    """A maker of connections that give up on a hung server. They share one verdict, so none waits for its own."""

    def __init__(self, conninfo: str) -> None:
        self._conninfo = conninfo
        self._lock = threading.Lock()
        self._hung = False
        self._fresh_until = 0.0

    def connect(self, **options: Any) -> psycopg.Connection[Any]:
        if self._hung and self._is_hung():
            raise Hung
        try:
            # A plan made for one portfolio can be very slow for a much larger one, so statements are not prepared.
            connection = _Watched.connect(self._conninfo, prepare_threshold=None, client_encoding="utf8", **options)
        except psycopg.errors.ConnectionTimeout:
            self._conclude(hung=True)
            raise
        connection.gives_up = lambda silent_seconds: silent_seconds > _QUIET_SECONDS and self._is_hung()
        return connection

    def _is_hung(self) -> bool:
        with self._lock:
            if time.monotonic() >= self._fresh_until:
                self._conclude(hung=not _answers(self._conninfo))
            return self._hung

    def _conclude(self, hung: bool) -> None:
        self._hung = hung
        self._fresh_until = time.monotonic() + _QUIET_SECONDS


def _answers(conninfo: str) -> bool:
    try:
        probe = _Watched.connect(conninfo, autocommit=True, prepare_threshold=None)
    except psycopg.OperationalError as error:  # A refusal is an answer too.
        return not isinstance(error, psycopg.errors.ConnectionTimeout)
    probe.gives_up = lambda silent_seconds: silent_seconds > _PROBE_SECONDS
    with closing(probe):
        try:
            probe.execute("SELECT 1")
        except psycopg.Error:  # A pooler says so here, once it has itself given up on the server.
            return False
    return True


class _Watched(psycopg.Connection[Any]):
    gives_up: Callable[[float], bool]
    """Says whether to stop waiting, after some seconds of silence."""

    def wait(self, gen: PQGen[Result], *arguments: Any, **options: Any) -> Result:
        try:
            return super().wait(watched(gen, self.gives_up), *arguments, **options)
        except Hung:
            self.pgconn.finish()
            raise


def watched(exchange: PQGen[Result], gives_up: Callable[[float], bool]) -> PQGen[Result]:
    """Relay an exchange with the server, and raise `Hung` once it has been silent for too long.

    psycopg resumes an exchange ten times a second, with a false value if the socket has been silent.
    """
    try:
        awaited = next(exchange)
        last_heard = time.monotonic()
        while True:
            if ready := (yield awaited):
                last_heard = time.monotonic()
            elif gives_up(time.monotonic() - last_heard):
                raise Hung
            awaited = exchange.send(ready)
    except StopIteration as end:
        result: Result = end.value
        return result
