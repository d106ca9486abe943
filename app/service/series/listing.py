"""Read series back."""

from datetime import date
from typing import Annotated

import sqlalchemy as sa
from pydantic import Field

from app.core.schema import Strict
from app.ratings.feed import FAR_FUTURE
from app.ratings.periods import Period, to_date, to_day
from app.ratings.series import CLOSES_FOR_FREQUENCY
from app.service.common.fields import Moment, Span
from app.service.common.paging import Page, PageQuery
from app.service.common.preconditions import require_preconditions
from app.service.ledger.listing import BatchEntry, BatchId, Status, batch_page, status_of
from app.store import series
from app.store.postgres.database import Database
from app.store.series import Series

_FREQUENCY_DAYS = (45, 800)
"""How far to look back. The first is enough for a daily series, which may have many ticks on each day."""
Instant = Annotated[int, Field(ge=-(2**62), le=2**62)]


class SeriesAnswer(Strict):
    id: str
    index: bool
    """It was declared an index, or a model follows it as one, so its levels must be positive."""
    first_date: date | None
    through: date | None
    """The date of the last close."""
    last_close: float | None
    frequency: Period | None = None
    """How often its latest values come."""
    header: str | None = None
    """The column that its values came from. A scenario may name the series by it."""
    known_at: Moment


class TickQuery(Span, PageQuery):
    trail: bool = False
    """Also list the rows that were corrected, undone or retracted."""


class Tick(Strict):
    time: str
    """As it was sent."""
    date: date
    value: float | None
    """Null for a retraction."""
    status: Status
    batch: int
    sent_at: Moment


def get(database: Database, name: str) -> SeriesAnswer:
    with database.read() as connection:
        return _answer(connection, series.get(connection, name))


def require_series_unchanged(connection: sa.Connection, name: str, stored: Series | None) -> None:
    """Check a write's preconditions against a locked series, which may not exist yet."""
    require_preconditions(f'series "{name}"', lambda: _answer(connection, stored) if stored else None)


def last_close(connection: sa.Connection, name: str) -> tuple[date, float] | None:
    """Return the date and the value of a series' last close, if it has any."""
    closes = series.reader(connection)(name, FAR_FUTURE, FAR_FUTURE)
    return (to_date(closes.days[-1]), float(closes.values[-1])) if len(closes.days) else None


def page(database: Database, query: PageQuery) -> Page[SeriesAnswer]:
    with database.read() as connection:
        fetched = series.page(connection, query.first(str, ""), limit=query.limit + 1)
        rows, cursor = query.cut(fetched, lambda row: row.name)
        return Page[SeriesAnswer](items=[_answer(connection, row) for row in rows], next_cursor=cursor)


def ticks(database: Database, name: str, query: TickQuery) -> Page[Tick]:
    start = query.first(tuple[date, Instant, BatchId], (query.start or date.min, -(2**62), 0))
    with database.read() as connection:
        owner = series.get(connection, name)
        fetched = series.tick_page(
            connection, owner, start=start, end=query.end or date.max, limit=query.limit + 1, trail=query.trail
        )
    rows, cursor = query.cut(fetched, lambda row: (row.day, row.instant, row.batch_id))
    items = [
        Tick(
            time=row.time,
            date=row.day,
            value=row.value,
            status=status_of(row, row.value),
            batch=row.batch_id,
            sent_at=row.created_at,
        )
        for row in rows
    ]
    return Page[Tick](items=items, next_cursor=cursor)


def batches(database: Database, name: str, query: PageQuery) -> Page[BatchEntry]:
    with database.read() as connection:
        return batch_page(connection, series.get(connection, name).batches, query)


def _frequency(connection: sa.Connection, name: str, through: date) -> Period | None:
    for days in _FREQUENCY_DAYS:
        closes = series.reader(connection)(name, to_day(through) - days, FAR_FUTURE)
        if len(closes.days) >= CLOSES_FOR_FREQUENCY:
            break
    return closes.frequency


def _answer(connection: sa.Connection, stored: Series) -> SeriesAnswer:
    through, close = last_close(connection, stored.name) or (None, None)
    return SeriesAnswer(
        id=stored.name,
        index=stored.declared_index or any(series.followers(connection, stored.name).values()),
        first_date=series.first_day(connection, stored),
        through=through,
        last_close=close,
        frequency=_frequency(connection, stored.name, through) if through else None,
        header=stored.header,
        known_at=stored.known_at,
    )
