"""The law of one continuous factor, on a grid or as particles, and how answers describe it."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from app.core.arrays import Floats
from app.core.schema import Json, Strict, absent
from app.inference import grid

LEVELS = np.array([0.05, 0.25, 0.5, 0.75, 0.95])


class FactorMoments(Strict):
    """One entry a factor. Larger values are worse times."""

    mean: list[float]
    sd: list[float]
    quantiles: dict[str, list[float]]
    """By level, from 0.05 to 0.95."""


class FactorLaw(FactorMoments):
    """Of the factor in the last period."""

    effective_particles: float | None = absent()
    """When this is a small share of the particles, the filter is inaccurate: use the grid."""
    smoothed: FactorMoments | None = absent()
    """The same, but knowing later periods too."""


class FactorSummary(Strict):
    factor: FactorLaw | None = absent()
    missing_values: int | None = absent()
    """The periods that were filtered without one of their covariates or their index return."""


def factor_fields(mean: Sequence[float], sd: Sequence[float], quantiles: Floats) -> Json:
    """Return the fields of `FactorMoments` for F factors. `quantiles` is [LEVELS, F]."""
    by_level = {f"{level:g}": values for level, values in zip(LEVELS, quantiles.tolist(), strict=True)}
    return {"mean": list(mean), "sd": list(sd), "quantiles": by_level}


@dataclass(frozen=True)
class OnGrid:
    """The factor's law, as weights on evenly spaced points."""

    layout: Floats
    """The first point and the spacing."""
    weights: Floats

    @classmethod
    def of(cls, law: grid.Law) -> "OnGrid":
        return cls(np.array([law.start, law.spacing]), law.weights)

    @property
    def law(self) -> grid.Law:
        start, spacing = self.layout.tolist()
        return grid.Law(start, spacing, self.weights)

    @property
    def points(self) -> Floats:
        return self.law.points

    def describe(self) -> Json:
        mean, sd = grid.moments(self.law)
        return factor_fields([mean], [sd], grid.quantiles(self.law, LEVELS)[:, None])


@dataclass(frozen=True)
class AsParticles:
    """The factor's law, as equally likely points."""

    points: Floats
    effective: Floats
    """The effective number of particles at the last weighing."""

    @property
    def weights(self) -> Floats:
        return np.full(len(self.points), 1 / len(self.points))

    def describe(self) -> Json:
        quantiles = np.quantile(self.points, LEVELS)
        fields = factor_fields([self.points.mean()], [self.points.std()], quantiles[:, None])
        return fields | {"effective_particles": float(self.effective)}


def random_stream(seed: int, number: int) -> np.random.Generator:
    """Return the random generator of period `number`.

    Each period has its own, so a stored state resumes exactly and a replay repeats.
    """
    return np.random.default_rng([seed, number % 2**32])
