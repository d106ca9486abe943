"""Smooth multiples of expected counts: Poisson regression with a Gaussian prior."""

import numpy as np

from app.core.arrays import Floats

_MOST_ITERATIONS = 100
_LONGEST_STEP = 1.5  # In the logarithm of a multiple. Newton's step overshoots where far too little is expected.
_CONVERGED = 1e-8


def log_multiples(
    counts: Floats, expected: Floats, design: Floats, random: np.random.Generator | None = None
) -> Floats:
    """Return the posterior mode of x [N], where `counts` [N] are Poisson with the means `expected` · exp(x).

    Under the prior, x is `design` [N, P] times P independent standard normals. Where nothing is expected, x follows
    from the other entries and the prior alone. With `random`, return a draw from the normal law about that mode.
    """
    coefficients = np.zeros(design.shape[1])
    counts = np.where(expected > 0, counts, 0)
    for _ in range(_MOST_ITERATIONS):
        means = expected * np.exp(design @ coefficients)
        gradient = design.T @ (counts - means) - coefficients
        curvature = design.T * means @ design + np.eye(len(coefficients))
        step = np.linalg.solve(curvature, gradient)
        longest = np.abs(design @ step).max(initial=0)
        coefficients += step * _LONGEST_STEP / max(longest, _LONGEST_STEP)
        if longest < _CONVERGED:
            break
    if random:
        coefficients += np.linalg.solve(np.linalg.cholesky(curvature).T, random.standard_normal(len(coefficients)))
    return np.asarray(design @ coefficients)


def smooth_curves(positions: Floats, reach: float) -> Floats:
    """Return a design [N, N] for curves of variance one over `positions` [N].

    The correlation of two points falls by a factor of e for each `reach` of distance between them.
    """
    correlation = np.exp(-np.abs(positions[:, None] - positions) / reach)
    return np.asarray(np.linalg.cholesky(correlation + 1e-9 * np.eye(len(positions))), float)
