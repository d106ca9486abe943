"""Portfolio-wide rates of downgrade, upgrade and default."""

from fractions import Fraction
from typing import Any

import numpy as np

from app.core.arrays import Floats
from app.modelling.family import Model
from app.ratings.matrices import KINDS, kind_masks


def shares(counts: Floats) -> dict[str, float] | None:
    """The share of the obligors in `counts` [R, R] that make each kind of move; None if there are none."""
    total = counts.sum()
    if total == 0:
        return None
    return dict(zip(KINDS, (np.tensordot(kind_masks(len(counts)), counts) / total).tolist(), strict=True))


def expected_counts(model: Model, state: Any, population: Floats) -> Floats:
    """[R, R] the coming period's counts for a `population` [R]."""
    return np.asarray(population[:, None] * model.forecast(state, [Fraction(1)])[0])
