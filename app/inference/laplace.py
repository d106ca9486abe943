"""Laplace's approximation in factor space, where the Hessian is block tridiagonal and the cost linear in steps."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from app.arrays import Floats
from app.compiled import kernel
from app.inference.latent import Evidence, Likelihood, Path, pair_covariances, with_previous

_MAX_ITERATIONS = 200
_NUDGE = 0.02  # Of a posterior standard deviation.


@dataclass(frozen=True)
class Mode:
    log_likelihood: float
    """Marginal, by Laplace's approximation."""
    point: Floats
    """[T, F]"""
    gradients: Floats
    curvatures: Floats
    """Of each step's own log-likelihood there."""
    covariances: Floats
    """[T, F, F]"""
    lagged: Floats
    """[T, F, F] with the step before."""
    solve: Callable[[Floats], Floats]
    """Multiplies [T, F] by the covariance of the whole path."""
    converged: bool
    """The gradient vanished."""


def find_mode(likelihood: Likelihood, path: Path, start: Floats | None = None) -> Mode:
    """Newton's method with a line search."""
    steps, precisions = np.arange(len(path.shifts)), np.linalg.inv(path.noises)
    below = -precisions @ path.transition
    diagonal = precisions.copy()
    diagonal[:-1] -= path.transition.T @ below[1:]

    def at(point: Floats) -> tuple[float, Floats, Floats, Floats]:
        values, gradients, curvatures = likelihood.derivatives(steps, point)
        shocks = point - path.shifts
        shocks[1:] -= point[:-1] @ path.transition.T
        pulls = (precisions @ shocks[:, :, None])[:, :, 0]
        slope = gradients - pulls
        slope[:-1] += pulls[1:] @ path.transition
        return float(values.sum() - (shocks * pulls).sum() / 2), slope, gradients, curvatures

    point = path.shifts.copy() if start is None else start
    value, slope, gradients, curvatures = at(point)
    converged = False
    for _ in range(_MAX_ITERATIONS):
        inverses, log_determinant = _factorise(diagonal + curvatures, below)
        direction = _solve(inverses, below, slope)
        gain = (direction * slope).sum()
        if converged := bool(gain < 1e-16 * max(len(steps), 1e-5 * abs(value))):
            break
        length = 1.0
        # Near the mode the values differ by less than their rounding, and the whole step is safe.
        while (tried := at(point + length * direction))[0] < value + 0.1 * length * gain - 1e-12 * abs(
            value
        ) and length > 1e-12:
            length /= 2
        point, (value, slope, gradients, curvatures) = point + length * direction, tried
    value -= (log_determinant + np.linalg.slogdet(path.noises)[1].sum()) / 2
    return Mode(
        value,
        point,
        gradients,
        curvatures,
        *_covariances(inverses, below),
        lambda rhs: _solve(inverses, below, rhs),
        converged,
    )


def laplace_evidence(likelihood: Likelihood, mode: Mode) -> Evidence:
    """The approximation is value − ½ log det(Hessian) at the mode, so its gradient needs third derivatives.

    They enter only as tr(covariance · Hessian), which is a second difference along the covariance's axes, and through
    the mode's own movement, which is one more difference. So a link needs to give no derivative beyond its second.
    """
    count, factors = mode.point.shape
    axes = _NUDGE * np.linalg.cholesky(mode.covariances).transpose(2, 0, 1)
    around = np.concatenate([mode.point + axes, mode.point - axes])
    gradients = likelihood.derivatives(np.tile(np.arange(count), 2 * factors), around.reshape(-1, factors))[1]
    weight = 1 / (2 * _NUDGE**2)
    skew = mode.solve(weight * (gradients.reshape(around.shape) - mode.gradients).sum(axis=0))
    points = np.concatenate([around, [mode.point, mode.point + _NUDGE * skew, mode.point - _NUDGE * skew]])
    weights = [weight] * 2 * factors + [1 - 2 * factors * weight, 1 / (2 * _NUDGE), -1 / (2 * _NUDGE)]
    pairs, moved = with_previous(mode.point), with_previous(skew)
    products = pairs[:, :, None] * (pairs + moved)[:, None] + moved[:, :, None] * pairs[:, None]
    return Evidence(
        mode.log_likelihood,
        np.tile(np.arange(count), len(points)),
        points.reshape(-1, factors),
        np.repeat(weights, count),
        mode.point + skew,
        products + pair_covariances(mode.covariances, mode.lagged),
    )


@kernel
def _factorise(diagonal: Floats, below: Floats) -> tuple[Floats, float]:
    """Eliminate forwards: the inverse of each pivot block, and the log determinant. `below[t]` joins t to t − 1."""
    steps, size, _ = diagonal.shape
    inverses, log_determinant = np.empty_like(diagonal), 0.0
    for t in range(steps):
        block = inverses[t]
        for i in range(size):
            for j in range(i + 1):
                entry = diagonal[t, i, j]
                for m in range(size if t else 0):
                    for n in range(size):
                        entry -= below[t, i, m] * inverses[t - 1, m, n] * below[t, j, n]
                block[i, j] = block[j, i] = entry
        for k in range(size):  # Gauss–Jordan in place, which a positive definite block allows without pivoting.
            pivot, block[k, k] = block[k, k], 1.0
            log_determinant += math.log(pivot)
            for j in range(size):
                block[k, j] /= pivot
            for i in range(size):
                if i != k:
                    ratio, block[i, k] = block[i, k], 0.0
                    for j in range(size):
                        block[i, j] -= ratio * block[k, j]
    return inverses, log_determinant


@kernel
def _solve(inverses: Floats, below: Floats, rhs: Floats) -> Floats:
    steps, size = rhs.shape
    solution = np.zeros((steps, size))
    for t in range(steps):
        for j in range(size):
            left = rhs[t, j]
            for m in range(size if t else 0):
                left -= below[t, j, m] * solution[t - 1, m]
            for i in range(size):
                solution[t, i] += inverses[t, i, j] * left
    for t in range(steps - 2, -1, -1):
        for i in range(size):
            for j in range(size):
                for m in range(size):
                    solution[t, i] -= inverses[t, i, j] * below[t + 1, m, j] * solution[t + 1, m]
    return solution


@kernel
def _covariances(inverses: Floats, below: Floats) -> tuple[Floats, Floats]:
    """The diagonal blocks of the inverse, and those just below them."""
    steps, size, _ = inverses.shape
    own, lagged, gain = inverses.copy(), np.zeros_like(inverses), np.empty((size, size))
    for t in range(steps - 2, -1, -1):
        for i in range(size):
            for j in range(size):
                gain[i, j] = 0.0
                for m in range(size):
                    gain[i, j] -= inverses[t, i, m] * below[t + 1, j, m]
        for i in range(size):
            for j in range(size):
                for m in range(size):
                    lagged[t + 1, i, j] += own[t + 1, i, m] * gain[j, m]
        for i in range(size):
            for j in range(size):
                for m in range(size):
                    own[t, i, j] += gain[i, m] * lagged[t + 1, m, j]
    return own, lagged
