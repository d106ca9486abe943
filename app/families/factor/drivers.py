"""The D drivers of a factor model's signals, which are its factors and then its covariates' components."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import chain, count, repeat

import numpy as np
from scipy import linalg

from app.core.arrays import Floats
from app.families.factor.covariates import Components
from app.families.factor.filtering import FactorFilter, FactorState
from app.families.factor.paths import Forced, normal_shocks, root
from app.modelling.forcing import Forcing
from app.ratings.covariates import Covariate, capped
from app.ratings.observations import Observation

_LONG_AGO = 10_000  # Periods, after which a value says nothing.


def any_missing(values: Floats | None) -> bool:
    return values is None or bool(np.isnan(values).any())


@dataclass(frozen=True)
class Drivers:
    filter: FactorFilter
    components: Components
    covariates: Sequence[Covariate]

    def covariates_of(self, observation: Observation) -> tuple[Floats | None, Floats | None]:
        """Return the covariates' values for a period and for the next. One that is not public yet is predicted."""
        if observation.covariates is None:
            return None, None
        values = capped(self.covariates, observation.covariates)
        if observation.covariate_ages is not None and self.covariates:
            values = self.components.aged(values, observation.covariate_ages)
        return values[0], values[1]

    def spread_ahead(self, state: FactorState, observation: Observation) -> Floats:
        """Return the flat covariance of the covariates' components in the period after an observation."""
        values_now, values_next = (None, None) if observation.covariates is None else observation.covariates
        ages = observation.covariate_ages
        if not any_missing(values_next):
            return np.zeros_like(state.spread) if ages is None else self.components.spread_after(ages[1])
        noise = self.components.noise.ravel()
        if not any_missing(values_now) and ages is None:
            return noise
        persistence = self.components.persistence
        return np.asarray(state.spread * np.outer(persistence, persistence).ravel() + noise)

    def with_latest(self, state: FactorState, latest: Mapping[Covariate, tuple[float, int]]) -> FactorState:
        """Return a state whose coming covariates follow from their `latest` values, each with its age."""
        if latest.keys().isdisjoint(self.covariates):
            return state
        values, ages = np.transpose([latest.get(each, (np.nan, _LONG_AGO)) for each in self.covariates])
        values = self.components.aged(capped(self.covariates, values), ages)
        return replace(
            state, ahead=self.components.filled(values, state.ahead), spread=self.components.spread_after(ages)
        )

    def future(self, state: FactorState, paths: int, forcing: Forcing) -> Iterator[Floats]:
        """Yield for each coming period the drivers [paths, D] of all paths."""
        dynamics = self.filter.dynamics
        transition = self._transition
        noise = self._joint(dynamics.blind_noise, self.components.noise)
        forced = None
        if forcing:
            sds = np.sqrt(np.diag(dynamics.stationary(dynamics.noise)))
            forced = Forced.of(forcing, sds, self.components, self.covariates)
        drivers, first_steps = self._first(state, normal_shocks(0, len(noise), paths, forcing.seed))
        later_steps = repeat((np.zeros(len(noise)), root(noise)))
        for ahead, (shift, noise_root) in zip(count(), chain(first_steps, later_steps)):
            if forced:
                drivers = forced.apply(drivers, ahead, noise)
            yield drivers
            shocks = normal_shocks(ahead + 1, len(noise), paths, forcing.seed) @ noise_root
            drivers = drivers @ transition.T + shift + shocks

    def simulated(self, start: FactorState, returns: Floats, random: np.random.Generator) -> Floats:
        """Return [T + 1, D] a path that follows the state `start`, pushed by `returns` [T]."""
        dynamics = self.filter.dynamics
        transition = self._transition
        noise = self._joint(dynamics.noise, self.components.noise)
        mean, covariance = dynamics.first_law() if dynamics.start else (start.mean, start.covariance_matrix)
        spread = self._joint(covariance, start.spread)
        push = np.append(dynamics.push, np.zeros_like(start.ahead))
        drivers = [np.append(mean, start.ahead) + random.standard_normal(len(noise)) @ root(spread)]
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
