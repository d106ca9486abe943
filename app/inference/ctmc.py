"""Estimate a continuous-time Markov chain that was seen only at intervals (Bladt and Sørensen's EM)."""

import numpy as np
from scipy import linalg

from app.core.arrays import Floats


def improve_generator(generator: Floats, counts: Floats, years: float) -> Floats:
    """Take one EM step: the expected jumps over the expected time in each state, given `counts` [K, K] of ends."""
    transition = linalg.expm(generator * years)
    weights = np.where(counts > 0, counts / np.maximum(transition, 1e-300), 0)
    # ∫ exp(Q's) · W · exp(Q'(t − s)) ds, which is a Fréchet derivative of the exponential.
    _, integral = linalg.expm_frechet(generator.T * years, weights * years)
    time = np.diag(integral)[:, None]
    rates = np.maximum(generator * integral, 0) * (1 - np.eye(len(counts))) / np.where(time > 0, time, np.inf)
    return np.asarray(rates - np.diag(rates.sum(axis=1)))


def fit_generator(counts: Floats, years: float, max_iterations: int = 20_000) -> tuple[Floats, float, bool]:
    """Return the most likely generator, its log-likelihood, and whether EM converged. Rows without counts stay zero."""
    totals = counts.sum(axis=1, keepdims=True)
    # EM never leaves a rate of zero, so every jump starts with a little.
    is_jump = (totals > 0) & ~np.eye(len(counts), dtype=bool)
    rates = np.where(is_jump, (counts + 0.01) / (totals + 1) / years, 0)
    generator = rates - np.diag(rates.sum(axis=1))
    previous = -np.inf
    for _ in range(max_iterations):
        generator = improve_generator(generator, counts, years)
        log_likelihood = float((counts * np.log(np.maximum(linalg.expm(generator * years), 1e-300))).sum())
        if log_likelihood - previous < 1e-12 * max(abs(log_likelihood), 1e3):
            return generator, log_likelihood, True
        previous = log_likelihood
    return generator, log_likelihood, False
