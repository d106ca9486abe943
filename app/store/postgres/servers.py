"""Keep all connections of a process on one server of a failover list, and move them together."""

from functools import cache
from typing import Any

import psycopg
from psycopg.conninfo import conninfo_to_dict, make_conninfo

from app.store.postgres.outages import Pulse


class Servers:
    """The hosts that a connection string names.

    The one in use stays in use until it fails, so an old primary that wakes up gets no connection back.
    """

    def __init__(self, conninfo: str) -> None:
        given = conninfo_to_dict(conninfo)
        self._all = conninfo
        self._is_list = "," in f"{given.get('host')}{given.get('hostaddr')}"
        self._pulse_of = cache(Pulse)
        self.in_use = conninfo
        """The connection string of the server that was last connected to."""

    def connect(self, **options: Any) -> psycopg.Connection[Any]:
        in_use = self.in_use
        if in_use != self._all:
            try:
                return self._pulse_of(in_use).connect(**options)
            except psycopg.OperationalError:
                pass  # The list may hold another that answers.
        if not self._is_list:
            return self._pulse_of(self._all).connect(**options)
        with self._pulse_of(self._all).connect() as found:
            self.in_use = self._conninfo_of(found)
        return self._pulse_of(self.in_use).connect(**options)

    def is_in_use(self, connection: psycopg.Connection[Any]) -> bool:
        """Say whether an open connection leads to the server in use."""
        return not self._is_list or self._conninfo_of(connection) == self.in_use

    def _conninfo_of(self, connection: psycopg.Connection[Any]) -> str:
        # A host's address is named only if the list names it, so that its name is looked up anew.
        info = connection.info
        address = {"hostaddr": info.hostaddr} if "hostaddr" in conninfo_to_dict(self._all) else {}
        return make_conninfo(self._all, host=info.host, port=info.port, **address)
