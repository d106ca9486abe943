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
    differing = new
    if old.height:
        differing = pl.concat([old, new]).filter(pl.struct(pl.all()).is_unique())
    if differing.is_empty():
        return portfolio, None
    if old.height:
        touched = pl.col("obligor").is_in(differing["obligor"].unique().implode())
        old = old.filter(touched)
        new = new.filter(touched)
    derived.replace_events(connection, portfolio, old, new)

    before = tally(old, portfolio.scale.size)
    after = tally(new, portfolio.scale.size)
    changes = {period: after[period].minus(before[period]) for period in Period}
    derived.add_tallies(connection, portfolio, changes)
    span = derived.span(connection, portfolio, Period.DAY)
    population = np.array(portfolio.population) + changes[Period.DAY].growth().sum(axis=0)
    portfolio = portfolios.update(
        connection,
        portfolio,
        first_day=to_date(span[0]) if span else None,
        obligors=portfolio.obligors + len(obligors_of(new)) - len(obligors_of(old)),
        population=population.tolist(),
    )
    return portfolio, int(differing["day"].to_numpy().min())


def restate_events(connection: sa.Connection, portfolio: Portfolio, obligors: pl.Series) -> Derived:
    """Read some obligors' histories from the ledger again."""
    old = derived.events_of(connection, portfolio, obligors)
    new = ledger.effective_events(connection, portfolio, obligors)
    return apply_events(connection, portfolio, old, new)


def restate_counts(connection: sa.Connection, portfolio: Portfolio, first: int) -> Derived:
    """Read the counts of the periods from number `first` from the ledger again."""
    period = portfolio.period
    assert period is not None
    old = derived.tallies_from(connection, portfolio, period, first)
    new = count_tables(ledger.effective_counts(connection, portfolio, first), portfolio.scale.size)
    changed = np.union1d(new.minus(old).numbers, np.setxor1d(new.numbers, old.numbers))
    if not len(changed):
        return portfolio, None
    replacements = new.select(np.isin(new.numbers, changed))
    derived.replace_tallies(connection, portfolio, period, numbers=pl.Series(changed), new=replacements)

    first_day = through = None
    obligors = 0
    if span := derived.span(connection, portfolio, period):
        earliest, latest = span
        first_day = to_date(period.first_day(earliest))
        through = to_date(period.last_day(latest))
        obligors = int(derived.tallies_from(connection, portfolio, period, latest).cells.sum())
    portfolio = portfolios.update(
        connection,
        portfolio,
        first_day=first_day,
        through=through,
        obligors=obligors,
        layout=ledger.layout(connection, portfolio),
    )
    return portfolio, period.first_day(int(changed[0]))


def history_known_at(connection: sa.Connection, portfolio: Portfolio, known_at: datetime) -> History:
    """Return the history as it was at a moment, from the derived data if no batch has come since."""
    if portfolio.known_at > known_at:
        return history_at(connection, portfolio, known_at)
    return derived.history(connection, portfolio)


def history_at(connection: sa.Connection, portfolio: Portfolio, known_at: datetime | None) -> History:
    """Count a history afresh from the ledger, as it stood at `known_at` or else as it stands now."""
    if portfolio.period is not None:
        rows = ledger.effective_counts(connection, portfolio, known_at=known_at)
        defaults_only = ledger.layout(connection, portfolio, known_at) == "defaults"
        return History.of_counts(portfolio.scale, portfolio.period, rows, defaults_only)
    events = ledger.effective_events(connection, portfolio, known_at=known_at)
    through = replay_through(connection, portfolio, known_at).day
    return History.of_events(portfolio.scale, events, to_day(through) if through else None)
