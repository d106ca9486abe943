"""What the engines for F Gaussian autoregressive factors take and give, and the exact engine for one factor."""

from dataclasses import dataclass
from typing import Protocol

import numpy as np

from app.core.arrays import Floats, Ints
from app.inference import grid


class Likelihood(Protocol):
    """A likelihood that is log-concave in the factors.

    Both methods take N `points` [N, F], each for one of the `steps` [N].
    """

    def values(self, steps: Ints, points: Floats) -> Floats:
        """Return [N] the log-likelihoods."""

    def derivatives(self, steps: Ints, points: Floats) -> tuple[Floats, Floats, Floats]:
        """Return the log-likelihoods, their gradients [N, F], and minus their Hessians [N, F, F]."""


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
    """[T, F] the means of x[t]."""
    products: Floats
    """[T, 2F, 2F] second moments of (x[t], x[t − 1])."""


def with_previous(path: Floats) -> Floats:
    """Put each step of a path [T, F] beside the one before it, to give [T, 2F]."""
    return np.hstack([path, np.vstack([np.zeros_like(path[:1]), path[:-1]])])


def pair_covariances(covariances: Floats, lagged: Floats) -> Floats:
    """Return [T, 2F, 2F] the covariance of (x[t], x[t − 1]), from Cov(x[t], x[t]) and Cov(x[t], x[t − 1])."""
    before = np.concatenate([np.zeros_like(covariances[:1]), covariances[:-1]])
    return np.block([[covariances, lagged], [lagged.transpose(0, 2, 1), before]])


def grid_step(
    likelihood: Likelihood, step: int, law: grid.Law, persistence: float, noise: float, shift: float
) -> tuple[grid.Law, float]:
    """Filter one step of a single factor. Return the new law and the log evidence."""

    def log_likelihood(points: Floats) -> Floats:
        return likelihood.values(np.full(len(points), step), points[:, None])

    return grid.advance(law, persistence, noise, log_likelihood, shift)


def grid_smooth(
    filtered: list[grid.Law], persistence: float, noises: Floats, shifts: Floats
) -> tuple[list[grid.Law], Floats]:
    """Return each step's law given all steps, and the expectation of its product with the step before."""
    laws = [filtered[-1]]
    products = np.zeros(len(filtered))
    for t in range(len(filtered) - 1, 0, -1):
        unshifted = laws[-1]._replace(start=laws[-1].start - shifts[t])
        law, product = grid.smooth_back(filtered[t - 1], persistence, float(noises[t]), unshifted)
        products[t] = product + shifts[t] * grid.moments(law)[0]
        laws.append(law)
    return laws[::-1], products


def grid_evidence(likelihood: Likelihood, path: Path) -> Evidence:
    """Return the exact log-likelihood of a single factor's model, with what its gradient needs."""
    persistence = float(path.transition[0, 0])
    noises = np.sqrt(path.noises[:, 0, 0])
    shifts = path.shifts[:, 0]
    # A step with just enough noise to keep a law's spread leads from that law to the first step's.
    first_sd = noises[0]
    noises[0] *= np.sqrt(1 - persistence**2)
    law = grid.normal_law(first_sd, persistence, noises.min())
    filtered = []
    log_likelihood = 0.0
    for t in range(len(noises)):
        law, log_evidence = grid_step(likelihood, t, law, persistence, noise=float(noises[t]), shift=float(shifts[t]))
        filtered.append(law)
        log_likelihood += log_evidence
    laws, products = grid_smooth(filtered, persistence, noises, shifts)
    means, sds = np.array([grid.moments(law) for law in laws]).T
    pairs = with_previous(means[:, None])
    covariances = pair_covariances(sds[:, None, None] ** 2, (products - pairs.prod(axis=1))[:, None, None])
    weights = np.concatenate([law.weights for law in laws])
    steps = np.repeat(np.arange(len(laws)), [len(law.weights) for law in laws])
    points = np.concatenate([law.points for law in laws])
    kept = weights > 1e-14
    return Evidence(
        log_likelihood=log_likelihood,
        steps=steps[kept],
        points=points[kept, None],
        weights=weights[kept],
        means=means[:, None],
        products=covariances + pairs[:, :, None] * pairs[:, None],
    )
