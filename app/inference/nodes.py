"""Expectations of smooth functions of a Gaussian autoregression, from their values at a few fixed nodes.

A law becomes signed weights on the nodes, by local interpolation. Unlike a filter's grid, the nodes need not resolve
the law or the noise, only the functions.
"""

from dataclasses import dataclass

import numpy as np

from app.core.arrays import Floats
from app.core.compiled import kernel

_ORDER = 6
_PER_SD = 8
_SHOCKS, _CHANCES = np.polynomial.hermite_e.hermegauss(32)


@dataclass(frozen=True)
class Nodes:
    """Evenly spaced nodes, from −reach to reach standard deviations of the stationary law."""

    sd: float
    reach: int

    @classmethod
    def around(cls, sd: float, points: Floats, weights: Floats) -> "Nodes":
        furthest = np.abs(points[weights > 1e-9]).max() / sd
        return cls(sd, int(np.clip(4 * np.ceil(furthest / 4 + 0.25), 8, 40)))

    @property
    def points(self) -> Floats:
        return np.arange(-self.reach * _PER_SD, self.reach * _PER_SD + 1) * self.sd / _PER_SD

    def weights(self, points: Floats, chances: Floats) -> Floats:
        """Return [N] the nodes' weights for the law with `chances` at `points`."""
        return _deposit(points * _PER_SD / self.sd + self.reach * _PER_SD, chances, 2 * self.reach * _PER_SD + 1)

    def transition(self, persistence: float) -> Floats:
        """Return [N, N] with rows "from", for a step that keeps the stationary law."""
        noise = self.sd * np.sqrt(1 - persistence**2)
        chances = _CHANCES / _CHANCES.sum()
        return np.array([self.weights(persistence * point + noise * _SHOCKS, chances) for point in self.points])


@kernel
def _deposit(positions: Floats, chances: Floats, size: int) -> Floats:
    """Spread each chance by Lagrange weights over the nodes nearest to its position, which is counted in nodes."""
    weights = np.zeros(size)
    for n in range(len(positions)):
        position = min(max(positions[n], 0.0), size - 1.0)
        first = min(max(int(position) - _ORDER // 2 + 1, 0), size - _ORDER)
        for j in range(_ORDER):
            numerator = chances[n]
            denominator = 1.0
            for m in range(_ORDER):
                if m != j:
                    numerator *= position - first - m
                    denominator *= j - m
            weights[first + j] += numerator / denominator
    return weights
