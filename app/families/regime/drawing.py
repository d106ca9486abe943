"""Draw the parameters of regimes by Gibbs sampling: a path given the parameters, then parameters given the path."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, TypeVar

import numpy as np

from app.core.arrays import Floats, Ints
from app.families.regime.cells import Cells
from app.families.regime.switching import Switching
from app.inference.finite import sample_path
from app.ratings.matrices import KINDS, kind_masks
from app.ratings.observations import Observations
from app.ratings.rate_draws import PooledRates

Regimes = TypeVar("Regimes", bound=Switching[Any, Any])
_SWEEPS = 4
"""Each draw starts from the fit, which is near the posterior's mode, so it needs few."""
_KIND_SHRINKAGE = 1.0
"""In events, the strength of the prior on a regime's multiple of all downgrades, upgrades or defaults."""
LEAST_SHRINKAGE = 0.5  # Without any, a regime that a path does not visit would have no rates.
_LEAST_SCALE = 1e-9
# The prior of an unseen regime: how long it lasts, and the log of its multiple of downgrades and defaults. Most years
# are calm, so what a short history misses is more often a recession than a boom.
_UNSEEN_YEARS = 1.0
_UNSEEN_LOG_SEVERITY = 0.5
_UNSEEN_SD = 1.0


@dataclass(frozen=True)
class GivenPath:
    """A draw for K regimes, given one path of them."""

    tables: Floats
    """[K, R, R] each regime's matrix or generator, with its diagonal still to be set."""
    initial: Floats
    switching: Floats
    """[K, K] over one period."""


def draw_regimes(
    fitted: Regimes, rates: PooledRates, model_of: Callable[[GivenPath], Regimes], random: np.random.Generator
) -> Regimes:
    """Return one draw. It has the fit's regimes, and an unseen one if the fit looked for a cycle and found none."""
    observations = rates.observations
    regimes = len(fitted.switching) // fitted.ages
    pooled = rates.draw(random, with_cycle=regimes == 1)
    if fitted.options.regimes == 1:
        return model_of(GivenPath(pooled[None], np.ones(1), np.ones((1, 1))))
    if regimes == 1:
        return model_of(_with_unseen_regime(pooled, rates.observations, random))
    cells = Cells.of(fitted.scale, pooled, fitted.options.transitions, rates.cohort)
    shrinkage = max(fitted.options.shrinkage, LEAST_SHRINKAGE)
    model = fitted
    for _ in range(_SWEEPS):
        path = sample_path(model.initial, model.switching, model.likelihood(observations), random) // model.ages
        scales = _draw_scales(cells, rates, path, regimes, shrinkage, random)
        initial = (np.eye(regimes)[path[0]] + 1 / regimes) / 2
        model = model_of(GivenPath(cells.scaled(scales), initial, draw_switching(path, regimes, random)))
    return model


def _with_unseen_regime(pooled: Floats, observations: Observations, random: np.random.Generator) -> GivenPath:
    """Add to the `pooled` table a regime that the history may have been too short to show.

    Its rate of arrival is that of an event which did not come in all those periods, so a long history leaves it rare.
    """
    arriving = random.exponential() / observations.rated.sum()
    ending = random.exponential() * observations.period.years / _UNSEEN_YEARS
    arrives, ends = -np.expm1(-np.array([arriving, ending]))
    severity = random.lognormal(_UNSEEN_LOG_SEVERITY, _UNSEEN_SD)
    is_fall = np.triu(np.ones(pooled.shape, bool), 1)
    tables = np.array([pooled, np.where(is_fall, severity * pooled, pooled)])
    return GivenPath(tables, np.array([1.0, 0.0]), np.array([[1 - arrives, arrives], [ends, 1 - ends]]))


def draw_switching(path: Ints, regimes: int, random: np.random.Generator) -> Floats:
    """Return [K, K] rows from their Dirichlet posterior. As in the fit, the prior is one step spread over a row."""
    steps = np.full((regimes, regimes), 1 / regimes)
    np.add.at(steps, (path[:-1], path[1:]), 1)
    weights = np.maximum(random.gamma(steps), _LEAST_SCALE)
    return np.asarray(weights / weights.sum(axis=1, keepdims=True))


def _draw_scales(
    cells: Cells, rates: PooledRates, path: Ints, regimes: int, shrinkage: float, random: np.random.Generator
) -> Floats:
    """Return [K, C] each regime's multiples of the pooled rates, from their gamma posterior.

    The fit shrinks each multiple towards one, which understates a regime that was seen only briefly. Here it is shrunk
    towards the regime's multiple of all moves of its kind.
    """
    observations = rates.observations
    in_regime = np.eye(regimes)[path].T
    transitions = observations.counts if rates.cohort else observations.moves
    observed = np.tensordot(in_regime, transitions, 1).reshape(regimes, -1) @ cells.members
    expected = ((in_regime @ rates.at_risk)[:, :, None] * cells.pooled).reshape(regimes, -1) @ cells.members

    # [3, C] the kind of each category that is a single move. Staying has none.
    kinds = kind_masks(observations.size).reshape(len(KINDS), -1) @ cells.members * (cells.members.sum(axis=0) == 1)
    by_kind = draw_multiples(observed @ kinds.T, expected @ kinds.T, _KIND_SHRINKAGE, random)
    of_kind = np.exp(np.log(by_kind) @ kinds)
    return np.asarray(of_kind * draw_multiples(observed, of_kind * expected, shrinkage, random))


def draw_multiples(observed: Floats, expected: Floats, shrinkage: float, random: np.random.Generator) -> Floats:
    return np.asarray(np.maximum(random.gamma(observed + shrinkage), _LEAST_SCALE) / (expected + shrinkage))
