"""Supervisors' tests, after the ECB's "Instructions for reporting the validation results of internal models" (2019)."""

from typing import Literal

import numpy as np
from scipy import special

from app.core.arrays import Floats
from app.core.schema import Strict

Light = Literal["green", "amber", "red"]
_RED, _AMBER = 0.01, 0.05


class Verdict(Strict):
    p_value: float
    light: Light
    """Amber below 0.05, and red below 0.01."""

    @classmethod
    def of(cls, p_value: float) -> "Verdict":
        return cls(p_value=p_value, light="red" if p_value < _RED else "amber" if p_value < _AMBER else "green")


class PdTest(Strict):
    """One-sided: a small p-value says that the PD is too low. Both tests take defaults to be independent."""

    obligors: int
    defaults: int
    pd: float
    jeffreys: Verdict
    binomial: Verdict


def pd_test(obligors: int, defaults: int, pd: float) -> PdTest:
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
    """The test of each grade, None where it is empty, and that of the portfolio at its mean PD."""

    def test(size: float, defaulted: float, mean: float) -> PdTest:
        return pd_test(round(size), round(defaulted), min(mean / size, 1))

    grades = [test(*grade) if grade[0] else None for grade in zip(obligors, defaults, expected, strict=True)]
    return grades, test(obligors.sum(), defaults.sum(), expected.sum())


def bandwidths(counts: Floats) -> tuple[float | None, float | None]:
    """The upper and lower matrix-weighted bandwidth of counts [K, K] among live grades; None without such moves."""
    origin, target = np.indices(counts.shape)
    furthest = np.maximum(origin, len(counts) - 1 - origin)

    def of(moves: Floats) -> float | None:
        return float((np.abs(origin - target) * moves).sum() / (furthest * moves).sum()) if moves.any() else None

    return of(np.triu(counts, 1)), of(np.tril(counts, -1))


def stability(counts: Floats, obligors: Floats) -> Floats:
    """[K, K] z-scores of each frequency's fall from its neighbour nearer the diagonal. NaN where there is no test."""
    origin, target = np.indices(counts.shape)
    size = np.maximum(obligors, 1)[:, None]
    here = counts / size
    nearer = here[origin, target + np.sign(origin - target)]
    variance = (here * (1 - here) + nearer * (1 - nearer) + 2 * here * nearer) / size
    testable = (origin != target) & (variance > 0)
    return np.asarray((nearer - here) / np.sqrt(np.where(testable, variance, np.nan)))
