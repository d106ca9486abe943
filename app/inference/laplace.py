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
    """The marginal log-likelihood, by Laplace's approximation."""
    point: Floats
    """[T, F] the most likely path of the factors."""
    gradients: Floats
    """[T, F] the gradient of each step's log-likelihood at the mode, without the prior."""
    curvatures: Floats
    """[T, F, F] minus its Hessian."""
    converged: bool
    """Whether the gradient of the log posterior vanished."""
    _inverses: Floats
    _below: Floats

    @cached_property
    def _blocks(self) -> tuple[Floats, Floats]:
        return _covariances(self._inverses, self._below)

    @property
    def covariances(self) -> Floats:
        """[T, F, F] the posterior covariance of each step's factors."""
        return self._blocks[0]

    @property
    def lagged(self) -> Floats:
        """[T, F, F] the covariance of each step's factors with those of the step before."""
        return self._blocks[1]

    def solve(self, rhs: Floats) -> Floats:
        """Multiply [T, F] by the covariance of the whole path."""
        return _solve(self._inverses, self._below, rhs)


def find_mode(likelihood: Likelihood, path: Path, start: Floats | None = None) -> Mode:
    """Find the most likely path by Newton's method, with a line search."""
    steps = np.arange(len(path.shifts))
    transition = np.ascontiguousarray(path.transition)
    shifts = np.ascontiguousarray(path.shifts)
    precisions, diagonal, below, prior_determinant = _prior(transition, np.ascontiguousarray(path.noises))

    def evaluate(point: Floats) -> tuple[float, Floats, Floats, Floats]:
        values, gradients, curvatures = likelihood.derivatives(steps, point)
        value, slope = _with_prior(values, gradients, point, transition, shifts, precisions)
        return value, slope, gradients, curvatures

    point = shifts.copy() if start is None else start
    value, slope, gradients, curvatures = evaluate(point)
    converged = False
    for _ in range(_MAX_ITERATIONS):
        inverses, log_determinant = _factorise(diagonal + curvatures, below)
        direction = _solve(inverses, below, slope)
        gain = np.vdot(direction, slope)
        if converged := bool(gain < 1e-16 * max(len(steps), 1e-5 * abs(value))):
            break
        # Near the mode the values differ by less than their rounding, and the whole step is safe.
        floor = value - 1e-12 * abs(value)
        length = 1.0
        while True:
            candidate = point + length * direction
            value, slope, gradients, curvatures = evaluate(candidate)
            falls_short = value < floor + 0.1 * length * gain
            if not falls_short or length <= 1e-12:
                break
            length /= 2
        point = candidate
    return Mode(
        log_likelihood=value - (log_determinant + prior_determinant) / 2,
        point=point,
        gradients=gradients,
        curvatures=curvatures,
        converged=converged,
        _inverses=inverses,
        _below=below,
    )


def laplace_evidence(likelihood: Likelihood, mode: Mode) -> Evidence:
    """Return the approximate log-likelihood, with what its gradient needs.

    The approximation is value − ½ log det(Hessian) at the mode, so its gradient needs third derivatives. They enter
    only as tr(covariance · Hessian), which is a second difference along the covariance's axes, and through the mode's
    own movement, which is one more difference. So a link needs to give no derivative beyond its second.
    """
    count, factors = mode.point.shape
    axes = _NUDGE * np.linalg.cholesky(mode.covariances).transpose(2, 0, 1)
    around = np.concatenate([mode.point + axes, mode.point - axes])
    _, gradients, _ = likelihood.derivatives(np.tile(np.arange(count), 2 * factors), around.reshape(-1, factors))
    weight = 1 / (2 * _NUDGE**2)
    skew = mode.solve(weight * (gradients.reshape(around.shape) - mode.gradients).sum(axis=0))
    points = np.concatenate([around, [mode.point, mode.point + _NUDGE * skew, mode.point - _NUDGE * skew]])
    weights = [weight] * 2 * factors + [1 - 2 * factors * weight, 1 / (2 * _NUDGE), -1 / (2 * _NUDGE)]
    pairs = with_previous(mode.point)
    skews = with_previous(skew)
    products = pairs[:, :, None] * (pairs + skews)[:, None] + skews[:, :, None] * pairs[:, None]
    return Evidence(
        log_likelihood=mode.log_likelihood,
        steps=np.tile(np.arange(count), len(points)),
        points=points.reshape(-1, factors),
        weights=np.repeat(weights, count),
        means=mode.point + skew,
        products=products + pair_covariances(mode.covariances, mode.lagged),
    )


@kernel
def _prior(transition: Floats, noises: Floats) -> tuple[Floats, Floats, Floats, float]:
    """Return each step's precision, the path's precision on and below its diagonal, and the noises' log determinant."""
    steps, size, _ = noises.shape
    below = np.zeros_like(noises)
    precisions, log_determinant = _factorise(noises, below)
    diagonal = precisions.copy()
    for t in range(steps):
        for i in range(size):
            for j in range(size):
                for m in range(size):
                    below[t, i, j] -= precisions[t, i, m] * transition[m, j]
                if t > 0:
                    for m in range(size):
                        diagonal[t - 1, m, j] -= transition[i, m] * below[t, i, j]
    return precisions, diagonal, below, log_determinant


@kernel
def _with_prior(
    values: Floats, gradients: Floats, point: Floats, transition: Floats, shifts: Floats, precisions: Floats
) -> tuple[float, Floats]:
    """Return the log posterior of a path, up to a constant, and its gradient."""
    steps, size = point.shape
    value = values.sum()
    slope = gradients.copy()
    shocks = point - shifts
    for t in range(steps):
        if t > 0:
            for i in range(size):
                for j in range(size):
                    shocks[t, i] -= transition[i, j] * point[t - 1, j]
        for i in range(size):
            pull = 0.0
            for j in range(size):
                pull += precisions[t, i, j] * shocks[t, j]
            value -= shocks[t, i] * pull / 2
            slope[t, i] -= pull
            if t > 0:
                for j in range(size):
                    slope[t - 1, j] += pull * transition[i, j]
    return value, slope


@kernel
def _factorise(diagonal: Floats, below: Floats) -> tuple[Floats, float]:
    """Eliminate forwards. Return each pivot block's inverse, and the log determinant. `below[t]` joins t to t − 1."""
    steps, size, _ = diagonal.shape
    inverses = np.empty_like(diagonal)
    log_determinant = 0.0
    for t in range(steps):
        block = inverses[t]
        for i in range(size):
            for j in range(i + 1):
                entry = diagonal[t, i, j]
                if t > 0:
                    for m in range(size):
                        for n in range(size):
                            entry -= below[t, i, m] * inverses[t - 1, m, n] * below[t, j, n]
                block[i, j] = block[j, i] = entry
        for k in range(size):  # Gauss–Jordan in place, which a positive definite block allows without pivoting.
            pivot = block[k, k]
            block[k, k] = 1.0
            log_determinant += math.log(pivot)
            for j in range(size):
                block[k, j] /= pivot
            for i in range(size):
                if i != k:
                    ratio = block[i, k]
                    block[i, k] = 0.0
                    for j in range(size):
                        block[i, j] -= ratio * block[k, j]
    return inverses, log_determinant


@kernel
def _solve(inverses: Floats, below: Floats, rhs: Floats) -> Floats:
    """Solve the system that `_factorise` has eliminated, by a forward and a backward pass."""
    steps, size = rhs.shape
    solution = np.zeros((steps, size))
    for t in range(steps):
        for j in range(size):
            residual = rhs[t, j]
            if t > 0:
                for m in range(size):
                    residual -= below[t, j, m] * solution[t - 1, m]
            for i in range(size):
                solution[t, i] += inverses[t, i, j] * residual
    for t in range(steps - 2, -1, -1):
        for i in range(size):
            for j in range(size):
                for m in range(size):
                    solution[t, i] -= inverses[t, i, j] * below[t + 1, m, j] * solution[t + 1, m]
    return solution


@kernel
def _covariances(inverses: Floats, below: Floats) -> tuple[Floats, Floats]:
    """Return the diagonal blocks of the inverse, and those just below them."""
    steps, size, _ = inverses.shape
    covariances = inverses.copy()
    lagged = np.zeros_like(inverses)
    gain = np.empty((size, size))
    for t in range(steps - 2, -1, -1):
        for i in range(size):
            for j in range(size):
                gain[i, j] = 0.0
                for m in range(size):
                    gain[i, j] -= inverses[t, i, m] * below[t + 1, j, m]
        for i in range(size):
            for j in range(size):
                for m in range(size):
                    lagged[t + 1, i, j] += covariances[t + 1, i, m] * gain[j, m]
        for i in range(size):
            for j in range(size):
                for m in range(size):
                    covariances[t, i, j] += gain[i, m] * lagged[t + 1, m, j]
    return covariances, lagged
