"""Draw hidden states and the periods that they drive, for simulation studies and the demo."""

from dataclasses import replace

import numpy as np

from app.core.arrays import Floats
from app.ratings.observations import Observations
from app.ratings.periods import Period


def draw_states(initial: Floats, switching: Floats, periods: int, random: np.random.Generator) -> list[int]:
    """Draw one path of a Markov chain."""
    states = []
    law = initial
    for _ in range(periods):
        states.append(int(random.choice(len(law), p=law)))
        law = switching[states[-1]]
    return states


def draw_cohorts(period: Period, matrices: Floats, opening: Floats, random: np.random.Generator) -> Observations:
    """Draw multinomial counts from one matrix a period, [T, R, R]."""
    counts = random.multinomial(opening.astype(np.int64), matrices).astype(float)
    return Observations.of_cohorts(period, 0, counts)


def draw_moves(period: Period, generators: Floats, opening: Floats, random: np.random.Generator) -> Observations:
    """Draw Poisson moves from one generator a period, [T, R, R].

    Movers are replaced at once, so the exposure is constant.
    """
    exposure = np.tile(opening * period.years, (len(generators), 1))
    moves = random.poisson(np.maximum(generators, 0) * exposure[:, :, None]).astype(float)
    stayers = np.maximum(opening - moves.sum(axis=2), 0)
    counts = moves + stayers[:, :, None] * np.eye(len(opening))
    return replace(Observations.of_cohorts(period, 0, counts), exposure=exposure)
