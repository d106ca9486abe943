"""The engine for large pools, which holds the mean and the covariance of the occupancy numbers."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from app.core.arrays import Floats
from app.families.hidden_classes.engine import Conditioned, basket_shares
from app.families.hidden_classes.exact import Exact
from app.families.hidden_classes.pool import Pool, PoolState
from app.inference import moments
from app.inference.moments import STRIDE_YEARS, Mixture
from app.inference.occupancy import Motion
from app.modelling.capabilities import DefaultCountForecast


@dataclass(frozen=True)
class Moments:
    """It has no Monte Carlo error and nothing that can collapse, and its cost does not grow with the pool."""

    pool: Pool

    def from_state(self, state: PoolState, exact: Exact) -> PoolState:
        if state.name == "exact":
            vectors = exact.vectors(state)
            mean = state.law @ vectors
            covariance = (vectors - mean).T * state.law @ (vectors - mean)
        else:
            mean = state.start * state.law
            covariance = np.diag(mean) - np.outer(mean, state.law)
        most = exact.most_firms(state) if state.name == "exact" else float(state.start)
        return _state(np.vstack([mean, covariance]), most)

    def resize(self, state: PoolState, firms: int, random: np.random.Generator) -> PoolState:
        return _state(moments.resized(state.law, float(firms), self.pool.initial), firms)

    def condition(self, state: PoolState, defaults: int, years: float, random: np.random.Generator) -> Conditioned:
        law, evidence = moments.conditioned(state.law, self._motion(state), float(defaults), years)
        return _state(law, float(state.start) - defaults), evidence

    def drift(self, state: PoolState, years: float, random: np.random.Generator) -> PoolState:
        return _state(moments.merged(self._advanced(moments.certain(state.law), state, years)), float(state.start))

    def moments(self, state: PoolState) -> tuple[Floats, Floats]:
        return state.law[0], np.sqrt(np.diag(state.law[1:]).clip(0))

    def default_counts(self, state: PoolState, horizons: Sequence[float], laws: bool) -> Iterator[DefaultCountForecast]:
        """Move in fixed strides, so that horizons do not disturb each other."""
        survivors = float(state.law[0].sum())
        # After a period whose defaults were not observed, the expected number of survivors stands for the true one.
        firms = max(round(survivors), 1)
        mixture = moments.certain(moments.resized(state.law, float(firms), self.pool.initial))
        elapsed = 0.0
        for years in horizons:
            while years > elapsed + STRIDE_YEARS + 1e-12:
                mixture = self._advanced(mixture, state, STRIDE_YEARS)
                elapsed += STRIDE_YEARS
            at_horizon = self._advanced(mixture, state, years - elapsed)
            pd = max(1 - float(moments.merged(at_horizon)[0].sum()) / firms, 0)
            first, chances = _law_of_defaults(at_horizon, firms) if laws else (0, np.zeros(0))
            yield DefaultCountForecast(pd * survivors, first, chances)

    def basket(self, state: PoolState, horizons: Sequence[float], defaulting: bool) -> float:
        """Each firm's outcome weighs the law by a linear function of its total, which shifts the mean."""
        firms = round(state.law[0].sum())
        mixture = moments.certain(state.law)
        for place, years in enumerate(np.diff(horizons, prepend=0).tolist()):
            chances, laws = self._advanced(mixture, state, years)
            shares = basket_shares(laws[:, 0].sum(axis=1), firms, place, len(horizons), defaulting)
            unsettled = firms - (place if defaulting else len(horizons) - 1 - place)
            slopes = np.divide(-1 if defaulting else 1, unsettled * shares, out=np.zeros(len(shares)), where=shares > 0)
            laws[:, 0] = (laws[:, 0] + slopes[:, None] * laws[:, 1:].sum(axis=2)).clip(0)
            laws[:, 1:] *= 1 - 1 / unsettled
            mixture = Mixture(chances * shares, laws)
        return min(float(mixture.chances.sum()), 1.0)

    def _advanced(self, mixture: Mixture, start: PoolState, years: float) -> Mixture:
        return moments.advanced(mixture, self._motion(start), years)

    def _motion(self, state: PoolState) -> Motion:
        return self.pool.motion._replace(ever=max(self.pool.ever, float(state.start)))


def _state(law: Floats, most_firms: float) -> PoolState:
    return PoolState.of("moments", float(most_firms), np.ascontiguousarray(law, float))


def _law_of_defaults(mixture: Mixture, firms: int) -> tuple[int, Floats]:
    """Return the fewest defaults that have a chance, and the chances of those and more."""
    chances = moments.chances_of_exits(mixture, firms)
    return int(np.flatnonzero(chances)[0]), np.trim_zeros(chances) / chances.sum()
