"""Arithmetic on the default hazards of a curve of matrices.

A cumulative hazard is minus the logarithm of survival. L is the number of live grades, and H that of the horizons.
"""

from bisect import bisect_left
from collections.abc import Sequence
from fractions import Fraction

import numpy as np

from app.core.arrays import Floats
from app.modelling.parameters import HazardFactors
from app.ratings.horizons import Horizon
from app.ratings.periods import Period

_LEAST_SURVIVAL = 1e-300
_NEARLY_CERTAIN = 1 - 1e-15


def hazards_of(pds: Floats) -> Floats:
    return np.asarray(-np.log1p(-np.minimum(pds, _NEARLY_CERTAIN)))


def cumulative_hazards(matrices: Floats) -> Floats:
    """Return [..., L] from matrices [..., R, R]. Each form keeps the precision at its own end."""
    pds = matrices[..., :-1, -1]
    survival = matrices[..., :-1, :-1].sum(axis=-1)
    return -np.where(pds < 0.5, np.log1p(-np.minimum(pds, 0.5)), np.log(np.maximum(survival, _LEAST_SURVIVAL)))


def hazards_between(matrices: Floats) -> Floats:
    """Return [H, L] the hazard from each horizon's predecessor to it, for a curve [H, R, R]."""
    return np.diff(cumulative_hazards(matrices), axis=0, prepend=0).clip(0)


def survivors_of(matrices: Floats) -> Floats:
    """Return [..., L, L] the grades of those that survive. Where nobody does, they are taken to stay."""
    live = matrices[..., :-1, :-1]
    survival = live.sum(axis=-1, keepdims=True)
    return np.where(survival > _LEAST_SURVIVAL, live / np.maximum(survival, _LEAST_SURVIVAL), np.eye(live.shape[-1]))


def matrices_of(survivors: Floats, hazards: Floats) -> Floats:
    """Return matrices [..., R, R] from the `survivors`' grades [..., L, L] and the cumulative `hazards` [..., L]."""
    size = hazards.shape[-1] + 1
    matrices = np.zeros((*hazards.shape[:-1], size, size))
    matrices[..., :-1, :-1] = survivors * np.exp(-hazards)[..., None]
    matrices[..., :-1, -1] = -np.expm1(-hazards)
    matrices[..., -1, -1] = 1
    return matrices


def in_steps(months: int, period: Period) -> Fraction:
    return Horizon(months, Period.MONTH).steps(period)


def factor_breaks(factors: HazardFactors, period: Period) -> list[Fraction]:
    """Return the horizons at which the factors change, in a model's steps."""
    return [in_steps(months, period) for months in factors.months[:-1]]


def with_factors(curve: Floats, steps: Sequence[Fraction], factors: HazardFactors, period: Period) -> Floats:
    """Multiply the hazards of a curve [H, R, R]. Its `steps` include every break of the factors before their last."""
    breaks = factor_breaks(factors, period)
    stretches = [bisect_left(breaks, horizon) for horizon in steps]
    by_horizon = np.transpose(factors.factors)[stretches]
    return matrices_of(survivors_of(curve), (hazards_between(curve) * by_horizon).cumsum(axis=0))


def moved_like(paths: Floats, before: Floats, after: Floats) -> Floats:
    """Scale the hazards of `paths` [N, R, R] as those of their mean were scaled from `before` to `after` [R, R]."""
    hazards_before = cumulative_hazards(before)
    hazards_after = cumulative_hazards(after)
    ratios = np.divide(hazards_after, hazards_before, out=np.ones_like(hazards_after), where=hazards_before > 0)
    hazards = np.where(hazards_before > 0, cumulative_hazards(paths) * ratios, hazards_after)
    return matrices_of(survivors_of(paths), hazards)
