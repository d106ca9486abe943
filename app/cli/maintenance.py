"""The commands that look after the database."""

from collections.abc import Iterator
from contextlib import closing, contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from app.cli.arguments import given
from app.cli.flags import DatabaseUrl, DataDir
from app.errors import Unavailable, plural

if TYPE_CHECKING:
    from app.store.database import Database

commands = typer.Typer()


@commands.command()
def migrate(data_dir: DataDir = None, database_url: DatabaseUrl = None) -> None:
    """Bring the database to this release's schema. `serve` does this too."""
    from app.cli import running

    with (
        running.reachable(given(data_dir=data_dir, database_url=database_url)) as url,
        running.migrated(url) as (_, revision),
    ):
        print(f"The database is at revision {revision}.")


@commands.command()
def backup(
    file: Annotated[Path, typer.Argument(dir_okay=False, help="Replaced only once the new backup is complete.")],
    data_dir: DataDir = None,
    database_url: DatabaseUrl = None,
) -> None:
    """Save one consistent snapshot of the database, also while the service runs."""
    from app.store.backup import back_up

    with _database(data_dir, database_url) as database:
        saved = back_up(database, file)
    print(f"Saved {plural(saved.rows, 'row')} of revision {saved.revision} to {file}.")


@commands.command()
def restore(
    file: Annotated[Path, typer.Argument(exists=True, dir_okay=False, readable=True, help="Made by `backup`.")],
    data_dir: DataDir = None,
    database_url: DatabaseUrl = None,
) -> None:
    """Load a backup of this or an earlier release into an empty database: all of it, or nothing."""
    from app.store.backup import restore

    with _database(data_dir, database_url) as database:
        saved = restore(database, file)
    print(f"Restored {plural(saved.rows, 'row')}, as they were at {saved.taken_at:%Y-%m-%d %H:%M:%S} UTC.")


@commands.command()
def verify(
    portfolio: Annotated[str | None, typer.Option(help="By default all.")] = None,
    repair: Annotated[bool, typer.Option("--repair", help="Store the rebuilt data where they differ.")] = False,
    data_dir: DataDir = None,
    database_url: DatabaseUrl = None,
) -> None:
    """Rebuild the derived data from the ledger, and list the differences. The status is 1 if there are any."""
    from app.service import verifying
    from app.store.migrate import require_current

    checked = differences = 0
    with _database(data_dir, database_url) as database:
        require_current(database)
        for name, found in (
            verifying.verify_all(database, repair)
            if portfolio is None
            else [(portfolio, verifying.verify(database, portfolio, repair))]
        ):
            checked, differences = checked + 1, differences + len(found)
            for difference in found:
                print(f"{name}: {difference}")
    outcome = "" if not differences else ", now repaired" if repair else "; --repair stores the rebuilt data"
    print(f"Checked {plural(checked, 'portfolio')}: {plural(differences, 'difference')}{outcome}.")
    raise typer.Exit(1 if differences else 0)


@contextmanager
def _database(data_dir: Path | None, database_url: str | None) -> Iterator["Database"]:
    """As it is, without migrating it."""
    import psycopg
    import sqlalchemy as sa

    from app.cli import running
    from app.store.database import Database

    try:
        with (
            running.reachable(given(data_dir=data_dir, database_url=database_url)) as url,
            closing(Database(url)) as database,
        ):
            yield database
    except (sa.exc.DBAPIError, psycopg.Error) as error:
        raise Unavailable("database_unavailable", f"the database failed: {getattr(error, 'orig', error)}") from None
    except SystemExit:  # A signal. It ends a server well, but a script must not take this for a finished backup.
        raise Unavailable("interrupted", "stopped before the end") from None
