"""Fixed quasi-random paths of the factors and covariates, so that a forecast is the same on every call."""

from functools import lru_cache

import numpy as np
from scipy import special

from app.arrays import Floats

PATHS = 2048


@lru_cache(maxsize=16)
def _net(dimensions: int) -> Floats:
    """[PATHS, dimensions] Sobol's points at the centres of their cells, as normals with exact first two moments."""
    from scipy.stats import qmc

    uniform = (np.floor(qmc.Sobol(dimensions, scramble=False).random(PATHS) * PATHS) + 0.5) / PATHS
    return _whitened(special.ndtri(uniform))


def normal_shocks(step: int, dimensions: int) -> Floats:
    """Each step shuffles one evenly spread set of points, so a step's shocks do not depend on the horizon."""
    if not dimensions:
        return np.zeros((PATHS, 0))
    return _net(dimensions)[np.random.default_rng(step).permutation(PATHS)]


def root(covariance: Floats) -> Floats:
    """A matrix whose transpose times itself is the covariance, which may be singular."""
    variances, directions = np.linalg.eigh(covariance)
    return np.asarray(directions * np.sqrt(variances.clip(0)) @ directions.T)


def _whitened(points: Floats) -> Floats:
    return np.asarray(points @ np.linalg.inv(root(points.T @ points / len(points))))
