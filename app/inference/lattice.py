"""A quick step of the grid filter of `signals`, for the usual case of a step that says little.

On fixed points the kernel and the likelihood's exponentials are tables. A step that they cannot hold to rounding error
is left to the adaptive grid, and the law comes back to the lattice once that resolves it again.
"""

import math

import numpy as np

from app.core.arrays import Floats
from app.core.compiled import kernel
from app.inference import signals
from app.inference.grid import DEPTH, Law, moments, predict, resolves

_SPACING = 0.7  # In standard deviations of the noise,
_HALF_BAND = 12  # so that the kernel falls below 1e-15 within this many points.
_BAND = 2 * _HALF_BAND + 1
_REACH = 12
_LEAST_EVIDENCE = 1e-4  # Relative to the best point. Below it, the tails that were cut off could matter.
# A row of the table holds the band, then these columns.
_DRIFT = _BAND
_RATES = _BAND + 1


def table(dynamics: signals.Dynamics, sd: float) -> Floats:
    """Tabulate each point: the mass that it sends to the points round its image, its drift, and its G multiples."""
    spacing = _SPACING * dynamics.noise
    half = int(_REACH * sd / spacing) + _BAND
    places = np.arange(-half, half + 1)
    targets = np.floor(dynamics.persistence * places + 0.5)[:, None] + np.arange(-_HALF_BAND, _HALF_BAND + 1)
    gaps = _SPACING * (targets - dynamics.persistence * places[:, None])
    points = spacing * places[:, None]
    band = _SPACING * np.exp(-(gaps**2) / 2) / math.sqrt(2 * math.pi)
    return np.hstack([band, np.tanh(-dynamics.slope * points), np.exp(np.minimum(points * dynamics.loadings, 300))])


@kernel
def step(law: Law, dynamics: signals.Dynamics, signal: signals.Signal, rows: Floats) -> tuple[Law, float]:
    """Do as `signals.grid_step` does, with the `rows` of `table`."""
    persistence, noise = dynamics.persistence, dynamics.noise
    spacing = _SPACING * noise
    half = len(rows) // 2
    size = len(law.weights)

    # Predict the weights of the lattice's points from `low` to `high`.
    low = int(np.floor(persistence * law.start / spacing)) - _HALF_BAND - 1
    high = int(np.ceil(persistence * (law.start + size * law.spacing) / spacing)) + _HALF_BAND + 1
    first = round(law.start / spacing)
    if max(-low, high, -first, first + size) >= half:
        return signals.grid_step(law, dynamics, signal)
    if law.spacing == spacing and law.start == first * spacing:
        weights = np.zeros(high - low)
        for n in range(size):
            place = int(np.floor(persistence * (first + n) + 0.5)) - _HALF_BAND - low
            source = np.uint64(half + first + n)
            weight = law.weights[n]
            for j in range(_BAND):  # Unsigned indices cannot wrap round, which lets this be vectorised.
                weights[np.uint64(place + j)] += weight * rows[source, j]
    elif resolves(spacing, moments(law)[1], persistence, noise):
        weights = np.exp(predict(law, persistence, noise, low * spacing, spacing, high - low))
    else:
        return signals.grid_step(law, dynamics, signal)

    # Weigh them by the likelihood.
    logs = np.empty(high - low)
    peak = -np.inf
    for n in range(high - low):
        row = np.uint64(half + low + n)
        log = signal.tilt * (low + n) * spacing - signal.precision * (signal.reading - rows[row, _DRIFT]) ** 2 / 2
        for g in range(len(signal.hazards)):
            log -= signal.hazards[g] * rows[row, np.uint64(_RATES + g)]
        logs[n] = log
        peak = max(peak, log)
    total = largest = 0.0
    for n in range(high - low):
        weights[n] *= math.exp(max(logs[n] - peak, -600.0))
        total += weights[n]
        largest = max(largest, weights[n])

    # Trim the negligible ends, and accept the result if the lattice resolves it.
    if total > _LEAST_EVIDENCE:
        least = largest * math.exp(-DEPTH)
        begin, end = 0, high - low
        while weights[begin] < least:
            begin += 1
        while weights[end - 1] < least:
            end -= 1
        filtered = Law((low + begin) * spacing, spacing, weights[begin:end] * (1 / total))
        if resolves(spacing, moments(filtered)[1], persistence, noise):
            return filtered, peak + math.log(total)
    return signals.grid_step(law, dynamics, signal)
