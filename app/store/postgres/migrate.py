"""Bring a database to this release's schema."""

from pathlib import Path

import sqlalchemy as sa
from alembic import command
from alembic.config import Config
from alembic.runtime.migration import MigrationContext
from alembic.script import ScriptDirectory

from app.core.errors import Conflict
from app.store.postgres.database import Database

_LOCK = 0x6372_6564_6974  # Any number, as long as every release uses the same.
_OLDEST_POSTGRES = 15


def alembic_config(connection: sa.Connection) -> Config:
    packaged = Path(__file__).with_name("migrations")
    folder = packaged if packaged.is_dir() else Path(__file__).parents[3] / "migrations"
    config = Config(attributes={"connection": connection})
    config.set_main_option("script_location", str(folder).replace("%", "%%"))
    return config


def migrate(database: Database) -> str:
    """Upgrade in one transaction, and return the revision. Simultaneous starts wait their turn."""
    with database.write() as connection:
        known = revisions(connection)
        if revision(connection) == known[-1]:  # Without the lock, which a backup may hold for long.
            return known[-1]
    with database.write() as connection:
        lock(connection)
        if (current := revision(connection)) not in (None, *known):
            raise Conflict(
                "unknown_schema",
                f"the database is at revision {current}, which a newer creditcycle or another program made; "
                "upgrade creditcycle, or use another database",
            )
        upgrade(connection, known[-1])
    return known[-1]


def require_current(database: Database) -> None:
    with database.read() as connection:
        current = revision(connection)
        needed = revisions(connection)[-1]
    if current != needed:
        detail = f"the database is at revision {current or 'none'}, and this release needs {needed}"
        raise Conflict("other_schema", f"{detail}; check that it is the right one, and run `creditcycle migrate`")


def lock(connection: sa.Connection, shared: bool = False) -> None:
    """Keep everybody else from changing the schema until this transaction ends."""
    take = sa.func.pg_advisory_xact_lock_shared if shared else sa.func.pg_advisory_xact_lock
    connection.execute(sa.select(take(_LOCK)))


def revisions(connection: sa.Connection) -> list[str]:
    """Return the revisions that this release knows, oldest first."""
    scripts = ScriptDirectory.from_config(alembic_config(connection)).walk_revisions()
    return [script.revision for script in scripts][::-1]


def revision(connection: sa.Connection) -> str | None:
    return MigrationContext.configure(connection).get_current_revision()


def upgrade(connection: sa.Connection, to: str) -> None:
    if revision(connection) is None:
        _require_suitable(connection)
    command.upgrade(alembic_config(connection), to)


def _require_suitable(connection: sa.Connection) -> None:
    """Refuse to set up a database that cannot hold every text, or on a server that is too old."""
    if (encoding := connection.exec_driver_sql("SHOW server_encoding").scalar_one()) != "UTF8":
        detail = f"the database's encoding is {encoding}; create one with ENCODING 'UTF8' TEMPLATE template0"
        raise Conflict("unsuitable_database", detail)
    if (connection.dialect.server_version_info or ()) < (_OLDEST_POSTGRES,):
        raise Conflict("unsuitable_database", f"creditcycle needs Postgres {_OLDEST_POSTGRES} or later")


def is_ours(name: str | None, kind: str, parents: object) -> bool:
    """Tell Alembic which objects to compare: all but Procrastinate's tables."""
    return not (kind == "table" and name is not None and name.startswith("procrastinate_"))
