"""Read back what was sent, and when."""

from datetime import date as Day
from typing import Annotated, Literal

import sqlalchemy as sa
from pydantic import Field

from app.core.schema import Label, Strict
from app.service.common.fields import Moment, Serial, Span
from app.service.common.paging import Page, PageQuery
from app.service.ledger.batches import Kind, RowTally
from app.service.ledger.uploads import require_events
from app.store import ledger, portfolios, series
from app.store.postgres.database import Database

BatchId = Annotated[int, Field(ge=0, lt=2**63)]
Status = Literal["current", "superseded", "undone", "retraction"]


class BatchEntry(RowTally):
    id: int
    kind: Kind
    created_at: Moment
    sent_by: str
    """The name of the API key."""
    idempotency_key: str | None
    content_hash: str
    through: Day | None
    """As the batch stated it."""
    undoes: int | None
    undone_by: int | None


class EventQuery(Span, PageQuery):
    obligor: Label | None = None
    batch: Serial | None = None


class EventEntry(Strict):
    obligor: str
    date: Day
    rating: str | None
    """As it was sent; null for a retraction."""
    grade: str | None
    """As it was read."""
    status: Status
    batch: int
    sent_at: Moment
    sent_by: str
    idempotency_key: str | None


def batches(database: Database, name: str, query: PageQuery) -> Page[BatchEntry]:
    with database.read() as connection:
        return batch_page(connection, ledger.of_portfolio(portfolios.get(connection, name)), query)


def batch_page(connection: sa.Connection, owner: sa.ColumnElement[bool], query: PageQuery) -> Page[BatchEntry]:
    """Return a page of the batches that the condition `owner` selects: a portfolio's or a series'."""
    fetched = ledger.batch_page(connection, owner, query.first(BatchId, 0), limit=query.limit + 1)
    rows, cursor = query.cut(fetched, lambda row: row.id)
    columns = BatchEntry.model_fields.keys() - RowTally.model_fields.keys()
    items = [BatchEntry(**row.tally, **{column: getattr(row, column) for column in columns}) for row in rows]
    return Page[BatchEntry](items=items, next_cursor=cursor)


def events(database: Database, name: str, query: EventQuery) -> Page[EventEntry]:
    """Return a page of every event that was sent, with what has become of it since."""
    start = query.first(tuple[str, Day, BatchId], ("", Day.min, 0))
    with database.read() as connection:
        portfolio = portfolios.get(connection, name)
        require_events(portfolio)
        fetched = ledger.event_page(
            connection,
            portfolio,
            start,
            query.limit + 1,
            obligor=query.obligor,
            batch=query.batch,
            days=(query.start or Day.min, query.end or Day.max),
        )
    rows, cursor = query.cut(fetched, lambda row: (row.obligor, row.day, row.batch_id))
    items = [
        EventEntry(
            obligor=row.obligor,
            date=row.day,
            rating=row.rating,
            grade=None if row.grade is None else portfolio.scale.label(row.grade),
            status=status_of(row, row.grade),
            batch=row.batch_id,
            sent_at=row.created_at,
            sent_by=row.sent_by,
            idempotency_key=row.idempotency_key,
        )
        for row in rows
    ]
    return Page[EventEntry](items=items, next_cursor=cursor)


def status_of(row: ledger.StoredEvent | series.StoredTick, content: object) -> Status:
    """Say what has become of a row. `content` is its grade or its value, which a retraction lacks."""
    if not row.standing:
        return "undone"
    if content is None:
        return "retraction"
    return "superseded" if row.replaced else "current"
