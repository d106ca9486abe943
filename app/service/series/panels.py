"""Store each column of a wide table as a series of its own, all in one transaction."""

from functools import partial

from pydantic import Field

from app.core.errors import Invalid
from app.core.schema import Strict
from app.intake.formats.files import open_table
from app.intake.readers.panels import PanelOptions, SeriesChoices, as_one_series, series_columns, with_time_column
from app.intake.readers.ticks import TickOptions
from app.intake.table import Column, Table
from app.service.common.idempotency import IdempotentRequest
from app.service.ledger.batches import BatchAnswer
from app.service.ledger.portfolios import require_addressable
from app.service.series.ticks import TickBatch, add_ticks, write_series
from app.store import portfolios, series
from app.store.postgres.database import Database

_OF_AN_INDEX = ("not_positive", "unit_jump")
"""These warnings do not suit macro data: growth can be negative, and a rate can leave zero."""


class PanelUpload(PanelOptions):
    series: SeriesChoices = Field(default=[])
    """`name:Column` for each series to store. By default every numeric column is one, named after its header."""
    dry_run: bool = False
    """Answer as if the series were stored, and store nothing."""


class PanelAnswer(Strict):
    series: dict[str, BatchAnswer]
    """The batch of each series, by its name."""


def upload(database: Database, data: bytes, options: PanelUpload, key: str | None = None) -> PanelAnswer:
    table, time = with_time_column(open_table(data, options), options.time)
    columns = series_columns(table, time, options.series)
    for name in columns:
        require_addressable(name)
    request = IdempotentRequest.of(key, "series", data, options)

    with database.write(commit=not options.dry_run) as connection:
        # All locks are taken first, and in the usual order, so that two such uploads cannot deadlock.
        series.lock(connection, columns, shared=False)
        portfolios.lock_all(connection, list({id for name in columns for id in series.followers(connection, name)}))
        answers = {}
        for name, column in columns.items():
            work = partial(_add_column, table=table, column=column, options=options)
            answers[name] = write_series(connection, name, request, work, is_upload=True, dry_run=options.dry_run)
        return PanelAnswer(series=answers)


def _add_column(batch: TickBatch, table: Table, column: Column, options: PanelUpload) -> None:
    of_column = as_one_series(table, column)
    try:
        add_ticks(batch, of_column, TickOptions(date_format=options.date_format, decimal=options.decimal))
    except Invalid as problem:
        raise Invalid(problem.code, f'"{column.label}": {problem.detail}', problem.faults, problem.total) from None
    if not batch.is_index:
        batch.notices = [each for each in batch.notices if each.code not in _OF_AN_INDEX]
