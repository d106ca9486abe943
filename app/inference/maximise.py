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
    """Whether Newton's method could gain no more than a ten-thousandth of a nat."""
    evaluations: int

    @property
    def standard_errors(self) -> Floats:
        """Each parameter's standard error, or NaN where it is not identified."""
        return np.where(self.identified, np.sqrt(np.diag(self.covariance)), np.nan)


def maximise(
    objective: Objective,
    start: Floats,
    scales: Floats,
    bounds: Floats,
    progress: Callable[[float], None],
    curvature: bool = True,
) -> Maximum:
    """Maximise an objective of P parameters within `bounds` [P, 2]. `scales` [P] are rough standard errors.

    Without `curvature` only the point and the value are worked out, for about half the cost.
    """
    evaluations = 0
    expected_evaluations = 60 + len(start)

    def loss(scaled: Floats) -> tuple[float, Floats]:
        nonlocal evaluations
        evaluations += 1
        progress(evaluations / (evaluations + expected_evaluations / 2))
        value, gradient = objective(scaled * scales)
        return -value, -gradient * scales

    if not len(start):
        return Maximum(
            point=start,
            value=objective(start)[0],
            covariance=np.zeros((0, 0)),
            identified=np.zeros(0, bool),
            converged=True,
            evaluations=1,
        )
    limits = bounds / scales[:, None]
    point = np.clip(start / scales, *limits.T)
    for attempt in range(_ROUNDS):
        options = {"maxiter": 500, "maxcor": 50, "ftol": 1e-15, "gtol": 1e-3 / 10**attempt}
        point = optimize.minimize(loss, point, jac=True, method="L-BFGS-B", bounds=limits, options=options).x  # type: ignore[call-overload]
        value, gradient = loss(point)
        if not curvature:
            return Maximum(
                point=point * scales,
                value=-value,
                covariance=np.zeros((0, 0)),
                identified=np.zeros(len(point), bool),
                converged=False,
                evaluations=evaluations,
            )
        free = (point > limits[:, 0] + _STEP) & (point < limits[:, 1] - _STEP)
        units = np.eye(len(point))[free]
        hessian = np.array([(loss(point + _STEP * unit)[1] - gradient)[free] / _STEP for unit in units])
        curvatures, directions = np.linalg.eigh((hessian + hessian.T).reshape(free.sum(), free.sum()) / 2)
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
    return Maximum(
        point=point * scales,
        value=-value,
        covariance=covariance * np.outer(scales, scales),
        identified=identified,
        converged=converged,
        evaluations=evaluations,
    )
