"""The append-only record of what was sent.

What holds for an obligor and day, or for a period of counts, is the row of the latest batch that has not been
undone. Rows that repeat a stored one are kept too, so that undoing one batch never loses what another also sent.
"""

from dataclasses import dataclass
from datetime import date, datetime
from typing import Any

import polars as pl
import sqlalchemy as sa
from sqlalchemy.dialects.postgresql import distinct_on

from app.core.schema import Json
from app.ratings.counting import EVENT_COLUMNS
from app.ratings.cures import Cures
from app.ratings.history import COUNT_COLUMNS
from app.ratings.periods import to_day
from app.store.portfolios import Portfolio
from app.store.postgres.bulk import among, as_day, copy_in, copy_out
from app.store.tables import batches, counts, events, receipts

Moment = datetime | sa.BindParameter[datetime]
Query = sa.Select[*tuple[Any, ...]]
_undoing = batches.alias("undoing")


@dataclass(frozen=True)
class StoredBatch:
    """One write to a portfolio or to a series."""

    id: int
    portfolio_id: int | None
    series_id: int | None
    kind: str
    created_at: datetime
    idempotency_key: str | None
    content_hash: str
    through: date | None
    """The day up to which the batch said that the ratings are complete."""
    layout: str | None
    undoes: int | None
    tally: Json
    """How many of its rows were added, unchanged, corrected and skipped."""
    sent_by: str
    cures: Json | None
    """By the number of a period of counts: those that left default, and all that opened in it."""
    undone_by: int | None = None


@dataclass(frozen=True)
class StoredEvent:
    """A rating event as one batch sent it, whether or not it still holds."""

    portfolio_id: int
    obligor: str
    day: date
    batch_id: int
    rating: str | None
    grade: int | None
    """The grade that the rating was read as, or None for a retraction."""
    created_at: datetime
    sent_by: str
    idempotency_key: str | None
    standing: bool
    """Whether its batch has not been undone."""
    replaced: bool
    """Whether a later standing batch has a row for the same obligor and day."""


@dataclass(frozen=True)
class Receipt:
    """The answer to a request with an idempotency key, which a retry gets again."""

    content_hash: str
    answer: Json


def add_batch(connection: sa.Connection, **values: Any) -> int:
    return int(connection.execute(batches.insert().values(**values).returning(batches.c.id)).scalar_one())


def add_events(connection: sa.Connection, portfolio: Portfolio, batch: int, rows: pl.DataFrame) -> None:
    copy_in(connection, events, rows.cast({"day": pl.Date}), portfolio_id=portfolio.id, batch_id=batch)


def add_counts(connection: sa.Connection, portfolio: Portfolio, batch: int, rows: pl.DataFrame) -> None:
    copy_in(connection, counts, rows, portfolio_id=portfolio.id, batch_id=batch)


def stands(batch: sa.ColumnElement[int], known_at: Moment | None = None) -> sa.ColumnElement[bool]:
    """Return the SQL condition that the batch with this id had been sent, and not undone, at a moment."""
    sending, undoing = batches.alias(), batches.alias()
    undone = sa.exists().where(undoing.c.undoes == batch).correlate_except(undoing)
    if known_at is None:
        return ~undone
    was_sent = sa.exists().where(sending.c.id == batch, sending.c.created_at <= known_at).correlate_except(sending)
    return was_sent & ~undone.where(undoing.c.created_at <= known_at)


def standing_batches(
    connection: sa.Connection, portfolio: Portfolio, known_at: datetime | None = None
) -> list[StoredBatch]:
    rows = connection.execute(_standing(portfolio, known_at).order_by(batches.c.id))
    return [StoredBatch(**row._asdict()) for row in rows]


def cures_between(connection: sa.Connection, portfolio: Portfolio, first: int, last: int) -> list[Cures]:
    """Return the cures of the periods `first` to `last`, each from the batch whose counts hold for it."""
    if portfolio.period is None:
        return []
    by_batch = {batch.id: batch.cures for batch in standing_batches(connection, portfolio) if batch.cures}
    if not by_batch:
        return []
    holding = connection.execute(
        sa.select(counts.c.number, sa.func.max(counts.c.batch_id))
        .where(counts.c.portfolio_id == portfolio.id, counts.c.number.between(first, last), stands(counts.c.batch_id))
        .group_by(counts.c.number)
    )
    return [Cures(*cures) for number, batch in holding if (cures := by_batch.get(batch, {}).get(str(number)))]


def last_change(connection: sa.Connection, owner: sa.ColumnElement[bool], known_at: datetime) -> datetime | None:
    query = sa.select(sa.func.max(batches.c.created_at)).where(owner, batches.c.created_at <= known_at)
    return connection.execute(query).scalar()


def of_portfolio(portfolio: Portfolio) -> sa.ColumnElement[bool]:
    return batches.c.portfolio_id == portfolio.id


def batch_page(connection: sa.Connection, owner: sa.ColumnElement[bool], first: int, limit: int) -> list[StoredBatch]:
    """Return batches from the id `first`, each with the id of the one that undid it."""
    joined = batches.outerjoin(_undoing, _undoing.c.undoes == batches.c.id)
    query = sa.select(batches, _undoing.c.id.label("undone_by")).select_from(joined).where(owner, batches.c.id >= first)
    rows = connection.execute(query.order_by(batches.c.id).limit(limit))
    return [StoredBatch(**row._asdict()) for row in rows]


def effective_events(
    connection: sa.Connection, portfolio: Portfolio, obligors: pl.Series | None = None, known_at: datetime | None = None
) -> pl.DataFrame:
    """Return the events that hold, of some obligors or of all, sorted by obligor and day."""
    conditions = [] if obligors is None else [among(events.c.obligor, obligors)]
    holding = holding_events(portfolio, known_at, *conditions)
    query = sa.select(holding.c.obligor, as_day(holding.c.day), holding.c.grade).where(holding.c.grade.is_not(None))
    return copy_out(connection, query, EVENT_COLUMNS).sort("obligor", "day")


def last_event(
    connection: sa.Connection, portfolio: Portfolio, known_at: datetime | None, before: int | None
) -> date | None:
    """Return the latest date among the events that hold, counting only batches with an id below `before`."""
    conditions = [] if before is None else [events.c.batch_id < before]
    holding = holding_events(portfolio, known_at, *conditions)
    return connection.execute(sa.select(sa.func.max(holding.c.day)).where(holding.c.grade.is_not(None))).scalar()


def grades_of(
    connection: sa.Connection, portfolio: Portfolio, day: date, known_at: datetime | None, obligors: pl.Series
) -> pl.DataFrame:
    """Return the grade in force on a day, for those of the obligors that have one."""
    earlier = effective_events(connection, portfolio, obligors, known_at).filter(pl.col("day") <= to_day(day))
    return earlier.sort("day").unique("obligor", keep="last").select("obligor", "grade")


def event_page(
    connection: sa.Connection,
    portfolio: Portfolio,
    start: tuple[str, date, int],
    limit: int,
    *,
    obligor: str | None,
    batch: int | None,
    days: tuple[date, date],
) -> list[StoredEvent]:
    """Return events as they were sent, each with its batch and whether it is the one that holds."""
    order = (events.c.obligor, events.c.day, events.c.batch_id)
    later = events.alias("later")
    same = [later.c[name] == events.c[name] for name in ("portfolio_id", "obligor", "day")]
    replaced = sa.exists().where(*same, later.c.batch_id > events.c.batch_id, stands(later.c.batch_id))
    query = (
        sa.select(events, batches.c.created_at, batches.c.sent_by, batches.c.idempotency_key)
        .add_columns(stands(events.c.batch_id).label("standing"), replaced.label("replaced"))
        .join(batches, batches.c.id == events.c.batch_id)
        .where(events.c.portfolio_id == portfolio.id, sa.tuple_(*order) >= start, events.c.day.between(*days))
    )
    if obligor is not None:
        query = query.where(events.c.obligor == obligor)
    if batch is not None:
        query = query.where(events.c.batch_id == batch)
    return [StoredEvent(**row._asdict()) for row in connection.execute(query.order_by(*order).limit(limit))]


def obligors_in(connection: sa.Connection, batch: int) -> pl.Series:
    query = sa.select(events.c.obligor).where(events.c.batch_id == batch).distinct()
    return copy_out(connection, query, {"obligor": pl.String})["obligor"]


def first_period_in(connection: sa.Connection, batch: int) -> int | None:
    return connection.execute(sa.select(sa.func.min(counts.c.number)).where(counts.c.batch_id == batch)).scalar()


def layout(connection: sa.Connection, portfolio: Portfolio, known_at: datetime | None = None) -> str | None:
    """Return which kind of counts the standing batches hold: "transitions", "defaults", or None."""
    query = _standing(portfolio, known_at).with_only_columns(batches.c.layout).where(batches.c.layout.is_not(None))
    return connection.execute(query.limit(1)).scalar()


def effective_counts(
    connection: sa.Connection, portfolio: Portfolio, first: int | None = None, known_at: datetime | None = None
) -> pl.DataFrame:
    """Return the counts that hold for the periods from number `first`, one row a cell."""
    conditions = [counts.c.portfolio_id == portfolio.id]
    if first is not None:
        conditions.append(counts.c.number >= first)
    latest_batches = (
        sa.select(counts.c.number, sa.func.max(counts.c.batch_id))
        .where(stands(counts.c.batch_id, known_at), *conditions)
        .group_by(counts.c.number)
        .correlate(None)
    )
    holds = sa.tuple_(counts.c.number, counts.c.batch_id).in_(latest_batches)
    cell = (counts.c.number, counts.c.origin, counts.c.target)
    query = sa.select(*cell, sa.func.sum(counts.c.count)).where(*conditions, holds).group_by(*cell)
    return copy_out(connection, query, COUNT_COLUMNS)


def receipt(connection: sa.Connection, scope: str, key: str) -> Receipt | None:
    query = sa.select(receipts.c.content_hash, receipts.c.answer).filter_by(scope=scope, idempotency_key=key)
    row = connection.execute(query).first()
    return Receipt(**row._asdict()) if row else None


def add_receipt(connection: sa.Connection, scope: str, key: str, content_hash: str, answer: dict[str, Any]) -> None:
    connection.execute(
        receipts.insert().values(scope=scope, idempotency_key=key, content_hash=content_hash, answer=answer)
    )


def _standing(portfolio: Portfolio, known_at: datetime | None) -> Query:
    return sa.select(batches).where(of_portfolio(portfolio), stands(batches.c.id, known_at))


def holding_events(portfolio: Portfolio, known_at: datetime | None, *conditions: sa.ColumnElement[bool]) -> sa.Subquery:
    """Select the latest standing row of each obligor and day, retractions included."""
    return (
        sa.select(events.c.obligor, events.c.day, events.c.rating, events.c.grade)
        .where(events.c.portfolio_id == portfolio.id, stands(events.c.batch_id, known_at), *conditions)
        .ext(distinct_on(events.c.obligor, events.c.day))
        .order_by(events.c.obligor, events.c.day, events.c.batch_id.desc())
        .subquery()
    )
