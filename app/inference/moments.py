"""The chain of `occupancy.py` in a large population, where the mean and the covariance of its vector say enough.

A law is [1 + d, d]: the mean, and then the covariance. They move by van Kampen's linear noise approximation, which is
exact for independent individuals. A number of exits is beta-binomial with its mean and variance, and a law is
conditioned on it linearly. Shocks are far from normal, so a `Mixture` keeps one law for each number of them.
A motion's `ever` bounds the sizes, so it must be set even where no rate depends on it.
"""

import math
from typing import NamedTuple

import numpy as np

from app.core.arrays import Bools, Floats
from app.core.compiled import kernel
from app.inference.occupancy import Motion

STRIDE_YEARS = 0.25
"""Shocks fall in the middle of strides that are no longer than this."""
_MOVES_A_STEP = 0.3
_NEGLIGIBLE = 1e-14
_TINY = 1e-300


class Mixture(NamedTuple):
    """By the number of shocks so far."""

    chances: Floats
    """[J]"""
    laws: Floats
    """[J, 1 + d, d]"""


# The kernels are written with loops, since numba takes many seconds to compile arithmetic on whole arrays.
@kernel
def _with_total(law: Floats) -> Floats:
    """Return [d] the covariance of each class's size with the total."""
    return np.array([law[1 + i].sum() for i in range(law.shape[1])])


@kernel
def _add_multiple(target: Floats, multiple: float, other: Floats) -> Floats:
    for i in range(target.shape[0]):
        for j in range(target.shape[1]):
            target[i, j] += multiple * other[i, j]
    return target


@kernel
def _keep_possible(law: Floats, most: float) -> None:
    """Hold a law to what sizes from 0 to `most` can have. In a small population, the approximation can leave that."""
    classes = law.shape[1]
    for i in range(classes):
        law[0, i] = min(max(law[0, i], 0.0), most)
        law[1 + i, i] = min(max(law[1 + i, i], 0.0), law[0, i] * (most - law[0, i]))
    for i in range(classes):
        for j in range(classes):
            bound = math.sqrt(law[1 + i, i] * law[1 + j, j])
            law[1 + i, j] = min(max(law[1 + i, j], -bound), bound)


@kernel
def resized(law: Floats, size: float, entering: Floats) -> Floats:
    """Add entrants, whose classes have the chances `entering`, or remove random individuals, to reach a size."""
    classes = law.shape[1]
    total = law[0].sum()
    shares = np.array([entering[i] if size >= total else law[0, i] / total for i in range(classes)])
    kept = 1.0 if size >= total else size / total
    drawn = size - total if size >= total else size * (1 - kept)
    # The total is known from now on, so its covariances are taken out.
    with_total = _with_total(law)
    after = np.empty_like(law)
    for i in range(classes):
        after[0, i] = law[0, i] + (size - total) * shares[i]
        for j in range(classes):
            covariance = law[1 + i, j] - shares[i] * with_total[j] - shares[j] * with_total[i]
            covariance += shares[i] * shares[j] * with_total.sum()
            after[1 + i, j] = kept**2 * covariance + drawn * shares[i] * ((i == j) - shares[j])
    _keep_possible(after, size)
    return after


@kernel
def _change(law: Floats, motion: Motion) -> tuple[Floats, float]:
    """Return the law's rate of change, and a bound on the rate at which a class is left."""
    classes = law.shape[1]
    total = weighted = 0.0
    for i in range(classes):
        total += law[0, i]
        weighted += motion.contagion[i] * law[0, i]
    total = max(total, 1.0)
    breeding = motion.contagion[classes] / max(motion.ever, 1.0)
    highest = float(1 + motion.contagion[:classes].max() + motion.contagion[classes])
    multiple = min(max(float(1 + weighted / total + breeding * (motion.ever - total)), 1.0), highest)

    # [d] the covariance of each class's size with the multiple.
    with_multiple = np.zeros(classes)
    for i in range(classes):
        for k in range(classes):
            with_multiple[i] += law[1 + i, k] * ((motion.contagion[k] - weighted / total) / total - breeding)
        size = max(float(law[0, i]), 0.0)
        with_multiple[i] = min(max(with_multiple[i], size * (1 - multiple)), size * (highest - multiple))

    change = np.zeros_like(law)
    fastest = _TINY
    for i in range(classes):
        for j in range(classes + 1):
            if i == j or motion.rates[i, j] == 0:
                continue
            downward = motion.rates[i, j] if j > i else 0.0
            rate = motion.rates[i, j] + downward * (multiple - 1)
            fastest = max(fastest, -motion.rates[i, i] * max(multiple, highest / 3))
            flow = max(rate * law[0, i] + downward * with_multiple[i], 0.0)
            change[0, i] -= flow
            change[1 + i, i] += flow
            if j < classes:
                change[0, j] += flow
                change[1 + j, j] += flow
                change[1 + i, j] -= flow
                change[1 + j, i] -= flow
            for k in range(classes):
                with_flow = rate * law[1 + i, k] + downward * law[0, i] * with_multiple[k]
                change[1 + i, k] -= with_flow
                change[1 + k, i] -= with_flow
                if j < classes:
                    change[1 + j, k] += with_flow
                    change[1 + k, j] += with_flow
    return change, fastest


@kernel
def _flow(law: Floats, motion: Motion, years: float) -> None:
    """Move a law in place without shocks, by the classical Runge-Kutta steps."""
    while years > 0:
        slope, fastest = _change(law, motion)
        step = min(years, _MOVES_A_STEP / fastest)
        start = law.copy()
        _add_multiple(law, step / 6, slope)
        for reach, weight in ((1 / 2, 1 / 3), (1 / 2, 1 / 3), (1.0, 1 / 6)):
            slope, _ = _change(_add_multiple(start.copy(), step * reach, slope), motion)
            _add_multiple(law, step * weight, slope)
        _keep_possible(law, motion.ever)
        years -= step


@kernel
def _add(chance: float, law: Floats, sums: Floats) -> None:
    """Add a law's first two moments about zero to `sums`, with a weight."""
    for i in range(law.shape[1]):
        sums[0, i] += chance * law[0, i]
        for j in range(law.shape[1]):
            sums[1 + i, j] += chance * (law[1 + i, j] + law[0, i] * law[0, j])


@kernel
def _centre(sums: Floats, chance: float) -> Floats:
    """Turn what `_add` has summed, whose weights come to `chance`, into its law in place."""
    for i in range(sums.shape[1]):
        sums[0, i] /= max(chance, _TINY)
    for i in range(sums.shape[1]):
        for j in range(sums.shape[1]):
            sums[1 + i, j] = sums[1 + i, j] / max(chance, _TINY) - sums[0, i] * sums[0, j]
    return sums


@kernel
def merged(mixture: Mixture) -> Floats:
    if len(mixture.chances) == 1:
        return np.asarray(mixture.laws[0].copy())
    sums = np.zeros_like(mixture.laws[0])
    for n in range(len(mixture.chances)):
        _add(mixture.chances[n], mixture.laws[n], sums)
    return _centre(sums, mixture.chances.sum())


@kernel
def _shocked(mixture: Mixture, expected: float, chance: float) -> Mixture:
    """Add a Poisson number of shocks. Those numbers whose chance stays negligible are left out."""
    most = int(expected + 8 * math.sqrt(expected) + 6)
    chances = np.zeros(len(mixture.chances) + most)
    sums = np.zeros((len(chances), *mixture.laws.shape[1:]))
    for shocks in range(most + 1):
        poisson = math.exp(shocks * math.log(expected) - expected - math.lgamma(shocks + 1))
        kept = (1 - chance) ** shocks
        for earlier in range(len(mixture.chances)):
            law = mixture.laws[earlier].copy()
            for i in range(law.shape[1]):
                law[0, i] *= kept
                for j in range(law.shape[1]):
                    law[1 + i, j] *= kept**2
                law[1 + i, i] += (1 - kept) * law[0, i]
            chances[earlier + shocks] += poisson * mixture.chances[earlier]
            _add(poisson * mixture.chances[earlier], law, sums[earlier + shocks])
    count = len(chances)
    while count > 1 and chances[count - 1] < _NEGLIGIBLE:
        count -= 1
    for n in range(count):
        _centre(sums[n], chances[n])
    return Mixture(chances[:count].copy(), sums[:count].copy())


@kernel
def certain(law: Floats) -> Mixture:
    return Mixture(np.ones(1), law.copy().reshape((1, *law.shape)))


@kernel
def advanced(mixture: Mixture, motion: Motion, years: float) -> Mixture:
    """Return the mixture some years later."""
    mixture = Mixture(mixture.chances.copy(), mixture.laws.copy())
    if motion.shock_rate == 0 or years <= 0:
        for n in range(len(mixture.laws)):
            _flow(mixture.laws[n], motion, years)
        return mixture
    strides = max(math.ceil(years / STRIDE_YEARS - 1e-9), 1)
    for stride in range(strides + 1):
        for n in range(len(mixture.laws)):
            if mixture.chances[n] > _NEGLIGIBLE:
                _flow(mixture.laws[n], motion, years / strides * (0.5 if stride == 0 or stride == strides else 1.0))
        if stride < strides:
            mixture = _shocked(mixture, motion.shock_rate * years / strides, motion.shock_chance)
    return mixture


@kernel
def log_chance_of_exits(exits: float, size: float, law: Floats) -> float:
    """Return the log chance that so many have left a population that had this `size`, and now has this `law`."""
    share = min(max(1 - law[0].sum() / size, 1e-15), 1 - 1e-15)
    excess = law[1:].sum() / (size * share * (1 - share)) - 1
    log_ways = math.lgamma(size + 1) - math.lgamma(exits + 1) - math.lgamma(size - exits + 1)
    if excess < 1e-5 or size < 2:
        return log_ways + exits * math.log(share) + (size - exits) * math.log1p(-share)
    strength = max((size - 1) / excess - 1, 1e-3)
    a, b = share * strength, (1 - share) * strength
    log_rises = math.lgamma(a + exits) - math.lgamma(a) + math.lgamma(b + (size - exits)) - math.lgamma(b)
    return log_ways + log_rises - math.lgamma(strength + size) + math.lgamma(strength)


@kernel
def chances_of_exits(mixture: Mixture, size: int) -> Floats:
    """Return the chance of each number of exits, from none to all, of a population that had this `size`."""
    chances = np.zeros(size + 1)
    for n in range(len(mixture.chances)):
        if mixture.chances[n] > _NEGLIGIBLE:
            law = mixture.laws[n]
            expected = min(max(size - law[0].sum(), 0.0), size)
            variance = max(law[1:].sum(), expected * (1 - expected / size))
            # The tails of an overdispersed count fall off like a geometric one.
            reach = 12 * math.sqrt(variance) + 30 * max(variance / max(min(expected, size - expected), 1.0), 1.0)
            for exits in range(int(max(expected - reach, 0)), int(min(expected + reach, size)) + 1):
                chances[exits] += mixture.chances[n] * math.exp(log_chance_of_exits(float(exits), float(size), law))
    return chances


@kernel
def _condition_on(law: Floats, total: float) -> None:
    classes = law.shape[1]
    with_total = _with_total(law)
    variance = max(with_total.sum(), 1e-12)
    surprise = total - law[0].sum()
    for i in range(classes):
        # Far more exits than were expected can ask more of a class than it holds.
        law[0, i] = max(law[0, i] + with_total[i] / variance * surprise, 1e-12 * law[0, i], _TINY)
        for j in range(classes):
            law[1 + i, j] -= with_total[i] * with_total[j] / variance
    rescaling = total / law[0].sum()
    for i in range(classes):
        law[0, i] *= rescaling
    _keep_possible(law, total)


@kernel
def conditioned(law: Floats, motion: Motion, exits: float, years: float) -> tuple[Floats, float]:
    """Move a law whose total is known over some years with so many exits. Also return the log of their chance."""
    size = float(round(law[0].sum()))
    if size == 0:
        return law, 0.0
    chances, laws = advanced(certain(law), motion, years)
    logs = [math.log(max(chances[n], _TINY)) + log_chance_of_exits(exits, size, laws[n]) for n in range(len(laws))]
    peak = max(logs)
    for n in range(len(laws)):
        chances[n] = math.exp(logs[n] - peak)
        _condition_on(laws[n], size - exits)
    return merged(Mixture(chances, laws)), peak + math.log(chances.sum())


@kernel
def log_likelihood(motion: Motion, entering: Floats, years: float, periods: Floats, is_observed: Bools) -> float:
    """Filter from an empty population. `periods` [T, 3] has each one's opening size, that less leavers, and exits."""
    law = np.zeros((1 + len(entering), len(entering)))
    total = exits_so_far = 0.0
    for t in range(len(periods)):
        if is_observed[t]:
            opening, size, exits = periods[t, 0], periods[t, 1], periods[t, 2]
            motion = Motion(motion.rates, motion.contagion, exits_so_far + size, motion.shock_rate, motion.shock_chance)
            law, evidence = conditioned(resized(resized(law, opening, entering), size, entering), motion, exits, years)
            total += evidence
            exits_so_far += exits
        else:
            law = merged(advanced(certain(law), motion, years))
    return total
