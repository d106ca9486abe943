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
        if (
            "," in f"{given.get('host')}{given.get('hostaddr')}"
        ):  # Otherwise a standby that is listed first would be taken.
            defaults["target_session_attrs"] = "primary"
        return make_conninfo(**(defaults | given))
    except psycopg.ProgrammingError:
        detail = "the database URL must look like postgresql://user:password@host/name, with libpq's parameters only"
        raise Invalid("invalid_database_url", detail) from None


def _parameters(url: str) -> dict[str, Any]:
    if not _SCHEME.match(url):
        return conninfo_to_dict(url)
    url = _SCHEME.sub("postgresql://", url, count=1)
    with suppress(psycopg.ProgrammingError):
        given = conninfo_to_dict(url)
        if not _is_in_sqlalchemys_form(url, given):
            return given
    try:
        parsed = sa.make_url(url).set(drivername="postgresql+psycopg")
        return dict(parsed.get_dialect()().create_connect_args(parsed)[1])
    except (ArgumentError, ValueError):
        raise psycopg.ProgrammingError from None


def _is_in_sqlalchemys_form(url: str, given: dict[str, Any]) -> bool:
    """Say whether libpq has misread a URL that SQLAlchemy's looser rules allow."""
    has_unescaped_password = "@" in given.get("host", "") or not re.fullmatch("[0-9,]*", given.get("port", ""))
    has_ports_in_query_hosts = re.search(r"[?&]host=[^&/:]+:[0-9]+(&|$)", url) is not None
    repeats_host = len(re.findall("[?&]host=", url)) > 1
    has_plus_for_space = "+" in given.get("options", "")
    return has_unescaped_password or has_ports_in_query_hosts or repeats_host or has_plus_for_space
