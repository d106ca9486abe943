"""The commands that work on the database itself: `migrate`, `backup`, `restore`, `verify` and `keys`.

They need no key and no running service. Each imports what it needs when it runs, so that --help is instant.
"""

import sys
from collections.abc import Iterator
from contextlib import closing, contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from app.cli.arguments import AsJson, DatabaseUrl, DataDir, given
from app.core.errors import Unavailable, plural

if TYPE_CHECKING:
    from app.store.postgres.database import Database

database_commands = typer.Typer()
key_commands = typer.Typer(help="Make, list and revoke API keys.", no_args_is_help=True)


@database_commands.command()
def migrate(data_dir: DataDir = None, database_url: DatabaseUrl = None) -> None:
    """Bring the database to this release's schema. `serve` does this too."""
    from app.store.postgres.migrate import migrate

    with _open_database(data_dir, database_url) as database:
        print(f"The database is at revision {migrate(database)}.")


@database_commands.command()
def backup(
    file: Annotated[Path, typer.Argument(dir_okay=False, help="Replaced only once the new backup is complete.")],
    data_dir: DataDir = None,
    database_url: DatabaseUrl = None,
) -> None:
    """Save one consistent snapshot of the database, also while the service runs."""
    from app.store.postgres.backup import back_up

    with _open_database(data_dir, database_url) as database:
        saved = back_up(database, file)
    print(f"Saved {plural(saved.rows, 'row')} of revision {saved.revision} to {file}.")


@database_commands.command()
def restore(
    file: Annotated[Path, typer.Argument(exists=True, dir_okay=False, readable=True, help="Made by `backup`.")],
    data_dir: DataDir = None,
    database_url: DatabaseUrl = None,
) -> None:
    """Load a backup of this or an earlier release into an empty database: all of it, or nothing."""
    from app.store.postgres.backup import restore

    with _open_database(data_dir, database_url) as database:
        saved = restore(database, file)
    print(f"Restored {plural(saved.rows, 'row')}, as they were at {saved.taken_at:%Y-%m-%d %H:%M:%S} UTC.")


@database_commands.command()
def verify(
    portfolio: Annotated[str | None, typer.Option(help="By default all.")] = None,
    repair: Annotated[bool, typer.Option("--repair", help="Store the rebuilt data where they differ.")] = False,
    data_dir: DataDir = None,
    database_url: DatabaseUrl = None,
) -> None:
    """Rebuild the derived data from the ledger, and list the differences. The status is 1 if there are any."""
    from app.service.operations import verifying
    from app.store.postgres.migrate import require_current

    portfolios_checked = 0
    total_differences = 0
    with _open_database(data_dir, database_url) as database:
        require_current(database)
        results = (
            verifying.verify_all(database, repair)
            if portfolio is None
            else [(portfolio, verifying.verify(database, portfolio, repair))]
        )
        for name, differences in results:
            portfolios_checked += 1
            total_differences += len(differences)
            for difference in differences:
                print(f"{name}: {difference}")
    summary = f"Checked {plural(portfolios_checked, 'portfolio')}: {plural(total_differences, 'difference')}"
    if total_differences:
        summary += ", now repaired" if repair else "; --repair stores the rebuilt data"
    print(f"{summary}.")
    raise typer.Exit(1 if total_differences else 0)


@key_commands.command()
def create(
    name: Annotated[str, typer.Argument(help="Who holds it. The audit trail shows this.")],
    scope: Annotated[str, typer.Option(help="read, write or admin. Each includes those before it.")] = "read",
    portfolio: Annotated[list[str] | None, typer.Option(help="Limit it to this one. Repeat it for several.")] = None,
    expires: Annotated[str | None, typer.Option(help="The last day on which it works.")] = None,
    rate: Annotated[int | None, typer.Option(help="Its limit of requests a second.")] = None,
    data_dir: DataDir = None,
    database_url: DatabaseUrl = None,
    as_json: AsJson = False,
) -> None:
    """Print a new key, once. From the first key on, every request needs one."""
    from app.cli import display
    from app.core.schema import parse
    from app.service.common.clock import today
    from app.service.operations import keys

    rights = given(name=name, scope=scope, portfolios=portfolio or None, expires=expires, rate=rate)
    new = parse(keys.NewKey, rights, "")
    with _open_database(data_dir, database_url, migrated=True) as database:
        key, secret = keys.create(database, new, today())
    if as_json:
        return display.print_json(key.model_dump(mode="json") | {"key": secret})
    print('Send it as "Authorization: Bearer KEY", or set CREDITCYCLE_KEY. It is not shown again.', file=sys.stderr)
    return print(secret)


@key_commands.command("list")
def list_keys(data_dir: DataDir = None, database_url: DatabaseUrl = None, as_json: AsJson = False) -> None:
    """Every key's rights and status."""
    from app.cli import display
    from app.service.operations import keys

    with _open_database(data_dir, database_url, migrated=True) as database:
        stored = keys.by_digest(database).values()
    if as_json:
        return display.print_json([key.model_dump(mode="json") | {"status": key.status} for key in stored])
    rows = (
        [key.name, key.scope, ", ".join(key.portfolios or ["all"]), str(key.expires_at or "never"), key.status]
        for key in stored
    )
    return display.print_table("Keys", ["name", "scope", "portfolios", "expires", "status"], rows)


@key_commands.command()
def revoke(name: str, data_dir: DataDir = None, database_url: DatabaseUrl = None) -> None:
    """Every replica refuses the key within a second."""
    from app.service.operations import keys

    with _open_database(data_dir, database_url, migrated=True) as database:
        keys.revoke(database, name)
    print(f'The key "{name}" is revoked.')


@contextmanager
def _open_database(data_dir: Path | None, database_url: str | None, migrated: bool = False) -> Iterator["Database"]:
    """Connect to the database, and bring it to this release's schema first if it is to be `migrated`."""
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
