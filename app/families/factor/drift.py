"""Slow changes in how an agency rates: each cell's rate is scaled by its recent moves over those expected."""

import math
from functools import cache

import numpy as np

from app.core.arrays import Floats
from app.families.factor.designs import far_moves
from app.families.factor.responses import Response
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
    moves = data[: len(signals)]
    # For both links of cells, a signal's score is its moves less those expected.
    scores = response.derivatives(signals[None], data[None], np.zeros((len(signals), 0)))[1][0]
    return np.asarray(tallies * math.exp(-years / _MEMORY_YEARS) + np.concatenate([moves, moves - scores]))


@cache
def _far_cells(cells: int) -> Floats:
    """Return [2, K] the marks of the far moves down, and of those up."""
    size = math.isqrt(cells) + 1
    moves = np.nonzero(1 - np.eye(size)[:-1])
    far = far_moves(size)
    return np.array([far[moves], far.T[moves]], float)
