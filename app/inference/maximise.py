"""Maximise a smooth objective, and say how well the data pin each parameter down."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import optimize

from app.core.arrays import Bools, Floats

Objective = Callable[[Floats], tuple[float, Floats]]
"""The value and its gradient."""

_STEP = 1e-3
_GAIN_LEFT = 1e-4
_FLAT = 1e-5
_ROUNDS = 4


@dataclass(frozen=True)
class Maximum:
    point: Floats
    value: float
    covariance: Floats
    """The inverse of the curvature, in the directions that have any."""
    identified: Bools
    """False for a parameter at a bound, or along which the objective is flat."""
    converged: bool
    """Newton's method could gain no more than a ten-thousandth of a nat."""
    evaluations: int

    @property
    def standard_errors(self) -> Floats:
        """NaN where not identified."""
        return np.where(self.identified, np.sqrt(np.diag(self.covariance)), np.nan)


def maximise(
    objective: Objective,
    start: Floats,
    scales: Floats,
    bounds: Floats,
    progress: Callable[[float], None],
    curvature: bool = True,
) -> Maximum:
    """`scales` [P] are rough standard errors, and `bounds` is [P, 2]. `progress` is told of progress.

    Without `curvature` only the point and the value are worked out, for about half the cost.
    """
    evaluations, expected = 0, 60 + len(start)

    def loss(scaled: Floats) -> tuple[float, Floats]:
        nonlocal evaluations
        evaluations += 1
        progress(evaluations / (evaluations + expected / 2))
        value, gradient = objective(scaled * scales)
        return -value, -gradient * scales

    if not len(start):
        return Maximum(start, objective(start)[0], np.zeros((0, 0)), np.zeros(0, bool), True, 1)
    limits = bounds / scales[:, None]
    point = np.clip(start / scales, *limits.T)
    for attempt in range(_ROUNDS):
        options = {"maxiter": 500, "maxcor": 50, "ftol": 1e-15, "gtol": 1e-3 / 10**attempt}
        point = optimize.minimize(loss, point, jac=True, method="L-BFGS-B", bounds=limits, options=options).x  # type: ignore[call-overload]
        value, gradient = loss(point)
        if not curvature:
            return Maximum(point * scales, -value, np.zeros((0, 0)), np.zeros(len(point), bool), False, evaluations)
        free = (point > limits[:, 0] + _STEP) & (point < limits[:, 1] - _STEP)
        rows = np.array([(loss(point + _STEP * unit)[1] - gradient)[free] / _STEP for unit in np.eye(len(point))[free]])
        curvatures, directions = np.linalg.eigh((rows + rows.T).reshape(free.sum(), free.sum()) / 2)
        gain = ((gradient[free] @ directions) ** 2 / np.maximum(np.abs(curvatures), 1e-2)).sum() / 2
        if converged := bool(gain < _GAIN_LEFT and curvatures.min(initial=0) > -1e-2):
            break
        if curvatures.min(initial=0) < -1e-2:  # A saddle: leave it downhill.
            point[free] += directions[:, 0]
            point = np.clip(point, *limits.T)
            value = loss(point)[0]
    curved = curvatures > _FLAT
    covariance = np.zeros((len(point), len(point)))
    covariance[np.ix_(free, free)] = directions[:, curved] / curvatures[curved] @ directions[:, curved].T
    identified = free.copy()
    identified[free] = (directions[:, ~curved] ** 2).sum(axis=1) < 0.01
    return Maximum(point * scales, -value, covariance * np.outer(scales, scales), identified, converged, evaluations)
