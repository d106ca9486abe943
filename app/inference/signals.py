"""A factor x seen through Poisson counts whose rates are exponential in it, and a noisy reading of tanh(−slope · x).

Up to a constant, a step's log-likelihood is

    tilt · x − Σ hazards[g] · exp(loadings[g] · x) − precision · (reading − tanh(−slope · x))² / 2
"""

import math
from typing import NamedTuple

import numpy as np

from app.core.arrays import Floats
from app.core.compiled import kernel
from app.inference.grid import MAX_PASSES, Law, better_grid, first_grid, normalise, predict, smooth_back

_HUGE = 300.0  # The largest exponent: a hazard times its exponential stays finite.
_NODES = 256
_INTERPOLATION_ERROR = 1e-4  # Relative, at the worst point; far below the noise of any number of particles.


class Dynamics(NamedTuple):
    persistence: float
    noise: float
    loadings: Floats
    """[G] each group's loading on the factor."""
    slope: float


class Signal(NamedTuple):
    tilt: float
    hazards: Floats
    """[G] each group's expected count at a factor of zero."""
    reading: float
    precision: float


class Signals(NamedTuple):
    """Signal's fields for T steps."""

    tilt: Floats
    hazards: Floats
    reading: Floats
    precision: Floats


class Expectations(NamedTuple):
    """Each step's expectations given all steps, which give the gradient by Fisher's identity.

    Below, d is the drift tanh(−slope · x).
    """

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
    """Do as `grid.advance` does, compiled for this likelihood."""
    persistence, noise = dynamics.persistence, dynamics.noise
    start, spacing, size = first_grid(law, persistence, noise)
    for attempt in range(MAX_PASSES):
        logs = predict(law, persistence, noise, start, spacing, size)
        logs += log_likelihoods(dynamics, signal, start + spacing * np.arange(size))
        settled, next_start, next_spacing, size = better_grid(logs, start, spacing, persistence, noise)
        if settled or attempt == MAX_PASSES - 1:
            break
        start, spacing = next_start, next_spacing
    return normalise(logs, start, spacing)


@kernel
def particle_step(
    particles: Floats, dynamics: Dynamics, signal: Signal, random: np.random.Generator
) -> tuple[Floats, float, float]:
    """Move, weigh and branch particles. Return the offspring, the log evidence and the effective number.

    Neighbours take opposite shocks, which halves the draws and lowers the noise. A particle that is owed v offspring
    gets ⌊v⌋ or ⌊v⌋ + 1, v on average. One uniform decides for all, which keeps their number constant.
    """
    size = len(particles)
    moved = np.empty(size)
    low, high = np.inf, -np.inf
    for n in range(0, size, 2):
        partner = min(n + 1, size - 1)
        shock = dynamics.noise * random.standard_normal()
        plus = dynamics.persistence * particles[n] + shock
        minus = dynamics.persistence * particles[partner] - shock
        moved[partner] = minus
        moved[n] = plus  # The last of an odd number is its own partner, and keeps this one.
        low = min(low, min(plus, minus))
        high = max(high, max(plus, minus))
    weights, peak = _weights(moved, low, high, dynamics, signal)
    total = squares = 0.0
    for weight in weights:
        total += weight
        squares += weight * weight
    offspring = np.empty(size + 2)
    share = size / total
    owed = random.random()
    born = 0
    for n in range(size):
        owed += weights[n] * share
        # Two are written whatever is owed, and the next particle overwrites the spare: a branch here would be costly.
        due = min(int(owed), size)
        offspring[born] = offspring[born + 1] = moved[n]
        for place in range(born + 2, due):
            offspring[place] = moved[n]
        born = due
    if born < size:  # Rounding can leave one unborn.
        offspring[born:] = moved[weights.argmax()]
    return offspring[:size], peak + math.log(total / size), total**2 / squares


@kernel
def _weights(points: Floats, low: float, high: float, dynamics: Dynamics, signal: Signal) -> tuple[Floats, float]:
    """Return the likelihoods divided by a constant, and that constant's log. A smooth likelihood is interpolated."""
    if len(points) > 4 * _NODES and high > low:
        logs = log_likelihoods(dynamics, signal, np.linspace(low, high, _NODES))
        peak = logs.max()
        scale = (_NODES - 1) / (high - low)
        nodes = np.exp(logs - peak)
        weights = np.empty(len(points))
        if np.abs(nodes[2:] / nodes[1:-1] + nodes[:-2] / nodes[1:-1] - 2).max() < 8 * _INTERPOLATION_ERROR:
            for n in range(len(points)):
                place = (points[n] - low) * scale
                below = min(np.uint32(place), np.uint32(_NODES - 2))
                weights[n] = nodes[below] + (place - below) * (nodes[below + 1] - nodes[below])
            return weights, peak
    logs = log_likelihoods(dynamics, signal, points)
    return np.exp(logs - logs.max()), logs.max()


@kernel
def expectations(law: Law, dynamics: Dynamics, signals: Signals) -> Expectations:
    """Filter from the `law` before the first step, then smooth."""
    steps, groups = signals.hazards.shape
    laws = [law]
    log_likelihood = 0.0
    for t in range(steps):
        signal = Signal(signals.tilt[t], signals.hazards[t], signals.reading[t], signals.precision[t])
        law, log_evidence = grid_step(law, dynamics, signal)
        laws.append(law)
        log_likelihood += log_evidence
    powers = np.zeros((steps, 3))
    rates = np.zeros((steps, groups, 2))
    drifts = np.zeros((steps, 4))
    for t in range(steps - 1, -1, -1):
        if t < steps - 1:
            law, powers[t, 2] = smooth_back(laws[t + 1], dynamics.persistence, dynamics.noise, law)
        for n in range(len(law.weights)):
            weight = law.weights[n]
            x = law.start + n * law.spacing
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
    return Expectations(log_likelihood, powers, rates, drifts)
