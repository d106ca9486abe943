"""What each way of holding the law of the occupancy numbers provides."""

from collections.abc import Iterator, Sequence
from typing import Protocol

import numpy as np

from app.core.arrays import Floats
from app.families.hidden_classes.pool import PoolState
from app.modelling.capabilities import DefaultCountForecast

Conditioned = tuple[PoolState, float]
"""The state at the period's end, and the log of the chance of its defaults; minus infinity if they had none."""


class Engine(Protocol):
    """One way to hold and move the law of the sizes of the d classes."""

    def resize(self, state: PoolState, firms: int, random: np.random.Generator) -> PoolState:
        """Add entrants, or remove random survivors, until there are that many."""

    def condition(self, state: PoolState, defaults: int, years: float, random: np.random.Generator) -> Conditioned:
        """Move over a period, given its number of defaults."""

    def drift(self, state: PoolState, years: float, random: np.random.Generator) -> PoolState:
        """Move over a period whose defaults were not observed."""

    def moments(self, state: PoolState) -> tuple[Floats, Floats]:
        """Return each class's expected size [d] and its standard deviation [d]."""

    def default_counts(self, state: PoolState, horizons: Sequence[float], laws: bool) -> Iterator[DefaultCountForecast]:
        """Yield the defaults by each of the rising horizons, in years. Without `laws`, only their mean is given."""

    def basket(self, state: PoolState, horizons: Sequence[float], defaulting: bool) -> float:
        """Return the chance that each of some survivors defaults by its own horizon, or that each outlives it."""


def basket_shares(survivors: Floats, firms: int, place: int, basket: int, defaulting: bool) -> Floats:
    """Return the chance of one firm's outcome, given the `survivors` at its horizon among today's `firms`.

    Firms are exchangeable, so the chance for a whole basket is the expected product of these (Remark 1 of the paper).
    The firm has a `place` in the basket, by rising horizon. Those before it have defaulted, or those after it survive.
    """
    settled = place if defaulting else basket - 1 - place
    alike = firms - survivors if defaulting else survivors
    return np.asarray(np.maximum(alike - settled, 0) / (firms - settled))
