"""How a portfolio's ratings arrive within a period, which decides how much its first days say of the whole.

Ratings seldom arrive evenly. Weekends are quiet, reviews come in batches, and some feeds report only at a month's end.
The periods before the unfinished one show how uneven this portfolio is.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from app.core.arrays import Floats
from app.ratings.counting import Tallies
from app.ratings.periods import Period
from app.ratings.snapshots import in_monthly_batches, moves_by_day, spacing_of

_LOOK_BACK_DAYS = 400
_FEWEST_PERIODS = 4
_WEEK = 7
_PRIOR_MOVES = 1.0  # On each day of the week, so that a thin history gives even weights.
_USUAL_DAY = 0.9  # The quantile above which a day's moves are a batch, and say nothing of its day of the week.
_LEAST_SWING = 0.3
"""The cycle moves within a quarter or a year, so its first days' pace strays from the whole's by at least this."""


def look_back_start(period: Period, number: int) -> int:
    """Return the first day of the periods from which the arrivals in period `number` are judged."""
    first = min(period.number(period.first_day(number) - _LOOK_BACK_DAYS), number - _FEWEST_PERIODS)
    return period.first_day(first)


class _Earlier(NamedTuple):
    """An earlier period, at the same point as the unfinished one."""

    excess: float
    """The squared gap between the moves that had arrived and those that were due, less what chance explains."""
    total: float


@dataclass(frozen=True)
class Arrivals:
    """The arrivals of the days from `look_back_start` to the eve of period `number`."""

    period: Period
    number: int
    moves: Floats
    """Each day's number of moves."""
    are_snapshots: bool

    @classmethod
    def before(cls, period: Period, number: int, day_tallies: Tallies) -> "Arrivals":
        first_day = look_back_start(period, number)
        eve = period.first_day(number) - 1
        days, counts = moves_by_day(day_tallies.between(first_day, eve))
        moves = np.zeros(eve - first_day + 1)
        moves[days - first_day] = counts
        are_snapshots = spacing_of(days, counts) is not None or in_monthly_batches(days, counts)
        return cls(period, number, moves, are_snapshots)

    def share(self, day: int) -> float:
        """Return the share of the period's moves that is due by the end of one of its days."""
        return float(self._shares_due(self.number)[day - self.period.first_day(self.number) + 1])

    def weight(self, day: int, moves_so_far: float) -> float:
        """Return what a move seen by a day counts for: one if moves arrive independently, and less if in bursts.

        Of a period's μ moves, a share s is due by now, and the share that has arrived strays from that by e. The
        count's variance is then sμ + (eμ)², and a quasi-likelihood divides by its ratio to the mean sμ.
        """
        if day == self.period.last_day(self.number):
            return 1.0
        share = self.share(day)
        earlier = self._earlier_periods(day)
        totals = np.array([each.total for each in earlier])
        squared_stray = max(sum(each.excess for each in earlier), 0) / max(totals @ totals, 1)
        expected_moves = totals.sum() / max(len(totals), 1)
        if self.period in (Period.QUARTER, Period.YEAR):
            squared_stray = max(squared_stray, (_LEAST_SWING * share * (1 - share)) ** 2)
            expected_moves = max(expected_moves, moves_so_far / share)
        return float(1 / (1 + expected_moves * squared_stray / share))

    def _earlier_periods(self, day: int) -> list[_Earlier]:
        """Look at the earlier periods that had moves, each on its like day, which is never its last.

        The most uneven one is left out, or a single crisis would mute the portfolio's ratings for a year.
        """
        elapsed = 1 - self.period.remaining(day)
        periods = []
        for number in range(self.period.number(self._first_day), self.number):
            shares_due = self._shares_due(number)
            length = len(shares_due) - 1
            start = self.period.first_day(number) - self._first_day
            moves = self.moves[start : start + length]
            if total := moves.sum():
                days_passed = min(max(round(elapsed * length), 1), length - 1)
                due = shares_due[days_passed]
                gap = moves[:days_passed].sum() - due * total
                periods.append(_Earlier(excess=gap**2 - total * due * (1 - due), total=total))
        if len(periods) >= _FEWEST_PERIODS:
            periods.remove(max(periods))
        return periods

    @property
    def _first_day(self) -> int:
        return self.period.first_day(self.number) - len(self.moves)

    @cached_property
    def _moves_by_weekday(self) -> Floats:
        weekdays = np.arange(self._first_day, self._first_day + len(self.moves)) % _WEEK
        without_batches = np.minimum(self.moves, max(np.quantile(self.moves, _USUAL_DAY), 1))
        return (np.bincount(weekdays, without_batches) + _PRIOR_MOVES) / np.bincount(weekdays)

    def _shares_due(self, number: int) -> Floats:
        """Return the share of a period's moves that is due after 0, 1, 2, ... of its days, by the days of the week."""
        days = np.arange(self.period.first_day(number), self.period.first_day(number + 1))
        due = np.append(0, self._moves_by_weekday[days % _WEEK].cumsum())
        return np.asarray(due / due[-1])
