"""The command that makes a model of published tables, for a portfolio without a history."""

from pathlib import Path
from typing import Annotated, Any

import typer

from app.cli.arguments import AsJson, Url, given, parse_query, parse_scale, read_file

commands = typer.Typer()


@commands.command("load-model")
def load_model(
    portfolio: Annotated[str, typer.Argument(help="Created if it does not exist.")],
    model: str,
    files: Annotated[
        list[Path], typer.Argument(exists=True, dir_okay=False, help="A matrix, default rates by period, or both.")
    ],
    scale: Annotated[
        str | None, typer.Option(help="For a new portfolio: letter (default), notched, or A,B,C,D.")
    ] = None,
    period: Annotated[str | None, typer.Option(help="The step of a matrix that comes alone, such as year.")] = None,
    option: Annotated[
        list[str] | None, typer.Option("--option", "-o", help="An option of the route, such as exits=kept.")
    ] = None,
    url: Url = None,
    as_json: AsJson = False,
) -> None:
    """Make a model of a published matrix or of default rates, on the running service."""
    from app.cli import client, display, remote
    from app.core.errors import NotFound

    service = client.Client(url)
    contents = list(map(read_file, files))
    options = parse_query(option, given(period=period))
    settings = given(scale=scale and parse_scale(scale))
    try:
        remote.require_same_settings(portfolio, service.call("GET", "portfolios", portfolio), settings)
    except NotFound:
        settings.setdefault("scale", "letter")
        _require_model(contents, settings["scale"], options)
        service.call("POST", "portfolios", json={"id": portfolio} | settings)
    parts = [("file", (file.name, content)) for file, content in zip(files, contents, strict=True)]
    answer = service.call("POST", "portfolios", portfolio, "models", model, "versions", files=parts, params=options)
    if as_json:
        display.print_json(answer)
        return
    state = "active" if answer["active"] else "stored, but not active"
    print(f"Version {answer['version']} of {model} ({answer['family']}, by {answer['period']}) is {state}.")
    if answer["fit"]:
        parameters = answer["parameters"]
        print(display.describe_fit(answer["family"], answer["period"], answer["fit"]))
        print(
            f"Asset correlation {parameters['asset_correlation']:.3f}, persistence {parameters['persistence'][0]:.2f}."
        )
    display.print_warnings(answer["warnings"])


def _require_model(contents: list[bytes], scale: str | dict[str, Any], options: dict[str, Any]) -> None:
    """Try the files here first, so that bad ones leave no empty portfolio behind."""
    from app.core.schema import parse
    from app.ratings.scales import scale_of
    from app.service.common.clock import today
    from app.service.models.published_tables import TableQuery, model_of

    model_of(contents, scale_of(scale), parse(TableQuery, options, "option"), today())
