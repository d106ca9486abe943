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
_ROOT_HALF, _LOG_ROOT_TAU = math.sqrt(0.5), math.log(2 * math.pi) / 2


@kernel
def log_chances(signals: Floats, upper: Ints, lower: Ints, floor: float) -> Floats:
    """[N, M]. An empty interval gets `floor` times the chance of its tail."""
    logs, edges = np.empty((len(signals), len(upper))), np.empty((3, signals.shape[1] + 2))
    for n in range(len(signals)):
        _fill_edges(signals[n], edges)
        for m in range(len(upper)):
            logs[n, m] = _interval(_edge(edges, upper[m]), _edge(edges, lower[m]), floor)[0]
    return logs


@kernel
def derivatives(
    signals: Floats, counts: Floats, upper: Ints, lower: Ints, floor: float
) -> tuple[Floats, Floats, Floats]:
    """[N] Σ count · log chance, [N, S] its gradient, and [N, M] minus its curvature as both edges move together."""
    rows, size = signals.shape
    values, scores, bends = np.zeros(rows), np.zeros((rows, size)), np.zeros((rows, len(upper)))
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
                bends[n, m] = max(count * ((high - low) ** 2 + edges[0, top] * high - edges[0, bottom] * low), 0.0)
    return values, scores, bends


@kernel
def _fill_edges(signals: Floats, edges: Floats) -> None:
    """Each edge, the chance of the smaller tail beyond it, and the density there."""
    size, reach = len(signals), 0.0
    for s in range(size):
        x = signals[s]
        edges[0, s], edges[1, s], edges[2, s] = (
            x,
            math.erfc(abs(x) * _ROOT_HALF) / 2,
            math.exp(-x * x / 2 - _LOG_ROOT_TAU),
        )
        reach = max(reach, abs(x))
    edges[0, size], edges[0, size + 1] = reach + _ENDLESS, -reach - _ENDLESS
    edges[1, size] = edges[1, size + 1] = edges[2, size] = edges[2, size + 1] = 0.0


@kernel
def _edge(edges: Floats, s: int) -> Triple:
    return edges[0, s], edges[1, s], edges[2, s]


@kernel
def _interval(top: Triple, bottom: Triple, floor: float) -> Triple:
    """The log chance, and the density at each edge over the chance. Taken from the tails, a chance keeps its digits."""
    high, low = top[0], bottom[0]
    if low < 0 < high:
        outside = top[1] + bottom[1]
        if outside < 1:
            return math.log1p(-outside), top[2] / (1 - outside), bottom[2] / (1 - outside)
    elif high > low and abs(top[1] - bottom[1]) > _SMALL:
        chance = abs(top[1] - bottom[1])
        return math.log(chance), top[2] / chance, bottom[2] / chance
    near, far = _log_below(min(high, -low)), _log_below(min(low, -high))
    log = near + math.log(max(-math.expm1(min(far - near, 0.0)), floor))
    if high <= low:
        return log, 0.0, 0.0
    scale = -_LOG_ROOT_TAU - log
    return log, math.exp(min(scale - high * high / 2, 100.0)), math.exp(min(scale - low * low / 2, 100.0))


@kernel
def _log_below(x: float) -> float:
    if x > -35:
        return math.log(math.erfc(-x * _ROOT_HALF) / 2)
    y = 1 / (x * x)  # Mills's ratio, by its asymptotic series.
    series = 1 - y * (1 - 3 * y * (1 - 5 * y * (1 - 7 * y * (1 - 9 * y))))
    return -x * x / 2 - _LOG_ROOT_TAU + math.log(series / -x)
