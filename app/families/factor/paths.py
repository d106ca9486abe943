"""Fixed quasi-random paths of the factors and covariates, so that a forecast is the same on every call."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from scipy import linalg, special

from app.core.arrays import Floats
from app.families.factor.covariates import Components
from app.modelling.forcing import Forcing, require_plausible
from app.ratings.covariates import Covariate, capped


@lru_cache(maxsize=16)
def _net(dimensions: int, count: int) -> Floats:
    """[count, dimensions] Sobol's points at the centres of their cells, as normals with exact first two moments."""
    from scipy.stats import qmc

    points = qmc.Sobol(dimensions, scramble=False).random_base2((count - 1).bit_length())[:count]
    return _whitened(special.ndtri((points.argsort(axis=0).argsort(axis=0) + 0.5) / count))


def normal_shocks(step: int, dimensions: int, count: int, seed: int) -> Floats:
    """Each step shuffles one evenly spread set of points, so a step's shocks do not depend on the horizon."""
    if not dimensions:
        return np.zeros((count, 0))
    return _net(dimensions, count)[np.random.default_rng([step, seed]).permutation(count)]


@dataclass(frozen=True)
class Forced:
    """What a scenario sets of the D drivers: the factors, then the covariates' components."""

    readings: Floats
    """[F + U, D] each factor and standardised covariate in terms of the drivers."""
    values: Floats
    """[T, F + U] NaN where free."""

    @classmethod
    def of(cls, forcing: Forcing, sds: Floats, components: Components, covariates: Sequence[Covariate]) -> "Forced":
        paths = list(forcing.factors_within(sds).T) if len(sds) else []
        for covariate, mean, sd in zip(covariates, components.mean, components.sd, strict=True):
            path = np.array(forcing.path_of(covariate), float)
            if covariate not in forcing.dated:  # A dated path was held against its series' own history.
                require_plausible((path - mean) / sd, f"covariates.{covariate.label}")
            paths.append((capped([covariate], path[:, None])[:, 0] - mean) / sd)
        values = np.full((max(map(len, paths), default=0), len(paths)), np.nan)
        for column, path in zip(values.T, paths, strict=True):
            column[: len(path)] = path
        readings = linalg.block_diag(np.eye(len(sds)), np.linalg.pinv(components.weights))
        return cls(readings.reshape(len(paths), len(sds) + len(components.persistence)), values)

    def apply(self, drivers: Floats, step: int, noise: Floats) -> Floats:
        """Move the drivers [N, D] to the values of a step. Free ones follow as far as their noise is correlated."""
        if step >= len(self.values):
            return drivers
        fixed = ~np.isnan(self.values[step])
        readings = self.readings[fixed]
        noise = noise + 1e-9 * np.eye(len(noise))
        gain = np.linalg.pinv(readings @ noise @ readings.T, 1e-13) @ readings @ noise
        return np.asarray(drivers + (self.values[step, fixed] - drivers @ readings.T) @ gain)


def root(covariance: Floats) -> Floats:
    """A matrix whose transpose times itself is the covariance, which may be singular."""
    variances, directions = np.linalg.eigh(covariance)
    return np.asarray(directions * np.sqrt(variances.clip(0)) @ directions.T)


def _whitened(points: Floats) -> Floats:
    return np.asarray(points @ np.linalg.inv(root(points.T @ points / len(points))))
