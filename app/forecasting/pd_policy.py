"""A bank's rules for the PDs that it serves: the return to the long run, the floor, and the order of the grades."""

import math
from bisect import bisect_left
from collections.abc import Sequence
from fractions import Fraction

import numpy as np

from app.core.arrays import Bools, Floats
from app.forecasting.hazards import hazards_between, matrices_of, survivors_of
from app.forecasting.ordering import ratcheted, with_pds
from app.modelling.options import PdPolicy, Reversion
from app.ratings.periods import Period


def apply_policy(policy: PdPolicy, matrices: Floats, years: float, has_evidence: Bools) -> Floats:
    """Raise the PDs of the matrices [..., R, R] over one horizon to the policy's floor, and into its order."""
    floor = -np.expm1(years * np.log1p(-policy.floor))
    pds = np.maximum(matrices[..., :-1, -1], floor)
    if policy.monotone:
        pds = ratcheted(pds, has_evidence)
    return with_pds(matrices, pds)


def reversion_breaks(reversion: Reversion, period: Period) -> list[Fraction]:
    """Return the horizons, in a model's steps, that cut the reversion into equal parts of at most a month."""
    start = Fraction(reversion.after_years).limit_denominator(10_000) / period.exact_years
    length = Fraction(reversion.over_years).limit_denominator(10_000) / period.exact_years
    parts = math.ceil(12 * length * period.exact_years)
    return [start, *(start + length * part / parts for part in range(1, parts + 1))]


def reverted(curve: Floats, long_run: Floats, steps: Sequence[Fraction], breaks: Sequence[Fraction]) -> Floats:
    """Take a curve [H, R, R] back to the `long_run` one. The `steps` include all `breaks` before their last.

    Each hazard is a weighted mean of the two curves'. The survivors' grades are mixed by the mean weight so far.
    """
    parts = len(breaks) - 1
    weight_by_part = np.concatenate([[1], 1 - (np.arange(parts) + 0.5) / max(parts, 1), [0]])
    weights = weight_by_part[[bisect_left(breaks, horizon) for horizon in steps], None]
    hazards = weights * hazards_between(curve) + (1 - weights) * hazards_between(long_run)

    ends = np.array(steps, float)[:, None]
    mean_weights = ((weights * np.diff(ends, axis=0, prepend=0)).cumsum(axis=0) / ends)[:, :, None]
    survivors = mean_weights * survivors_of(curve) + (1 - mean_weights) * survivors_of(long_run)
    return matrices_of(survivors, hazards.cumsum(axis=0))
