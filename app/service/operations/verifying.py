"""Rebuild the derived data from the ledger, and say where the stored ones differ."""

import math
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import polars as pl
import sqlalchemy as sa

from app.core.errors import NotFound
from app.ratings.periods import Period
from app.service.ledger.deriving import apply_events, restate_counts
from app.service.ledger.through import replay_through
from app.service.models.refiltering import catch_up
from app.store import audit, derived, digests, ledger, models, portfolios
from app.store.portfolios import Portfolio
from app.store.postgres.database import Database

_DERIVED_COLUMNS = ("known_at", "first_day", "through", "through_stated", "layout", "obligors", "population")
_BEFORE_ANY_PERIOD = -(10**6)
_NO_LIMIT = 2**31
# Another processor or BLAS rounds differently, and a restored database may meet one.
_RELATIVE_TOLERANCE = 1e-9
_ABSOLUTE_TOLERANCE = 1e-12


@dataclass(frozen=True)
class _Derived:
    """Everything of a portfolio that follows from its ledger. The histories and the tallies are held as digests."""

    portfolio: Portfolio
    histories: pl.DataFrame
    tallies: pl.DataFrame
    positions: dict[tuple[str, int, str, int], Any]

    @classmethod
    def read(cls, connection: sa.Connection, portfolio: Portfolio) -> "_Derived":
        return cls(
            portfolio,
            digests.history_digests(connection, portfolio),
            digests.tally_digests(connection, portfolio),
            digests.positions(connection, portfolio),
        )


def verify_all(database: Database, repair: bool) -> Iterator[tuple[str, list[str]]]:
    """Yield each portfolio's name and differences."""
    with database.read() as connection:
        names = [portfolio.name for portfolio in portfolios.page(connection, start="", limit=_NO_LIMIT)]
    for name in names:
        with suppress(NotFound):  # It was deleted in the meantime.
            yield name, verify(database, name, repair)


def verify(database: Database, name: str, repair: bool) -> list[str]:
    """Return a sentence for each way in which a portfolio's derived data differ from what its ledger gives.

    The rebuilding happens in place, under the portfolio's lock, and is rolled back unless it is a repair.
    """
    with database.write(commit=False) as connection:
        portfolio = portfolios.lock(connection, name)
        stored = _Derived.read(connection, portfolio)
        rebuilt = _Derived.read(connection, _rebuild(connection, portfolio))
        differences = list(_differences(stored, rebuilt))
        if differences and repair:
            audit.record(
                connection, "portfolio.repair", portfolio.id, portfolio.changed_at, differences=len(differences)
            )
            connection.commit()
    return differences


def _rebuild(connection: sa.Connection, portfolio: Portfolio) -> Portfolio:
    """Clear a portfolio's derived data, and derive them again from the ledger."""
    derived.clear(connection, portfolio)
    digests.forget_positions(connection, portfolio)
    last_change = ledger.last_change(connection, ledger.of_portfolio(portfolio), portfolio.changed_at)
    portfolio = portfolios.update(
        connection,
        portfolio,
        known_at=last_change or portfolio.created_at,
        first_day=None,
        through=None,
        through_stated=False,
        layout=None,
        obligors=0,
        population=[0] * portfolio.scale.size,
    )
    if portfolio.period is None:
        events = ledger.effective_events(connection, portfolio)
        portfolio, _ = apply_events(connection, portfolio, old=events.clear(), new=events)
        through = replay_through(connection, portfolio)
        portfolio = portfolios.update(connection, portfolio, through=through.day, through_stated=through.stated)
    else:
        portfolio, _ = restate_counts(connection, portfolio, _BEFORE_ANY_PERIOD)
    for version in models.active_versions(connection, portfolio):
        catch_up(connection, portfolio, version, version.build(portfolio.scale))
    return portfolio


def _differences(stored: _Derived, rebuilt: _Derived) -> Iterator[str]:
    for column in _DERIVED_COLUMNS:
        actual = getattr(stored.portfolio, column)
        expected = getattr(rebuilt.portfolio, column)
        if actual != expected:
            yield f"{column} is {actual}, and the ledger gives {expected}"
    for obligor, actual, expected in _unequal(stored.histories, rebuilt.histories):
        yield f'the history of "{obligor}" {_fault(actual, expected)}'
    for period, number, actual, expected in _unequal(stored.tallies, rebuilt.tallies):
        yield f"the tally of the {period} {Period(period).label(number)} {_fault(actual, expected)}"
    for key in sorted(stored.positions.keys() | rebuilt.positions.keys()):
        actual = stored.positions.get(key)
        expected = rebuilt.positions.get(key)
        if not _alike(actual, expected):
            model, version, period, number = key
            label = Period(period).label(number)
            yield f'the state of "{model}", version {version}, at {label} {_fault(actual, expected)}'


def _unequal(stored: pl.DataFrame, rebuilt: pl.DataFrame) -> Iterator[tuple[Any, ...]]:
    """Return the key's columns and the two digests of each row in which they differ."""
    key = stored.columns[:-1]
    both = stored.join(rebuilt, on=key, how="full", coalesce=True, suffix="_rebuilt")
    return both.filter(pl.col("digest").ne_missing(pl.col("digest_rebuilt"))).sort(key).iter_rows()


def _fault(stored: object, rebuilt: object) -> str:
    if stored is None:
        return "is missing"
    return "has no basis in the ledger" if rebuilt is None else "differs from what the ledger gives"


def _alike(stored: Any, rebuilt: Any) -> bool:
    """Say whether two JSON values are equal but for rounding."""
    if isinstance(stored, dict) and isinstance(rebuilt, dict):
        return stored.keys() == rebuilt.keys() and all(_alike(stored[name], rebuilt[name]) for name in stored)
    if isinstance(stored, list) and isinstance(rebuilt, list):
        return len(stored) == len(rebuilt) and all(map(_alike, stored, rebuilt))
    if isinstance(stored, float) and isinstance(rebuilt, float):
        return math.isclose(stored, rebuilt, rel_tol=_RELATIVE_TOLERANCE, abs_tol=_ABSOLUTE_TOLERANCE)
    return bool(stored == rebuilt)
