"""The engine `particle_gpr`: search the loadings and the dynamics around Laplace's estimate."""

from dataclasses import replace

import numpy as np

from app.core.arrays import Floats
from app.core.progress import Progress
from app.families.factor.objective import Objective
from app.families.factor.schema import FactorOptions
from app.inference.maximise import Maximum
from app.inference.particles import smoothed_maximum

_DYNAMICS = ["persistence", "correlation", "push"]
_LARGEST_MULTIPLE = 3.0


def by_particles(objective: Objective, maximum: Maximum, options: FactorOptions, progress: Progress) -> Maximum:
    """Return the maximum of the smoothed particle likelihood. Other parameters stay where Laplace's put them."""
    directions, centre, bounds = _searched(objective, maximum.point)
    held = np.where(directions.any(axis=1), 0, maximum.point)

    def noisy(values: Floats) -> float:
        return objective.by_particles(held + directions @ values, options.particles, options.seed)

    spread = maximum.covariance + np.diag(np.where(maximum.identified, 0, objective.scales**2))
    # The directions share no parameter, so this is least squares.
    to_searched = directions.T / np.maximum((directions**2).sum(axis=0), 1e-12)[:, None]
    covariance = to_searched @ spread @ to_searched.T
    best, inside = smoothed_maximum(noisy, centre, covariance, bounds, options.seed, progress)
    return replace(maximum, point=held + directions @ best, converged=maximum.converged and inside)


def _searched(objective: Objective, point: Floats) -> tuple[Floats, Floats, Floats]:
    """Return the directions [P, N] that are searched, and along each the `point` [N] and the bounds [N, 2].

    A Gaussian process can search only a few. So where a factor has many loadings, it searches one multiple of them.
    """
    factor_of = objective.design.factor_of
    one_by_one = np.isin(objective.part_of, ["loadings", *_DYNAMICS] if factor_of is None else _DYNAMICS)
    directions = np.eye(len(point))[:, one_by_one]
    if factor_of is None:
        return directions, point[one_by_one], objective.bounds[one_by_one]
    factors = len(factor_of)
    is_loading = objective.part_of == "loadings"
    # Crossed loadings come factor by factor. Otherwise there is one a group.
    owners = np.nonzero(factor_of)[0] if factor_of.all() else factor_of.argmax(axis=0)
    multiples = np.zeros((len(point), factors))
    multiples[is_loading] = np.eye(factors)[owners] * point[is_loading, None]
    return (
        np.hstack([multiples, directions]),
        np.append(np.ones(factors), point[one_by_one]),
        np.vstack([np.tile([0, _LARGEST_MULTIPLE], (factors, 1)), objective.bounds[one_by_one]]),
    )
