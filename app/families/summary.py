"""The fields with which families describe their state. An answer holds those of its family only."""

from typing import Literal

from app.core.schema import Strict, absent


class RegimeLaws(Strict):
    """Probabilities by regime, from calm to stressed in a calibrated model."""

    filtered: list[float]
    """Of the regime that drove the last period."""
    next: list[float]
    """Of the regime that drives the coming one."""
    age: float | None = absent()
    """With durations: the expected number of periods that the last period's regime has lasted."""
    remaining: float | None = absent()
    """And that it will still last."""
    smoothed: list[float] | None = absent()
    """As `filtered`, but knowing later periods too."""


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


class Occupancy(Strict):
    """The size of each hidden class at the end of the last period."""

    classes: list[str]
    mean: list[float]
    sd: list[float]
    engine: Literal["closed_form", "exact", "particles"]
    standard_error: list[float] | None = absent()
    """Of `mean`, by Monte Carlo."""
    effective_particles: float | None = absent()


class _OfOneFamily(Strict):
    occupancy: Occupancy | None = absent()
    factor: FactorLaw | None = absent()
    missing_values: int | None = absent()
    """The periods that were filtered without one of their covariates or their index return."""
    regimes: RegimeLaws | None = absent()
    multipliers: dict[str, float] | None = absent()
    """`trailing`: recent downgrades, upgrades and defaults as multiples of the usual."""


class _Share(Strict):
    family: str
    weight: float


class MemberSummary(_OfOneFamily, _Share):
    pass


class Summary(_OfOneFamily):
    members: list[MemberSummary] | None = absent()
    """Of an ensemble."""
