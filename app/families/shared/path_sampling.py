"""Products of matrices along forced and sampled paths of a hidden state. A leading axis runs over the paths."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from fractions import Fraction
from functools import partial
from itertools import groupby
from typing import TypeVar

import numpy as np

from app.core.arrays import Floats, Ints

Value = TypeVar("Value")
Piece = tuple[Fraction, Callable[[Fraction], Floats]]
"""A number of periods in which the state stands still, and the matrices over any part of them."""


def along(pieces: Iterable[Piece], steps: Sequence[Fraction]) -> Iterator[Floats]:
    """The product up to each of the rising horizons."""
    product, done, left = None, Fraction(0), list(reversed(steps))
    for length, over in pieces if left else ():
        while left[-1] <= done + length:
            last = over(left.pop() - done)
            yield last if product is None else product @ last
            if not left:
                return
        product, done = over(length) if product is None else product @ over(length), done + length


def forced_then_free(
    held: Sequence[Value],
    over: Callable[[Value, Fraction], Floats],
    free: Callable[[Sequence[Fraction]], Iterable[Floats]],
    steps: Sequence[Fraction],
) -> Iterator[Floats]:
    """The state is `held` at one value a period. `free` gives the matrices over horizons counted from the last."""
    runs = [(Fraction(len(list(run))), partial(over, value)) for value, run in groupby(held)]
    yield from along(runs, [count for count in steps if count <= len(held)])
    if later := [count - len(held) for count in steps if count > len(held)]:
        before = next(along(runs, [Fraction(len(held))])) if held else None
        yield from (matrices if before is None else before @ matrices for matrices in free(later))


def first_then(
    first: Piece, later: Callable[[Sequence[Fraction]], Iterable[Floats]], steps: Sequence[Fraction]
) -> Iterator[Floats]:
    """Put one piece, which may be empty, before a future whose horizons `later` counts from the piece's end."""
    length, over = first
    yield from (over(periods) for periods in steps if periods <= length)
    if later_steps := [periods - length for periods in steps if periods > length]:
        before = over(length) if length else None
        yield from (matrices if before is None else before @ matrices for matrices in later(later_steps))


def spread(count: int, step: int, seed: int = 0) -> Floats:
    """Evenly spaced uniforms, in an order that the step and the seed fix. So a forecast is the same on every call."""
    return (np.random.default_rng([step, seed]).permutation(count) + 0.5) / count


def pick(laws: Floats, uniforms: Floats) -> Ints:
    """For each uniform, a state from its row of `laws` [N, K], or from the one law [K]."""
    ladder = laws.cumsum(axis=-1)
    return np.asarray((ladder < uniforms[:, None] * ladder[..., -1:]).sum(axis=-1))


def chains(law: Floats, switchings: Iterable[Floats], count: int, seed: int) -> Iterator[Ints]:
    """[N] the states after each switch, from a state drawn by `law`."""
    states = pick(law, spread(count, 0, seed))
    for step, switching in enumerate(switchings, 1):
        # Dealing the even uniforms out state by state keeps each state's share of paths close to its chance.
        uniforms, random = np.empty(count), np.random.default_rng([step, seed])
        for state in np.unique(states):
            among = np.flatnonzero(states == state)
            uniforms[among] = (random.permutation(len(among)) + random.random()) / len(among)
        states = pick(switching[states], uniforms)
        yield states
