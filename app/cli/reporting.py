"""The command that writes a model's report."""

import re
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from app.cli.arguments import AsOf, Url, Version, given
from app.core.errors import Invalid, Problem

if TYPE_CHECKING:
    from app.cli.client import Client

commands = typer.Typer()


@commands.command()
def report(
    portfolio: str,
    model: str,
    output: Annotated[
        Path | None, typer.Option(help="A file or a folder. By default a file here, named by the model and its date.")
    ] = None,
    workbook: Annotated[bool, typer.Option("--workbook", help="Write Excel, as an --output of .xlsx does.")] = False,
    backtest: Annotated[bool, typer.Option(help="First backtest the version's settings, if that is needed.")] = True,
    as_of: AsOf = None,
    version: Version = None,
    known_at: Annotated[str | None, typer.Option(help="Write the report of this past moment.")] = None,
    url: Url = None,
) -> None:
    """Write a model's report for its validators, as one HTML file or as a workbook."""
    from app.cli.client import Client

    if output and not output.parent.is_dir():
        raise Invalid("invalid_request", f"--output: there is no folder {output.parent}")
    suffix = output.suffix.lower() if output and not output.is_dir() else ""
    if workbook and suffix in (".html", ".htm"):
        raise Invalid("invalid_request", f"--workbook cannot go into {output}; name a file that ends in .xlsx")
    service = Client(url)
    path = ("portfolios", portfolio, "models", model)
    query = given(as_of=as_of, version=version, known_at=known_at)
    # A backtest that runs now would come after any known_at.
    if backtest and not known_at:
        validation = service.call("GET", *path, "validation", params=query)
        query["version"] = validation["version"]
        _run_backtest(service, portfolio, validation["backtest"])

    kind = "xlsx" if workbook or suffix == ".xlsx" else "html"
    response = service.send("GET", *path, "report", params=query | {"format": kind})
    named = re.search(r'filename="([\w.-]+)"', response.headers.get("content-disposition", ""))
    if named is None:
        raise service.not_creditcycle(response)
    file = output if output and not output.is_dir() else (output or Path()) / named[1]
    try:
        file.write_bytes(response.content)
    except OSError as error:
        raise Invalid("invalid_request", f"cannot write {file}: {error.strerror}") from None
    again = f"--version {response.headers['creditcycle-version']} --known-at {response.headers['creditcycle-known-at']}"
    print(f"Wrote {file}. To get the same again, add {again}")


def _run_backtest(service: "Client", portfolio: str, status: dict[str, Any]) -> None:
    """Run the backtest that the report lacks. If it cannot be run, say why, since the report is still worth having."""
    from app.cli import display, remote

    if status["job"] and not status["outdated"]:
        return
    reason = status["reason"]
    if request := status["request"]:
        print(f"Backtesting this version's settings from {request['start']}; --no-backtest skips that.", flush=True)
        try:
            remote.run_job(service, ("portfolios", portfolio, "backtests"), request, wait=True, as_json=False)
            return
        except Problem as problem:
            if problem.code == "job_cancelled":
                raise
            reason = problem.detail
    display.print_warnings([{"message": f"no backtest was run: {reason}"}])
