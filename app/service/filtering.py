"""Keep each active model's stored state up to date, and find its state at any period."""

from collections.abc import Iterator

import sqlalchemy as sa

from app.families.base import Model
from app.families.fold import Position, walk
from app.ratings.history import History
from app.store import checkpoints, derived, models
from app.store.models import Version
from app.store.portfolios import Portfolio


def refilter_all(connection: sa.Connection, portfolio: Portfolio, changed_day: int) -> None:
    """Replay every active model from the period of the first day whose data changed. The portfolio is locked."""
    for version in models.active_versions(connection, portfolio):
        refilter(connection, portfolio, version, changed_day)


def refilter(connection: sa.Connection, portfolio: Portfolio, version: Version, changed_day: int | None = None) -> None:
    model = version.build(portfolio.scale)
    history = derived.history(connection, portfolio)
    checkpoints.forget(connection, version, None if changed_day is None else model.period.number(changed_day))
    if history.through is not None:
        last = model.period.last_whole(history.through)
        start = checkpoints.latest(connection, version, model, last)
        checkpoints.extend(connection, version, model, onward(model, history, start, last))


def onward(model: Model, history: History, start: Position | None, last: int) -> Iterator[Position]:
    """The positions after `start`, or from the beginning, up to period `last`."""
    if history.first_day is not None:
        first = model.period.number(history.first_day) if start is None else start.number + 1
        if first <= last:
            yield from walk(model, history.observe(model.period, first, last), start)
