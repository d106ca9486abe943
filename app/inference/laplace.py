"""Laplace's approximation in factor space, where the Hessian is block tridiagonal and the cost linear in steps."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from app.core.arrays import Floats
from app.core.compiled import kernel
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
    converged: bool
    """The gradient vanished."""
    _inverses: Floats
    _below: Floats

    @cached_property
    def _blocks(self) -> tuple[Floats, Floats]:
        return _covariances(self._inverses, self._below)

    @property
    def covariances(self) -> Floats:
        """[T, F, F]"""
        return self._blocks[0]

    @property
    def lagged(self) -> Floats:
        """[T, F, F] with the step before."""
        return self._blocks[1]

    def solve(self, rhs: Floats) -> Floats:
        """Multiply [T, F] by the covariance of the whole path."""
        return _solve(self._inverses, self._below, rhs)


def find_mode(likelihood: Likelihood, path: Path, start: Floats | None = None) -> Mode:
    """Newton's method with a line search."""
    steps = np.arange(len(path.shifts))
    transition, shifts = np.ascontiguousarray(path.transition), np.ascontiguousarray(path.shifts)
    precisions, diagonal, below, prior_determinant = _prior(transition, np.ascontiguousarray(path.noises))

    def at(point: Floats) -> tuple[float, Floats, Floats, Floats]:
        values, gradients, curvatures = likelihood.derivatives(steps, point)
        value, slope = _with_prior(values, gradients, point, transition, shifts, precisions)
        return value, slope, gradients, curvatures

    point = shifts.copy() if start is None else start
    value, slope, gradients, curvatures = at(point)
    converged = False
    for _ in range(_MAX_ITERATIONS):
        inverses, log_determinant = _factorise(diagonal + curvatures, below)
        direction = _solve(inverses, below, slope)
        gain = np.vdot(direction, slope)
        if converged := bool(gain < 1e-16 * max(len(steps), 1e-5 * abs(value))):
            break
        # Near the mode the values differ by less than their rounding, and the whole step is safe.
        length, least = 1.0, value - 1e-12 * abs(value)
        while (tried := at(moved := point + length * direction))[0] < least + 0.1 * length * gain and length > 1e-12:
            length /= 2
        point, (value, slope, gradients, curvatures) = moved, tried
    value -= (log_determinant + prior_determinant) / 2
    return Mode(value, point, gradients, curvatures, converged, inverses, below)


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
def _prior(transition: Floats, noises: Floats) -> tuple[Floats, Floats, Floats, float]:
    """Each step's precision, the path's precision on and below its diagonal, and the noises' log determinant."""
    steps, size, _ = noises.shape
    below = np.zeros_like(noises)
    precisions, log_determinant = _factorise(noises, below)
    diagonal = precisions.copy()
    for t in range(steps):
        for i in range(size):
            for j in range(size):
                for m in range(size):
                    below[t, i, j] -= precisions[t, i, m] * transition[m, j]
                for m in range(size if t else 0):
                    diagonal[t - 1, m, j] -= transition[i, m] * below[t, i, j]
    return precisions, diagonal, below, log_determinant


@kernel
def _with_prior(
    values: Floats, gradients: Floats, point: Floats, transition: Floats, shifts: Floats, precisions: Floats
) -> tuple[float, Floats]:
    """The log posterior of a path, up to a constant, and its gradient."""
    steps, size = point.shape
    value, slope, shocks = values.sum(), gradients.copy(), point - shifts
    for t in range(steps):
        for i in range(size):
            for j in range(size if t else 0):
                shocks[t, i] -= transition[i, j] * point[t - 1, j]
        for i in range(size):
            pull = 0.0
            for j in range(size):
                pull += precisions[t, i, j] * shocks[t, j]
            value -= shocks[t, i] * pull / 2
            slope[t, i] -= pull
            for j in range(size if t else 0):
                slope[t - 1, j] += pull * transition[i, j]
    return value, slope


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
