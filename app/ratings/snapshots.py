"""Recognise a history that holds only periodic snapshots.

All of a month's moves then fall on one day. A model that steps by day would read each such day as a crisis.
"""

import numpy as np

from app.errors import Notice
from app.ratings.history import History
from app.ratings.periods import Period

_SLACK_DAYS = 4  # A snapshot is taken on a business day.
_SHARE = 0.9  # Defaults often keep their true dates.
_FEWEST_DATES = 3


def snapshot_period(history: History, since: int | None = None) -> Period | None:
    """The longest period at whose ends, or at whose starts, nearly all moves fall."""
    if history.period or history.first_day is None:
        return None
    days = history.tallies_from(Period.DAY, history.first_day if since is None else since)
    moves = days.cells[:, : history.scale.default, : history.scale.size].sum(axis=(1, 2))
    for period in (Period.YEAR, Period.QUARTER, Period.MONTH):
        numbers = period.number(days.numbers)
        for distance in (period.first_day(numbers + 1) - 1 - days.numbers, days.numbers - period.first_day(numbers)):
            near = (distance < _SLACK_DAYS) & (moves > 0)
            if len(np.unique(numbers[near])) >= _FEWEST_DATES and moves[near].sum() >= _SHARE * moves.sum():
                return period
    return None


def usual_period(history: History, default: Period) -> Period:
    """The step for a model whose user named none."""
    return history.period or max(default, snapshot_period(history) or default, key=lambda period: period.years)


def snapshot_notices(history: History, period: Period, since: int | None = None) -> list[Notice]:
    taken = snapshot_period(history, since)
    if taken is None or taken.years < period.years:
        return []
    if taken is period:
        return [Notice("snapshots", f"the ratings look like one snapshot a {taken}, so the model steps by {taken}")]
    message = f"the ratings look like one snapshot a {taken}, and a model by {period} reads each as a crisis"
    return [Notice("step_too_short", f"{message}; use period={taken}")]
