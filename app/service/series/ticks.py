"""Write to a series. The ticks and the new states of every model that follows it commit together."""

from collections.abc import Callable
from dataclasses import dataclass
from datetime import date
from typing import Any, Literal, cast

import polars as pl
import sqlalchemy as sa

from app.core.errors import NotFound
from app.core.schema import Label, Strict
from app.intake.formats.files import open_table
from app.intake.readers.ticks import TickOptions, read_ticks
from app.ratings.feed import FAR_FUTURE
from app.ratings.periods import to_date, to_day
from app.ratings.series import TICK_COLUMNS, Closes
from app.service.common.clock import today
from app.service.common.idempotency import IdempotentRequest
from app.service.ledger.amendments import require_undoable
from app.service.ledger.batches import BatchAnswer, PendingBatch
from app.service.ledger.portfolios import require_addressable
from app.service.models.refiltering import refilter_all, require_index
from app.store import ledger, portfolios, series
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
    series: Series
    is_index: bool

    def owner(self) -> dict[str, Any]:
        return {"series_id": self.series.id, "created_at": self.series.known_at}

    def subject(self) -> dict[str, str]:
        return {"series": self.series.name}

    def closes(self, first: int, last: int) -> Closes:
        return series.reader(self.connection)(self.series.name, first, last)


def upload(database: Database, name: str, data: bytes, options: TickUpload, key: str | None = None) -> BatchAnswer:
    require_addressable(name)
    table = open_table(data, options)

    def work(batch: TickBatch) -> None:
        rows = read_ticks(table, options, batch.is_index, today())
        sent = rows.frame.select(*TICK_COLUMNS)
        first, last = (int(sent["day"][0]), int(sent["day"][-1])) if sent.height else (0, -1)
        stored = series.effective_ticks(batch.connection, batch.series, first, last)
        met = sent.join(stored, on=["day", "instant"], how="left", suffix="_stored")
        added, changed = (
            met["value_stored"].null_count(),
            met.filter(pl.col("value").ne_missing(pl.col("value_stored"))),
        )
        batch.take(rows, added=added, unchanged=sent.height - changed.height, corrected=changed.height - added)
        series.add_ticks(batch.connection, batch.series, batch.record("ticks"), rows.frame)
        batch.changed_day = cast(int | None, changed["day"].min())
        if sent.height:
            batch.notices += batch.closes(first, last + _NEXT_CLOSE_DAYS).oddities()

    sent = IdempotentRequest.of(key, "ticks", data, options)
    return _write(database, name, sent, work, create=True, declare=options.kind == "index", dry_run=options.dry_run)


def undo(database: Database, name: str, batch_id: int, key: str | None = None) -> BatchAnswer:
    def work(batch: TickBatch) -> None:
        require_undoable(ledger.batch_page(batch.connection, batch.series.batches, batch_id, 1), batch_id)
        batch.record("undo", undoes=batch_id)
        first = series.first_day(batch.connection, batch.series, batch_id)
        batch.changed_day = to_day(first) if first else None

    return _write(database, name, IdempotentRequest.of(key, f"undo {batch_id}"), work)


def retract(database: Database, name: str, tick: TickRetraction, key: str | None = None) -> BatchAnswer:
    options = TickOptions()
    table = open_table(pl.DataFrame({"time": [tick.time], "value": [1]}).write_json().encode(), options)
    meant = read_ticks(table, options, False, today()).frame.drop("value")

    def work(batch: TickBatch) -> None:
        day = int(meant["day"][0])
        if (
            not series.effective_ticks(batch.connection, batch.series, day, day)
            .join(meant, on=["day", "instant"])
            .height
        ):
            raise NotFound("unknown_tick", f'series "{name}" has no tick at {tick.time}')
        series.add_ticks(batch.connection, batch.series, batch.record("retraction"), meant)
        batch.changed_day = day

    return _write(database, name, IdempotentRequest.of(key, "retraction", tick), work)


def last_close(connection: sa.Connection, name: str) -> tuple[date, float] | None:
    closes = series.reader(connection)(name, FAR_FUTURE, FAR_FUTURE)
    return (to_date(closes.days[-1]), float(closes.values[-1])) if len(closes.days) else None


def _write(
    database: Database,
    name: str,
    sent: IdempotentRequest,
    work: Callable[[TickBatch], None],
    *,
    create: bool = False,
    declare: bool = False,
    dry_run: bool = False,
) -> BatchAnswer:
    with database.write(commit=not dry_run) as connection:
        series.lock(connection, [name], shared=False)
        before = series.find(connection, name) if create else series.get(connection, name)
        if before and not dry_run and (answer := sent.earlier_answer(connection, before.scope, BatchAnswer)):
            return answer
        following = series.followers(connection, name)
        locked = portfolios.lock_all(connection, list(following))
        # Stamped after the locks, so that no follower has served an answer with a later `known_at` but without this.
        owner = series.stamp(connection, name, declare)
        batch = TickBatch(
            connection=connection, sent=sent, series=owner, is_index=owner.declared_index or any(following.values())
        )
        work(batch)
        if declare and not (before and before.declared_index):
            require_index(connection, name)
        elif batch.is_index and batch.changed_day is not None and not create:  # An undo can bring a bad level back.
            batch.closes(batch.changed_day, FAR_FUTURE).require_positive(name)
        if batch.changed_day is not None and not dry_run:
            for portfolio in locked:
                refilter_all(connection, portfolio, batch.changed_day, following=name)
        last = last_close(connection, name)
        return batch.answer(owner.scope, last[0] if last else None, dry_run)
