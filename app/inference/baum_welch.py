"""Expectation-maximisation for a hidden chain that scales the frequencies of C categories of event.

In state k, category c has the probability or rate `base[c] · scales[k, c]`. Categories fall into blocks. Without
exposure a block is a multinomial draw, so its probabilities keep their sum; with exposure, counts are Poisson.

The prior on each scale θ is proportional to (θ · exp(1 − θ)) ** shrinkage. Every M-step is exact, so the
objective (log-likelihood plus log prior) never falls.
"""

import math
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from app.core.arrays import Floats, Ints
from app.core.compiled import kernel
from app.inference.finite import backward, forward

_TINY = 1e-100


class Sample(NamedTuple):
    counts: Floats
    """[T, C] the events of each category in each step."""
    exposure: Floats
    """[T, B] for Poisson counts, or [T, 0] for multinomial ones."""
    base: Floats
    """[C] each category's probability or rate at a scale of one. All are positive."""
    edges: Ints
    """[B + 1] block b holds the categories edges[b] to edges[b + 1] − 1."""
    shrinkage: float
    pseudo_switches: float
    """Prior counts spread evenly over each row of the switching matrix, and over the initial law."""


@dataclass(frozen=True)
class Chain:
    initial: Floats
    switching: Floats
    scales: Floats
    objective: float = -math.inf
    iterations: int = 0
    converged: bool = False


def iterate(sample: Sample, chain: Chain, iterations: int, tolerance: float) -> Chain:
    """Improve a chain until the objective rises by less than `tolerance`, or the iterations run out."""
    improved = replace(
        chain, initial=chain.initial.copy(), switching=chain.switching.copy(), scales=chain.scales.copy()
    )
    objective, done, converged = _iterate(
        sample, improved.initial, improved.switching, improved.scales, iterations, tolerance
    )
    return replace(improved, objective=objective, iterations=chain.iterations + done, converged=converged)


def log_likelihoods(sample: Sample, scales: Floats) -> Floats:
    """Return [T, K] each step's log-likelihood in each state, relative to scales of one."""
    result = np.empty((len(sample.counts), len(scales)))
    _log_likelihoods(sample, scales, result)
    return result


def fit_scales(sample: Sample, weights: Floats) -> Floats:
    """Return [K, C] the best scales when step t belongs to state k with `weights[t, k]`."""
    scales = np.ones((weights.shape[1], len(sample.base)))
    _maximise_scales(sample, np.ascontiguousarray(weights), scales)
    return scales


def log_prior(sample: Sample, chain: Chain) -> float:
    return _log_prior(sample, chain.initial, chain.switching, chain.scales)


@kernel
def _iterate(
    sample: Sample, initial: Floats, switching: Floats, scales: Floats, iterations: int, tolerance: float
) -> tuple[float, int, bool]:
    """Run EM in place. Return the objective, the number of iterations, and whether it converged."""
    steps = len(sample.counts)
    states = len(initial)
    logs = np.empty((steps, states))
    predicted = np.empty((steps, states))
    filtered = np.empty((steps, states))
    smoothed = np.empty((steps, states))
    switches = np.empty((states, states))
    pseudo = sample.pseudo_switches / states
    objective = -np.inf
    for done in range(iterations + 1):
        previous = objective
        _log_likelihoods(sample, scales, logs)
        objective = forward(initial, switching, logs, predicted, filtered)
        objective += _log_prior(sample, initial, switching, scales)
        if abs(objective - previous) < tolerance:
            return objective, done, True
        if done == iterations:
            break
        backward(switching, predicted, filtered, smoothed, switches)
        _maximise_scales(sample, smoothed, scales)
        for j in range(states):
            initial[j] = (smoothed[0, j] + pseudo) / (1 + sample.pseudo_switches)
            visits = switches[j].sum() + sample.pseudo_switches
            if visits > _TINY:
                for k in range(states):
                    switching[j, k] = (switches[j, k] + pseudo) / visits
    return objective, iterations, False


@kernel
def _log_prior(sample: Sample, initial: Floats, switching: Floats, scales: Floats) -> float:
    total = 0.0
    if sample.shrinkage > 0:
        total += sample.shrinkage * (np.log(scales) + 1 - scales).sum()
    if sample.pseudo_switches > 0:
        total += sample.pseudo_switches / len(initial) * (np.log(switching).sum() + np.log(initial).sum())
    return total


@kernel
def _log_likelihoods(sample: Sample, scales: Floats, result: Floats) -> None:
    states, categories = scales.shape
    blocks = sample.exposure.shape[1]
    logs = np.empty((categories, states))
    excess = np.zeros((blocks, states))
    for k in range(states):
        for c in range(categories):
            logs[c, k] = math.log(max(scales[k, c], _TINY))
        for b in range(blocks):
            for c in range(sample.edges[b], sample.edges[b + 1]):
                excess[b, k] += sample.base[c] * (scales[k, c] - 1)
    np.dot(sample.counts, logs, result)
    if blocks:
        result -= np.dot(sample.exposure, excess)


@kernel
def _maximise_scales(sample: Sample, weights: Floats, scales: Floats) -> None:
    """Do the M-step of the scales, in place."""
    states = len(scales)
    observed = np.dot(weights.T, sample.counts)
    exposed = np.zeros((states, 0))
    if sample.exposure.shape[1]:
        exposed = np.dot(weights.T, sample.exposure)
    for k in range(states):
        for b in range(len(sample.edges) - 1):
            low, high = sample.edges[b], sample.edges[b + 1]
            if exposed.shape[1]:
                size = exposed[k, b]
            else:
                size = _multiplier(observed[k, low:high], sample.base[low:high], sample.shrinkage)
            for c in range(low, high):
                expected = size * sample.base[c] + sample.shrinkage
                scales[k, c] = (observed[k, c] + sample.shrinkage) / expected if expected > _TINY else 1.0


@kernel
def _multiplier(observed: Floats, base: Floats, shrinkage: float) -> float:
    """Find the λ at which the scales (observed + s) / (λ · base + s) keep the sum of a block's probabilities.

    It is close to the number of draws, and equal to it without shrinkage. The reciprocal of the sum is concave
    and nearly linear in λ, so Newton's method on it climbs from zero to the root in a few steps.
    """
    mass = base.sum()
    if shrinkage == 0:
        return float(observed.sum() / mass)
    multiplier = 0.0
    for _ in range(100):
        total = slope = 0.0
        for c in range(len(base)):
            share = base[c] / (multiplier * base[c] + shrinkage)
            total += share * (observed[c] + shrinkage)
            slope += share * share * (observed[c] + shrinkage)
        if total - mass <= 1e-15 * mass:
            break
        multiplier += total * (total - mass) / (mass * slope)
    return multiplier
