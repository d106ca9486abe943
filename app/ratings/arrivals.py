"""How a portfolio's ratings arrive within a period, which decides how much its first days say of the whole.

Ratings seldom arrive evenly. Weekends are quiet, reviews come in batches, and some feeds report only at a month's end.
The periods before the unfinished one show how uneven this portfolio is.
"""

from dataclasses import dataclass

import numpy as np

from app.core.arrays import Floats
from app.ratings.counting import Tallies
from app.ratings.periods import Period
from app.ratings.snapshots import moves_by_day, spacing_of

_LOOK_BACK_DAYS = 400
_FEWEST_PERIODS = 4
_WEEK = 7
_PRIOR_MOVES = 1.0  # On each day of the week, so that a thin history gives even weights.


def look_back_start(period: Period, number: int) -> int:
    """Return the first day of the periods from which the arrivals in period `number` are judged."""
    first = min(period.number(period.first_day(number) - _LOOK_BACK_DAYS), number - _FEWEST_PERIODS)
    return period.first_day(first)


@dataclass(frozen=True)
class Arrivals:
    """The arrivals of the days from `look_back_start` to the eve of period `number`."""

    period: Period
    number: int
    moves: Floats
    """Each day's number of moves."""
    by_day: bool
    """The ratings are not regular snapshots, so a day without a move is evidence."""

    @classmethod
    def before(cls, period: Period, number: int, day_tallies: Tallies) -> "Arrivals":
        first_day = look_back_start(period, number)
        eve = period.first_day(number) - 1
        days, counts = moves_by_day(day_tallies.between(first_day, eve))
        moves = np.zeros(eve - first_day + 1)
        moves[days - first_day] = counts
        return cls(period, number, moves, by_day=spacing_of(days, counts) is None)

    def share(self, day: int) -> float:
        """Return the share of the period's moves that is due by the end of one of its days."""
        return float(self._shares_due(self.number)[day - self.period.first_day(self.number) + 1])

    def weight(self, share: float) -> float:
        """Return what a move seen by then counts for: one if moves arrive independently, and less if in bursts.

        Given a period's total N, the count so far has the variance φ · N · share · (1 − share). With N's own Poisson
        variance, that is share + φ · (1 − share) times the count's mean, and a quasi-likelihood divides by this.
        """
        return 1 / (share + self._dispersion(share) * (1 - share))

    def _dispersion(self, share: float) -> float:
        """Estimate φ from the earlier periods at the same point.

        The most uneven one is left out, or a single crisis would mute the portfolio's ratings for a year.
        """
        periods = []
        for number in range(self.period.number(self._first_day), self.number):
            start = self.period.first_day(number) - self._first_day
            shares_due = self._shares_due(number)
            arrived = np.append(0, self.moves[start : start + len(shares_due) - 1].cumsum())
            if total := arrived[-1]:
                periods.append(((np.interp(share, shares_due, arrived) - share * total) ** 2, total))
        if len(periods) >= _FEWEST_PERIODS:
            periods.remove(max(periods))
        squared_errors = sum(error for error, _ in periods)
        variance_if_even = sum(total for _, total in periods) * share * (1 - share)
        return float(max(squared_errors / variance_if_even, 1)) if variance_if_even > 0 else 1.0

    @property
    def _first_day(self) -> int:
        return self.period.first_day(self.number) - len(self.moves)

    def _shares_due(self, number: int) -> Floats:
        """Return the share of a period's moves that is due after 0, 1, 2, ... of its days, by the days of the week."""
        weekdays = np.arange(self._first_day, self._first_day + len(self.moves)) % _WEEK
        by_weekday = (np.bincount(weekdays, self.moves) + _PRIOR_MOVES) / np.bincount(weekdays)
        days = np.arange(self.period.first_day(number), self.period.first_day(number + 1))
        due = np.append(0, by_weekday[days % _WEEK].cumsum())
        return np.asarray(due / due[-1])
