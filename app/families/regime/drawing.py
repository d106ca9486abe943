"""Draw the parameters of regimes by Gibbs sampling: a path given the parameters, then parameters given the path."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, TypeVar

import numpy as np

from app.core.arrays import Floats, Ints
from app.families.regime.cells import Cells
from app.families.regime.switching import Switching
from app.inference.finite import sample_path
from app.ratings.rate_draws import PooledRates

Regimes = TypeVar("Regimes", bound=Switching[Any, Any])
_SWEEPS = 4
"""Each draw starts from the fit, which is the posterior's mode, so it needs few."""
_LEAST_SHRINKAGE = 0.5  # Without any, a regime that a path does not visit would have no rates.
_LEAST_SCALE = 1e-9


@dataclass(frozen=True)
class GivenPath:
    """A draw for K regimes, given one path of them."""

    tables: Floats
    """[K, R, R] each regime's matrix or generator, with its diagonal still to be set."""
    switches: Floats
    """[K, K] gamma draws of the path's steps from each regime into each, the prior's included."""

    @property
    def switching(self) -> Floats:
        return np.asarray(self.switches / self.switches.sum(axis=1, keepdims=True))


def draw_regimes(
    fitted: Regimes, rates: PooledRates, model_of: Callable[[GivenPath], Regimes], random: np.random.Generator
) -> Regimes:
    """Return one draw. The number of regimes stays that of the fit."""
    observations = rates.observations
    regimes = len(fitted.switching) // fitted.ages
    pooled = rates.draw(random, with_cycle=regimes == 1)
    if regimes == 1:
        return model_of(GivenPath(pooled[None], np.ones((1, 1))))
    cells = Cells.of(fitted.scale, pooled, fitted.options.transitions, rates.cohort)
    shrinkage = max(fitted.options.shrinkage, _LEAST_SHRINKAGE)
    model = fitted
    for _ in range(_SWEEPS):
        path = sample_path(model.initial, model.switching, model.likelihood(observations), random) // model.ages
        switches = np.full((regimes, regimes), 1 / regimes)
        np.add.at(switches, (path[:-1], path[1:]), 1)
        scales = _draw_scales(cells, rates, path, regimes, shrinkage, random)
        model = model_of(GivenPath(cells.scaled(scales), np.maximum(random.gamma(switches), _LEAST_SCALE)))
    return model


def _draw_scales(
    cells: Cells, rates: PooledRates, path: Ints, regimes: int, shrinkage: float, random: np.random.Generator
) -> Floats:
    """Return [K, C] each regime's multiples of the pooled rates, from their gamma posterior."""
    observations = rates.observations
    in_regime = np.eye(regimes)[path].T
    observed = np.tensordot(in_regime, observations.counts if rates.cohort else observations.moves, 1)
    expected = (in_regime @ rates.at_risk)[:, :, None] * cells.pooled
    events = random.gamma(observed.reshape(regimes, -1) @ cells.members + shrinkage)
    return np.asarray(np.maximum(events, _LEAST_SCALE) / (expected.reshape(regimes, -1) @ cells.members + shrinkage))
