"""The commands that take macro data, scenarios and loan tapes to the running service."""

from pathlib import Path
from typing import Annotated, Any

import typer

from app.cli.arguments import (
    PANEL_FLAGS,
    TAPE_FLAGS,
    AsJson,
    AsOf,
    DryRun,
    Url,
    Version,
    given,
    parse_query,
    with_reading_flags,
)

commands = typer.Typer()

Weights = Annotated[str | None, typer.Option(help="One for each scenario, in order, such as 0.7,0.3.")]
OneIn = Annotated[list[int] | None, typer.Option(help="Add a scenario: a year as bad as one in this many.")]
Start = Annotated[str | None, typer.Option(help="The reporting date. By default the eve of the scenarios.")]


@commands.command("load-series")
@with_reading_flags(PANEL_FLAGS)
def load_series(
    file: Annotated[Path, typer.Argument(exists=True, dir_okay=False, help="A column for each series.")],
    series: Annotated[
        list[str] | None, typer.Option(help="name:Column. By default every numeric column, named after its header.")
    ] = None,
    dry_run: DryRun = False,
    url: Url = None,
    as_json: AsJson = False,
    *,
    reading: dict[str, Any],
) -> None:
    """Upload a table of macro variables to the running service."""
    from app.cli import client, stressing

    stressing.load_series(client.Client(url), file, reading | given(series=series, dry_run=dry_run), as_json=as_json)


@commands.command()
@with_reading_flags(PANEL_FLAGS)
def stress(
    portfolio: str,
    model: str,
    files: Annotated[
        list[Path] | None, typer.Argument(exists=True, dir_okay=False, help="Scenarios: a row for each period.")
    ] = None,
    one_in: OneIn = None,
    horizons: Annotated[str, typer.Option(help="Rising, such as 1q,1y,3y.")] = "1y",
    weights: Weights = None,
    start: Start = None,
    as_of: AsOf = None,
    version: Version = None,
    url: Url = None,
    as_json: AsJson = False,
    *,
    reading: dict[str, Any],
) -> None:
    """Print a model's PDs under scenarios, from the running service."""
    from app.cli import client, stressing

    if not (files or one_in):
        raise typer.BadParameter("give a file of scenarios, or --one-in")
    target = stressing.Target(client.Client(url), portfolio, model, given(start=start, as_of=as_of, version=version))
    scenarios = stressing.read_scenarios(files or [], one_in or [], weights, reading)
    stressing.stress(target, scenarios, horizons, as_json=as_json)


@commands.command()
@with_reading_flags(TAPE_FLAGS)
def provisions(
    portfolio: str,
    model: str,
    tape: Annotated[Path, typer.Argument(exists=True, dir_okay=False, help="A row for each loan.")],
    scenario: Annotated[
        list[Path] | None, typer.Option(exists=True, dir_okay=False, help="A file of scenarios. Repeat it for several.")
    ] = None,
    one_in: OneIn = None,
    weights: Weights = None,
    option: Annotated[
        list[str] | None, typer.Option("--option", "-o", help="An option of the route, such as lgd=0.45.")
    ] = None,
    project: Annotated[bool, typer.Option("--project", help="Follow the book through each scenario.")] = False,
    start: Start = None,
    as_of: AsOf = None,
    version: Version = None,
    url: Url = None,
    as_json: AsJson = False,
    *,
    reading: dict[str, Any],
) -> None:
    """Print the expected credit losses of a loan tape, from the running service."""
    from app.cli import client, stressing

    target = stressing.Target(client.Client(url), portfolio, model, given(start=start, as_of=as_of, version=version))
    scenarios = stressing.read_scenarios(scenario or [], one_in or [], weights, {})
    options = parse_query(option, reading)
    run = stressing.project if project else stressing.provide
    run(target, tape, scenarios, options, as_json=as_json)
