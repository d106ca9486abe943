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
from psycopg.adapt import AdaptersMap
from psycopg.conninfo import conninfo_to_dict, make_conninfo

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


class _Verdict:
    """Whether one server is hung. All connections to it share this, so none waits for a probe of its own."""

    def __init__(self, conninfo: str) -> None:
        self._conninfo = conninfo
        self._lock = threading.Lock()
        self._fresh_until = 0.0
        self.was_hung = False

    def is_hung(self) -> bool:
        with self._lock:
            if time.monotonic() >= self._fresh_until:
                self.conclude(hung=not _answers(self._conninfo))
            return self.was_hung

    def conclude(self, hung: bool) -> None:
        self.was_hung = hung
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


class Pulse:
    """A maker of connections that give up on a hung server."""

    def __init__(self, conninfo: str) -> None:
        self._conninfo = conninfo
        self._of_all_hosts = _Verdict(conninfo)
        self._by_host: dict[tuple[str, int], _Verdict] = {}

    def connect(self, adapters: AdaptersMap) -> psycopg.Connection[Any]:
        if self._of_all_hosts.was_hung and self._of_all_hosts.is_hung():
            raise Hung
        try:
            # A plan made for one portfolio can be very slow for a much larger one, so statements are not prepared.
            connection = _Watched.connect(
                self._conninfo, context=adapters, prepare_threshold=None, client_encoding="utf8"
            )
        except psycopg.errors.ConnectionTimeout:
            self._of_all_hosts.conclude(hung=True)
            raise
        verdict = self._verdict_on(connection.info)
        connection.gives_up = lambda silent_seconds: silent_seconds > _QUIET_SECONDS and verdict.is_hung()
        return connection

    def _verdict_on(self, info: psycopg.ConnectionInfo) -> _Verdict:
        """Of a failover list, it is a connection's own host that must answer."""
        if "," not in str(conninfo_to_dict(self._conninfo).get("host")):
            return self._of_all_hosts
        own_host = make_conninfo(self._conninfo, host=info.host, hostaddr=info.hostaddr, port=info.port)
        return self._by_host.setdefault((info.host, info.port), _Verdict(own_host))


class _Watched(psycopg.Connection[Any]):
    gives_up: Callable[[float], bool]
    """Says whether to stop waiting, after some seconds of silence."""

    def wait(self, gen: PQGen[Result], *arguments: Any, **options: Any) -> Result:
        try:
            return super().wait(self._watching(gen), *arguments, **options)
        except Hung:
            self.pgconn.finish()
            raise

    def _watching(self, exchange: PQGen[Result]) -> PQGen[Result]:
        """Relay an exchange with the server, and raise `Hung` once it has been silent for too long.

        psycopg resumes an exchange ten times a second, with a false value if the socket has been silent.
        """
        try:
            awaited = next(exchange)
            last_heard = time.monotonic()
            while True:
                if ready := (yield awaited):
                    last_heard = time.monotonic()
                elif self.gives_up(time.monotonic() - last_heard):
                    raise Hung
                awaited = exchange.send(ready)
        except StopIteration as end:
            result: Result = end.value
            return result
