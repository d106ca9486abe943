"""The settings that we rely on, whatever a server, a database or a role has as its defaults.

They are set anew in each transaction, because a pooler may give each one another of the server's sessions.
"""

import sqlalchemy as sa

OUR_SCHEMA = """coalesce(
    (SELECT relnamespace::regnamespace::text FROM pg_catalog.pg_class WHERE oid = to_regclass('followings')),
    quote_ident(current_schema()),
    ''
)"""
"""The schema of our tables, or else the first on the search path. No other program is likely to have a `followings`."""
_SETTINGS = {
    # How values are written as text.
    "DateStyle": "ISO, YMD",
    "IntervalStyle": "postgres",
    "TimeZone": "UTC",
    "extra_float_digits": "3",
    "bytea_output": "hex",
    "standard_conforming_strings": "on",
    "array_nulls": "on",
    # A large upload or a backup takes long, and a write waits its turn. `outages.py` tells those from a hung server.
    "statement_timeout": "0",
    "lock_timeout": "0",
    "idle_in_transaction_session_timeout": "0",
    # A policy that would hide rows gives an error instead of a wrong count.
    "row_security": "off",
    # The locks of a client that vanished must not stay for hours.
    "tcp_keepalives_idle": "10",
    "tcp_keepalives_interval": "5",
    "tcp_keepalives_count": "3",
}
_FOR_ALL_SERVERS = (
    "".join(f"SET LOCAL {name} = '{value}';" for name, value in _SETTINGS.items())
    # A commit must be on disk before it is acknowledged. The stricter levels stay.
    + "SELECT set_config('synchronous_commit', 'on', true) WHERE current_setting('synchronous_commit') = 'off';"
    + f"SELECT set_config('search_path', {OUR_SCHEMA}, true);"
)
_FROM_POSTGRES_17 = "SET LOCAL transaction_timeout = 0;"


def fix_settings(connection: sa.Connection) -> None:
    """Begin a transaction with our settings, in one round trip."""
    is_newer = (connection.dialect.server_version_info or ()) >= (17,)
    connection.exec_driver_sql(_FROM_POSTGRES_17 + _FOR_ALL_SERVERS if is_newer else _FOR_ALL_SERVERS)
