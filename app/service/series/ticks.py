"""Write to a series. The ticks and the new states of every model that follows it commit together."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any, Literal, cast

import polars as pl
import sqlalchemy as sa

from app.core.errors import NotFound
from app.core.schema import Label, Strict
from app.intake.cells.columns import names_of
from app.intake.formats.files import open_table
from app.intake.readers.ticks import TickOptions, read_ticks
from app.intake.table import Table
from app.intake.table import key as column_key
from app.ratings.feed import FAR_FUTURE
from app.ratings.periods import to_day
from app.ratings.series import TICK_COLUMNS, Closes
from app.service.common.clock import today
from app.service.common.idempotency import IdempotentRequest
from app.service.ledger.amendments import require_undoable
from app.service.ledger.batches import BatchAnswer, PendingBatch
from app.service.ledger.portfolios import require_addressable
from app.service.models.refiltering import refilter_all, require_index
from app.service.series.listing import last_close, require_series_unchanged
from app.store import portfolios, series
from app.store.postgres.database import Database
from app.store.series import Series

_NEXT_CLOSE_DAYS = 100  # A correction can make a jump to the close after it too.


class TickUpload(TickOptions):
    kind: Literal["index"] | None = None
    """Refuse levels that are not positive from now on. A series that a model follows as its index does so anyway."""
    dry_run: bool = False
    """Answer as if the batch were stored, and store nothing."""


class TickRetraction(Strict):
    time: Label
    """The tick's date or timestamp, as in ISO 8601."""


@dataclass(kw_only=True)
class TickBatch(PendingBatch):
    """A batch that is being written to a series."""

    series: Series
    is_index: bool

    def owner(self) -> dict[str, Any]:
        return {"series_id": self.series.id, "created_at": self.series.known_at}

    def subject(self) -> dict[str, str]:
        return {"series": self.series.name}

    def closes(self, first: int, last: int) -> Closes:
        return series.reader(self.connection)(self.series.name, first, last)


def upload(database: Database, name: str, data: bytes, options: TickUpload, key: str | None = None) -> BatchAnswer:
    """Read a file of ticks, and add it to a series as one batch. The first upload creates the series."""
    require_addressable(name)
    work = partial(add_ticks, table=open_table(data, options), options=options)
    request = IdempotentRequest.of(key, "ticks", data, options)
    declares_index = options.kind == "index"
    return _write(database, name, request, work, is_upload=True, declares_index=declares_index, dry_run=options.dry_run)


def add_ticks(batch: TickBatch, table: Table, options: TickOptions) -> None:
    rows = read_ticks(table, options, positive=batch.is_index, today=today())
    uploaded = rows.frame.select(*TICK_COLUMNS)
    first, last = 0, -1  # An empty range of days.
    if uploaded.height:
        first = int(uploaded["day"][0])
        last = int(uploaded["day"][-1])
    stored = series.effective_ticks(batch.connection, batch.series, first, last)
    pairs = uploaded.join(stored, on=["day", "instant"], how="left", suffix="_stored")
    added = pairs["value_stored"].null_count()
    changed = pairs.filter(pl.col("value").ne_missing(pl.col("value_stored")))
    batch.report_rows(rows, added=added, unchanged=uploaded.height - changed.height, corrected=changed.height - added)
    batch_id = batch.record("ticks")
    series.add_ticks(batch.connection, batch.series, batch_id, rows.frame)
    batch.changed_day = cast(int | None, changed["day"].min())
    if uploaded.height:
        batch.notices += batch.closes(first, last + _NEXT_CLOSE_DAYS).oddities()
    header = rows.reading.columns["value"][:200]
    if header != batch.series.header and column_key(header) not in map(column_key, names_of("value")):
        series.set_header(batch.connection, batch.series, header)


def undo(database: Database, name: str, batch_id: int, key: str | None = None) -> BatchAnswer:
    """Leave the series as if the batch had never been sent."""

    def work(batch: TickBatch) -> None:
        require_undoable(batch.connection, batch.series.batches, batch_id)
        batch.record("undo", undoes=batch_id)
        first = series.first_day(batch.connection, batch.series, batch_id)
        batch.changed_day = to_day(first) if first else None

    return _write(database, name, IdempotentRequest.of(key, f"undo {batch_id}"), work)


def retract(database: Database, name: str, tick: TickRetraction, key: str | None = None) -> BatchAnswer:
    """Remove one tick from a series. The ledger keeps the tick, and marks it as retracted."""
    # The time is read as a file of one row, so that it means what it meant in the upload.
    options = TickOptions()
    one_row = pl.DataFrame({"time": [tick.time], "value": [1]}).write_json().encode()
    marker = read_ticks(open_table(one_row, options), options, positive=False, today=today()).frame.drop("value")

    def work(batch: TickBatch) -> None:
        day = int(marker["day"][0])
        stored = series.effective_ticks(batch.connection, batch.series, day, day)
        if stored.join(marker, on=["day", "instant"]).is_empty():
            raise NotFound("unknown_tick", f'series "{name}" has no tick at {tick.time}')
        batch_id = batch.record("retraction")
        series.add_ticks(batch.connection, batch.series, batch_id, marker)
        batch.changed_day = day

    return _write(database, name, IdempotentRequest.of(key, "retraction", tick), work)


def _write(
    database: Database,
    name: str,
    request: IdempotentRequest,
    work: Callable[[TickBatch], None],
    *,
    is_upload: bool = False,
    declares_index: bool = False,
    dry_run: bool = False,
) -> BatchAnswer:
    with database.write(commit=not dry_run) as connection:
        return write_series(
            connection, name, request, work, is_upload=is_upload, declares_index=declares_index, dry_run=dry_run
        )


def write_series(
    connection: sa.Connection,
    name: str,
    request: IdempotentRequest,
    work: Callable[[TickBatch], None],
    *,
    is_upload: bool,
    declares_index: bool = False,
    dry_run: bool = False,
) -> BatchAnswer:
    """Do `work` under the locks of the series and of the portfolios that follow it, then refilter their models."""
    series.lock(connection, [name], shared=False)
    # Only an upload may name a series that does not exist yet.
    before = series.find(connection, name) if is_upload else series.get(connection, name)
    if before and not dry_run and (answer := request.earlier_answer(connection, before.scope, BatchAnswer)):
        return answer
    require_series_unchanged(connection, name, before)
    follows_as_index = series.followers(connection, name)
    followers = portfolios.lock_all(connection, list(follows_as_index))
    # Stamped after the locks, so that no follower has served an answer with a later `known_at` but without this.
    stamped = series.stamp(connection, name, declares_index)
    is_index = stamped.declared_index or any(follows_as_index.values())
    batch = TickBatch(connection=connection, request=request, series=stamped, is_index=is_index)
    work(batch)

    was_declared = before is not None and before.declared_index
    if declares_index and not was_declared:
        require_index(connection, name)
    elif is_index and batch.changed_day is not None and not is_upload:  # An undo can bring a bad level back.
        batch.closes(batch.changed_day, FAR_FUTURE).require_positive(name)
    if batch.changed_day is not None and not dry_run:
        for portfolio in followers:
            refilter_all(connection, portfolio, batch.changed_day, following=name)
    through, _ = last_close(connection, name) or (None, None)
    return batch.answer(stamped.scope, through, dry_run)
