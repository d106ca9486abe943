"""Slow changes in how an agency rates: each cell's rate is scaled by its recent moves over those expected."""

import numpy as np

from app.arrays import Floats

_IMAGINED_MOVES = 10
_KEPT_A_MONTH = 0.95


def log_multiples(tallies: Floats) -> Floats:
    """`tallies` are the K cells' discounted moves, and then their discounted expectations."""
    observed, expected = np.split(tallies, 2)
    return np.asarray(np.log((_IMAGINED_MOVES + observed) / (_IMAGINED_MOVES + expected)))


def updated(tallies: Floats, data: Floats, signals: Floats, years: float) -> Floats:
    """`data` are a period's moves and exposure by cell, and `signals` its log rates without drift."""
    moves, exposure = np.split(data, 2)
    expected = exposure * np.exp(np.minimum(signals, 200))
    return np.asarray(tallies * _KEPT_A_MONTH ** (12 * years) + np.concatenate([moves, expected]))
