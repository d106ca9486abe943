"""Undo a batch, retract an event, or move `through`. Each is itself a batch."""

import polars as pl
import sqlalchemy as sa

from app.core.errors import Conflict, NotFound
from app.core.schema import Date, Label, Strict
from app.ratings.periods import to_day
from app.service.common.clock import require_past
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
        require_undoable(connection, ledger.of_portfolio(batch.portfolio), batch_id)
        batch.record("undo", undoes=batch_id)
        if batch.portfolio.period is None:
            obligors = ledger.obligors_in(connection, batch_id)
            batch.portfolio, batch.changed_day = restate_events(connection, batch.portfolio, obligors)
            _replay_through(batch)
        elif (first := ledger.first_period_in(connection, batch_id)) is not None:
            batch.portfolio, batch.changed_day = restate_counts(connection, batch.portfolio, first)

    return write_batch(database, name, IdempotentRequest.of(key, f"undo {batch_id}"), work)


def retract(database: Database, name: str, event: Retraction, key: str | None = None) -> BatchAnswer:
    """Remove one event from an obligor's history. The ledger keeps the event, and marks it as retracted."""

    def work(batch: Batch) -> None:
        require_events(batch.portfolio)
        old = derived.events_of(batch.connection, batch.portfolio, pl.Series([event.obligor]))
        is_retracted = pl.col("day") == to_day(event.date)
        marker = old.filter(is_retracted).select("obligor", "day")
        if marker.is_empty():
            raise NotFound("unknown_event", f'obligor "{event.obligor}" has no event on {event.date}')
        batch_id = batch.record("retraction")
        ledger.add_events(batch.connection, batch.portfolio, batch_id, marker)
        new = old.filter(~is_retracted)
        batch.portfolio, batch.changed_day = apply_events(batch.connection, batch.portfolio, old, new)
        _replay_through(batch)

    return write_batch(database, name, IdempotentRequest.of(key, "retraction", event), work)


def set_through(database: Database, name: str, new: NewThrough, key: str | None = None) -> BatchAnswer:
    """State the day up to which ratings are complete. Unlike an upload, this can move it back."""

    def work(batch: Batch) -> None:
        if batch.portfolio.period is not None:
            raise Conflict("holds_counts", "`through` of a portfolio of counts is the end of its latest period")
        batch.record("through", through=new.through)
        batch.update(through=new.through, through_stated=True)

    require_past(new.through)
    return write_batch(database, name, IdempotentRequest.of(key, "through", new), work)


def require_undoable(connection: sa.Connection, owner: sa.ColumnElement[bool], batch_id: int) -> None:
    """Refuse to undo a batch that is not the `owner`'s, that is undone already, or that is itself an undo."""
    page = ledger.batch_page(connection, owner, batch_id, limit=1)
    if not page or page[0].id != batch_id:
        raise NotFound("unknown_batch", f"there is no batch {batch_id} here")
    batch = page[0]
    if batch.undone_by is not None:
        raise Conflict("already_undone", f"batch {batch_id} was already undone, by batch {batch.undone_by}")
    if batch.kind == "undo":
        raise Conflict("cannot_undo", f"batch {batch_id} is an undo; send the rows of batch {batch.undoes} again")


def _replay_through(batch: Batch) -> None:
    through = replay_through(batch.connection, batch.portfolio)
    batch.update(through=through.day, through_stated=through.stated)
