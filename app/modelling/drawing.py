"""Draw the parameters of any fitted model: from its family's posterior, or else by refitting resampled data."""

from dataclasses import replace

import numpy as np

from app.core.progress import Progress
from app.modelling.capabilities import DrawsParameters, Sampler
from app.modelling.family import Model
from app.ratings.observations import Observations
from app.ratings.rate_draws import PooledRates


def sampler_of(model: Model, observations: Observations, progress: Progress) -> Sampler:
    """Return the source of a model's draws. `observations` are those that its family was calibrated on."""
    if isinstance(model, DrawsParameters):
        return model.sampler(observations, progress)
    return refitting_sampler(model, observations, progress)


def refitting_sampler(model: Model, observations: Observations, progress: Progress) -> Sampler:
    """Return a source of draws that needs nothing of a family but its fit, and costs one fit a draw."""
    rates = PooledRates(observations, model.reads_cohorts, shrinkage=0)

    def draw(random: np.random.Generator) -> Model:
        return model.with_parameters(model.estimate(model.scale, _resampled(rates, random), model.options, progress))

    return draw


def _resampled(rates: PooledRates, random: np.random.Generator) -> Observations:
    """Count each move a Poisson number of times, at another level of the cycle and with some unseen defaults."""
    expected = rates.moves * rates.cycle_multiples(random)
    expected[:, :-1, -1] += rates.at_risk[:, :-1] * rates.unseen_default_rates(random)
    moves = random.poisson(expected).astype(float)
    if not rates.cohort:
        return replace(rates.observations, moves=moves)
    # No more can leave a grade than were in it.
    leaving = moves.sum(axis=2)
    moves = np.floor(moves * np.minimum(rates.at_risk / np.maximum(leaving, 1), 1)[:, :, None])
    stayers = rates.at_risk - moves.sum(axis=2)
    return replace(rates.observations, counts=moves + stayers[:, :, None] * np.eye(moves.shape[1]))
