"""Series and their ticks, kept append-only like events."""

from collections.abc import Iterable
from dataclasses import dataclass
from datetime import date, datetime, timedelta
from functools import cache, partial

import numpy as np
import polars as pl
import sqlalchemy as sa
from sqlalchemy.dialects.postgresql import distinct_on, insert

from app.core.errors import NotFound
from app.ratings.periods import to_date
from app.ratings.series import TICK_COLUMNS, Closes, SeriesReader
from app.store.ledger import Moment, stands
from app.store.postgres.bulk import as_day, copy_in, copy_out
from app.store.tables import batches, followings, models, portfolios, series, ticks, versions

_LOCKS = 0x5345  # The class of our advisory locks on series.
_ORDER = (ticks.c.day, ticks.c.instant, ticks.c.batch_id)


@dataclass(frozen=True)
class Series:
    id: int
    name: str
    declared_index: bool
    known_at: datetime
    header: str | None
    """The name of the column that its values last came from, unless that was a general one such as Close."""

    @property
    def scope(self) -> str:
        return f"series {self.id}"

    @property
    def batches(self) -> sa.ColumnElement[bool]:
        return batches.c.series_id == self.id


@dataclass(frozen=True)
class StoredTick:
    """A tick as one batch sent it, whether or not it still holds."""

    series_id: int
    day: date
    instant: int
    batch_id: int
    time: str
    value: float | None
    """The level, or None for a retraction."""
    created_at: datetime
    standing: bool
    """Whether its batch has not been undone."""
    replaced: bool
    """Whether a later standing batch has a row for the same instant."""


def lock(connection: sa.Connection, names: Iterable[str], shared: bool) -> None:
    """Lock series: exclusively to write ticks, and `shared` to add a model that follows them.

    The lock is by name, since a model may come before its series. It is always taken before any portfolio's lock, so
    the two cannot deadlock.
    """
    take = sa.func.pg_advisory_xact_lock_shared if shared else sa.func.pg_advisory_xact_lock
    for name in sorted(names):
        connection.execute(sa.select(take(sa.cast(_LOCKS, sa.Integer), sa.func.hashtext(name))))


def find(connection: sa.Connection, name: str) -> Series | None:
    row = connection.execute(sa.select(series).where(series.c.name == name)).first()
    return Series(**row._asdict()) if row else None


def get(connection: sa.Connection, name: str) -> Series:
    if stored := find(connection, name):
        return stored
    raise NotFound("unknown_series", f'there is no series "{name}"; its first ticks make it')


def stamp(connection: sa.Connection, name: str, declared_index: bool = False) -> Series:
    """Make the series if it is new, and give this write its time. The caller holds the locks."""
    now = sa.func.clock_timestamp()
    changes = {
        "known_at": sa.func.greatest(now, series.c.known_at + timedelta(microseconds=1)),
        "declared_index": series.c.declared_index | declared_index,
    }
    statement = insert(series).values(name=name, declared_index=declared_index, known_at=now)
    row = connection.execute(
        statement.on_conflict_do_update(index_elements=["name"], set_=changes).returning(series)
    ).one()
    return Series(**row._asdict())


def set_header(connection: sa.Connection, owner: Series, header: str) -> None:
    connection.execute(series.update().where(series.c.id == owner.id).values(header=header))


def page(connection: sa.Connection, start: str, limit: int) -> list[Series]:
    query = sa.select(series).where(series.c.name >= start).order_by(series.c.name).limit(limit)
    return [Series(**row._asdict()) for row in connection.execute(query)]


def followers(connection: sa.Connection, name: str) -> dict[int, bool]:
    """Map the id of each portfolio with a version that reads a series to whether any reads it as an index."""
    query = (
        sa.select(portfolios.c.id, sa.func.bool_or(followings.c.as_index))
        .select_from(followings.join(versions).join(models).join(portfolios))
        .where(followings.c.series == name, portfolios.c.deleted_at.is_(None))
    )
    return dict(connection.execute(query.group_by(portfolios.c.id)).all())


def add_ticks(connection: sa.Connection, owner: Series, batch: int, rows: pl.DataFrame) -> None:
    copy_in(connection, ticks, rows.cast({"day": pl.Date}), series_id=owner.id, batch_id=batch)


def effective_ticks(connection: sa.Connection, owner: Series, first: int, last: int) -> pl.DataFrame:
    """Return the ticks that hold on the days `first` to `last`."""
    holding = _holding(owner.id, None, ticks.c.day.between(to_date(first), to_date(last)))
    query = sa.select(as_day(holding.c.day), holding.c.instant, holding.c.value).where(holding.c.value.is_not(None))
    return copy_out(connection, query, TICK_COLUMNS)


def reader(connection: sa.Connection, known_at: datetime | None = None) -> SeriesReader:
    """Return a reader of every series' closes, as they were known at a moment or are now."""
    return partial(_closes, connection, known_at)


def first_day(connection: sa.Connection, owner: Series, batch: int | None = None) -> date | None:
    """Return the first day of the ticks that hold, or of those that one batch sent."""
    if batch is not None:
        return connection.execute(sa.select(sa.func.min(ticks.c.day)).where(ticks.c.batch_id == batch)).scalar()
    query = sa.select(ticks.c.day).where(ticks.c.series_id == owner.id, _holds(None))
    return connection.execute(query.order_by(ticks.c.day).limit(1)).scalar()


def tick_page(
    connection: sa.Connection, owner: Series, start: tuple[date, int, int], end: date, limit: int, trail: bool
) -> list[StoredTick]:
    """Return the ticks that hold or, for the `trail`, every row that was sent."""
    standing, replaced = stands(ticks.c.batch_id), _is_replaced(None)
    query = (
        sa.select(ticks, batches.c.created_at, standing.label("standing"), replaced.label("replaced"))
        .join(batches, batches.c.id == ticks.c.batch_id)
        .where(ticks.c.series_id == owner.id, sa.tuple_(*_ORDER) >= start, ticks.c.day <= end)
    )
    if not trail:
        query = query.where(_holds(None))
    return [StoredTick(**row._asdict()) for row in connection.execute(query.order_by(*_ORDER).limit(limit))]


def _closes(connection: sa.Connection, known_at: datetime | None, name: str, first: int, last: int) -> Closes:
    arguments = {"name": name, "first": to_date(first), "last": to_date(last), "known_at": known_at}
    rows = sorted(connection.execute(_closes_query(known_at is not None), arguments))
    return Closes(np.array([day for day, _ in rows], np.int64), np.array([value for _, value in rows], float))


@cache  # Every tick runs it several times, and building it takes longer than running it.
def _closes_query(rewound: bool) -> sa.CompoundSelect[int, float]:
    """Select the last close before the day `first`, and the closes of the days `first` to `last`."""
    id = sa.select(series.c.id).where(series.c.name == sa.bindparam("name")).scalar_subquery()
    first, last = sa.bindparam("first", type_=sa.Date), sa.bindparam("last", type_=sa.Date)
    known_at: Moment | None = sa.bindparam("known_at") if rewound else None
    before = sa.select(as_day(ticks.c.day), ticks.c.value)
    before = before.where(ticks.c.series_id == id, ticks.c.day < first, _holds(known_at))
    holding = _holding(id, known_at, ticks.c.day.between(first, last))
    within = sa.select(as_day(holding.c.day), holding.c.value).where(holding.c.value.is_not(None))
    return sa.union_all(
        before.order_by(ticks.c.day.desc(), ticks.c.instant.desc()).limit(1),
        within.ext(distinct_on(holding.c.day)).order_by(holding.c.day.desc(), holding.c.instant.desc()),
    )


def _holds(known_at: Moment | None) -> sa.ColumnElement[bool]:
    """Return the condition that a row gives its tick's value. Unlike `_holding`, it lets a query stop at the first."""
    return stands(ticks.c.batch_id, known_at) & ~_is_replaced(known_at) & ticks.c.value.is_not(None)


def _is_replaced(known_at: Moment | None) -> sa.Exists:
    later = ticks.alias("later")
    same = [later.c[name] == ticks.c[name] for name in ("series_id", "day", "instant")]
    return sa.exists().where(*same, later.c.batch_id > ticks.c.batch_id, stands(later.c.batch_id, known_at))


def _holding(
    id: int | sa.ScalarSelect[int], known_at: Moment | None, *conditions: sa.ColumnElement[bool]
) -> sa.Subquery:
    """Select the latest standing row of each tick, retractions included, newest first."""
    return (
        sa.select(ticks.c.day, ticks.c.instant, ticks.c.value)
        .where(ticks.c.series_id == id, stands(ticks.c.batch_id, known_at), *conditions)
        .ext(distinct_on(ticks.c.day, ticks.c.instant))
        .order_by(*(column.desc() for column in _ORDER))
        .subquery()
    )
