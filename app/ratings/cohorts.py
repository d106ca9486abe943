"""What became of the obligors that were rated at each period's end: the static pools of a default study.

An obligor is followed until it defaults or closes a period withdrawn, under the rules in docs/counting.md. A later
rating begins a new life, which its earlier cohorts do not follow.
"""

from collections.abc import Iterable
from dataclasses import dataclass, replace

import numpy as np
import polars as pl

from app.core.arrays import Floats, Ints
from app.core.compiled import kernel
from app.ratings.observations import Observations
from app.ratings.periods import Period
from app.ratings.scales import WITHDRAWN

FOLLOWED_YEARS = 10


@dataclass(frozen=True)
class Cohorts:
    """C cohorts on L live grades, each followed for K periods. Cohort c is formed as period `first` + c begins."""

    period: Period
    """A month or longer."""
    first: int
    at_risk: Floats
    """[C, L, K] the obligors that reach each period ahead, and are not withdrawn in it. Zero beyond the data."""
    defaults: Floats
    """[C, L, K] those of them that default in it."""
    is_chained: bool = False
    """The obligors were not followed. Each period's moves were applied to whoever was then in each grade."""

    @classmethod
    def of_events(cls, slices: Iterable[pl.DataFrame], size: int, period: Period, first: int, last: int) -> "Cohorts":
        """Follow the cohorts of the periods `first` to `last`, up to the end of `last`.

        Each slice holds whole histories with EVENT_COLUMNS, sorted by obligor and day.
        """
        shape = (max(last - first + 1, 0), size - 1, round(FOLLOWED_YEARS / period.years))
        last_seen = np.zeros(shape)
        defaults = np.zeros(shape)
        for events in slices:
            obligors = events["obligor"].rle_id().to_numpy().astype(np.int64)
            slots = period.number(events["day"].to_numpy().astype(np.int64)) - first
            _follow(obligors, slots, events["grade"].to_numpy().astype(np.int64), last_seen, defaults)
        at_risk = last_seen[:, :, ::-1].cumsum(axis=2)[:, :, ::-1]
        return cls(period, first, at_risk, defaults)

    @classmethod
    def of_counts(cls, observations: Observations) -> "Cohorts":
        """Chain the counts of the periods, which do not say who is who. A period without counts ends all cohorts."""
        matrices = period_matrices(observations)
        surviving, defaulting = chained(matrices, round(FOLLOWED_YEARS / observations.period.years))
        obligors = observations.counts.sum(axis=2, keepdims=True)[:, :-1]
        return cls(
            observations.period, observations.first, obligors * surviving, obligors * defaulting, is_chained=True
        )

    def __len__(self) -> int:
        return len(self.at_risk)

    @property
    def kind(self) -> str:
        return "chained" if self.is_chained else "followed"

    @property
    def periods_a_year(self) -> int:
        return round(1 / self.period.years)

    @property
    def periods_followed(self) -> int:
        return int(self.at_risk.shape[2])

    def known_before(self, number: int) -> "Cohorts":
        """Return what was known of the cohorts as period `number` began."""
        count = int(np.clip(number - self.first, 0, len(self)))
        is_past = (np.arange(count)[:, None] + np.arange(self.periods_followed) < count)[:, None]
        at_risk = np.where(is_past, self.at_risk[:count], 0)
        defaults = np.where(is_past, self.defaults[:count], 0)
        return replace(self, at_risk=at_risk, defaults=defaults)


def period_matrices(observations: Observations) -> Floats:
    """Return [T, R, R] the realised matrix of each period. That of a period without counts is zero."""
    opening = observations.counts.sum(axis=2, keepdims=True)
    # A grade with nobody in it keeps whoever arrives.
    matrices = np.where(opening > 0, observations.counts / np.maximum(opening, 1e-300), np.eye(observations.size))
    matrices[~opening.any(axis=(1, 2))] = 0
    return matrices


def chained(matrices: Floats, periods: int) -> tuple[Floats, Floats]:
    """Follow a cohort from the start of each of T periods through their `matrices` [T, R, R].

    Return [T, L, periods] the chance of being at risk in each period ahead, and that of defaulting in it.
    """
    count, size, _ = matrices.shape
    surviving = np.zeros((count, size - 1, periods))
    defaulting = np.zeros(surviving.shape)
    grades = np.tile(np.eye(size - 1), (count, 1, 1))
    for ahead in range(min(periods, count)):
        cohorts = count - ahead
        after = grades[:cohorts] @ matrices[ahead:, :-1]
        surviving[:cohorts, :, ahead] = after.sum(axis=2)
        defaulting[:cohorts, :, ahead] = after[:, :, -1]
        grades = after[:, :, :-1]
    return surviving, defaulting


def cohort_period(step: Period) -> Period:
    """Return how often cohorts are formed for a model that steps by `step`."""
    return step if step.months else Period.MONTH


@kernel
def _follow(obligors: Ints, slots: Ints, grades: Ints, last_seen: Floats, defaults: Floats) -> None:
    """Add each life to the cohorts that it was in, at the last period ahead in which it was at risk."""
    cohorts, default, longest = last_seen.shape
    opening = np.empty(cohorts, np.int64)  # The grade in which the current life opened each period.
    n = 0
    while n < len(obligors):
        obligor = obligors[n]
        held = WITHDRAWN
        born = 0  # The first cohort of the current life.
        while n < len(obligors) and obligors[n] == obligor and slots[n] < 0:
            held = WITHDRAWN if grades[n] == default else grades[n]
            n += 1
        for slot in range(cohorts):
            opening[slot] = held
            defaulted = False
            while n < len(obligors) and obligors[n] == obligor and slots[n] == slot:
                defaulted = defaulted or grades[n] == default
                held = WITHDRAWN if grades[n] == default else grades[n]
                n += 1
            if opening[slot] == WITHDRAWN:
                born = slot + 1
            elif defaulted or held == WITHDRAWN or slot == cohorts - 1:
                final = slot - 1 if held == WITHDRAWN and not defaulted else slot
                for cohort in range(born, final + 1):
                    last_seen[cohort, opening[cohort], min(final - cohort, longest - 1)] += 1
                    if defaulted and final - cohort < longest:
                        defaults[cohort, opening[cohort], final - cohort] += 1
                born = slot + 1
        while n < len(obligors) and obligors[n] == obligor:
            n += 1
