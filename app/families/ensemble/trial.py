"""Walk candidates forward over the later part of the fitting range, and weigh them by how they forecast it."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from fractions import Fraction
from functools import cached_property
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy import optimize, special

from app.core.arrays import Bools, Floats
from app.core.progress import Progress, sub_progress
from app.evaluation.walk_forward import walk_forward
from app.families.ensemble.members import Candidate
from app.forecasting.timeline import observed_year
from app.modelling.capabilities import with_fewer_paths
from app.modelling.likelihoods import SCORING_FLOOR
from app.ratings.feed import Inputs, select_inputs
from app.ratings.horizons import ONE_YEAR
from app.ratings.observations import Observations
from app.ratings.scales import Scale

_YEARS_SCORED_A_YEAR = 4


class Chances(NamedTuple):
    """How V variants of a candidate forecast one kind of outcome."""

    of_outcomes: Floats
    """[V, N] the chances that they gave to the N outcomes that came about."""
    dispersion: float
    """The best variant's squared errors in the numbers of moves, over those that independent obligors would cause."""

    @classmethod
    def of(cls, chances: Floats, counts: Floats, is_move: Bools) -> "Chances":
        """Hold the `chances` [V, T, grades, outcomes] against the `counts` [T, grades, outcomes] that came."""
        expected = (chances * counts.sum(axis=-1, keepdims=True))[..., is_move]
        squared_errors = ((counts[..., is_move] - expected) ** 2).sum(axis=(1, 2))
        dispersions = squared_errors / np.maximum(expected.sum(axis=(1, 2)), 1)
        return cls(np.maximum(chances[:, counts > 0], SCORING_FLOOR), float(dispersions.min()))


class Result(NamedTuple):
    next_period: Chances
    year_ahead: Chances


@dataclass(frozen=True)
class Trial:
    scale: Scale
    observations: Observations
    offered: Inputs
    """The series that the observations hold."""
    cuts: Sequence[int]
    """The numbers of some periods. A fit on all before each of them forecasts up to the next."""

    def run(self, variants: Sequence[Candidate], progress: Progress) -> Result:
        """Try variants of one candidate, which differ only in how they forecast. So they share each fit and filter."""
        next_period = []
        year_ahead = []
        share = 1 / (len(self.cuts) - 1)
        for n, (start, end) in enumerate(pairwise(self.cuts)):
            progress(n * share, f"Trying {variants[0].family} on {self._years_of(start, end - 1)}")
            past = self.observations.between(self.observations.first, start - 1)
            parameters = variants[0].estimated(self.scale, past, self.offered, sub_progress(progress, n * share, share))
            models = [
                with_fewer_paths(variant.family_type(self.scale, past.period, parameters, variant.options))
                for variant in variants
            ]
            followed = select_inputs(self.observations.between(past.first, end - 2), self.offered, models[0].inputs)
            for eve, forecast in walk_forward(models[0], followed, range(start - 1, end - 1)):
                forecasts = [replace(forecast, model=model) for model in models]
                next_period.append([each.matrices([Fraction(1)])[0] for each in forecasts])
                if eve + 1 in self._years:
                    year_ahead.append([each.pds(ONE_YEAR) for each in forecasts])
                progress((n + 1) * share)
        pds = np.reshape(year_ahead, (len(self._years), len(variants), len(self.scale.live))).swapaxes(0, 1)
        moves = ~np.eye(self.scale.size, dtype=bool)
        defaults = np.tile([True, False], (len(self.scale.live), 1))
        return Result(
            next_period=Chances.of(np.swapaxes(next_period, 0, 1), self._scored.counts, moves),
            year_ahead=Chances.of(np.stack([pds, 1 - pds], axis=-1), self._year_counts, defaults),
        )

    def log_scores(self, result: Result, shares: Floats) -> Floats:
        """Return the log scores of the next period and of the year ahead, for variants that are mixed by `shares`."""
        pairs = zip(result, self._counts, strict=True)
        return np.array([np.log(shares @ chances.of_outcomes) @ counts for chances, counts in pairs])

    def weights(self, results: Sequence[Result]) -> list[Floats]:
        """Return for each candidate the weights of its variants. All of them together sum to one.

        Obligors share their bad years, so their outcomes say less than as many independent ones would. Each kind of
        outcome is therefore discounted by the dispersion that even its best forecast leaves.
        """
        chances = []
        discounted_counts = []
        for by_candidate, counts in zip(zip(*results, strict=True), self._counts, strict=True):
            chances.append(np.vstack([each.of_outcomes for each in by_candidate]))
            discounted_counts.append(counts / max(min(each.dispersion for each in by_candidate), 1))
        if self._periods_a_year == 1:  # The year ahead is the next period, and must not count twice.
            del chances[1], discounted_counts[1]
        variants = [len(result.next_period.of_outcomes) for result in results]
        imagined_wins = np.repeat(1 / np.array(variants), variants)
        weights = stack(np.hstack(chances), np.concatenate(discounted_counts), imagined_wins)
        return np.split(weights, np.cumsum(variants)[:-1])

    def _years_of(self, first: int, last: int) -> str:
        """Return the calendar years of the periods `first` to `last`, in words."""
        first_date, last_date = self.observations.between(first, last).dates
        if first_date.year == last_date.year:
            return str(first_date.year)
        return f"{first_date.year} to {last_date.year}"

    @cached_property
    def _scored(self) -> Observations:
        return self.observations.between(self.cuts[0], self.cuts[-1] - 1)

    @cached_property
    def _periods_a_year(self) -> int:
        return round(ONE_YEAR.steps(self.observations.period))

    @cached_property
    def _periods_between_years(self) -> int:
        return max(self._periods_a_year // _YEARS_SCORED_A_YEAR, 1)

    @cached_property
    def _years(self) -> dict[int, Floats]:
        """By the number of its first period, each scored year's defaults and survivors [L, 2]."""
        scored = self._scored
        years = {}
        for number in range(scored.first, scored.last + 1, self._periods_between_years):
            if (matrix := observed_year(scored, number - 1)) is not None:
                rates = np.nan_to_num(matrix[:-1, -1]).clip(0, 1)
                obligors = scored.counts[number - scored.first, :-1].sum(axis=1, keepdims=True)
                years[number] = obligors * np.column_stack([rates, 1 - rates])
        return years

    @cached_property
    def _year_counts(self) -> Floats:
        return np.reshape(list(self._years.values()), (len(self._years), len(self.scale.live), 2))

    @cached_property
    def _counts(self) -> tuple[Floats, Floats]:
        """How often each outcome of a `Result` came about. Years overlap, so each counts for its share of a year."""
        by_period = self._scored.counts
        by_year = self._year_counts * self._periods_between_years / self._periods_a_year
        return by_period[by_period > 0], by_year[by_year > 0]


def stack(chances: Floats, counts: Floats, imagined_wins: Floats | float = 1.0) -> Floats:
    """Return the weights whose mean of `chances` [M, N] best forecasts `counts` [N].

    Each model also has some `imagined_wins` [M], outcomes that it alone foresaw, which pull towards even weights.
    """

    def loss(logits: Floats) -> tuple[float, Floats]:
        weights = special.softmax(logits)
        pooled = weights @ chances
        wins = weights * (chances @ (counts / pooled)) + imagined_wins
        gain = counts @ np.log(pooled / chances[0]) + (imagined_wins * special.log_softmax(logits)).sum()
        return -float(gain), weights * wins.sum() - wins

    return np.asarray(special.softmax(optimize.minimize(loss, np.zeros(len(chances)), jac=True, method="BFGS").x))
