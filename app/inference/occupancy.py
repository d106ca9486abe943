"""The chain of how many of a set of like individuals are in each of d classes, as they move and exit.

`rates` [d, d + 1] are each individual's, with exits last. Rates to later classes, and of exit, are multiplied by
1 + contagion · (the share in the last class). Occupancy vectors are ranked by their total first, so each total is one
run of ranks, and the ranks of a small population are the same in a larger one.
"""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy import special

from app.core.arrays import Floats, Ints
from app.core.compiled import kernel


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


def flows(states: Ints, rates: Floats, contagion: float) -> Floats:
    """Return [S, d, d + 1] the rate of each jump."""
    multiple = 1 + contagion * states[:, -1] / np.maximum(states.sum(axis=1), 1)
    return np.asarray(states[:, :, None] * (np.tril(rates, -1) + multiple[:, None, None] * np.triu(rates, 1)))


def evolve(
    law: Floats, first: int, within: Space, rates: Floats, contagion: float, years: float, steps: float | None
) -> Floats:
    """Carry a `law` on the ranks from `first` forward by some years. Mass that falls below that rank is dropped.

    In continuous time this is the linear equation 9 of the paper, solved by uniformisation. With a number of
    `steps` it is the discrete chain of equation 10, which makes at most one jump a step.
    """
    states, targets = (array[first : first + len(law)] for array in within)
    jumps = flows(states, rates, contagion)
    leaving = jumps.sum(axis=(1, 2))
    if steps is None:
        fastest = max(leaving.max(), 1e-12)
        # Enough jumps to cross all the totals, however unlikely that is.
        count = fastest * years + states[-1].sum() - states[0].sum()
        numbers = np.arange(int(count + 10 * math.sqrt(count) + 20))
        weights = np.exp(special.xlogy(numbers, fastest * years) - fastest * years - special.gammaln(numbers + 1))
        return _mix_powers(law, jumps / fastest, targets - first, weights)
    step_years = years / steps
    last_step_years = steps % 1 * years / steps
    for count, length in ((int(steps), step_years), (1, last_step_years)):
        chances = jumps * (-np.expm1(-length * leaving) / np.maximum(leaving, 1e-300))[:, None, None]
        only_last_power = np.eye(1, count + 1, count)[0]
        law = _mix_powers(law, chances, targets - first, only_last_power)
    return law


@kernel
def _mix_powers(law: Floats, chances: Floats, targets: Ints, weights: Floats) -> Floats:
    """Return Σ weights[n] · (the law after n steps of the chain that jumps with `chances`, and otherwise stays)."""
    mixed: Floats = weights[0] * law
    current = law.copy()
    for weight in weights[1:]:
        following = np.zeros_like(current)
        for s in range(len(current)):
            if current[s] > 1e-300:
                stays = 1.0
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
def _run(state: Ints, rates: Floats, contagion: float, years: float, exits: bool, jumps: Floats) -> float:
    """Move one vector jump by jump, with or without exits. Return the integral of the rate of exit.

    `jumps` [d · (d + 1)] is left holding the rates at the end, with those of exit negated unless they are simulated.
    """
    size = len(state)
    integral = 0.0
    while True:
        multiple = 1 + contagion * state[-1] / max(state.sum(), 1)
        total = exiting = 0.0
        for i in range(size):
            for j in range(size + 1):
                rate = 0.0 if i == j else state[i] * rates[i, j] * (multiple if j > i else 1.0)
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
def run_given_exits(states: Ints, rates: Floats, contagion: float, years: float, exits: int, seed: int) -> Floats:
    """Move each of `states` [N, d] in place, forcing a number of exits at uniform times. Return the log weights."""
    np.random.seed(seed)  # noqa: NPY002
    size = states.shape[1]
    logs = np.full(len(states), exits * math.log(years) - math.lgamma(exits + 1))
    jumps = np.empty(size * (size + 1))
    for n in range(len(states)):
        years_left = years
        for remaining in range(exits, 0, -1):
            wait = years_left * (1 - np.random.random() ** (1 / remaining))  # noqa: NPY002  The first of that many uniforms.
            logs[n] -= _run(states[n], rates, contagion, years=wait, exits=False, jumps=jumps)
            exiting = -jumps[size :: size + 1]
            logs[n] += math.log(exiting.sum()) if exiting.sum() > 0 else -np.inf
            origin = _pick(exiting, exiting.sum()) if exiting.sum() > 0 else int(states[n].argmax())
            states[n, origin] -= 1
            years_left -= wait
        logs[n] -= _run(states[n], rates, contagion, years=years_left, exits=False, jumps=jumps)
    return logs


@kernel
def run_freely(states: Ints, rates: Floats, contagion: float, years: float, seed: int) -> Floats:
    """Move each of `states` in place. Return each one's integrated rate of exit, whose mean is that of its exits."""
    np.random.seed(seed)  # noqa: NPY002
    size = states.shape[1]
    expected = np.empty(len(states))
    jumps = np.empty(size * (size + 1))
    for n in range(len(states)):
        expected[n] = _run(states[n], rates, contagion, years=years, exits=True, jumps=jumps)
    return expected
