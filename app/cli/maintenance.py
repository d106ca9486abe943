"""The commands that look after the database."""

from pathlib import Path
from typing import Annotated

import typer

from app.cli.database import opened
from app.cli.flags import DatabaseUrl, DataDir
from app.core.errors import plural

commands = typer.Typer()


@commands.command()
def migrate(data_dir: DataDir = None, database_url: DatabaseUrl = None) -> None:
    """Bring the database to this release's schema. `serve` does this too."""
    from app.store.postgres.migrate import migrate

    with opened(data_dir, database_url) as database:
        print(f"The database is at revision {migrate(database)}.")


@commands.command()
def backup(
    file: Annotated[Path, typer.Argument(dir_okay=False, help="Replaced only once the new backup is complete.")],
    data_dir: DataDir = None,
    database_url: DatabaseUrl = None,
) -> None:
    """Save one consistent snapshot of the database, also while the service runs."""
    from app.store.postgres.backup import back_up

    with opened(data_dir, database_url) as database:
        saved = back_up(database, file)
    print(f"Saved {plural(saved.rows, 'row')} of revision {saved.revision} to {file}.")


@commands.command()
def restore(
    file: Annotated[Path, typer.Argument(exists=True, dir_okay=False, readable=True, help="Made by `backup`.")],
    data_dir: DataDir = None,
    database_url: DatabaseUrl = None,
) -> None:
    """Load a backup of this or an earlier release into an empty database: all of it, or nothing."""
    from app.store.postgres.backup import restore

    with opened(data_dir, database_url) as database:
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
    from app.service.operations import verifying
    from app.store.postgres.migrate import require_current

    checked = differences = 0
    with opened(data_dir, database_url) as database:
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
