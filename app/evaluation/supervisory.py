"""Tests of PDs and of migrations.

All but the binomial test and the lights are those of the ECB's "Instructions for reporting the validation results of
internal models" (2019).
"""

from typing import Literal

import numpy as np
from scipy import special

from app.core.arrays import Floats
from app.core.schema import Strict

Light = Literal["green", "amber", "red"]
_RED_BELOW = 0.01
_AMBER_BELOW = 0.05


class Verdict(Strict):
    p_value: float
    light: Light
    """Amber below 0.05, and red below 0.01."""

    @classmethod
    def of(cls, p_value: float) -> "Verdict":
        if p_value < _RED_BELOW:
            return cls(p_value=p_value, light="red")
        if p_value < _AMBER_BELOW:
            return cls(p_value=p_value, light="amber")
        return cls(p_value=p_value, light="green")


class PdTest(Strict):
    """One-sided: a small p-value says that the PD is too low. Both tests take defaults to be independent."""

    obligors: int
    defaults: int
    pd: float
    jeffreys: Verdict
    binomial: Verdict


def pd_test(obligors: int, defaults: int, pd: float) -> PdTest:
    """Test one PD against the defaults among some obligors, by the Jeffreys and the binomial test."""
    jeffreys = special.betainc(defaults + 0.5, obligors - defaults + 0.5, pd)
    at_least_as_many = special.betainc(defaults, obligors - defaults + 1, pd) if defaults else 1.0
    return PdTest(
        obligors=obligors,
        defaults=defaults,
        pd=pd,
        # Its prior alone rejects any tiny PD, but having no default never shows that a PD is too low.
        jeffreys=Verdict.of(float(jeffreys)) if defaults else Verdict(p_value=float(jeffreys), light="green"),
        binomial=Verdict.of(float(at_least_as_many)),
    )


def pd_tests(obligors: Floats, defaults: Floats, expected: Floats) -> tuple[list[PdTest | None], PdTest]:
    """Return the test of each grade, None where it is empty, and that of the portfolio at its mean PD.

    The arrays have one entry a grade. `expected` holds the expected numbers of defaults.
    """

    def test(obligors: float, defaults: float, expected: float) -> PdTest:
        return pd_test(round(obligors), round(defaults), pd=min(expected / obligors, 1))

    grades = [
        test(at_risk, defaulted, mean) if at_risk else None
        for at_risk, defaulted, mean in zip(obligors, defaults, expected, strict=True)
    ]
    return grades, test(obligors.sum(), defaults.sum(), expected.sum())


def bandwidths(counts: Floats) -> tuple[float | None, float | None]:
    """Return the upper and the lower matrix-weighted bandwidth of `counts` [K, K] among the live grades.

    The upper one is None if there are no downgrades, and the lower one if there are no upgrades.
    """
    origin, target = np.indices(counts.shape)
    distance = np.abs(origin - target)
    furthest = np.maximum(origin, len(counts) - 1 - origin)

    def bandwidth(moves: Floats) -> float | None:
        if not moves.any():
            return None
        return float((distance * moves).sum() / (furthest * moves).sum())

    return bandwidth(np.triu(counts, 1)), bandwidth(np.tril(counts, -1))


def stability(counts: Floats, obligors: Floats) -> Floats:
    """Return [K, K] the z-score of each frequency's fall from its neighbour nearer the diagonal.

    It is NaN on the diagonal, and where the two frequencies have no variance.
    """
    origin, target = np.indices(counts.shape)
    cohort_sizes = np.maximum(obligors, 1)[:, None]
    frequency = counts / cohort_sizes
    nearer = frequency[origin, target + np.sign(origin - target)]
    variance = (frequency * (1 - frequency) + nearer * (1 - nearer) + 2 * frequency * nearer) / cohort_sizes
    testable = (origin != target) & (variance > 0)
    return np.asarray((nearer - frequency) / np.sqrt(np.where(testable, variance, np.nan)))
