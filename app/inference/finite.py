"""Filtering and smoothing of a hidden chain with K states over T steps.

`initial` [K] is the law at the first step, `switching` [K, K] has rows "from", and `log_likelihoods` [T, K] is finite.
"""

import math
from typing import NamedTuple

import numpy as np

from app.core.arrays import Floats, Ints
from app.core.compiled import kernel

# exp() of less than this is denormal or zero: slow to compute with, and too small to matter.
_NEGLIGIBLE = -690.0


class Posterior(NamedTuple):
    log_likelihood: float
    filtered: Floats
    """[T, K] given the steps so far."""
    smoothed: Floats
    """[T, K] given all steps."""
    switches: Floats
    """[K, K] the expected number of each switch, given all steps."""


def condition(predicted: Floats, log_likelihoods: Floats) -> tuple[Floats, float]:
    """Apply Bayes' rule for one step. Return the filtered law and the log evidence."""
    filtered = np.empty_like(predicted)
    return filtered, condition_into(predicted, log_likelihoods, filtered)


def posterior(initial: Floats, switching: Floats, log_likelihoods: Floats) -> Posterior:
    """Filter forwards and smooth backwards over all steps."""
    predicted, filtered, smoothed = (np.empty_like(log_likelihoods) for _ in range(3))
    switches = np.empty_like(switching)
    evidence = forward(initial, switching, log_likelihoods, predicted, filtered)
    backward(switching, predicted, filtered, smoothed, switches)
    return Posterior(evidence, filtered, smoothed, switches)


@kernel
def condition_into(predicted: Floats, log_likelihoods: Floats, filtered: Floats) -> float:
    """Do as `condition` does, but write the filtered law into `filtered`."""
    # Shift by the best state that is possible, so that at least one weight survives any size of sample.
    peak = -np.inf
    for k in range(len(predicted)):
        if predicted[k] > 0 and log_likelihoods[k] > peak:
            peak = log_likelihoods[k]
    total = 0.0
    for k in range(len(predicted)):
        gap = log_likelihoods[k] - peak
        filtered[k] = predicted[k] * math.exp(gap) if predicted[k] > 0 and gap > _NEGLIGIBLE else 0.0
        total += filtered[k]
    if total < 1e-200:  # The best state was all but ruled out beforehand, so the prior must enter the shift.
        logs = np.log(predicted) + log_likelihoods
        peak = logs.max()
        filtered[:] = np.exp(logs - peak)
        total = filtered.sum()
    for k in range(len(predicted)):
        filtered[k] /= total
    return float(peak + math.log(total))


@kernel
def forward(initial: Floats, switching: Floats, log_likelihoods: Floats, predicted: Floats, filtered: Floats) -> float:
    """Fill `predicted` and `filtered` [T, K], and return the log-likelihood."""
    steps, states = log_likelihoods.shape
    evidence = 0.0
    for t in range(steps):
        for k in range(states):
            predicted[t, k] = initial[k] if t == 0 else 0.0
        if t > 0:
            for j in range(states):
                weight = filtered[t - 1, j]
                if weight > 0:
                    for k in range(states):
                        predicted[t, k] += weight * switching[j, k]
        evidence += condition_into(predicted[t], log_likelihoods[t], filtered[t])
    return evidence


@kernel
def backward(switching: Floats, predicted: Floats, filtered: Floats, smoothed: Floats, switches: Floats) -> None:
    """Fill `smoothed` and `switches` from the forward pass. It needs no likelihoods, so nothing can underflow."""
    steps, states = filtered.shape
    switches[:] = 0.0
    smoothed[steps - 1] = filtered[steps - 1]
    ratio = np.empty(states)
    for t in range(steps - 2, -1, -1):
        for k in range(states):
            # The factor keeps the ratio finite when the prediction is denormal.
            ratio[k] = smoothed[t + 1, k] * 1e-20 / predicted[t + 1, k] if smoothed[t + 1, k] > 0 else 0.0
        for j in range(states):
            total = 0.0
            weight = filtered[t, j] * 1e20
            if weight > 0:
                for k in range(states):
                    joint = weight * switching[j, k] * ratio[k]
                    switches[j, k] += joint
                    total += joint
            smoothed[t, j] = total


def sample_path(initial: Floats, switching: Floats, logs: Floats, random: np.random.Generator) -> Ints:
    """Draw the states [T] given the `logs` of all steps' likelihoods. Filter forwards, then sample backwards."""
    filtered = np.empty(logs.shape)
    forward(initial, switching, np.ascontiguousarray(logs), np.empty(logs.shape), filtered)
    return _sample_backwards(switching, filtered, random.random(len(logs)))


@kernel
def _sample_backwards(switching: Floats, filtered: Floats, uniforms: Floats) -> Ints:
    path = np.empty(len(filtered), np.int64)
    for t in range(len(filtered) - 1, -1, -1):
        chances = filtered[t] if t == len(filtered) - 1 else filtered[t] * switching[:, path[t + 1]]
        cumulative = chances.cumsum()
        path[t] = np.searchsorted(cumulative, (1 - uniforms[t]) * cumulative[-1])
    return path
