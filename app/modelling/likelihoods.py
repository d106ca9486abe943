"""One period's likelihood under each of K hidden states, without combinatorial constants."""

import numpy as np

from app.core.arrays import Floats
from app.ratings.observations import Observation, Observations

SCORING_FLOOR = 1e-7
"""The least chance that a forecast's log score credits it with."""
FLOOR = 1e-30
"""The chance given to an event that the parameters call impossible, so that filtering can carry on."""


def floored_log(values: Floats) -> Floats:
    return np.log(np.maximum(values, FLOOR))


class CohortLikelihood:
    """The log-likelihood of cohort counts, Σ count · log P, under each of `matrices` [K, R, R]."""

    def __init__(self, matrices: Floats) -> None:
        self._logs = floored_log(matrices).reshape(len(matrices), -1)
        self._possible = (matrices > 0).reshape(len(matrices), -1)

    def __call__(self, observations: Observation | Observations) -> Floats:
        """Return the log-likelihoods: [K] for one period, or [T, K] for many."""
        counts = observations.counts.reshape(*observations.counts.shape[:-2], -1)
        return counts @ self._logs.T

    def impossible(self, observation: Observation, law: Floats) -> int:
        """Count the events that no state with a chance under `law` [K] allows."""
        is_impossible = law @ self._possible == 0
        return int(observation.counts.ravel() @ is_impossible)


class IntensityLikelihood:
    """The log-likelihood of moves and exposure under each of `generators` [K, R, R].

    It is Σ moves · log q − Σ exposure · (rate of leaving).
    """

    def __init__(self, generators: Floats) -> None:
        self._logs = floored_log(generators).reshape(len(generators), -1)
        self._possible = (generators > 0).reshape(len(generators), -1)
        self._diagonals = np.einsum("kii->ik", generators)

    def __call__(self, observations: Observation | Observations) -> Floats:
        """Return the log-likelihoods: [K] for one period, or [T, K] for many."""
        moves = observations.moves.reshape(*observations.moves.shape[:-2], -1)
        return np.asarray(moves @ self._logs.T + observations.exposure @ self._diagonals)

    def impossible(self, observation: Observation, law: Floats) -> int:
        """Count the moves that no state with a chance under `law` [K] allows."""
        is_impossible = law @ self._possible == 0
        return int(observation.moves.ravel() @ is_impossible)
