"""Turn the database's URL into libpq's connection string."""

import re
from contextlib import suppress
from typing import Any

import psycopg
import sqlalchemy as sa
from psycopg.conninfo import conninfo_to_dict, make_conninfo
from sqlalchemy.exc import ArgumentError

from app.core.errors import Invalid

# A host that vanishes closes no connection. The URL may set these otherwise.
_TIMEOUTS = {"connect_timeout": "5", "keepalives_idle": "10", "keepalives_interval": "5", "keepalives_count": "3"}
_SCHEME = re.compile(r"postgres(ql)?(\+\w+)?://")


def conninfo_of(url: str) -> str:
    """Read any URL that libpq takes, or its `host=... dbname=...`. A refusal repeats none of it, for its password."""
    try:
        given = _parameters(url)
        defaults = dict(_TIMEOUTS)
        if "," in str(given.get("host", "")):  # Otherwise a standby that is listed first would be taken.
            defaults["target_session_attrs"] = "primary"
        return make_conninfo(**(defaults | given))
    except psycopg.ProgrammingError:
        detail = "the database URL must look like postgresql://user:password@host/name, with libpq's parameters only"
        raise Invalid("invalid_database_url", detail) from None


def _parameters(url: str) -> dict[str, Any]:
    if not _SCHEME.match(url):
        return conninfo_to_dict(url)
    url = _SCHEME.sub("postgresql://", url, count=1)
    # SQLAlchemy also forgives a password that is not escaped, but it misreads a list of hosts and an escaped folder.
    with suppress(ArgumentError, ValueError):
        parsed = sa.make_url(url)
        if not re.search("[,%]", parsed.host or ""):
            return dict(parsed.set(drivername="postgresql+psycopg").get_dialect()().create_connect_args(parsed)[1])
    return conninfo_to_dict(url)
