"""Products of matrices along forced and sampled paths of a hidden state. A leading axis runs over the paths."""

from collections import deque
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


def product_along(pieces: Iterable[Piece], steps: Sequence[Fraction]) -> Iterator[Floats]:
    """Yield the product of the pieces' matrices up to each of the rising horizons."""
    pending = deque(steps)
    if not pending:
        return
    product = None
    elapsed = Fraction(0)
    for length, matrices_over in pieces:
        while pending[0] <= elapsed + length:
            yield _extend(product, matrices_over(pending.popleft() - elapsed))
            if not pending:
                return
        product = _extend(product, matrices_over(length))
        elapsed += length


def forced_then_free(
    forced: Sequence[Value],
    matrix_at: Callable[[Value, Fraction], Floats],
    free: Callable[[Sequence[Fraction]], Iterable[Floats]],
    steps: Sequence[Fraction],
) -> Iterator[Floats]:
    """Yield the matrices over each horizon, when the state takes one `forced` value a period and then runs freely.

    `matrix_at` gives the matrix over some periods at one value. `free` counts its horizons from the last forced period.
    """
    runs = [(Fraction(len(list(run))), partial(matrix_at, value)) for value, run in groupby(forced)]
    length = len(forced)
    yield from product_along(runs, [periods for periods in steps if periods <= length])
    if free_steps := [periods - length for periods in steps if periods > length]:
        before = next(product_along(runs, [Fraction(length)])) if forced else None
        yield from (_extend(before, matrices) for matrices in free(free_steps))


def first_then(
    first: Piece, later: Callable[[Sequence[Fraction]], Iterable[Floats]], steps: Sequence[Fraction]
) -> Iterator[Floats]:
    """Put one piece, which may be empty, before a future whose horizons `later` counts from the piece's end."""
    length, matrices_over = first
    yield from (matrices_over(periods) for periods in steps if periods <= length)
    if later_steps := [periods - length for periods in steps if periods > length]:
        before = matrices_over(length) if length else None
        yield from (_extend(before, matrices) for matrices in later(later_steps))


def _extend(product: Floats | None, matrices: Floats) -> Floats:
    """Multiply a product by further matrices. None stands for the empty product."""
    return matrices if product is None else product @ matrices


def stratified_uniforms(count: int, step: int, seed: int = 0) -> Floats:
    """Return evenly spaced uniforms in an order that `step` and `seed` fix, so that a forecast repeats exactly."""
    return (np.random.default_rng([step, seed]).permutation(count) + 0.5) / count


def _pick_states(laws: Floats, uniforms: Floats) -> Ints:
    """Return for each uniform a state from its row of `laws` [N, K], or from the one law [K]."""
    cumulative = laws.cumsum(axis=-1)
    return np.asarray((cumulative < uniforms[:, None] * cumulative[..., -1:]).sum(axis=-1))


def chains(law: Floats, switchings: Iterable[Floats], count: int, seed: int) -> Iterator[Ints]:
    """Yield the states [N] of `count` paths after each switch. Each path starts from a state drawn by `law`."""
    states = _pick_states(law, stratified_uniforms(count, 0, seed))
    for step, switching in enumerate(switchings, 1):
        # Dealing the even uniforms out state by state keeps each state's share of paths close to its chance.
        random = np.random.default_rng([step, seed])
        uniforms = np.empty(count)
        for state in np.unique(states):
            paths = np.flatnonzero(states == state)
            uniforms[paths] = (random.permutation(len(paths)) + random.random()) / len(paths)
        states = _pick_states(switching[states], uniforms)
        yield states
