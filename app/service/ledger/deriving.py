"""Carry a change of the ledger into the derived data."""

from datetime import datetime

import numpy as np
import polars as pl
import sqlalchemy as sa

from app.ratings.counting import obligors_of, tally
from app.ratings.history import History, count_tables
from app.ratings.periods import Period, to_date, to_day
from app.service.ledger.through import replay_through
from app.store import derived, ledger, portfolios
from app.store.portfolios import Portfolio

Derived = tuple[Portfolio, int | None]
"""The portfolio afterwards, and the first day whose data changed."""


def apply_events(connection: sa.Connection, portfolio: Portfolio, old: pl.DataFrame, new: pl.DataFrame) -> Derived:
    """Replace the whole histories `old` of some obligors by `new`."""
    differing = pl.concat([old, new]).filter(pl.struct(pl.all()).is_unique()) if old.height else new
    if not differing.height:
        return portfolio, None
    if old.height:
        touched = pl.col("obligor").is_in(differing["obligor"].unique().implode())
        old, new = old.filter(touched), new.filter(touched)
    derived.replace_events(connection, portfolio, old, new)

    before, after = tally(old, portfolio.scale.size), tally(new, portfolio.scale.size)
    changes = {period: after[period].minus(before[period]) for period in Period}
    derived.add_tallies(connection, portfolio, changes)
    span = derived.span(connection, portfolio, Period.DAY)
    portfolio = portfolios.update(
        connection,
        portfolio,
        first_day=span and to_date(span[0]),
        obligors=portfolio.obligors + len(obligors_of(new)) - len(obligors_of(old)),
        population=(np.array(portfolio.population) + changes[Period.DAY].growth().sum(axis=0)).tolist(),
    )
    return portfolio, int(differing["day"].to_numpy().min())


def restate_events(connection: sa.Connection, portfolio: Portfolio, obligors: pl.Series) -> Derived:
    """Read some obligors' histories from the ledger again."""
    old = derived.events_of(connection, portfolio, obligors)
    return apply_events(connection, portfolio, old, ledger.effective_events(connection, portfolio, obligors))


def restate_counts(connection: sa.Connection, portfolio: Portfolio, first: int) -> Derived:
    """Read the counts of the periods from number `first` from the ledger again."""
    period = portfolio.period
    assert period is not None
    old = derived.tallies_from(connection, portfolio, period, first)
    new = count_tables(ledger.effective_counts(connection, portfolio, first), portfolio.scale.size)
    changed = np.union1d(new.minus(old).numbers, np.setxor1d(new.numbers, old.numbers))
    if not len(changed):
        return portfolio, None
    derived.replace_tallies(
        connection, portfolio, period, pl.Series(changed), new.select(np.isin(new.numbers, changed))
    )
    span = derived.span(connection, portfolio, period)
    portfolio = portfolios.update(
        connection,
        portfolio,
        first_day=span and to_date(period.first_day(span[0])),
        through=span and to_date(period.last_day(span[1])),
        obligors=int(derived.tallies_from(connection, portfolio, period, span[1]).cells.sum()) if span else 0,
        layout=ledger.layout(connection, portfolio),
    )
    return portfolio, period.first_day(int(changed[0]))


def history_at(connection: sa.Connection, portfolio: Portfolio, known_at: datetime | None) -> History:
    """A history counted afresh from the ledger."""
    if portfolio.period is not None:
        rows = ledger.effective_counts(connection, portfolio, known_at=known_at)
        defaults_only = ledger.layout(connection, portfolio, known_at) == "defaults"
        return History.of_counts(portfolio.scale, portfolio.period, rows, defaults_only)
    events = ledger.effective_events(connection, portfolio, known_at=known_at)
    through = replay_through(connection, portfolio, known_at).day
    return History.of_events(portfolio.scale, events, to_day(through) if through else None)
