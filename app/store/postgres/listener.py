"""Hear of other processes' writes, and know when they are not being heard.

A connection that answers queries may still hear nothing: a pooler in transaction mode takes its session away between
them. So a second connection sends it a notification a few times a second. Postgres delivers notifications in the order
of their commits, so one that arrives proves that every write before it has been heard.
"""

import secrets
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import psycopg
import structlog

from app.store.postgres.database import CHANNEL
from app.store.postgres.servers import Servers

_PROOF_EVERY_SECONDS = 0.25
_TRUST_SECONDS = 0.9
_PATIENCE_SECONDS = 2
_PAUSES_SECONDS = (0.25, 1, 4, 16, 60)  # Before the next line, by the number of those that heard nothing.
_NOT_HEARD = "the database's notifications do not arrive, as behind a pooler in transaction mode"
_log = structlog.get_logger()


@dataclass(frozen=True)
class _Line:
    """A connection that listens, and one that sends it proofs on a channel of their own."""

    listening: psycopg.Connection[Any]
    sending: psycopg.Connection[Any]
    proof_channel: str

    def prove(self, changed: Callable[[str], None]) -> bool:
        """Send a proof, and pass on the changes that come before it. Return whether it arrived."""
        self.sending.execute(f"NOTIFY {self.proof_channel}")
        has_arrived = False
        deadline = time.monotonic() + _PATIENCE_SECONDS
        while not has_arrived and time.monotonic() < deadline:
            # Several may come at once, and leaving the loop early would lose the rest.
            for notification in self.listening.notifies(timeout=_PROOF_EVERY_SECONDS, stop_after=1):
                if notification.channel == self.proof_channel:
                    has_arrived = True
                else:
                    changed(notification.payload)
        return has_arrived


@contextmanager
def _opened(servers: Servers) -> Iterator[_Line]:
    def connect(name: str) -> psycopg.Connection[Any]:
        return servers.connect(autocommit=True, application_name=name, tcp_user_timeout=5000)

    proof_channel = f"creditcycle_proof_{secrets.token_hex(8)}"
    with connect(CHANNEL) as listening, connect("creditcycle_proofs") as sending:
        listening.execute(f"LISTEN {proof_channel}")
        yield _Line(listening, sending, proof_channel)


def notifications_arrive(servers: Servers) -> bool:
    """Try once whether a connection that listens hears anything."""
    with _opened(servers) as line:
        return line.prove(lambda _: None)


class ChangeListener:
    """A thread that calls `changed` with a portfolio's name after each write to it.

    It calls it with None when some writes may have been missed.
    """

    def __init__(self, servers: Servers, changed: Callable[[str | None], None]) -> None:
        self._servers = servers
        self._changed = changed
        self._trusted_until = 0.0
        self._failed_proofs = 0
        self._stopping = threading.Event()
        self._thread = threading.Thread(target=self._run, name="changes", daemon=True)

    @property
    def up_to_date(self) -> bool:
        """Whether every write up to a second ago has provably been heard."""
        return time.monotonic() < self._trusted_until

    def start(self) -> None:
        self._thread.start()

    def stop(self) -> None:
        self._stopping.set()
        self._thread.join(timeout=1)

    def _run(self) -> None:
        while not self._stopping.is_set():
            try:
                with _opened(self._servers) as line:
                    self._listen(line)
            except psycopg.Error:
                self._trusted_until = 0.0
            self._stopping.wait(_PAUSES_SECONDS[min(self._failed_proofs, len(_PAUSES_SECONDS) - 1)])

    def _listen(self, line: _Line) -> None:
        """Pass on changes until a proof fails to arrive, or a failover leaves the line behind."""
        # A proof comes first, or a pooler's session would be left listening to writes for whoever gets it next.
        if not line.prove(self._changed):
            self._failed_proofs += 1
            if self._failed_proofs == 1:
                _log.warning(f"{_NOT_HEARD}, so keys and answers are read anew for each request")
            return
        self._failed_proofs = 0
        line.listening.execute(f"LISTEN {CHANNEL}")
        self._changed(None)
        while not self._stopping.is_set():
            sent_at = time.monotonic()
            if not line.prove(self._changed) or not self._servers.is_in_use(line.listening):
                return
            self._trusted_until = sent_at + _TRUST_SECONDS
            for notification in line.listening.notifies(timeout=_PROOF_EVERY_SECONDS):
                self._changed(notification.payload)
