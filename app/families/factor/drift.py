"""Slow changes in how an agency rates: each cell's rate is scaled by its recent moves over those expected."""

import math
from functools import cache
from itertools import accumulate

import numpy as np

from app.core.arrays import Floats
from app.families.factor.designs import far_moves
from app.families.factor.responses import Response
from app.families.shared.fading import fit_half_life
from app.ratings.ttc_prior import DEFAULT_SHRINKAGE

_MEMORY_YEARS = 1.0


def log_multiples(tallies: Floats) -> Floats:
    """`tallies` are the discounted moves of the K cells, row by row, and then their discounted expectations.

    A multiple is the posterior mean under a gamma prior. That prior centres on one, except for far moves: they are too
    rare to show a change one by one, so it centres on the multiple of all far moves in the same direction.
    """
    observed, expected = np.split(tallies, 2)
    far = _far_cells(len(observed))
    shared = np.log((DEFAULT_SHRINKAGE + far @ observed) / (DEFAULT_SHRINKAGE + far @ expected)) @ far
    return np.asarray(np.log((DEFAULT_SHRINKAGE + observed) / (DEFAULT_SHRINKAGE * np.exp(-shared) + expected)))


def updated(tallies: Floats, response: Response, data: Floats, signals: Floats, years: float) -> Floats:
    """`data` are one period's, beginning with its moves by cell, and `signals` [K] are without drift."""
    return np.asarray(_discounted(tallies, years) + _period_tallies(response, data[None], signals[None])[0])


def faded(tallies: Floats, share: float) -> Floats:
    """Return the tallies with only a share of each cell's excess over what was expected."""
    observed, expected = np.split(tallies, 2)
    return np.concatenate([expected + share * (observed - expected), expected])


def fitted_half_life(response: Response, data: Floats, signals: Floats, years: float) -> float:
    """Return how fast the drift fades, from the periods' `data` and their `signals` [T, K] without drift."""
    by_period = _period_tallies(response, data, signals)
    tallies = accumulate(by_period, lambda before, period: _discounted(before, years) + period)
    multiples = np.exp([log_multiples(each) for each in tallies])
    observed, expected = np.split(by_period, 2, axis=1)
    return fit_half_life(multiples, observed, expected, years)


def _discounted(tallies: Floats, years: float) -> Floats:
    return tallies * math.exp(-years / _MEMORY_YEARS)


def _period_tallies(response: Response, data: Floats, signals: Floats) -> Floats:
    """Return [T, 2K] each period's moves, and then those that were expected."""
    cells = signals.shape[1]
    moves = data[:, :cells]
    # For both links of cells, a signal's score is its moves less those expected.
    _, scores, _ = response.derivatives(signals, data, np.zeros((cells, 0)))
    return np.hstack([moves, moves - scores])


@cache
def _far_cells(cells: int) -> Floats:
    """Return [2, K] the marks of the far moves down, and of those up."""
    size = math.isqrt(cells) + 1
    moves = np.nonzero(1 - np.eye(size)[:-1])
    far = far_moves(size)
    return np.array([far[moves], far.T[moves]], float)
