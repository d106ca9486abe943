"""Transition matrices over many periods, and simulated periods."""

import math
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from fractions import Fraction

import numpy as np

from app.arrays import Floats
from app.ratings.observations import Observations
from app.ratings.periods import Period


def interpolate(whole: Iterator[Floats], steps: Sequence[Fraction]) -> Floats:
    return np.array(list(interpolated(whole, steps)))


def interpolated(whole: Iterator[Floats], steps: Sequence[Fraction]) -> Iterator[Floats]:
    """Pick rising horizons from the matrices over 1, 2, ... periods, linearly between whole numbers."""
    after = next(whole)
    before, reached = np.eye(after.shape[-1]), 1
    for horizon in steps:
        while reached < math.ceil(horizon):
            before, after, reached = after, next(whole), reached + 1
        short = float(reached - horizon)
        yield short * before + (1 - short) * after


def powers(matrix: Floats) -> Iterator[Floats]:
    product = matrix
    while True:
        yield product
        product = product @ matrix


def expected_products(law: Floats, switchings: Iterable[Floats], matrices: Floats) -> Iterator[Floats]:
    """The expectation of the product of `matrices` [K, R, R] over paths of a chain that starts from `law`.

    A power of the expected matrix would lose the clustering of bad periods.
    """
    joint = law[:, None, None] * matrices
    for switching in switchings:
        yield joint.sum(axis=0)
        joint = (switching.T @ joint.reshape(len(law), -1)).reshape(joint.shape) @ matrices


def draw_states(initial: Floats, switching: Floats, periods: int, random: np.random.Generator) -> list[int]:
    states, law = [], initial
    for _ in range(periods):
        states.append(int(random.choice(len(law), p=law)))
        law = switching[states[-1]]
    return states


def draw_cohorts(period: Period, matrices: Floats, opening: Floats, random: np.random.Generator) -> Observations:
    """Multinomial counts from one matrix a period, [T, R, R]."""
    return Observations.of_cohorts(period, 0, random.multinomial(opening.astype(np.int64), matrices).astype(float))


def draw_moves(period: Period, generators: Floats, opening: Floats, random: np.random.Generator) -> Observations:
    """Poisson moves from one generator a period, [T, R, R]. Movers are replaced at once, so exposure is constant."""
    exposure = np.tile(opening * period.years, (len(generators), 1))
    moves = random.poisson(np.maximum(generators, 0) * exposure[:, :, None]).astype(float)
    counts = moves + np.maximum(opening - moves.sum(axis=2), 0)[:, :, None] * np.eye(len(opening))
    return replace(Observations.of_cohorts(period, 0, counts), exposure=exposure)
