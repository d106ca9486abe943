"""Portfolio-wide rates of downgrade, upgrade and default."""

from fractions import Fraction

import numpy as np

from app.core.arrays import Floats
from app.forecasting.origin import Origin
from app.ratings.matrices import KINDS, kind_masks


def shares(counts: Floats) -> dict[str, float] | None:
    """Return the share of the obligors in `counts` [R, R] that make each kind of move, or None if there are none."""
    total = counts.sum()
    if total == 0:
        return None
    return dict(zip(KINDS, (np.tensordot(kind_masks(len(counts)), counts) / total).tolist(), strict=True))


def expected_counts(origin: Origin, population: Floats) -> Floats:
    """Return the coming period's counts [R, R] for a `population` [R].

    They describe the filter's state, so they are the family's own, before any policy.
    """
    return np.asarray(population[:, None] * origin.forecast([Fraction(1)])[0])
