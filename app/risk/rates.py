"""Portfolio-wide rates of downgrade, upgrade and default, and what they say of the cycle."""

from fractions import Fraction
from typing import Any

import numpy as np

from app.arrays import Floats
from app.families.base import Model
from app.ratings.matrices import KINDS, kind_masks

# The lower bounds of each level of stress, as multiples of the through-the-cycle rate.
_LEVELS = {"severe": 2.0, "stressed": 1.25, "normal": 0.8, "benign": 0.0}


def shares(counts: Floats) -> dict[str, float] | None:
    """The share of the obligors in `counts` [R, R] that make each kind of move; None if there are none."""
    total = counts.sum()
    if total == 0:
        return None
    return dict(zip(KINDS, (np.tensordot(kind_masks(len(counts)), counts) / total).tolist(), strict=True))


def expected_counts(model: Model, state: Any, population: Floats) -> Floats:
    """[R, R] the coming period's counts for a `population` [R]."""
    return np.asarray(population[:, None] * model.forecast(state, [Fraction(1)])[0])


def stress(now: Floats, through_the_cycle: Floats) -> tuple[float, str]:
    """Expected downgrades and defaults as a multiple of the usual number, and that in a word."""
    ratio = float(np.triu(now, 1).sum() / np.triu(through_the_cycle, 1).sum())
    return ratio, next(level for level, bound in _LEVELS.items() if ratio >= bound)
