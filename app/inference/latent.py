"""What the engines for F Gaussian autoregressive factors take and give, and the exact engine for one factor."""

from dataclasses import dataclass
from typing import Protocol

import numpy as np

from app.core.arrays import Floats, Ints
from app.inference import grid


class Likelihood(Protocol):
    """Log-concave in the factors. Both methods take N `points` [N, F], each for one of the `steps` [N]."""

    def values(self, steps: Ints, points: Floats) -> Floats:
        """[N] the log-likelihoods."""

    def derivatives(self, steps: Ints, points: Floats) -> tuple[Floats, Floats, Floats]:
        """Those, their gradients [N, F], and minus their Hessians [N, F, F]."""


@dataclass(frozen=True)
class Path:
    """x[t] = transition · x[t − 1] + shifts[t] + N(0, noises[t]), from x[−1] = 0."""

    transition: Floats
    shifts: Floats
    noises: Floats


@dataclass(frozen=True)
class Evidence:
    """A marginal log-likelihood, with what its gradient in any parameter needs.

    That gradient is the one of Σ weights · (log-likelihood at `points`) + E[log density of the path], the
    expectation being over any law with these `means` and `products`.
    """

    log_likelihood: float
    steps: Ints
    points: Floats
    weights: Floats
    means: Floats
    """[T, F]"""
    products: Floats
    """[T, 2F, 2F] second moments of (x[t], x[t − 1])."""


def with_previous(path: Floats) -> Floats:
    """[T, 2F] from [T, F]."""
    return np.hstack([path, np.vstack([np.zeros_like(path[:1]), path[:-1]])])


def pair_covariances(own: Floats, lagged: Floats) -> Floats:
    """[T, 2F, 2F] from Cov(x[t], x[t]) and Cov(x[t], x[t − 1])."""
    before = np.concatenate([np.zeros_like(own[:1]), own[:-1]])
    return np.block([[own, lagged], [lagged.transpose(0, 2, 1), before]])


def grid_step(
    likelihood: Likelihood, step: int, law: grid.Law, persistence: float, noise: float, shift: float
) -> tuple[grid.Law, float]:
    return grid.advance(law, persistence, noise, lambda x: likelihood.values(np.full(len(x), step), x[:, None]), shift)


def grid_smooth(
    filtered: list[grid.Law], persistence: float, noises: Floats, shifts: Floats
) -> tuple[list[grid.Law], Floats]:
    """Each step's law given all, and the expectation of its product with the step before."""
    laws, products = [filtered[-1]], np.zeros(len(filtered))
    for t in range(len(filtered) - 1, 0, -1):
        unshifted = laws[-1]._replace(start=laws[-1].start - shifts[t])
        law, product = grid.smooth_back(filtered[t - 1], persistence, float(noises[t]), unshifted)
        products[t] = product + shifts[t] * grid.moments(law)[0]
        laws.append(law)
    return laws[::-1], products


def grid_evidence(likelihood: Likelihood, path: Path) -> Evidence:
    persistence, noises, shifts = float(path.transition[0, 0]), np.sqrt(path.noises[:, 0, 0]), path.shifts[:, 0]
    # The first step's law is stationary, so it is also the law of a step before it.
    law = grid.normal_law(noises[0], persistence, noises.min())
    noises[0] *= np.sqrt(1 - persistence**2)
    filtered, total = [], 0.0
    for t in range(len(noises)):
        law, gain = grid_step(likelihood, t, law, persistence, float(noises[t]), float(shifts[t]))
        filtered.append(law)
        total += gain
    laws, products = grid_smooth(filtered, persistence, noises, shifts)
    means, sds = np.array([grid.moments(law) for law in laws]).T
    pairs = with_previous(means[:, None])
    covariances = pair_covariances(sds[:, None, None] ** 2, (products - pairs.prod(axis=1))[:, None, None])
    weights = np.concatenate([law.weights for law in laws])
    steps, kept = np.repeat(np.arange(len(laws)), [len(law.weights) for law in laws]), weights > 1e-14
    points = np.concatenate([law.points for law in laws])[kept, None]
    return Evidence(
        total, steps[kept], points, weights[kept], means[:, None], covariances + pairs[:, :, None] * pairs[:, None]
    )
