"""A factor x seen through Poisson counts whose rates are exponential in it, and a noisy reading of tanh(−slope · x).

Up to a constant, a step's log-likelihood is

    tilt · x − Σ hazards[g] · exp(loadings[g] · x) − precision · (reading − tanh(−slope · x))² / 2
"""

import math
from typing import NamedTuple

import numpy as np

from app.arrays import Floats
from app.compiled import kernel
from app.inference.grid import MAX_PASSES, Law, better_grid, first_grid, normalise, predict, smooth_back

_HUGE = 300.0  # The largest exponent: a hazard times its exponential stays finite.


class Dynamics(NamedTuple):
    persistence: float
    noise: float
    loadings: Floats
    """[G]"""
    slope: float


class Signal(NamedTuple):
    tilt: float
    hazards: Floats
    """[G]"""
    reading: float
    precision: float


class Signals(NamedTuple):
    """Signal's fields for T steps."""

    tilt: Floats
    hazards: Floats
    reading: Floats
    precision: Floats


class Expectations(NamedTuple):
    """For each step, given all of them. With d = tanh(−slope · x), they give the gradient by Fisher's identity."""

    log_likelihood: float
    powers: Floats
    """[T, 3] x, x², and x times the next x."""
    rates: Floats
    """[T, G, 2] exp(loading · x), and x times that."""
    drifts: Floats
    """[T, 4] d, d², ∂d/∂slope, and d times that."""


@kernel
def _drift(slope: float, x: float) -> float:
    return 2 / (1 + math.exp(min(2 * slope * x, _HUGE))) - 1


@kernel
def log_likelihoods(dynamics: Dynamics, signal: Signal, points: Floats) -> Floats:
    logs = signal.tilt * points
    for g in range(len(dynamics.loadings)):
        if signal.hazards[g] > 0:
            for n in range(len(points)):
                logs[n] -= signal.hazards[g] * math.exp(min(dynamics.loadings[g] * points[n], _HUGE))
    if signal.precision > 0:
        for n in range(len(points)):
            logs[n] -= signal.precision * (signal.reading - _drift(dynamics.slope, points[n])) ** 2 / 2
    return logs


@kernel
def grid_step(law: Law, dynamics: Dynamics, signal: Signal) -> tuple[Law, float]:
    """`grid.advance`, compiled for this likelihood."""
    persistence, noise = dynamics.persistence, dynamics.noise
    start, spacing, size = first_grid(law, persistence, noise)
    for attempt in range(MAX_PASSES):
        logs = predict(law, persistence, noise, start, spacing, size)
        logs += log_likelihoods(dynamics, signal, start + spacing * np.arange(size))
        settled, wider, finer, size = better_grid(logs, start, spacing, persistence, noise)
        if settled or attempt == MAX_PASSES - 1:
            break
        start, spacing = wider, finer
    return normalise(logs, start, spacing)


@kernel
def particle_step(
    particles: Floats, dynamics: Dynamics, signal: Signal, shocks: Floats, offset: float
) -> tuple[Floats, float, float]:
    """Move by standard normal `shocks`, weigh and branch: the offspring, the log evidence and the effective number.

    A particle that is owed v offspring gets ⌊v⌋ or ⌊v⌋ + 1, v on average. One uniform `offset` decides for all, which
    keeps their number constant.
    """
    size = len(particles)
    moved = dynamics.persistence * particles + dynamics.noise * shocks
    logs = log_likelihoods(dynamics, signal, moved)
    peak = logs.max()
    weights = np.exp(logs - peak)
    total = weights.sum()
    offspring, owed, born = np.empty(size), offset, 0
    for n in range(size):
        owed += weights[n] * (size / total)
        while born < min(int(owed), size):
            offspring[born] = moved[n]
            born += 1
    offspring[born:] = moved[weights.argmax()]  # Rounding can leave one unborn.
    return offspring, peak + math.log(total / size), total**2 / (weights * weights).sum()


@kernel
def expectations(law: Law, dynamics: Dynamics, signals: Signals) -> Expectations:
    """Filter from the `law` before the first step, then smooth."""
    steps, groups = signals.hazards.shape
    laws, evidence = [law], 0.0
    for t in range(steps):
        law, gain = grid_step(
            law, dynamics, Signal(signals.tilt[t], signals.hazards[t], signals.reading[t], signals.precision[t])
        )
        laws.append(law)
        evidence += gain
    powers, rates, drifts = np.zeros((steps, 3)), np.zeros((steps, groups, 2)), np.zeros((steps, 4))
    for t in range(steps - 1, -1, -1):
        if t < steps - 1:
            law, powers[t, 2] = smooth_back(laws[t + 1], dynamics.persistence, dynamics.noise, law)
        for n in range(len(law.weights)):
            weight, x = law.weights[n], law.start + n * law.spacing
            if weight > 1e-18:
                powers[t, 0] += weight * x
                powers[t, 1] += weight * x * x
                for g in range(groups):
                    rate = weight * math.exp(min(dynamics.loadings[g] * x, _HUGE))
                    rates[t, g, 0] += rate
                    rates[t, g, 1] += rate * x
                if signals.precision[t] > 0:
                    drift = _drift(dynamics.slope, x)
                    change = -x * (1 - drift * drift)
                    drifts[t, 0] += weight * drift
                    drifts[t, 1] += weight * drift * drift
                    drifts[t, 2] += weight * change
                    drifts[t, 3] += weight * drift * change
    return Expectations(evidence, powers, rates, drifts)
