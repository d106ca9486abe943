"""Transition matrices over many periods, as products of the matrices of single ones."""

import math
from collections.abc import Iterable, Iterator, Sequence
from fractions import Fraction

import numpy as np

from app.core.arrays import Floats


def interpolate(whole: Iterator[Floats], steps: Sequence[Fraction]) -> Floats:
    """Return what `interpolated` yields, as one array with a leading axis of horizons."""
    return np.array(list(interpolated(whole, steps)))


def interpolated(whole: Iterator[Floats], steps: Sequence[Fraction]) -> Iterator[Floats]:
    """Pick rising horizons from the matrices over 1, 2, ... periods, linearly between whole numbers."""
    after = next(whole)
    before = np.eye(after.shape[-1])
    reached = 1
    for horizon in steps:
        while reached < math.ceil(horizon):
            before = after
            after = next(whole)
            reached += 1
        overshoot = float(reached - horizon)
        yield overshoot * before + (1 - overshoot) * after


def powers(matrix: Floats) -> Iterator[Floats]:
    """Yield the matrix, its square, its cube, and so on."""
    product = matrix
    while True:
        yield product
        product = product @ matrix


def expected_products(law: Floats, switchings: Iterable[Floats], matrices: Floats) -> Iterator[Floats]:
    """Yield the expected product of `matrices` [K, R, R] over 1, 2, ... periods of a chain that starts from `law`.

    A power of the expected matrix would lose the clustering of bad periods.
    """
    joint = law[:, None, None] * matrices
    for switching in switchings:
        yield joint.sum(axis=0)
        switched = switching.T @ joint.reshape(len(law), -1)
        joint = switched.reshape(joint.shape) @ matrices
