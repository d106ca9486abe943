"""The `creditcycle` command. Each command imports what it needs when it runs, so that --help is instant."""

import os
import sys
from pathlib import Path
from typing import Annotated, Any

import typer

from app.cli.arguments import given, pairs, recipes, scale_of
from app.errors import Problem

cli = typer.Typer(
    help="Point-in-time default probabilities and rating transition matrices.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
)


def _setting(name: str, text: str, *flags: str) -> Any:
    return typer.Option(*flags, envvar=f"CREDITCYCLE_{name}", help=text, show_default=False)


DataDir = Annotated[Path | None, _setting("DATA_DIR", "Where the built-in Postgres keeps its data.")]
DatabaseUrl = Annotated[str | None, _setting("DATABASE_URL", "Use this Postgres, not the built-in one.")]
Url = Annotated[str | None, _setting("URL", "The running service. By default http://127.0.0.1:8000.")]
AsJson = Annotated[bool, typer.Option("--json", help="Print JSON, for programs.")]
File = Annotated[Path, typer.Argument(exists=True, dir_okay=False, readable=True, help="Rating events or counts.")]
Scale = Annotated[str, typer.Option(help="letter, notched, or your grades from best to default: A,B,C,D.")]
Period = Annotated[str | None, typer.Option(help="day, week, month, quarter or year.")]
Family = Annotated[str | None, typer.Option(help="By default auto, which pools the families that forecast best.")]
Options = Annotated[list[str] | None, typer.Option("--option", "-o", help="An option of --family, such as regimes=3.")]
Through = Annotated[str | None, typer.Option(help="The day up to which the ratings are complete.")]
Where = Annotated[list[str] | None, typer.Option(help="Keep only the rows with Column:value.")]
Column = Annotated[str | None, typer.Option(help="The name of this column in the file, if it is unusual.")]
Columns = Annotated[list[str] | None, typer.Option(help="Likewise for counts, as role:Column.")]
DateFormat = Annotated[str | None, typer.Option(help="Such as DD/MM/YYYY, where day and month are ambiguous.")]
Encoding = Annotated[str | None, typer.Option(help="Such as cp1250, where it is not detected.")]
SameDay = Annotated[str | None, typer.Option(help="Of two ratings on one day keep the worst or last, or reject.")]
OnInvalid = Annotated[str | None, typer.Option(help="reject a file with bad rows, or skip those rows.")]
DryRun = Annotated[bool, typer.Option("--dry-run", help="Show how the file is read, and store nothing.")]
Key = Annotated[str | None, typer.Option(help="Makes a retry of this command safe.")]
_READING = ("where", "obligor", "date", "rating", "columns", "date_format", "encoding", "same_day", "invalid")


@cli.command()
def serve(
    host: Annotated[str | None, _setting("HOST", "By default 127.0.0.1.")] = None,
    port: Annotated[int | None, _setting("PORT", "By default 8000; 0 picks a free one.")] = None,
    data_dir: DataDir = None,
    database_url: DatabaseUrl = None,
    demo: Annotated[bool | None, _setting("DEMO", "Load a simulated portfolio.", "--demo")] = None,
    worker: Annotated[bool | None, _setting("WORKER", "Run one worker beside the API. On by default.")] = None,
) -> None:
    """Run the API and a worker, on a Postgres of their own unless you name one."""
    from app.cli import running

    running.serve(given(host=host, port=port, data_dir=data_dir, database_url=database_url, demo=demo, worker=worker))


@cli.command()
def worker(
    data_dir: DataDir = None,
    database_url: DatabaseUrl = None,
    alive_file: Annotated[Path | None, _setting("ALIVE_FILE", "Touched every few seconds while healthy.")] = None,
    supervised: Annotated[bool, typer.Option(hidden=True)] = False,
) -> None:
    """Run one more worker."""
    from app.cli import running

    running.worker(given(data_dir=data_dir, database_url=database_url), alive_file, supervised)


@cli.command()
def migrate(data_dir: DataDir = None, database_url: DatabaseUrl = None) -> None:
    """Bring the database to this release's schema. `serve` does this too."""
    from app.cli import running

    running.migrate(given(data_dir=data_dir, database_url=database_url))


@cli.command()
def analyze(
    context: typer.Context,
    file: File,
    index: Annotated[
        Path | None, typer.Option(exists=True, dir_okay=False, help="A market index, as time,value.")
    ] = None,
    as_of: Annotated[str | None, typer.Option(help="Use only observations up to this date.")] = None,
    scale: Scale = "letter",
    family: Family = None,
    period: Period = None,
    option: Options = None,
    through: Through = None,
    where: Where = None,
    obligor: Column = None,
    date: Column = None,
    rating: Column = None,
    columns: Columns = None,
    date_format: DateFormat = None,
    encoding: Encoding = None,
    same_day: SameDay = None,
    invalid: OnInvalid = None,
    as_json: AsJson = False,
) -> None:
    """Fit a model to a file and print where the cycle stands. Needs no server."""
    from app.cli import analysis

    request = given(
        family=family, period=period, through=through, as_of=as_of, options=pairs(option), reading=_reading(context)
    )
    analysis.analyze(file, index, scale_of(scale), request, as_json)


@cli.command()
def load(
    context: typer.Context,
    portfolio: Annotated[str, typer.Argument(help="Created if it does not exist.")],
    file: File,
    scale: Annotated[
        str | None, typer.Option(help="For a new portfolio: letter (default), notched, or A,B,C,D.")
    ] = None,
    period: Annotated[
        str | None, typer.Option(help="For a new portfolio of counts, if the file does not show it.")
    ] = None,
    through: Through = None,
    where: Where = None,
    obligor: Column = None,
    date: Column = None,
    rating: Column = None,
    columns: Columns = None,
    date_format: DateFormat = None,
    encoding: Encoding = None,
    same_day: SameDay = None,
    invalid: OnInvalid = None,
    replace: Annotated[bool, typer.Option("--replace", help="Correct the counts of stored periods.")] = False,
    dry_run: DryRun = False,
    idempotency_key: Key = None,
    url: Url = None,
    as_json: AsJson = False,
) -> None:
    """Upload rating events or counts to the running service."""
    from app.cli import client, loading

    upload = loading.Upload(
        file, _reading(context), given(through=through, replace=replace or None), dry_run, idempotency_key
    )
    loading.load(client.Client(url), portfolio, upload, given(scale=scale and scale_of(scale), period=period), as_json)


@cli.command("load-ticks")
def load_ticks(
    series: Annotated[str, typer.Argument(help="Created if it does not exist.")],
    file: Annotated[Path, typer.Argument(exists=True, dir_okay=False, readable=True, help="Rows of time and value.")],
    time: Column = None,
    value: Column = None,
    where: Where = None,
    date_format: DateFormat = None,
    encoding: Encoding = None,
    invalid: OnInvalid = None,
    dry_run: DryRun = False,
    idempotency_key: Key = None,
    url: Url = None,
    as_json: AsJson = False,
) -> None:
    """Upload the ticks of an index or a covariate to the running service."""
    from app.cli import client, loading

    reading = given(time=time, value=value, where=where, date_format=date_format, encoding=encoding, invalid=invalid)
    loading.Upload(file, reading, {}, dry_run, idempotency_key).send(
        client.Client(url), ("series", series, "ticks"), as_json
    )


@cli.command()
def calibrate(
    portfolio: str,
    model: str,
    family: Family = None,
    index: Annotated[str | None, typer.Option(help="A market index that load-ticks has stored.")] = None,
    period: Period = None,
    start: Annotated[str | None, typer.Option("--from", help="Fit on periods from this date.")] = None,
    end: Annotated[str | None, typer.Option("--to", help="Fit on periods up to this date.")] = None,
    option: Options = None,
    activate: Annotated[bool, typer.Option(help="Serve the new version at once.")] = True,
    wait: Annotated[bool, typer.Option(help="Follow the job to its end.")] = True,
    url: Url = None,
    as_json: AsJson = False,
) -> None:
    """Fit a new version of a model on the running service."""
    from app.cli import client, modelling

    options = given(index=index) | pairs(option)
    request = given(family=family, period=period, options=options, activate=activate, to=end, **{"from": start})
    modelling.calibrate(client.Client(url), portfolio, model, request, wait, as_json)


@cli.command()
def forecast(
    portfolio: str,
    model: str,
    horizons: Annotated[str, typer.Option(help="Rising, such as 3m,1y,5y.")] = "1y",
    matrix: Annotated[bool, typer.Option("--matrix", help="Print the transition matrix of one horizon.")] = False,
    as_of: Annotated[str | None, typer.Option(help="Use only observations up to this date.")] = None,
    start: Annotated[str | None, typer.Option(help="A later reporting date to forecast from.")] = None,
    version: Annotated[int | None, typer.Option(help="By default the active one.")] = None,
    known_at: Annotated[str | None, typer.Option(help="Answer as at this past moment.")] = None,
    url: Url = None,
    as_json: AsJson = False,
) -> None:
    """Print a model's point-in-time PDs from the running service."""
    from app.cli import client, modelling

    query = given(as_of=as_of, start=start, version=version, known_at=known_at)
    modelling.forecast(client.Client(url), portfolio, model, horizons, matrix, query, as_json)


@cli.command()
def backtest(
    portfolio: str,
    start: Annotated[str, typer.Option(help="Forecast from this date, having fitted on what came before.")],
    model: Annotated[
        list[str] | None, typer.Option("--model", "-m", help="A family, or name=family. Repeat it to compare several.")
    ] = None,
    option: Annotated[
        list[str] | None, typer.Option("--option", "-o", help="A model's option or period, such as regime.regimes=3.")
    ] = None,
    end: Annotated[str | None, typer.Option(help="By default the end of the ratings.")] = None,
    refit: Annotated[str, typer.Option(help="month, quarter or year.")] = "year",
    wait: Annotated[bool, typer.Option(help="Follow the job to its end.")] = True,
    url: Url = None,
    as_json: AsJson = False,
) -> None:
    """Score models' past forecasts beside those of ttc and trailing, on the running service."""
    from app.cli import backtesting, client

    request = given(models=recipes(model or [], pairs(option)), start=start, end=end, refit=refit)
    backtesting.backtest(client.Client(url), portfolio, request, wait, as_json)


def _reading(context: typer.Context) -> dict[str, Any]:
    return {name: context.params[name] for name in _READING if context.params[name]}


def main() -> None:
    # Fits run their own threads over small matrices, and BLAS's threads would only contend with them.
    for library in ("OPENBLAS", "OMP", "MKL"):
        os.environ.setdefault(f"{library}_NUM_THREADS", "1")
    try:
        cli(prog_name="creditcycle")
    except Problem as problem:
        rows = [f"  {fault}" for fault in problem.faults[1:20] if fault.row is not None]
        sys.exit("\n".join([f"error: {problem.detail}", *rows]))


if __name__ == "__main__":
    main()
