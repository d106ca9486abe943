"""The `creditcycle` command. Each command imports what it needs when it runs, so that --help is instant."""

import os
import sys
from pathlib import Path
from typing import Annotated, Any

import typer

from app.cli import administration, reporting, starting, stress
from app.cli.arguments import (
    RATING_FLAGS,
    TICK_FLAGS,
    AsJson,
    AsOf,
    DatabaseUrl,
    DataDir,
    DryRun,
    Url,
    Version,
    given,
    parse_models,
    parse_options,
    parse_period,
    parse_scale,
    setting,
    with_reading_flags,
)
from app.core.errors import Problem

cli = typer.Typer(
    help="Point-in-time default probabilities and rating transition matrices.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
)
cli.add_typer(starting.commands)
cli.add_typer(stress.commands)
cli.add_typer(reporting.commands)
cli.add_typer(administration.database_commands)
cli.add_typer(administration.key_commands, name="keys")


File = Annotated[Path, typer.Argument(exists=True, dir_okay=False, readable=True, help="Rating events or counts.")]
Scale = Annotated[str, typer.Option(help="letter, notched, or your grades from best to default: A,B,C,D.")]
Period = Annotated[str | None, typer.Option(help="day, week, month, quarter or year.")]
Family = Annotated[str | None, typer.Option(help="By default auto, which pools the families that forecast best.")]
Options = Annotated[list[str] | None, typer.Option("--option", "-o", help="An option of --family, such as regimes=3.")]
Through = Annotated[str | None, typer.Option(help="The day up to which the ratings are complete.")]
IdempotencyKey = Annotated[str | None, typer.Option(help="Makes a retry of this command safe.")]


@cli.command()
def serve(
    host: Annotated[str | None, setting("HOST", "By default 127.0.0.1.")] = None,
    port: Annotated[int | None, setting("PORT", "By default 8000; 0 picks a free one.")] = None,
    data_dir: DataDir = None,
    database_url: DatabaseUrl = None,
    demo: Annotated[bool | None, setting("DEMO", "Load a simulated portfolio.", "--demo")] = None,
    worker: Annotated[bool | None, setting("WORKER", "Run one worker beside the API. On by default.")] = None,
) -> None:
    """Run the API and a worker, on a Postgres of their own unless you name one."""
    from app.cli import running

    running.serve(given(host=host, port=port, data_dir=data_dir, database_url=database_url, demo=demo, worker=worker))


@cli.command()
def worker(
    data_dir: DataDir = None,
    database_url: DatabaseUrl = None,
    alive_file: Annotated[Path | None, setting("ALIVE_FILE", "Touched every few seconds while healthy.")] = None,
    supervised: Annotated[bool, typer.Option(hidden=True)] = False,
) -> None:
    """Run one more worker."""
    from app.cli import running

    running.worker(given(data_dir=data_dir, database_url=database_url), alive_file=alive_file, supervised=supervised)


@cli.command()
@with_reading_flags(RATING_FLAGS)
def analyze(
    file: File,
    index: Annotated[
        Path | None, typer.Option(exists=True, dir_okay=False, help="A market index, as time,value.")
    ] = None,
    as_of: AsOf = None,
    report: Annotated[
        Path | None, typer.Option(dir_okay=False, help="Also write the charts, as one HTML file.")
    ] = None,
    scale: Scale = "letter",
    family: Family = None,
    period: Period = None,
    option: Options = None,
    through: Through = None,
    as_json: AsJson = False,
    *,
    reading: dict[str, Any],
) -> None:
    """Fit a model to a file and print where the cycle stands. Needs no server."""
    from app.cli import analysis

    period, table_period = parse_period(period)
    options = given(
        family=family,
        period=period,
        through=through,
        as_of=as_of,
        options=parse_options(option),
        reading=reading | table_period,
    )
    analysis.analyze(file, index=index, scale=parse_scale(scale), options=options, report_file=report, as_json=as_json)


@cli.command()
@with_reading_flags(RATING_FLAGS)
def load(
    portfolio: Annotated[str, typer.Argument(help="Created if it does not exist.")],
    file: File,
    scale: Annotated[
        str | None, typer.Option(help="For a new portfolio: letter (default), notched, or A,B,C,D.")
    ] = None,
    period: Annotated[
        str | None,
        typer.Option(
            help="If a file of counts does not show it: a length such as month, or the table's own, such as 2008."
        ),
    ] = None,
    through: Through = None,
    replace: Annotated[bool, typer.Option("--replace", help="Correct the counts of stored periods.")] = False,
    dry_run: DryRun = False,
    idempotency_key: IdempotencyKey = None,
    url: Url = None,
    as_json: AsJson = False,
    *,
    reading: dict[str, Any],
) -> None:
    """Upload rating events or counts to the running service."""
    from app.cli import client, remote

    period, table_period = parse_period(period)
    upload = remote.Upload(
        file,
        reading=reading | table_period,
        storing=given(through=through, replace=replace or None),
        dry_run=dry_run,
        idempotency_key=idempotency_key,
    )
    settings = given(scale=scale and parse_scale(scale), period=period)
    remote.load(client.Client(url), portfolio, upload, settings, as_json=as_json)


@cli.command("load-ticks")
@with_reading_flags(TICK_FLAGS)
def load_ticks(
    series: Annotated[str, typer.Argument(help="Created if it does not exist.")],
    file: Annotated[Path, typer.Argument(exists=True, dir_okay=False, readable=True, help="Rows of time and value.")],
    dry_run: DryRun = False,
    idempotency_key: IdempotencyKey = None,
    url: Url = None,
    as_json: AsJson = False,
    *,
    reading: dict[str, Any],
) -> None:
    """Upload the ticks of an index or a covariate to the running service."""
    from app.cli import client, remote

    upload = remote.Upload(file, reading=reading, storing={}, dry_run=dry_run, idempotency_key=idempotency_key)
    upload.send(client.Client(url), ("series", series, "ticks"), as_json=as_json)


@cli.command()
def calibrate(
    portfolio: str,
    model: str,
    family: Family = None,
    index: Annotated[str | None, typer.Option(help="A market index that load-ticks has stored.")] = None,
    covariate: Annotated[
        list[str] | None, typer.Option(help="A macro series for scenarios. Repeat it for several.")
    ] = None,
    period: Period = None,
    start: Annotated[str | None, typer.Option("--from", help="Fit on periods from this date.")] = None,
    end: Annotated[str | None, typer.Option("--to", help="Fit on periods up to this date.")] = None,
    default_rates: Annotated[
        Path | None,
        typer.Option(
            exists=True, dir_okay=False, help="Fit the PDs to this table: cumulative rates by grade and year."
        ),
    ] = None,
    withdrawn: Annotated[
        str | None, typer.Option(help="How that table counts withdrawn obligors: censored, or survivors.")
    ] = None,
    withdrawal_rate: Annotated[
        float | None, typer.Option(help="With survivors, the share withdrawn in a year, such as 0.1.")
    ] = None,
    option: Options = None,
    parameter_draws: Annotated[
        int | None, typer.Option(help="Store so many draws of the parameters, such as 200, for forecast --intervals.")
    ] = None,
    activate: Annotated[bool, typer.Option(help="Serve the new version at once.")] = True,
    wait: Annotated[bool, typer.Option(help="Follow the job to its end.")] = True,
    url: Url = None,
    as_json: AsJson = False,
) -> None:
    """Fit a new version of a model on the running service."""
    from app.cli import client, remote

    options = given(index=index, covariates=covariate) | parse_options(option)
    withdrawals = given(withdrawn=withdrawn, withdrawal_rate=withdrawal_rate)
    if default_rates:
        options["term_structure"] = remote.table_option(default_rates, withdrawals, options.get("term_structure"))
    elif withdrawals:
        raise typer.BadParameter("it describes the table of --default-rates", param_hint="--withdrawn")
    request = given(family=family, period=period, options=options, activate=activate, to=end, **{"from": start})
    request |= given(parameter_draws=parameter_draws)
    remote.calibrate(client.Client(url), portfolio, model, request, wait=wait, as_json=as_json)


@cli.command()
def forecast(
    portfolio: str,
    model: str,
    horizons: Annotated[str, typer.Option(help="Rising, such as 3m,1y,5y.")] = "1y",
    matrix: Annotated[bool, typer.Option("--matrix", help="Print the transition matrix of one horizon.")] = False,
    intervals: Annotated[
        str | None, typer.Option(help="Levels such as 0.05,0.95, for a version with parameter draws.")
    ] = None,
    as_of: AsOf = None,
    start: Annotated[str | None, typer.Option(help="A later reporting date to forecast from.")] = None,
    version: Version = None,
    known_at: Annotated[str | None, typer.Option(help="Answer as at this past moment.")] = None,
    url: Url = None,
    as_json: AsJson = False,
) -> None:
    """Print a model's point-in-time PDs from the running service."""
    from app.cli import client, remote

    query = given(as_of=as_of, start=start, version=version, known_at=known_at, intervals=intervals)
    remote.forecast(client.Client(url), portfolio, model, query, horizons=horizons, matrix=matrix, as_json=as_json)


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
    day: Annotated[int | None, typer.Option(help="Forecast from this day of the month before, not its last.")] = None,
    wait: Annotated[bool, typer.Option(help="Follow the job to its end.")] = True,
    url: Url = None,
    as_json: AsJson = False,
) -> None:
    """Score models' past forecasts beside those of ttc and trailing, on the running service."""
    from app.cli import client, remote

    models = parse_models(model or [], parse_options(option))
    request = given(models=models, start=start, end=end, refit=refit, day=day)
    remote.backtest(client.Client(url), portfolio, request, wait=wait, as_json=as_json)


def main() -> None:
    # Fits run their own threads over small matrices, and BLAS's threads would only contend with them.
    for library in ("OPENBLAS", "OMP", "MKL"):
        os.environ.setdefault(f"{library}_NUM_THREADS", "1")
    # For a Service called creditcycle, Kubernetes puts its address here, as tcp://10.0.0.1:8000.
    if "://" in os.environ.get("CREDITCYCLE_PORT", ""):
        del os.environ["CREDITCYCLE_PORT"]
    try:
        cli(prog_name="creditcycle")
    except Problem as problem:
        rows = [f"  {fault}" for fault in problem.faults[1:20] if fault.row is not None]
        sys.exit("\n".join([f"error: {problem.detail}", *rows]))


if __name__ == "__main__":
    main()
