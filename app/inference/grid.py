"""Filter and smooth x' = persistence · x + noise · ε on a uniform grid that follows the posterior.

Sums over a uniform grid integrate a Gaussian of width w with an error of exp(−2π²w²/spacing²). So each step takes a
spacing finer than both the posterior and the noise, and a range that holds all mass down to exp(−DEPTH) of the peak.
Only the previous law and the step's likelihood decide the grid, so a stored law resumes exactly.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from app.core.arrays import Floats
from app.core.compiled import kernel

DEPTH = 50.0
MAX_POINTS = 16_384
MAX_PASSES = 60
_FINE = 0.7
_COARSEST = 0.85
_REACH = math.sqrt(2 * DEPTH) + 0.8
_NEGLIGIBLE = 1e-15


class Law(NamedTuple):
    """The points start + n · spacing, with weights that sum to one."""

    start: float
    spacing: float
    weights: Floats

    @property
    def points(self) -> Floats:
        return self.start + self.spacing * np.arange(len(self.weights))


def normal_law(sd: float, persistence: float, noise: float) -> Law:
    start, spacing, size = grid_for(0.0, sd, persistence, noise)
    weights = np.exp(-(((start + spacing * np.arange(size)) / sd) ** 2) / 2)
    return Law(start, spacing, weights / weights.sum())


def advance(
    law: Law, persistence: float, noise: float, log_likelihood: Callable[[Floats], Floats], shift: float = 0.0
) -> tuple[Law, float]:
    """Filter one step under any likelihood, with `shift` added to x. Return the new law and the log evidence."""
    start, spacing, size = first_grid(law, persistence, noise)
    for attempt in range(MAX_PASSES):
        logs = predict(law, persistence, noise, start, spacing, size)
        logs += log_likelihood(shift + start + spacing * np.arange(size))
        settled, next_start, next_spacing, next_size = better_grid(logs, start, spacing, persistence, noise)
        if settled or attempt == MAX_PASSES - 1:
            break
        start, spacing, size = next_start, next_spacing, next_size
    return normalise(logs, start + shift, spacing)


@kernel
def moments(law: Law) -> tuple[float, float]:
    """Return the mean and the standard deviation."""
    mean = variance = 0.0  # In units of the spacing, from the first point.
    for n in range(len(law.weights)):
        mean += n * law.weights[n]
    for n in range(len(law.weights)):
        variance += (n - mean) ** 2 * law.weights[n]
    return law.start + mean * law.spacing, math.sqrt(variance) * law.spacing


@kernel
def _width(sd: float, persistence: float, noise: float) -> float:
    """Return the width of the next prediction's integrand, which a grid must resolve."""
    return sd * noise / math.sqrt(noise**2 + (persistence * sd) ** 2)


@kernel
def resolves(spacing: float, sd: float, persistence: float, noise: float) -> bool:
    return spacing <= _COARSEST * _width(sd, persistence, noise)


@kernel
def grid_for(mean: float, sd: float, persistence: float, noise: float) -> tuple[float, float, int]:
    """Return the start, the spacing and the size of a grid that holds and resolves a Gaussian."""
    spacing = max(_FINE * _width(sd, persistence, noise), 2 * _REACH * sd / MAX_POINTS)
    half = int(_REACH * sd / spacing) + 1
    return mean - half * spacing, spacing, 2 * half + 1


@kernel
def first_grid(law: Law, persistence: float, noise: float) -> tuple[float, float, int]:
    """Return a grid for the prediction, which also serves the posterior when the step says little."""
    mean, sd = moments(law)
    start, spacing, size = grid_for(persistence * mean, math.hypot(persistence * sd, noise), persistence, noise)
    # A skewed law reaches further on one side than its standard deviation says.
    first = persistence * law.start
    last = persistence * (law.start + len(law.weights) * law.spacing)
    below = max(int((start - min(first, last)) / spacing) + 3, 0)
    above = max(int((max(first, last) - start) / spacing) + 3 - size, 0)
    return start - below * spacing, spacing, size + below + above


@kernel
def better_grid(
    logs: Floats, start: float, spacing: float, persistence: float, noise: float
) -> tuple[bool, float, float, int]:
    """Return whether a grid holds and resolves the log posterior `logs`, and that grid or a wider or finer one."""
    size = len(logs)
    floor = logs.max() - DEPTH
    low, high = 0, size - 1
    while logs[low] < floor:
        low += 1
    while logs[high] < floor:
        high -= 1
    first = start + (low - 1) * spacing
    last = start + (high + 1) * spacing
    if low == 0 or high == size - 1:
        extent = size * spacing
        if low == 0:
            first -= extent
        if high == size - 1:
            last += extent
        spacing = max(spacing, (last - first) / MAX_POINTS)
    else:
        posterior, _ = normalise(logs, start, spacing)
        _, sd = moments(posterior)
        width = _width(sd, persistence, noise)
        if spacing <= _COARSEST * width or high - low > MAX_POINTS // 2:
            return True, start, spacing, size
        spacing = max(_FINE * width, spacing / 16, (last - first) / MAX_POINTS)
    return False, first, spacing, int((last - first) / spacing) + 2


@kernel
def normalise(logs: Floats, start: float, spacing: float) -> tuple[Law, float]:
    """Return the law with these log weights, without its negligible ends, and the log of their sum."""
    peak = logs.max()
    low, high = 0, len(logs)
    while logs[low] < peak - DEPTH:
        low += 1
    while logs[high - 1] < peak - DEPTH:
        high -= 1
    weights = np.exp(np.maximum(logs[low:high] - peak, -2 * DEPTH))
    total = weights.sum()
    return Law(start + low * spacing, spacing, weights / total), peak + math.log(total)


@kernel
def _sources(law: Law, stride: float, gap: float, bend: float, best: int, terms: Floats) -> tuple[int, int, int, float]:
    """Fill `terms` with each point's weight times its kernel to one target, relative to the kernel of the largest.

    In units of the noise, the target lies `gap` from where the first point goes, and the points go `stride` apart.
    `bend` is exp(−stride²). Return the largest, found by climbing from `best`, the range that matters, and its sum.
    Neighbouring kernels differ by a factor that itself changes by `bend`, so no point needs an exponential.
    """
    weights = law.weights
    size = len(weights)
    while True:
        up = math.exp(min(max(stride * (gap - (best + 0.5) * stride), -600.0), 600.0))
        down = bend / up
        if best + 1 < size and weights[best + 1] * up > weights[best] * (1 + 1e-9):
            best += 1
        elif best > 0 and weights[best - 1] * down > weights[best] * (1 + 1e-9):
            best -= 1
        else:
            break
    terms[best] = total = weights[best]
    least = total * _NEGLIGIBLE
    low = high = best
    factor = 1.0
    while high + 1 < size and terms[high] > least:
        high += 1
        factor *= up
        up *= bend
        terms[high] = weights[high] * factor
        total += terms[high]
    factor = 1.0
    while low > 0 and terms[low] > least:
        low -= 1
        factor *= down
        down *= bend
        terms[low] = weights[low] * factor
        total += terms[low]
    return best, low, high, total


@kernel
def predict(law: Law, persistence: float, noise: float, start: float, spacing: float, size: int) -> Floats:
    """Return the log of the predicted mass at each point of a grid. It stays finite however far out the grid lies."""
    stride = persistence * law.spacing / noise
    bend = math.exp(-(stride**2))
    constant = math.log(spacing / (noise * math.sqrt(2 * math.pi)))
    logs = np.empty(size)
    terms = np.empty(len(law.weights))
    best = 0
    for n in range(size):
        gap = (start + n * spacing - persistence * law.start) / noise
        best, _, _, total = _sources(law, stride, gap, bend, best, terms)
        logs[n] = constant + math.log(total) - (gap - best * stride) ** 2 / 2
    return logs


@kernel
def smooth_back(filtered: Law, persistence: float, noise: float, later: Law) -> tuple[Law, float]:
    """Return a step's law given all data, from that of the next step, and the expectation of the two's product."""
    stride = persistence * filtered.spacing / noise
    bend = math.exp(-(stride**2))
    weights = np.zeros(len(filtered.weights))
    terms = np.empty(len(filtered.weights))
    product = 0.0
    best = 0
    for n in range(len(later.weights)):
        if later.weights[n] > 1e-20:
            target = later.start + n * later.spacing
            gap = (target - persistence * filtered.start) / noise
            best, low, high, total = _sources(filtered, stride, gap, bend, best, terms)
            share = later.weights[n] / total
            position = 0.0
            for m in range(low, high + 1):
                weights[m] += share * terms[m]
                position += m * terms[m]
            product += later.weights[n] * target * (filtered.start + position / total * filtered.spacing)
    return Law(filtered.start, filtered.spacing, weights), product


@kernel
def quantiles(law: Law, levels: Floats) -> Floats:
    """Return the quantiles at some `levels`."""
    if len(law.weights) < 4:
        return np.full(len(levels), moments(law)[0])
    points, masses = _cumulative(law)
    return np.asarray(np.interp(levels * masses[-1], masses, points))


def distribution(law: Law, values: Floats) -> Floats:
    """Return the chance of each of some `values` or less."""
    if len(law.weights) < 4:
        return np.asarray(values >= moments(law)[0], float)
    points, masses = _cumulative(law)
    return np.asarray(np.interp(values, points, masses / masses[-1]))


@kernel
def _cumulative(law: Law) -> tuple[Floats, Floats]:
    """Return finer points, and a multiple of the mass up to each. The log density is taken to be the local cubic."""
    parts = 16
    size = len(law.weights)
    logs = np.log(law.weights + 1e-30)
    masses = np.zeros((size - 1) * parts + 1)
    for n in range(size - 1):
        if max(law.weights[n], law.weights[n + 1]) > 1e-12:
            m = min(max(n - 1, 0), size - 4)
            # These are the forward differences of Newton's interpolation formula.
            first = logs[m + 1] - logs[m]
            second = logs[m + 2] - 2 * logs[m + 1] + logs[m]
            third = logs[m + 3] - 3 * logs[m + 2] + 3 * logs[m + 1] - logs[m]
            for part in range(parts):
                u = n - m + (part + 0.5) / parts
                value = logs[m] + u * (first + (u - 1) / 2 * (second + (u - 2) / 3 * third))
                masses[n * parts + part + 1] = math.exp(min(value, max(logs[n], logs[n + 1]) + 1))
    return law.start + law.spacing / parts * np.arange(len(masses)), np.cumsum(masses)
