"""Bring a database to this release's schema."""

from pathlib import Path

import sqlalchemy as sa
from alembic import command
from alembic.config import Config
from alembic.runtime.migration import MigrationContext
from alembic.script import ScriptDirectory

from app.errors import Conflict
from app.store.database import Database

_LOCK = 0x6372_6564_6974  # Any number, as long as every release uses the same.


def alembic_config(connection: sa.Connection) -> Config:
    packaged = Path(__file__).with_name("migrations")
    folder = packaged if packaged.is_dir() else Path(__file__).parents[2] / "migrations"
    config = Config(attributes={"connection": connection})
    config.set_main_option("script_location", str(folder).replace("%", "%%"))
    return config


def migrate(database: Database) -> str:
    """Upgrade in one transaction, and return the revision. Simultaneous starts wait their turn."""
    with database.write() as connection:
        connection.execute(sa.select(sa.func.pg_advisory_xact_lock(_LOCK)))
        config = alembic_config(connection)
        known = [script.revision for script in ScriptDirectory.from_config(config).walk_revisions()]
        current = MigrationContext.configure(connection).get_current_revision()
        if current not in (None, *known):
            raise Conflict(
                "unknown_schema",
                f"the database is at revision {current}, which a newer creditcycle or another program made; "
                "upgrade creditcycle, or use another database",
            )
        command.upgrade(config, "head")
    return known[0]


def is_ours(name: str | None, kind: str, parents: object) -> bool:
    """Keeps Procrastinate's tables out of Alembic's comparisons."""
    return not (kind == "table" and name is not None and name.startswith("procrastinate_"))
