"""Normal probabilities of intervals, in logs, and their derivatives.

Interval m of a row runs from its signal `lower[m]` up to `upper[m]`. With S signals, S stands for +∞ and S + 1 for −∞.
"""

import math

import numpy as np

from app.core.arrays import Floats, Ints
from app.core.compiled import kernel

Triple = tuple[float, float, float]
_ENDLESS = 38.0
_SMALL = 1e-100
_ROOT_HALF = math.sqrt(0.5)
_LOG_ROOT_TAU = math.log(2 * math.pi) / 2


@kernel
def log_chances(signals: Floats, upper: Ints, lower: Ints, floor: float) -> Floats:
    """Return [N, M] each interval's log chance. An empty interval gets `floor` times the chance of its tail."""
    logs = np.empty((len(signals), len(upper)))
    edges = np.empty((3, signals.shape[1] + 2))
    for n in range(len(signals)):
        _fill_edges(signals[n], edges)
        for m in range(len(upper)):
            logs[n, m] = _interval(_edge(edges, upper[m]), _edge(edges, lower[m]), floor)[0]
    return logs


@kernel
def derivatives(
    signals: Floats, counts: Floats, upper: Ints, lower: Ints, floor: float
) -> tuple[Floats, Floats, Floats]:
    """Return [N] Σ count · log chance, [N, S] its gradient, and [N, M] minus its curvature as both edges move."""
    rows, size = signals.shape
    values = np.zeros(rows)
    scores = np.zeros((rows, size))
    curvatures = np.zeros((rows, len(upper)))
    edges = np.empty((3, size + 2))
    for n in range(rows):
        _fill_edges(signals[n], edges)
        for m in range(len(upper)):
            count = counts[n, m]
            if count != 0:
                top, bottom = upper[m], lower[m]
                log, high, low = _interval(_edge(edges, top), _edge(edges, bottom), floor)
                values[n] += count * log
                if top < size:
                    scores[n, top] += count * high
                if bottom < size:
                    scores[n, bottom] -= count * low
                curvature = count * ((high - low) ** 2 + edges[0, top] * high - edges[0, bottom] * low)
                curvatures[n, m] = max(curvature, 0.0)
    return values, scores, curvatures


@kernel
def _fill_edges(signals: Floats, edges: Floats) -> None:
    """Fill three rows: each edge, the chance of the smaller tail beyond it, and the density there."""
    size = len(signals)
    reach = 0.0
    for s in range(size):
        x = signals[s]
        edges[0, s] = x
        edges[1, s] = math.erfc(abs(x) * _ROOT_HALF) / 2
        edges[2, s] = math.exp(-x * x / 2 - _LOG_ROOT_TAU)
        reach = max(reach, abs(x))
    edges[0, size] = reach + _ENDLESS
    edges[0, size + 1] = -reach - _ENDLESS
    edges[1, size] = edges[1, size + 1] = edges[2, size] = edges[2, size + 1] = 0.0


@kernel
def _edge(edges: Floats, s: int) -> Triple:
    return edges[0, s], edges[1, s], edges[2, s]


@kernel
def _interval(top: Triple, bottom: Triple, floor: float) -> Triple:
    """Return an interval's log chance, and the density at each edge over the chance.

    A chance is taken from the tails, so that it keeps its digits.
    """
    high, high_tail, high_density = top
    low, low_tail, low_density = bottom
    if low < 0 < high:
        outside = high_tail + low_tail
        if outside < 1:
            return math.log1p(-outside), high_density / (1 - outside), low_density / (1 - outside)
    elif high > low and abs(high_tail - low_tail) > _SMALL:
        chance = abs(high_tail - low_tail)
        return math.log(chance), high_density / chance, low_density / chance
    near = _log_below(min(high, -low))
    far = _log_below(min(low, -high))
    log = near + math.log(max(-math.expm1(min(far - near, 0.0)), floor))
    if high <= low:
        return log, 0.0, 0.0
    scale = -_LOG_ROOT_TAU - log
    return log, math.exp(min(scale - high * high / 2, 100.0)), math.exp(min(scale - low * low / 2, 100.0))


@kernel
def _log_below(x: float) -> float:
    """Return the log of the standard normal distribution function."""
    if x > -35:
        return math.log(math.erfc(-x * _ROOT_HALF) / 2)
    y = 1 / (x * x)  # Mills's ratio, by its asymptotic series.
    series = 1 - y * (1 - 3 * y * (1 - 5 * y * (1 - 7 * y * (1 - 9 * y))))
    return -x * x / 2 - _LOG_ROOT_TAU + math.log(series / -x)
