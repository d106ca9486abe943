"""Through-the-cycle rates, with the prior that keeps never-seen moves possible."""

from typing import Annotated

import numpy as np
from pydantic import Field

from app.core.arrays import Floats
from app.core.errors import Invalid, Notice
from app.ratings.matrices import with_diagonal
from app.ratings.observations import Observations
from app.ratings.scales import Scale
from app.ratings.smoothing import DECAY_WITH_DISTANCE, smoothed_rates

DEFAULT_SHRINKAGE = 5.0
Shrinkage = Annotated[
    float, Field(ge=0, le=1e6, description="The strength of the prior, in events. 0 is plain maximum likelihood.")
]

SmoothGrades = Annotated[
    bool, Field(description="Let thin grades borrow from their neighbours, so that worse grades fall more often.")
]

_MOVES_PER_SHRINKAGE = 0.1
_MOST_LEAVING = 0.999


def ttc_matrix(observations: Observations, shrinkage: float, smooth_grades: bool = False) -> Floats:
    """Return [R, R] the cohort counts of all periods together, as probabilities."""
    counts = observations.counts.sum(axis=0)
    if not counts.any():
        raise Invalid("no_data", f"nobody is rated at both ends of any {observations.period}; try a shorter period")
    moves = counts * (1 - np.eye(observations.size))
    if smooth_grades:
        rates = smoothed_rates(moves, counts.sum(axis=1), shrinkage, observations.defaults_only)
        # A curve that is carried on into an empty grade can pass one.
        rates /= np.maximum(rates.sum(axis=1, keepdims=True) / _MOST_LEAVING, 1)
    else:
        rates = _rates(moves, counts.sum(axis=1), shrinkage, observations.defaults_only)
    return with_diagonal(rates, 1).clip(0)


def ttc_generator(observations: Observations, shrinkage: float, smooth_grades: bool = False) -> Floats:
    """Return [R, R] the moves of all periods together, over their obligor-years."""
    moves = observations.moves.sum(axis=0)
    exposure = observations.exposure.sum(axis=0)
    estimate = smoothed_rates if smooth_grades else _rates
    return with_diagonal(estimate(moves, exposure, shrinkage, observations.defaults_only), 0)


def prior_notices(scale: Scale, observations: Observations, cohort: bool) -> list[Notice]:
    at_risk = observations.counts.sum(axis=(0, 2)) if cohort else observations.exposure.sum(axis=0)
    empty = [grade for grade, size in zip(scale.live, at_risk, strict=False) if size == 0]
    message = f"nobody was at risk in {', '.join(empty)}, so the rates from there come from the prior, not the data"
    return [Notice("row_from_prior", message)] if empty else []


def prior_counts(moves: Floats, at_risk: Floats, shrinkage: float, defaults_only: bool) -> tuple[Floats, Floats]:
    """Return the prior as pseudo-data: moves [R, R] and time at risk [R].

    Its obligors leave their grades at the portfolio's mean rate, and mostly go to a near one.
    """
    origin, target = np.indices(moves.shape)
    destinations = np.where(origin == target, 0, np.maximum(np.abs(origin - target), 1.0) ** -DECAY_WITH_DISTANCE)
    if defaults_only:
        destinations[:, :-1] = 0
    else:
        destinations /= destinations.sum(axis=1, keepdims=True)
    destinations[-1] = 0
    leaving_rate = (moves.sum() + 0.5) / (at_risk.sum() + 1)
    # A grade with nobody at risk takes the prior even without shrinkage.
    prior_moves = np.where(at_risk > 0, shrinkage * _MOVES_PER_SHRINKAGE, 1.0)
    return prior_moves[:, None] * destinations, prior_moves / leaving_rate


def _rates(moves: Floats, at_risk: Floats, shrinkage: float, defaults_only: bool) -> Floats:
    prior_moves, prior_at_risk = prior_counts(moves, at_risk, shrinkage, defaults_only)
    return (moves + prior_moves) / (at_risk + prior_at_risk)[:, None]
