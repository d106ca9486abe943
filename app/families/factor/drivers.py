"""The D drivers of a factor model's signals, which are its factors and then its covariates' components."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import chain, count, repeat

import numpy as np
from scipy import linalg

from app.core.arrays import Floats
from app.families.factor.covariates import Components
from app.families.factor.filtering import FactorFilter, FactorState
from app.families.factor.paths import Forced, normal_shocks, root
from app.modelling.forcing import Forcing


@dataclass(frozen=True)
class Drivers:
    filter: FactorFilter
    components: Components
    labels: Sequence[str]
    """Of the covariates."""

    def future(self, state: FactorState, paths: int, forcing: Forcing) -> Iterator[Floats]:
        """Yield for each coming period the drivers [paths, D] of all paths."""
        dynamics = self.filter.dynamics
        transition = self._transition
        noise = self._joint(dynamics.blind_noise, self.components.noise)
        forced = None
        if forcing:
            sds = np.sqrt(np.diag(dynamics.stationary(dynamics.noise)))
            forced = Forced.of(forcing, sds, self.components, self.labels)
        drivers, first_steps = self._first(state, normal_shocks(0, len(noise), paths, forcing.seed))
        later_steps = repeat((np.zeros(len(noise)), root(noise)))
        for ahead, (shift, noise_root) in zip(count(), chain(first_steps, later_steps)):
            if forced:
                drivers = forced.apply(drivers, ahead, noise)
            yield drivers
            shocks = normal_shocks(ahead + 1, len(noise), paths, forcing.seed) @ noise_root
            drivers = drivers @ transition.T + shift + shocks

    def simulated(self, start: FactorState, returns: Floats, random: np.random.Generator) -> Floats:
        """Return [T + 1, D] a path from the long-run distribution `start`, pushed by `returns` [T]."""
        dynamics = self.filter.dynamics
        transition = self._transition
        noise = self._joint(dynamics.noise, self.components.noise)
        spread = self._joint(start.covariance_matrix, start.spread)
        push = np.append(dynamics.push, np.zeros_like(start.ahead))
        drivers = [random.standard_normal(len(noise)) @ root(spread)]
        shocks = random.standard_normal((len(returns), len(noise))) @ root(noise)
        for lead, shock in zip(returns, shocks, strict=True):
            drivers.append(transition @ drivers[-1] + push * lead + shock)
        return np.array(drivers)

    def _first(self, state: FactorState, normals: Floats) -> tuple[Floats, list[tuple[Floats, Floats]]]:
        """Draw the drivers of a forecast's first period.

        If that is the state's own period, the series so far already say something of the step that follows it. Then
        that step's shift and the root of its noise are returned too.
        """
        of_factors, of_components = np.split(normals, [len(state.mean)], axis=1)
        own = state.own_period
        if own is None or not own.starts_forecast:
            components = state.ahead + of_components @ root(self._square(state.spread))
            return np.hstack([self.filter.coming(state, of_factors), components]), []
        components = own.components + of_components @ root(self._square(own.spread))
        persistence = self.components.persistence
        factor_shift, factor_noise = self.filter.shock(state)
        # A scenario's shock acts from today, so here it pushes the state's own period in place of the next.
        sudden_push = self.filter.dynamics.push * own.index_shock
        shift = np.append(factor_shift - sudden_push, state.ahead - persistence * own.components)
        noise = self._joint(factor_noise, state.spread - own.spread * np.outer(persistence, persistence).ravel())
        return np.hstack([self.filter.current(state, of_factors) + sudden_push, components]), [(shift, root(noise))]

    @property
    def _transition(self) -> Floats:
        return self._joint(self.filter.dynamics.transition, np.diag(self.components.persistence))

    def _joint(self, of_factors: Floats, of_components: Floats) -> Floats:
        """Return the matrix [D, D] with these two blocks on its diagonal."""
        size = len(of_factors) + len(self.components.persistence)
        return np.asarray(linalg.block_diag(of_factors, self._square(of_components)).reshape(size, size))

    def _square(self, of_components: Floats) -> Floats:
        return of_components.reshape(self.components.noise.shape)
