"""The chain of how many of a set of like individuals are in each of d classes, as they move and exit.

Occupancy vectors are ranked by their total first, so each total is one run of ranks, and the ranks of a small
population are the same in a larger one.
"""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy import special

from app.core.arrays import Floats, Ints
from app.core.compiled import kernel


class Motion(NamedTuple):
    rates: Floats
    """[d, d + 1] each individual's, with exits last."""
    contagion: Floats
    """[d + 1] Rates to later classes, and of exit, are multiplied by 1 + contagion · shares.

    The shares are each class's among those present, and lastly that of those who have exited among `ever`.
    """
    ever: float
    """The number of those present and those who have exited."""
    shock_rate: float
    shock_chance: float
    """A shock takes each individual with this chance."""


class Space(NamedTuple):
    states: Ints
    """[S, d] every occupancy vector up to some total."""
    targets: Ints
    """[S, d, d + 1] the rank after one individual goes from a class to another, or exits."""


def states_below(total: int, classes: int) -> int:
    """Count the vectors with a smaller total, which is the first rank of this one."""
    return math.comb(total + classes - 1, classes)


def rank(states: Ints) -> Ints:
    """Return each occupancy vector's position in the order of all of them."""
    sums = states.cumsum(axis=-1)
    ranks = np.zeros(states.shape[:-1], np.int64)
    for j in range(1, states.shape[-1] + 1):
        term = np.ones_like(ranks)
        for m in range(j):
            term = term * (sums[..., j - 1] + m) // (m + 1)
        ranks += term
    return ranks


@lru_cache(maxsize=4)
def space(total: int, classes: int) -> Space:
    """List every occupancy vector up to a total, with the rank to which each jump leads."""
    states = np.arange(total + 1)[:, None]
    for _ in range(classes - 1):
        room = total + 1 - states.sum(axis=1)
        # Each vector so far is repeated with every count that the next class has room for.
        next_class = np.arange(room.sum()) - np.repeat(room.cumsum() - room, room)
        states = np.column_stack([np.repeat(states, room, axis=0), next_class])
    states = states[np.argsort(rank(states))]
    units = np.eye(classes + 1, classes, dtype=np.int64)
    targets = [
        [rank(np.maximum(states - leaves, 0) + arrives * (states @ leaves > 0)[:, None]) for arrives in units]
        for leaves in units[:-1]
    ]
    return Space(states, np.ascontiguousarray(np.transpose(targets, (2, 0, 1))))


def multinomial(states: Ints, total: int, chances: Floats) -> Floats:
    """Return the law of `total` independent individuals, each in a class with its chance and otherwise gone."""
    counts = np.column_stack([states, total - states.sum(axis=1)])
    logs = special.xlogy(counts, np.append(chances, max(1 - chances.sum(), 0))) - special.gammaln(counts + 1)
    return np.asarray(np.exp(special.gammaln(total + 1) + logs.sum(axis=1)))


def log_binomial(hits: Floats | Ints | int, trials: Floats | Ints | int, chance: Floats | float) -> Floats:
    """Return the log of the binomial probability, which is minus infinity for more hits than trials."""
    misses = trials - hits
    log_ways = special.gammaln(trials + 1) - special.gammaln(hits + 1) - special.gammaln(np.maximum(misses, -1) + 1)
    return np.asarray(log_ways + special.xlogy(hits, chance) + special.xlog1py(np.maximum(misses, 0), -chance))


def flows(states: Ints, motion: Motion) -> Floats:
    """Return [S, d, d + 1] the rate of each jump of one individual."""
    multiples = _multiples(states, motion)[:, None, None]
    return np.asarray(states[:, :, None] * (np.tril(motion.rates, -1) + multiples * np.triu(motion.rates, 1)))


@kernel
def _multiples(states: Ints, motion: Motion) -> Floats:
    return np.array([_multiple(state, motion) for state in states])


@kernel
def _multiple(state: Ints, motion: Motion) -> float:
    total = weighted = 0.0
    for i in range(len(state)):
        total += state[i]
        weighted += motion.contagion[i] * state[i]
    exited = max(motion.ever - total, 0.0) / max(motion.ever, 1.0)
    return float(1 + weighted / max(total, 1.0) + motion.contagion[-1] * exited)


def evolve(law: Floats, first: int, within: Space, motion: Motion, years: float, steps: float | None) -> Floats:
    """Carry a `law` on the ranks from `first` forward by some years. Mass that falls below that rank is dropped.

    In continuous time this is the linear equation 9 of the paper, solved by uniformisation. With a number of
    `steps` it is the discrete chain of equation 10, which makes at most one jump a step.
    """
    states, targets = (array[first : first + len(law)] for array in within)
    within = Space(states, targets - first)
    jumps = flows(states, motion)
    leaving = jumps.sum(axis=(1, 2)) + motion.shock_rate
    sizes = np.arange(states.max() + 1 if motion.shock_rate else 0)
    taken = np.exp(log_binomial(sizes, sizes[:, None], motion.shock_chance))

    def mix_powers(law: Floats, step_years: Floats, weights: Floats) -> Floats:
        chances = jumps * step_years[:, None, None]
        return _mix_powers(law, within, chances, motion.shock_rate * step_years, taken, weights)

    if steps is None:
        fastest = max(leaving.max(), 1e-12)
        # Enough jumps to cross all the totals, however unlikely that is.
        count = fastest * years + states[-1].sum() - states[0].sum()
        numbers = np.arange(int(count + 10 * math.sqrt(count) + 20))
        weights = np.exp(special.xlogy(numbers, fastest * years) - fastest * years - special.gammaln(numbers + 1))
        return mix_powers(law, np.full(len(law), 1 / fastest), np.trim_zeros(weights, "b"))
    step_years = years / steps
    last_step_years = steps % 1 * years / steps
    for count, length in ((int(steps), step_years), (1, last_step_years)):
        only_last_power = np.eye(1, count + 1, count)[0]
        law = mix_powers(law, -np.expm1(-length * leaving) / np.maximum(leaving, 1e-300), only_last_power)
    return law


@kernel
def _mix_powers(law: Floats, within: Space, chances: Floats, shocks: Floats, taken: Floats, weights: Floats) -> Floats:
    """Return Σ weights[n] · (the law after n steps of a chain).

    In a step it jumps with `chances` [S, d, d + 1], has a shock with the chances `shocks` [S], and otherwise stays.
    """
    targets = within.targets
    mixed: Floats = weights[0] * law
    current = law.copy()
    for weight in weights[1:]:
        following = _after_shock(current * shocks, within, taken) if len(taken) else np.zeros_like(current)
        for s in range(len(current)):
            if current[s] > 1e-300:
                stays = 1.0 - shocks[s]
                for i in range(chances.shape[1]):
                    for j in range(chances.shape[2]):
                        stays -= chances[s, i, j]
                        if chances[s, i, j] > 0 and targets[s, i, j] >= 0:
                            following[targets[s, i, j]] += current[s] * chances[s, i, j]
                following[s] += current[s] * max(stays, 0.0)
        current = following
        mixed += weight * current
    return mixed


@kernel
def _after_shock(law: Floats, within: Space, taken: Floats) -> Floats:
    """Thin one class after another. Of n individuals, a shock takes k with the chance `taken[n, k]`."""
    for i in range(within.states.shape[1]):
        thinned = np.zeros_like(law)
        for s in range(len(law)):
            target = s if law[s] > 1e-300 else -1
            for k in range(within.states[s, i] + 1):
                if target < 0:
                    break
                thinned[target] += law[s] * taken[within.states[s, i], k]
                target = within.targets[target, i, -1]
        law = thinned
    return law


@kernel
def _pick(weights: Floats, total: float) -> int:
    """Draw an index in proportion to its weight, among the positive weights, which sum to `total`."""
    remaining = np.random.random() * total  # noqa: NPY002  numba's generator is per thread, and seeded below.
    chosen = 0
    for n in range(len(weights)):
        if weights[n] > 0:
            remaining -= weights[n]
            chosen = n
            if remaining < 0:
                break
    return chosen


@kernel
def _run(state: Ints, motion: Motion, years: float, exits: bool, jumps: Floats) -> float:
    """Move one vector jump by jump, without shocks, and with or without exits. Return the integral of the rate of exit.

    `jumps` [d · (d + 1)] is left holding the rates at the end, with those of exit negated unless they are simulated.
    """
    size = len(state)
    integral = 0.0
    while True:
        multiple = _multiple(state, motion)
        total = exiting = 0.0
        for i in range(size):
            for j in range(size + 1):
                rate = 0.0 if i == j else state[i] * motion.rates[i, j] * (multiple if j > i else 1.0)
                exiting += rate if j == size else 0.0
                jumps[i * (size + 1) + j] = rate if exits or j < size else -rate
                total += rate if exits or j < size else 0.0
        wait = np.random.exponential(1 / total) if total > 0 else np.inf  # noqa: NPY002
        integral += exiting * min(wait, years)
        if wait >= years:
            return integral
        years -= wait
        origin, target = divmod(_pick(jumps, total), size + 1)
        state[origin] -= 1
        if target < size:
            state[target] += 1


@kernel
def run_given_exits(states: Ints, motion: Motion, years: float, exits: int, seed: int) -> Floats:
    """Move each of `states` [N, d] in place, forcing a number of exits at uniform times. Return the log weights."""
    np.random.seed(seed)  # noqa: NPY002
    size = states.shape[1]
    logs = np.full(len(states), exits * math.log(years) - math.lgamma(exits + 1))
    jumps = np.empty(size * (size + 1))
    for n in range(len(states)):
        years_left = years
        for remaining in range(exits, 0, -1):
            wait = years_left * (1 - np.random.random() ** (1 / remaining))  # noqa: NPY002  The first of that many uniforms.
            logs[n] -= _run(states[n], motion, years=wait, exits=False, jumps=jumps)
            exiting = -jumps[size :: size + 1]
            logs[n] += math.log(exiting.sum()) if exiting.sum() > 0 else -np.inf
            origin = _pick(exiting, exiting.sum()) if exiting.sum() > 0 else int(states[n].argmax())
            states[n, origin] -= 1
            years_left -= wait
        logs[n] -= _run(states[n], motion, years=years_left, exits=False, jumps=jumps)
    return logs


@kernel
def run_freely(states: Ints, motion: Motion, years: float, seed: int) -> Floats:
    """Move each of `states` in place. Return each one's integrated rate of exit, whose mean is that of its exits."""
    np.random.seed(seed)  # noqa: NPY002
    size = states.shape[1]
    expected = np.empty(len(states))
    jumps = np.empty(size * (size + 1))
    for n in range(len(states)):
        expected[n] = _run(states[n], motion, years=years, exits=True, jumps=jumps)
    return expected
