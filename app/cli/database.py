"""The database, for the commands that work on it directly."""

from collections.abc import Iterator
from contextlib import closing, contextmanager
from pathlib import Path
from typing import TYPE_CHECKING

from app.cli.arguments import given
from app.core.errors import Unavailable

if TYPE_CHECKING:
    from app.store.postgres.database import Database


@contextmanager
def opened(data_dir: Path | None, database_url: str | None, migrated: bool = False) -> Iterator["Database"]:
    import psycopg
    import sqlalchemy as sa

    from app.cli import running
    from app.store.postgres.database import Database
    from app.store.postgres.migrate import migrate

    try:
        with (
            running.reachable(given(data_dir=data_dir, database_url=database_url)) as url,
            closing(Database(url)) as database,
        ):
            if migrated:
                migrate(database)
            yield database
    except (sa.exc.DBAPIError, psycopg.Error) as error:
        raise Unavailable("database_unavailable", f"the database failed: {getattr(error, 'orig', error)}") from None
    except SystemExit:  # A signal. It ends a server well, but a script must not take this for a finished backup.
        raise Unavailable("interrupted", "stopped before the end") from None
