"""The ratings of a period that has not ended, in the form in which a model reads a whole one."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import polars as pl

from app.core.arrays import Floats
from app.ratings.arrivals import Arrivals, look_back_start
from app.ratings.counting import Tallies, tally
from app.ratings.history import History
from app.ratings.observations import Observation
from app.ratings.periods import DAYS_A_YEAR, Period


@dataclass(frozen=True)
class SoFar:
    """What has been seen of a period whose ratings are not complete."""

    observation: Observation
    """Its ratings look like those of a whole period with fewer obligors. Its series run to the last day seen."""
    elapsed: float
    """The share of the period's days that has passed."""
    rated: float = 0.0
    """The share of a whole period's ratings that these are worth."""


class UnfinishedRatings:
    """The rating events of one period, which can be cut off at any of its days."""

    def __init__(self, history: History, period: Period, number: int) -> None:
        assert history.population is not None, "only a portfolio of events has days"
        self.history = history
        self.period = period
        self.number = number
        self.first_day = period.first_day(number)
        self.last_day = period.last_day(number)
        days = history.tallies_from(Period.DAY, look_back_start(period, number))
        self.arrivals = Arrivals.before(period, number, days)
        self.days = days.between(self.first_day, self.last_day)
        self.opening = history.population - days.select(days.numbers >= self.first_day).growth().sum(axis=0)

    def added_to(self, so_far: SoFar, day: int) -> SoFar:
        """Return what has been seen of this period's series, with its ratings up to a day."""
        share = self.arrivals.share(day)
        days = self.days.between(self.first_day, day)
        moves = _moves_of(days.cells.sum(axis=0))
        weight = self.arrivals.weight(day, moves.sum())
        days_passed = day - self.first_day + 1
        mean_population = self.opening + (day - days.numbers) @ days.growth() / days_passed
        years_due = share * (self.last_day - self.first_day + 1) / DAYS_A_YEAR

        cohort = self._cohort_tallies(day).cells.sum(axis=0)
        movers = _moves_of(cohort)
        stayers = self.opening - cohort[:-1].sum(axis=1)
        # As many stayers as would go with these movers in a whole period. A mover was at risk for half of the time.
        stayers_in_whole = (share * stayers - (1 - share) * movers.sum(axis=1) / 2).clip(0)
        observation = replace(
            so_far.observation,
            rated=True,
            counts=weight * (movers + np.diag(stayers_in_whole)),
            moves=weight * moves,
            exposure=weight * mean_population * years_due,
            opening=self.opening.astype(float),
        )
        return replace(so_far, observation=observation, rated=weight * share)

    def _cohort_tallies(self, day: int) -> Tallies:
        """Return the period's tally as it stood at the end of a day.

        That is the stored one unless a later day changed it, so today's answer reads no obligor's history.
        """
        if (self.days.numbers > day).any():
            tallies = tally(self._events.filter(pl.col("day") <= day), self.history.scale.size)[self.period]
        else:
            tallies = self._stored_tallies
        return tallies.between(self.number, self.number)

    @cached_property
    def _stored_tallies(self) -> Tallies:
        return self.history.tallies_from(self.period, self.number)

    @cached_property
    def _events(self) -> pl.DataFrame:
        assert self.history.events_of_active is not None
        return self.history.events_of_active(self.first_day, self.last_day)


def _moves_of(cells: Floats) -> Floats:
    """Return [R, R] the moves from live grades in one tally."""
    moves = cells[:-1, :-1].astype(float)
    moves[-1] = 0
    return moves
