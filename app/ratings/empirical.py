"""Empirical transition matrices with confidence intervals. NaN marks the row of a grade with nobody at risk.

Every interval treats obligors as independent, so it shows sampling error and not the credit cycle.
"""

from dataclasses import dataclass

import numpy as np
from scipy import linalg, special

from app.core.arrays import Bools, Floats
from app.ratings.matrices import with_diagonal
from app.ratings.observations import Observations


@dataclass(frozen=True)
class Estimate:
    """A table [R, R] with the bounds of its interval."""

    value: Floats
    lower: Floats
    upper: Floats


def cohort(observations: Observations, level: float) -> Estimate:
    """Estimate a matrix from cohort counts pooled over periods, with Clopper–Pearson intervals."""
    counts = observations.counts.sum(axis=0)
    at_risk = counts.sum(axis=1, keepdims=True)
    trials = np.maximum(at_risk, 1)
    return _binomial(counts / trials, trials, empty=at_risk[:, 0] == 0, level=level)


def intensities(observations: Observations, level: float) -> Estimate:
    """Estimate a generator as moves over obligor-years, with exact Poisson intervals."""
    moves = observations.moves.sum(axis=0)
    exposure = observations.exposure.sum(axis=0)[:, None]
    leaving = np.diag(moves.sum(axis=1))
    events = moves + leaving
    tail = (1 - level) / 2
    years = np.where(exposure > 0, exposure, np.nan)
    low = np.where(events > 0, special.gammaincinv(np.maximum(events, 1), tail), 0) / years
    high = special.gammaincinv(events + 1, 1 - tail) / years
    # The diagonal is minus the rate of leaving, so its bounds change places.
    diagonal = np.eye(len(moves), dtype=bool)
    generator = (moves - leaving) / years
    lower = np.where(diagonal, -high, low)
    upper = np.where(diagonal, -low, high)
    for table in (generator, lower, upper):
        table[-1] = 0
    return Estimate(generator, lower, upper)


def duration(observations: Observations, years: float, level: float) -> Estimate:
    """Estimate a matrix as exp(generator · years), with the variance of the delta method."""
    moves = observations.moves.sum(axis=0)
    exposure = observations.exposure.sum(axis=0)
    generator = with_diagonal(moves / np.where(exposure > 0, exposure, np.inf)[:, None], 0)
    variance = np.zeros_like(generator)
    for i, j in zip(*np.nonzero(moves * exposure[:, None]), strict=True):
        direction = np.zeros_like(generator)
        direction[i, j] = years
        direction[i, i] = -years
        _, slope = linalg.expm_frechet(generator * years, direction)
        variance += slope**2 * moves[i, j] / exposure[i] ** 2
    return _from_variance(linalg.expm(generator * years), variance, exposure / years, level)


def aalen_johansen(observations: Observations, level: float) -> Estimate:
    """Estimate a matrix as the product of each step's observed matrix, with Greenwood's variance.

    Obligors withdrawn in a step were at risk in it, as censoring follows events on the same day.
    """
    size = observations.size
    matrix = np.eye(size)
    covariance = np.zeros((size, size, size))  # One covariance for each starting grade.
    for t in np.flatnonzero(observations.moves.any(axis=(1, 2))):
        at_risk = np.maximum(observations.opening[t], 1)
        step = with_diagonal(observations.moves[t] / at_risk[:, None], 1)
        noise = (step[:, :, None] * np.eye(size) - step[:, :, None] * step[:, None, :]) / at_risk[:, None, None]
        covariance = step.T @ covariance @ step + np.tensordot(matrix**2, noise, 1)
        matrix = matrix @ step
    variance = np.einsum("ijj->ij", covariance)
    obligors = observations.opening[observations.rated].mean(axis=0)
    return _from_variance(matrix, variance, obligors, level)


def _from_variance(matrix: Floats, variance: Floats, obligors: Floats, level: float) -> Estimate:
    """Return the binomial interval of the sample size that has this variance.

    Unlike a normal interval it stays inside [0, 1]. A cell that was never reached has no variance, so it takes
    the grade's number of `obligors` as its sample size and still gets a positive upper bound.
    """
    matrix = matrix.clip(0, 1)
    spread = matrix * (1 - matrix)
    known = (variance > 1e-30) & (spread > 1e-14)
    trials = np.where(known, spread / np.where(known, variance, 1), np.where(obligors > 0, obligors, 1)[:, None])
    return _binomial(matrix, trials, empty=obligors == 0, level=level)


def _binomial(matrix: Floats, trials: Floats, empty: Bools, level: float) -> Estimate:
    """Return Clopper–Pearson intervals for any real number of `trials`. The rows of `empty` grades become NaN."""
    hits = matrix * trials
    misses = (1 - matrix) * trials
    tail = (1 - level) / 2
    lower = np.where(hits > 1e-9, special.betaincinv(np.maximum(hits, 1e-9), misses + 1, tail), 0)
    upper = np.where(misses > 1e-9, special.betaincinv(hits + 1, np.maximum(misses, 1e-9), 1 - tail), 1)
    tables = matrix.copy(), lower, upper
    for table in tables:
        table[empty] = np.nan
        table[-1] = np.eye(len(table))[-1]
    return Estimate(*tables)
