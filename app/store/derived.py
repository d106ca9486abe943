"""What is derived from the ledger: each obligor's current history, and the tallies of each period."""

from collections.abc import Iterator, Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np
import polars as pl
import sqlalchemy as sa

from app.core.arrays import Ints
from app.ratings.counting import EVENT_COLUMNS, Tallies, in_slices, obligors_of
from app.ratings.history import History
from app.ratings.periods import Period, to_day
from app.store.portfolios import Portfolio
from app.store.postgres.bulk import among, copy_in, copy_out
from app.store.tables import histories, tallies

_CELL = np.dtype("<i4")
_OBLIGORS_A_SLICE = 100_000


def history(connection: sa.Connection, portfolio: Portfolio) -> History:
    """Return a portfolio's history, which reads from `connection` whenever it is asked for observations."""
    return History(
        portfolio.scale,
        first_day=to_day(portfolio.first_day) if portfolio.first_day else None,
        through=to_day(portfolio.through) if portfolio.through else None,
        tallies_from=partial(tallies_from, connection, portfolio),
        population=None if portfolio.period else np.array(portfolio.population),
        period=portfolio.period,
        defaults_only=portfolio.layout == "defaults",
        event_slices=None if portfolio.period else partial(_event_slices, connection, portfolio),
        events_of_active=None if portfolio.period else partial(_events_of_active, connection, portfolio),
    )


def events_of(connection: sa.Connection, portfolio: Portfolio, obligors: pl.Series | None) -> pl.DataFrame:
    """Return the events of some obligors, or of all, sorted by obligor and day."""
    if not portfolio.obligors:
        return pl.DataFrame(schema=EVENT_COLUMNS)
    return _events(connection, portfolio, sa.true() if obligors is None else among(histories.c.obligor, obligors))


def stored_ids(connection: sa.Connection, portfolio: Portfolio, obligors: pl.Series | None) -> pl.Series:
    """Return those of some obligors that have a history, or all that have one."""
    condition = sa.true() if obligors is None else among(histories.c.obligor, obligors)
    query = sa.select(histories.c.obligor).where(_of(histories, portfolio), condition)
    return copy_out(connection, query, {"obligor": pl.String}).to_series()


def _events_of_active(connection: sa.Connection, portfolio: Portfolio, first: int, last: int) -> pl.DataFrame:
    """Return the whole histories of the obligors that have an event on the days `first` to `last`."""

    def events_by(day: int) -> sa.ColumnElement[int]:
        return sa.func.width_bucket(sa.cast(day, sa.Integer), histories.c.days)

    return _events(connection, portfolio, events_by(last) > events_by(first - 1))


def _events(connection: sa.Connection, portfolio: Portfolio, condition: sa.ColumnElement[bool]) -> pl.DataFrame:
    return _unpacked_events(_packed_events(connection, _histories(portfolio).where(condition)).sort("obligor"))


def _event_slices(connection: sa.Connection, portfolio: Portfolio) -> Iterator[pl.DataFrame]:
    """Yield all events in slices of whole histories, so that a large portfolio needs little memory."""
    first_slice = _histories(portfolio).order_by(histories.c.obligor).limit(_OBLIGORS_A_SLICE)
    packed = _packed_events(connection, first_slice)
    while packed.height:
        yield _unpacked_events(packed)
        packed = _packed_events(connection, first_slice.where(histories.c.obligor > packed["obligor"][-1]))


def _histories(portfolio: Portfolio) -> sa.Select[*tuple[Any, ...]]:
    lists = (sa.func.array_to_string(histories.c[name], " ") for name in ("days", "grades"))
    return sa.select(histories.c.obligor, *lists).where(_of(histories, portfolio))


def _packed_events(connection: sa.Connection, query: sa.Select[*tuple[Any, ...]]) -> pl.DataFrame:
    """Return one row an obligor, with its days and its grades each as one text."""
    return copy_out(connection, query, dict.fromkeys(EVENT_COLUMNS, pl.String))


def _unpacked_events(packed: pl.DataFrame) -> pl.DataFrame:
    lists = packed.with_columns(pl.col("day", "grade").str.split(" "))
    return lists.explode("day", "grade").cast(pl.Schema(EVENT_COLUMNS))


def replace_events(connection: sa.Connection, portfolio: Portfolio, old: pl.DataFrame, new: pl.DataFrame) -> None:
    """Replace the whole histories of some obligors."""
    if old.height:
        replaced = among(histories.c.obligor, obligors_of(old))
        connection.execute(histories.delete().where(_of(histories, portfolio), replaced))
    lists = {f"{name}s": pl.col(name).cast(pl.String) for name in ("day", "grade")}
    for part in in_slices(new):
        packed = part.group_by("obligor", maintain_order=True).agg(**lists)
        packed = packed.with_columns(("{" + pl.col(name).list.join(",") + "}").alias(name) for name in lists)
        copy_in(connection, histories, packed, portfolio_id=portfolio.id)


def tallies_from(connection: sa.Connection, portfolio: Portfolio, period: Period, first: int) -> Tallies:
    return _tallies(connection, portfolio, period, tallies.c.number >= first)


def tallies_at(connection: sa.Connection, portfolio: Portfolio, period: Period, numbers: pl.Series) -> Tallies:
    return _tallies(connection, portfolio, period, among(tallies.c.number, numbers))


def add_tallies(connection: sa.Connection, portfolio: Portfolio, changes: Mapping[Period, Tallies]) -> None:
    """Add changes to the stored tallies.

    All lengths of period go together, because a day's upload spends more time on round trips than on rows.
    """
    changed = sa.or_(*(_in_periods(period, change.numbers) for period, change in changes.items()))
    removal = tallies.delete().where(_of(tallies, portfolio), changed)
    rows = sorted(connection.execute(removal.returning(tallies.c.number, tallies.c.period, tallies.c.cells)))
    totals = {
        period: _unpacked(portfolio, [row for row in rows if row.period == period]).plus(change).nonzero()
        for period, change in changes.items()
    }
    _insert(connection, portfolio, totals)


def replace_tallies(
    connection: sa.Connection, portfolio: Portfolio, period: Period, numbers: pl.Series, new: Tallies
) -> None:
    """Remove the periods `numbers`, and store `new`."""
    connection.execute(tallies.delete().where(_of(tallies, portfolio), _in_periods(period, numbers.to_numpy())))
    _insert(connection, portfolio, {period: new})


def span(connection: sa.Connection, portfolio: Portfolio, period: Period) -> tuple[int, int] | None:
    """Return the numbers of the first and the last period that have a tally, or None if none has."""
    query = sa.select(sa.func.min(tallies.c.number), sa.func.max(tallies.c.number)).where(_of_length(portfolio, period))
    first, last = connection.execute(query).one()
    return None if first is None else (first, last)


def clear(connection: sa.Connection, portfolio: Portfolio) -> None:
    for table in (histories, tallies):
        connection.execute(table.delete().where(_of(table, portfolio)))


def _tallies(
    connection: sa.Connection, portfolio: Portfolio, period: Period, condition: sa.ColumnElement[bool]
) -> Tallies:
    query = (
        sa.select(tallies.c.number, tallies.c.cells)
        .where(_of_length(portfolio, period), condition)
        .order_by(tallies.c.number)
    )
    return _unpacked(portfolio, connection.execute(query).all())


def _insert(connection: sa.Connection, portfolio: Portfolio, new: Mapping[Period, Tallies]) -> None:
    rows = [
        (period.value, number, f"\\x{table.astype(_CELL).tobytes().hex()}")
        for period, of_period in new.items()
        for number, table in zip(of_period.numbers.tolist(), of_period.cells, strict=True)
    ]
    frame = pl.DataFrame(rows, ["period", "number", "cells"], orient="row")
    copy_in(connection, tallies, frame, portfolio_id=portfolio.id)


def _in_periods(period: Period, numbers: Ints) -> sa.ColumnElement[bool]:
    return (tallies.c.period == period.value) & among(tallies.c.number, pl.Series(numbers))


def _unpacked(portfolio: Portfolio, rows: Sequence[Any]) -> Tallies:
    side = portfolio.scale.size
    if portfolio.period is None:  # Tallies of events have a further row and column, for the unrated and withdrawn.
        side += 1
    cells = np.frombuffer(b"".join(row.cells for row in rows), _CELL).reshape(-1, side, side)
    return Tallies(np.array([row.number for row in rows], np.int64), cells)


def _of(table: sa.Table, portfolio: Portfolio) -> sa.ColumnElement[bool]:
    return table.c.portfolio_id == portfolio.id


def _of_length(portfolio: Portfolio, period: Period) -> sa.ColumnElement[bool]:
    return _of(tallies, portfolio) & (tallies.c.period == period.value)
