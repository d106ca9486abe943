"""`creditcycle keys`. It works on the database itself, so it needs no key and no running service."""

import sys
from typing import Annotated

import typer

from app.cli.arguments import given
from app.cli.database import opened
from app.cli.flags import AsJson, DatabaseUrl, DataDir

commands = typer.Typer(help="Make, list and revoke API keys.", no_args_is_help=True)


@commands.command()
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

    new = parse(
        keys.NewKey, given(name=name, scope=scope, portfolios=portfolio or None, expires=expires, rate=rate), ""
    )
    with opened(data_dir, database_url, migrated=True) as database:
        key, secret = keys.create(database, new, today())
    if as_json:
        return display.print_json(key.model_dump(mode="json") | {"key": secret})
    print('Send it as "Authorization: Bearer KEY", or set CREDITCYCLE_KEY. It is not shown again.', file=sys.stderr)
    return print(secret)


@commands.command("list")
def list_keys(data_dir: DataDir = None, database_url: DatabaseUrl = None, as_json: AsJson = False) -> None:
    """Every key's rights and status."""
    from app.cli import display
    from app.service.operations import keys

    with opened(data_dir, database_url, migrated=True) as database:
        found = keys.by_digest(database).values()
    if as_json:
        return display.print_json([key.model_dump(mode="json") | {"status": key.status} for key in found])
    rows = (
        [key.name, key.scope, ", ".join(key.portfolios or ["all"]), str(key.expires_at or "never"), key.status]
        for key in found
    )
    return display.print_table("Keys", ["name", "scope", "portfolios", "expires", "status"], rows)


@commands.command()
def revoke(name: str, data_dir: DataDir = None, database_url: DatabaseUrl = None) -> None:
    """Every replica refuses the key within a second."""
    from app.service.operations import keys

    with opened(data_dir, database_url, migrated=True) as database:
        keys.revoke(database, name)
    print(f'The key "{name}" is revoked.')
