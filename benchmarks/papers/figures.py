"""One of our figures beside a paper's, and the estimates that such figures are made of."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

HEADER = "| where | figure | to match | ours | allowed | |\n| --- | --- | --- | --- | --- | --- |"


class Estimate(NamedTuple):
    value: float
    error: float
    """Its Monte Carlo standard error, or 0 if it is exact."""


@dataclass(frozen=True)
class Figure:
    where: str
    """The paper's section or table."""
    name: str
    target: float | None
    """The paper's figure, unless `whose` says otherwise."""
    ours: Estimate
    lowest: float = -math.inf
    highest: float = math.inf
    whose: str = ""
    """Where the target comes from if not from the paper, such as "theory"."""

    @classmethod
    def near(cls, where: str, name: str, target: float, ours: Estimate, tolerance: float, whose: str = "") -> "Figure":
        return cls(where, name, target, ours, target - tolerance, target + tolerance, whose)

    @property
    def is_within(self) -> bool:
        return self.lowest <= self.ours.value <= self.highest

    def __str__(self) -> str:
        target = "" if self.target is None else f"{self.target:.4g}" + (f" ({self.whose})" if self.whose else "")
        ours = f"{self.ours.value:.4g}" + (f" ± {self.ours.error:.2g}" if self.ours.error else "")
        verdict = "" if self.is_within else "OUTSIDE "
        return f"| {self.where} | {self.name} | {target} | {ours} | {self._allowed} | {verdict}|"

    @property
    def _allowed(self) -> str:
        if (self.lowest, self.highest) == (-math.inf, math.inf):
            return "any"
        if self.lowest == -math.inf:
            return f"up to {self.highest:.4g}"
        return f"from {self.lowest:.4g}" if self.highest == math.inf else f"{self.lowest:.4g} to {self.highest:.4g}"


def mean_of(samples: ArrayLike) -> Estimate:
    """The samples are independent, one a history."""
    values = np.asarray(samples, float)
    return Estimate(float(values.mean()), float(values.std(ddof=1) / math.sqrt(len(values))))


def sd_of(samples: ArrayLike) -> Estimate:
    values = np.asarray(samples, float)
    sd = float(values.std(ddof=1))
    return Estimate(sd, mean_of((values - values.mean()) ** 2).error / (2 * sd))


def ratio_of(numerators: ArrayLike, denominators: ArrayLike) -> Estimate:
    """Return the ratio of two means over the same histories."""
    above, below = np.asarray(numerators, float), np.asarray(denominators, float)
    ratio = float(above.mean() / below.mean())
    return Estimate(ratio, mean_of(above - ratio * below).error / float(below.mean()))
