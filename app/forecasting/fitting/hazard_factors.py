"""Fit the factors on a family's default hazards, after the forward intensities of Duan, Sun and Wang (2012)."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from app.core.arrays import Floats
from app.forecasting.hazards import in_steps
from app.inference.poisson import log_multiples, smooth_curves
from app.modelling.family import Model
from app.modelling.parameters import HazardFactors
from app.ratings.cohorts import Cohorts, chained
from app.ratings.smoothing import positions

_STRETCH_ENDS = (1, 3, 6, 12, 18, 24, 36, 48, 60, 84, 120)  # In months.
# The prior of the factors' logarithms: a curve over the grades times a curve over the logarithm of the horizon.
_SD_FOR_COHORTS = 0.5
_REACH_OVER_GRADES = 0.5
_REACH_OVER_LOG_HORIZON = 3.0


@dataclass(frozen=True)
class CohortDefaults:
    """The cohorts' defaults [L, stretches] by grade and by stretch of time ahead, and those that a model expects."""

    months: list[int]
    actual: Floats
    expected: Floats

    def factors(self, random: np.random.Generator | None = None) -> HazardFactors:
        """Return the likeliest factors or, with `random`, a draw from their posterior."""
        return smooth_factors(self.months, self.actual, self.expected, _SD_FOR_COHORTS, random)


def fit_to_cohorts(model: Model, states: Sequence[object], cohorts: Cohorts) -> HazardFactors:
    """Return the factors under which the model expects the defaults that the cohorts had."""
    return cohort_defaults(model, states, cohorts).factors()


def cohort_defaults(model: Model, states: Sequence[object], cohorts: Cohorts) -> CohortDefaults:
    """Set the cohorts' defaults beside those that the model expects.

    `states` are the model's as each cohort was formed. The expected defaults follow the cycle that then came, by
    chaining each period's forecast from its own eve. Against a long-run matrix, a short history's one recession would
    pass for an effect of the horizon, and count twice in the next.
    """
    period_months = 12 // cohorts.periods_a_year
    one_period = in_steps(period_months, model.period)
    matrices = np.array([model.forecast(state, [one_period])[0] for state in states])
    surviving, defaulting = chained(matrices, cohorts.periods_followed)
    expected = cohorts.at_risk * defaulting / np.maximum(surviving, 1e-300)

    # A default is in every earlier cohort. These weights count it about once each time that the horizon triples.
    weights = 1 / np.arange(1, cohorts.periods_followed + 1)
    months = [end for end in _STRETCH_ENDS if end % period_months == 0]
    stretch_starts = np.array([0, *months[:-1]]) // period_months
    defaults_by_stretch = np.add.reduceat(cohorts.defaults.sum(axis=0) * weights, stretch_starts, axis=1)
    expected_by_stretch = np.add.reduceat(expected.sum(axis=0) * weights, stretch_starts, axis=1)
    return CohortDefaults(months, defaults_by_stretch, expected_by_stretch)


def smooth_factors(
    months: list[int], defaults: Floats, expected: Floats, prior_sd: float, random: np.random.Generator | None = None
) -> HazardFactors:
    """Return factors near `defaults` over `expected` [L, stretches], smooth both ways and shrunk towards one."""
    by_grade = smooth_curves(positions(len(defaults)), _REACH_OVER_GRADES)
    by_horizon = smooth_curves(np.log(months), _REACH_OVER_LOG_HORIZON)
    logs = log_multiples(defaults.ravel(), expected.ravel(), prior_sd * np.kron(by_grade, by_horizon), random)
    factors = np.exp(logs).clip(1e-9, 1e9).reshape(defaults.shape)
    return HazardFactors(months=months, factors=factors.tolist())
