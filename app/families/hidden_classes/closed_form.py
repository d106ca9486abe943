"""The engine for independent firms."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from app.core.arrays import Floats
from app.families.hidden_classes.engine import Conditioned
from app.families.hidden_classes.pool import Pool, PoolState
from app.inference.occupancy import log_binomial
from app.modelling.capabilities import DefaultCountForecast


@dataclass(frozen=True)
class ClosedForm:
    """Independent firms that all have one law: no contagion, and no entrants who differ from the rest."""

    pool: Pool

    def resize(self, state: PoolState, firms: int, random: np.random.Generator) -> PoolState:
        law = state.law / state.law.sum() if state.start else self.pool.initial
        return PoolState.of("closed_form", firms, law)

    def condition(self, state: PoolState, defaults: int, years: float, random: np.random.Generator) -> Conditioned:
        firms = int(state.start)
        chances = self._chances_after(state, years)
        surviving = chances[:-1]
        law = surviving / surviving.sum() if surviving.any() else state.law
        evidence = float(log_binomial(defaults, firms, min(chances[-1], 1)))
        return PoolState.of("closed_form", firms - defaults, law), evidence

    def drift(self, state: PoolState, years: float, random: np.random.Generator) -> PoolState:
        return PoolState.of("closed_form", int(state.start), self._chances_after(state, years)[:-1])

    def moments(self, state: PoolState) -> tuple[Floats, Floats]:
        mean = state.start * state.law
        return mean, np.sqrt(mean * np.maximum(1 - state.law, 0))

    def default_counts(self, state: PoolState, horizons: Sequence[float], laws: bool) -> Iterator[DefaultCountForecast]:
        firms = int(state.start)
        for years in horizons:
            pd = min(float(self._chances_after(state, years)[-1]), 1)
            expected = firms * pd
            reach = 9 * math.sqrt(expected * (1 - pd)) + 30
            fewest = max(int(expected - reach), 0)
            most = min(int(expected + reach), firms)
            chances = np.exp(log_binomial(np.arange(fewest, most + 1), firms, pd)) if laws else np.zeros(0)
            yield DefaultCountForecast(expected, first=fewest, chances=chances)

    def basket(self, state: PoolState, horizons: Sequence[float], defaulting: bool) -> float:
        pds = np.array([self._chances_after(state, years)[-1] for years in horizons]).clip(0, 1)
        return float(np.prod(pds if defaulting else 1 - pds))

    def _chances_after(self, state: PoolState, years: float) -> Floats:
        """Return [d + 1] a firm's chance of each class, and of default, some years later."""
        return np.asarray(state.law @ self.pool.matrices(state.law, years))
