"""Undo a batch, retract an event, or move `through`. Each is itself a batch."""

from collections.abc import Sequence

import polars as pl

from app.core.errors import Conflict, NotFound
from app.core.schema import Label, Strict
from app.ratings.periods import to_day
from app.service.common.clock import require_past
from app.service.common.fields import Date
from app.service.common.idempotency import IdempotentRequest
from app.service.ledger.batches import Batch, BatchAnswer, write_batch
from app.service.ledger.deriving import apply_events, restate_counts, restate_events
from app.service.ledger.through import replay_through
from app.service.ledger.uploads import require_events
from app.store import derived, ledger
from app.store.postgres.database import Database


class Retraction(Strict):
    obligor: Label
    date: Date


class NewThrough(Strict):
    through: Date


def undo(database: Database, name: str, batch_id: int, key: str | None = None) -> BatchAnswer:
    """Leave the portfolio as if the batch had never been sent."""

    def work(batch: Batch) -> None:
        connection = batch.connection
        require_undoable(ledger.batch_page(connection, ledger.of_portfolio(batch.portfolio), batch_id, 1), batch_id)
        batch.record("undo", undoes=batch_id)
        if batch.portfolio.period is None:
            obligors = ledger.obligors_in(connection, batch_id)
            batch.portfolio, batch.changed_day = restate_events(connection, batch.portfolio, obligors)
            _replay_through(batch)
        elif (first := ledger.first_period_in(connection, batch_id)) is not None:
            batch.portfolio, batch.changed_day = restate_counts(connection, batch.portfolio, first)

    return write_batch(database, name, IdempotentRequest.of(key, f"undo {batch_id}"), work)


def retract(database: Database, name: str, event: Retraction, key: str | None = None) -> BatchAnswer:
    def work(batch: Batch) -> None:
        require_events(batch.portfolio)
        old = derived.events_of(batch.connection, batch.portfolio, pl.Series([event.obligor]))
        meant = pl.col("day") == to_day(event.date)
        if not old.filter(meant).height:
            raise NotFound("unknown_event", f'obligor "{event.obligor}" has no event on {event.date}')
        marker = old.filter(meant).select("obligor", "day")
        ledger.add_events(batch.connection, batch.portfolio, batch.record("retraction"), marker)
        batch.portfolio, batch.changed_day = apply_events(batch.connection, batch.portfolio, old, old.filter(~meant))
        _replay_through(batch)

    return write_batch(database, name, IdempotentRequest.of(key, "retraction", event), work)


def set_through(database: Database, name: str, new: NewThrough, key: str | None = None) -> BatchAnswer:
    def work(batch: Batch) -> None:
        if batch.portfolio.period is not None:
            raise Conflict("holds_counts", "`through` of a portfolio of counts is the end of its latest period")
        batch.record("through", through=new.through)
        batch.update(through=new.through, through_stated=True)

    require_past(new.through)
    return write_batch(database, name, IdempotentRequest.of(key, "through", new), work)


def require_undoable(found: Sequence[ledger.StoredBatch], batch_id: int) -> None:
    if not found or found[0].id != batch_id:
        raise NotFound("unknown_batch", f"there is no batch {batch_id} here")
    if found[0].undone_by is not None:
        raise Conflict("already_undone", f"batch {batch_id} was already undone, by batch {found[0].undone_by}")
    if found[0].kind == "undo":
        raise Conflict("cannot_undo", f"batch {batch_id} is an undo; send the rows of batch {found[0].undoes} again")


def _replay_through(batch: Batch) -> None:
    through = replay_through(batch.connection, batch.portfolio)
    batch.update(through=through.day, through_stated=through.stated)
