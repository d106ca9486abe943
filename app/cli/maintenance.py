"""The commands that look after the database."""

import typer

from app.cli.arguments import given
from app.cli.flags import DatabaseUrl, DataDir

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
