"""Pooled rates that the data could as well have come from: what the parameter draws of every family share."""

import math

import numpy as np
from scipy import special

from app.core.arrays import Floats
from app.ratings.matrices import kind_masks, with_diagonal
from app.ratings.observations import Observations
from app.ratings.smoothing import smoothed_rates
from app.ratings.ttc_prior import prior_counts

_MOST_LEAVING = 0.999
_YEARS_A_DEGREE = 2  # Neighbouring years are much alike.
_MOST_STRETCH = 3.0
_SIGNIFICANCE = 0.05
_LEAST_EVENTS = 1e-9
"""A gamma draw of a tiny shape rounds to zero, which would turn a rare move into an impossible one."""


class PooledRates:
    """The posterior of the matrix or the generator that `ttc_prior.py` estimates."""

    def __init__(self, observations: Observations, cohort: bool, shrinkage: float, smooth_grades: bool = False) -> None:
        self.observations = observations
        self.cohort = cohort
        self.shrinkage = shrinkage
        self.smooth_grades = smooth_grades
        # [T, R, R] the moves of each period, and [T, R] those at risk in it: obligors for cohorts, or else years.
        self.moves = observations.counts * (1 - np.eye(observations.size)) if cohort else observations.moves
        self.at_risk = observations.counts.sum(axis=2) if cohort else observations.exposure
        self._moves_in_all = self.moves.sum(axis=0)
        self._at_risk_in_all = self.at_risk.sum(axis=0)
        self._years = self.at_risk.any(axis=1).sum() * observations.period.years
        self._cycle_root = self._root_of_cycle_covariance()

    def draw(self, random: np.random.Generator, *, with_cycle: bool) -> Floats:
        """Return a matrix or a generator [R, R].

        `with_cycle` adds the chance that the years seen were unusually good or bad. A model that draws the level of
        its own cycle does without.
        """
        if self.smooth_grades:
            defaults_only = self.observations.defaults_only
            rates = smoothed_rates(self._moves_in_all, self._at_risk_in_all, self.shrinkage, defaults_only, random)
        else:
            rates = self._own_rates(random)
        if with_cycle:
            rates *= self.cycle_multiples(random)
        if not self.cohort:
            return with_diagonal(rates, 0)
        return with_diagonal(rates / np.maximum(rates.sum(axis=1, keepdims=True) / _MOST_LEAVING, 1), 1)

    def cycle_multiples(self, random: np.random.Generator) -> Floats:
        """Return [R, R] a multiple for all downgrades, one for all upgrades, and one for all defaults."""
        logs = self._cycle_root @ random.standard_normal(len(self._cycle_root)) * self.cycle_stretch(random)
        return np.exp(np.tensordot(logs, kind_masks(self.observations.size), 1))

    def cycle_stretch(self, random: np.random.Generator) -> float:
        """Return a multiple of the cycle's standard errors, which are themselves known from only a few years.

        It turns a normal draw into Student's, with one degree of freedom for each two years.
        """
        degrees = max(self._years / _YEARS_A_DEGREE, 1)
        return min(math.sqrt(degrees / random.chisquare(degrees)), _MOST_STRETCH)

    def unseen_default_rates(self, random: np.random.Generator) -> Floats:
        """Return [R − 1] the rate of one more default, for a random half of the grades.

        After k defaults, the exact lower bound of a rate is a quantile of Gamma(k), and its upper bound one of
        Gamma(k + 1). Their even mixture gives the mid-P interval, which has width where k is zero.
        """
        at_risk = self._at_risk_in_all[:-1]
        is_held = at_risk > 0
        one_default = np.divide(1, at_risk, out=np.full(len(at_risk), np.inf), where=is_held)
        # A nearly empty grade would get an absurd rate, so none gets more than a worse grade has shown.
        highest = one_default * (self._moves_in_all[:-1, -1] + 1)
        rates = np.minimum(one_default, np.minimum.accumulate(highest[::-1])[::-1])
        rates[np.isinf(rates)] = highest[is_held][-1]
        return np.asarray(rates * random.exponential(size=len(rates)) * random.integers(2, size=len(rates)))

    def _own_rates(self, random: np.random.Generator) -> Floats:
        """Draw [R, R] the rates off the diagonal, each from its own cell's moves and the prior's."""
        prior_moves, prior_at_risk = prior_counts(
            self._moves_in_all, self._at_risk_in_all, self.shrinkage, self.observations.defaults_only
        )
        moves = self._moves_in_all + prior_moves
        at_risk = self._at_risk_in_all + prior_at_risk
        events = np.where(moves > 0, np.maximum(random.gamma(moves), _LEAST_EVENTS), 0)
        if self.cohort:  # With the stayers drawn too, a row is Dirichlet.
            stayers = random.gamma(np.maximum(at_risk - moves.sum(axis=1), 0) + 0.5)
            at_risk = events.sum(axis=1) + stayers
        rates: Floats = events / at_risk[:, None]
        rates[:-1, -1] += self.unseen_default_rates(random)
        return rates

    def _root_of_cycle_covariance(self) -> Floats:
        """Return [3, 3] a root of the covariance that good and bad years give to the log of each kind of move's rate.

        It is the covariance between the years, with half that of neighbouring ones (Newey and West, 1987), less what
        independent obligors would cause. It is zero unless the years differ by more than chance explains.
        """
        masks = kind_masks(self.observations.size)
        pooled = self._moves_in_all / np.maximum(self._at_risk_in_all, 1e-300)[:, None]
        surprises = np.tensordot(self.moves - self.at_risk[:, :, None] * pooled, masks, ((1, 2), (1, 2)))
        surprises = surprises[self.at_risk.any(axis=1)]
        years = round(self._years)
        no_cycle = np.zeros((len(masks), len(masks)))
        if years < 2:
            return no_cycle
        events = np.maximum(np.tensordot(masks, self._moves_in_all), 1)
        by_year = np.array([year.sum(axis=0) for year in np.array_split(surprises, years)]) / np.sqrt(events)
        degrees = (years - 1) * np.count_nonzero(by_year.any(axis=0))
        if not degrees or special.chdtrc(degrees, years * (by_year**2).sum()) > _SIGNIFICANCE:
            return no_cycle
        with_next = by_year[:-1].T @ by_year[1:]
        # Taking the mean out of the years shrinks this sum by the divisor, even if they are independent.
        dispersion = (by_year.T @ by_year + (with_next + with_next.T) / 2) / (1 - 1 / years) ** 2
        variances, directions = np.linalg.eigh(dispersion)
        return np.asarray(directions * np.sqrt(np.maximum(variances - 1, 0)) / np.sqrt(events)[:, None])
