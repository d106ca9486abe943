"""The pool's law of motion, and its state."""

import math
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray

from app.core.arrays import Floats
from app.inference.exponential import exponentials
from app.ratings.matrices import with_diagonal

EngineName = Literal["closed_form", "exact", "particles"]
ENGINES: tuple[EngineName, ...] = ("closed_form", "exact", "particles")
_MOVES_A_STRIDE = 0.1


@dataclass(frozen=True)
class Pool:
    """The law of motion of firms among d hidden classes and default.

    Arrays may have leading axes, so that a fit can try many sets of parameters at once.
    """

    initial: Floats
    """[d] the law of a firm that enters."""
    generator: Floats
    """[d + 1, d + 1] rates per year without contagion, with default last."""
    contagion: Floats

    @property
    def classes(self) -> int:
        return int(self.initial.shape[-1])

    @property
    def rates(self) -> Floats:
        """The generator's rows [d, d + 1] of the live classes."""
        return np.ascontiguousarray(self.generator[:-1])

    def strides(self, years: float) -> int:
        """Return how many pieces a span needs for the weakest class's share to change little in each."""
        fastest_rate = 0
        if self.contagion.any():
            fastest_rate = (np.abs(self.generator).max(axis=(-1, -2)) * (1 + self.contagion)).max()
        needed = math.ceil(fastest_rate * years / _MOVES_A_STRIDE)
        weeks = math.ceil(52 * years)
        return int(np.clip(needed, 1, weeks))

    def matrices(self, occupancy: Floats, years: float, strides: int | None = None) -> Floats:
        """Return each firm's chances [..., d, d + 1], when the weakest class's share follows its expected path.

        Firms are then independent. That is exact without contagion, and the limit of a large pool with it.
        """
        strides = strides or self.strides(years)
        product = np.broadcast_to(np.eye(self.classes, self.classes + 1), (*occupancy.shape, self.classes + 1))
        for _ in range(strides):
            now = np.einsum("...i,...ij->...j", occupancy, product)
            middle = now + np.einsum("...i,...ij->...j", now, self._generators(now)) * years / strides / 2
            product = product @ exponentials(self._generators(np.maximum(middle, 0)) * years / strides)
        return product

    def _generators(self, occupancy: Floats) -> Floats:
        """Return the generators under the contagion of an `occupancy` [..., d + 1], which counts defaults last."""
        weakest_share = occupancy[..., -2] / np.maximum(occupancy[..., :-1].sum(axis=-1), 1e-300)
        multiplier = (1 + self.contagion * weakest_share)[..., None, None]
        return with_diagonal(np.tril(self.generator) + multiplier * np.triu(self.generator), 0)


@dataclass(frozen=True)
class PoolState:
    """The law of the classes' sizes. Checkpoints store these fields, whose meaning depends on the engine."""

    engine: Floats
    """The engine's position in ENGINES."""
    start: Floats
    """Closed form: the number of firms. Exact: the first vector's rank. Particles: their effective number."""
    law: Floats
    """Closed form: [d] each firm's chance of each class. Exact: [S] each vector's chance. Particles: [N, d] vectors."""

    @classmethod
    def of(cls, engine: EngineName, start: float, law: NDArray[Any]) -> "PoolState":
        return cls(np.array(ENGINES.index(engine)), np.array(start), law)

    @property
    def name(self) -> EngineName:
        return ENGINES[int(self.engine)]
