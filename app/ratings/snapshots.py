"""Recognise a history that holds only periodic snapshots.

All of a month's moves then fall on one day. A model that steps by day would read each such day as a crisis.
"""

import numpy as np

from app.core.arrays import Ints
from app.core.errors import Notice
from app.ratings.counting import Tallies
from app.ratings.history import History
from app.ratings.periods import Period

# The days between snapshots, and the step that holds a whole number of them.
_CYCLES = {365.25: Period.YEAR, 182.625: Period.YEAR, 91.3125: Period.QUARTER, 30.4375: Period.MONTH, 7.0: Period.WEEK}
_WINDOWS = (5, 10)  # In days. Months differ in length, and a snapshot is taken on a business day.
_SHARE = 0.9  # Defaults often keep their true dates.
_BY_CHANCE = 0.005
_LEAST_BATCH = 5


def snapshot_period(history: History, since: int | None = None) -> Period | None:
    """Return the time between a history's snapshots, or None if it does not consist of snapshots."""
    if history.period or history.first_day is None:
        return None
    tallies = history.tallies_from(Period.DAY, history.first_day if since is None else since)
    return spacing_of(*moves_by_day(tallies))


def moves_by_day(tallies: Tallies) -> tuple[Ints, Ints]:
    """Return the days on which any obligor moved from a live grade, and how many did."""
    default = tallies.cells.shape[1] - 2  # After it comes only the index of the unrated.
    moves = tallies.cells[:, :default, : default + 1].sum(axis=(1, 2))
    return tallies.numbers[moves > 0], moves[moves > 0]


def spacing_of(days: Ints, moves: Ints) -> Period | None:
    """Return the step of the longest cycle at one point of which nearly all moves fall, on one date each time."""
    if not len(days):
        return None
    for cycle, period in _CYCLES.items():
        windows = (1,) if period is Period.WEEK else _WINDOWS
        for window in windows:
            # The mean of the days as angles lies in the window, if there is one.
            centre = np.angle(moves @ np.exp(2j * np.pi * days / cycle)) * cycle / (2 * np.pi)
            turns, offsets = np.divmod(days - centre + cycle / 2, cycle)
            near = np.abs(offsets - cycle / 2) <= window / 2
            snapshots = len(np.unique(turns[near]))
            regular = moves[near].sum() >= _SHARE * moves.sum() and near.sum() <= 2 * snapshots
            if regular and snapshots * (window / cycle) ** (snapshots - 1) < _BY_CHANCE:
                return period
    return None


def in_monthly_batches(days: Ints, moves: Ints) -> bool:
    """Say whether nearly all moves come in one batch a month. This shows before a cycle does, and needs none."""
    _, months = np.unique(Period.MONTH.number(days), return_inverse=True)
    busiest = np.zeros(months.max(initial=0) + 1, np.int64)
    np.maximum.at(busiest, months, moves)
    return bool(busiest[busiest >= _LEAST_BATCH].sum() > _SHARE * moves.sum())


def usual_period(history: History, default: Period) -> Period:
    """Choose the step for a model whose user named none."""
    return history.period or max(default, snapshot_period(history) or default, key=lambda period: period.years)


def snapshot_notices(history: History, period: Period, since: int | None = None) -> list[Notice]:
    spacing = snapshot_period(history, since)
    if spacing is None or spacing.years < period.years:
        return []
    if spacing is period:
        return [Notice("snapshots", f"the ratings look like regular snapshots, so the model steps by {spacing}")]
    message = f"the ratings look like regular snapshots, and a model by {period} reads each as a crisis"
    return [Notice("step_too_short", f"{message}; use period={spacing}")]
