"""The pool's law of motion, and its state."""

import math
from dataclasses import dataclass, field
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray

from app.core.arrays import Floats
from app.inference.exponential import exponentials
from app.inference.occupancy import Motion
from app.ratings.matrices import with_diagonal

EngineName = Literal["closed_form", "exact", "particles", "moments"]
ENGINES: tuple[EngineName, ...] = ("closed_form", "exact", "particles", "moments")
_MOVES_A_STRIDE = 0.1


@dataclass(frozen=True)
class Pool:
    """The law of motion of firms among d hidden classes and default."""

    initial: Floats
    """[d] the law of a firm that enters."""
    generator: Floats
    """[d + 1, d + 1] rates per year without contagion, with default last."""
    contagion: Floats
    """[d + 1] the weight of each class's share of the survivors, and lastly that of the defaults' share of `ever`."""
    shock_rate: float = 0.0
    shock_chance: float = 0.0
    ever: float = 0.0
    """The firms that are in the pool or have been seen to default. Each state has its own number."""

    @property
    def classes(self) -> int:
        return int(self.initial.shape[-1])

    @property
    def motion(self) -> Motion:
        rates = np.ascontiguousarray(self.generator[:-1])
        return Motion(rates, self.contagion, self.ever, self.shock_rate, self.shock_chance)

    @property
    def has_contagion(self) -> bool:
        return bool(self.contagion.any())

    @property
    def suits_particles(self) -> bool:
        return not (self.shock_rate or self.contagion[-1])

    @property
    def fastest_rate(self) -> float:
        """The highest rate at which a class can be left."""
        return float(np.abs(self.generator).max() * (1 + self.contagion[:-1].max() + self.contagion[-1]))

    def strides(self, years: float) -> int:
        """Return how many pieces a span needs for the classes' shares to change little in each."""
        fastest_rate = self.fastest_rate if self.has_contagion else 0
        needed = math.ceil(fastest_rate * years / _MOVES_A_STRIDE)
        weeks = math.ceil(52 * years)
        return int(np.clip(needed, 1, weeks))

    def matrices(self, occupancy: Floats, years: float, strides: int | None = None) -> Floats:
        """Return each firm's chances [..., d, d + 1], when the classes' shares follow their expected path.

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
        shares = occupancy[..., :-1] / np.maximum(occupancy[..., :-1].sum(axis=-1, keepdims=True), 1e-300)
        multiplier = (1 + shares @ self.contagion[:-1])[..., None, None]
        return with_diagonal(np.tril(self.generator) + multiplier * np.triu(self.generator), 0)


@dataclass(frozen=True)
class PoolState:
    """The law of the classes' sizes. Checkpoints store these fields, whose meaning depends on the engine."""

    engine: Floats
    """The engine's position in ENGINES."""
    start: Floats
    """Closed form, moments: the firms when last counted. Exact: the first rank. Particles: their effective number."""
    law: Floats
    """Closed form: [d] each firm's chance of each class. Exact: [S] each vector's chance. Particles: [N, d] vectors.
    Moments: [1 + d, d] the mean and the covariance."""
    past: Floats = field(default_factory=lambda: np.zeros(0))
    """Only if rates depend on past defaults: those that were seen, and `Pool.ever`."""

    @classmethod
    def of(cls, engine: EngineName, start: float, law: NDArray[Any]) -> "PoolState":
        return cls(np.array(ENGINES.index(engine)), np.array(start), law)

    @property
    def name(self) -> EngineName:
        return ENGINES[int(self.engine)]
