"""Hear of other processes' writes."""

import threading
import time
from collections.abc import Callable

import psycopg

from app.store.postgres.database import CHANNEL

_PING_SECONDS = 0.25
_TRUST_SECONDS = 0.9


class ChangeListener:
    """A thread that calls `changed` with a portfolio's name after each write to it.

    It calls it with None when some writes may have been missed.
    """

    def __init__(self, conninfo: str, changed: Callable[[str | None], None]) -> None:
        self._conninfo = conninfo
        self._changed = changed
        self._trusted_until = 0.0
        self._stopping = threading.Event()
        self._thread = threading.Thread(target=self._run, name="changes", daemon=True)

    @property
    def up_to_date(self) -> bool:
        """Whether Postgres answered within the last second. A connection can go silent without closing."""
        return time.monotonic() < self._trusted_until

    def start(self) -> None:
        self._thread.start()

    def stop(self) -> None:
        self._stopping.set()
        self._thread.join(timeout=1)

    def _run(self) -> None:
        while not self._stopping.is_set():
            try:
                self._listen()
            except psycopg.Error:
                self._trusted_until = 0.0
                self._stopping.wait(_PING_SECONDS)

    def _listen(self) -> None:
        options = {"application_name": CHANNEL, "tcp_user_timeout": "5000"}
        with psycopg.connect(psycopg.conninfo.make_conninfo(self._conninfo, **options), autocommit=True) as connection:
            connection.execute(f"LISTEN {CHANNEL}")
            self._changed(None)
            while not self._stopping.is_set():
                pinged_at = time.monotonic()
                connection.execute("SELECT 1")
                for notification in connection.notifies(timeout=0):
                    self._changed(notification.payload)
                self._trusted_until = pinged_at + _TRUST_SECONDS
                for notification in connection.notifies(timeout=_PING_SECONDS):
                    self._changed(notification.payload)
