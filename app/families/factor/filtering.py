"""The state of `factor`, and the filter and the smoother of its latent factors."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np
from scipy import special

from app.core.arrays import Floats
from app.core.schema import Json
from app.families.factor.dynamics import Dynamics
from app.families.factor.paths import root
from app.families.factor.responses import Observed
from app.families.shared.factor_posterior import LEVELS, OnGrid, factor_fields
from app.inference import grid
from app.inference.laplace import find_mode
from app.inference.latent import Path, grid_smooth, grid_step
from app.modelling.family import NOT_STORED

_LEAST_VARIANCE = 1e-12  # A grid cannot hold a law without any spread.


@dataclass(frozen=True)
class OwnPeriod:
    """What a provisional state keeps of its own period."""

    still_to_come: float
    """The share of the period's days that has not been seen."""
    components: Floats
    spread: Floats
    """The mean and the flat covariance of the covariates' components that drive the period."""
    index_shock: float = 0.0
    """A scenario's standardised move of the index, which pushes the first period of a forecast."""
    starts_forecast: bool = False
    """A forecast begins with this period, and not with the next."""


@dataclass(frozen=True)
class FactorState:
    mean: Floats
    covariance: Floats
    """Of the F factors in the last period; flat, like `spread`."""
    exact: Floats
    """For an exact filter, the first point, the spacing and the weights. Otherwise empty."""
    lead: Floats
    """The index's standardised return in the last period. Empty where there was none."""
    ahead: Floats
    spread: Floats
    """The mean and covariance of the covariates' components in the coming period. They are known, unless missing."""
    missing: Floats
    """The periods filtered without one of their covariates or their index return."""
    tallies: Floats
    """With drift, each cell's recent moves and expected moves. Otherwise empty."""
    periods_predicted: float = field(default=0, metadata=NOT_STORED)
    own_period: OwnPeriod | None = field(default=None, metadata=NOT_STORED)

    @property
    def law(self) -> grid.Law:
        return grid.Law(float(self.exact[0]), float(self.exact[1]), self.exact[2:])

    @property
    def covariance_matrix(self) -> Floats:
        return self.covariance.reshape(len(self.mean), len(self.mean))


@dataclass(frozen=True)
class FactorFilter:
    dynamics: Dynamics
    on_grid: bool
    """One factor is filtered exactly. Otherwise the factors' distribution is Laplace's normal approximation."""

    def stationary(self) -> tuple[Floats, Floats]:
        """Return the `covariance` and the `exact` of a state that has seen nothing."""
        covariance = self.dynamics.stationary(self.dynamics.blind_noise)
        if not self.on_grid:
            return covariance.ravel(), np.zeros(0)
        law = grid.normal_law(covariance[0, 0] ** 0.5, self._persistence, self.dynamics.noise[0, 0] ** 0.5)
        return covariance.ravel(), _packed(law)

    def believing(self, state: FactorState, mean: Floats, covariance: Floats) -> FactorState:
        """Return the state in which the factors have a normal law."""
        exact = state.exact
        if self.on_grid:
            sd = max(covariance[0, 0], _LEAST_VARIANCE) ** 0.5
            centred = grid.normal_law(sd, self._persistence, self.dynamics.noise[0, 0] ** 0.5)
            exact = _packed(grid.Law(centred.start + mean[0], centred.spacing, centred.weights))
        return replace(state, mean=mean, covariance=covariance.ravel(), exact=exact)

    def condition(self, state: FactorState, observed: Observed) -> tuple[FactorState, float]:
        """Move the factors on by a period, and condition them on its data. Also return the data's log-likelihood."""
        if not len(state.mean):
            return state, float(observed.values(np.zeros(1, np.int64), np.zeros((1, 0)))[0])
        if self.on_grid:
            shift, noise = self.shock(state)
            law, evidence = grid_step(observed, 0, state.law, self._persistence, noise[0, 0] ** 0.5, shift[0])
            mean, sd = grid.moments(law)
            return replace(state, mean=np.array([mean]), covariance=np.array([sd**2]), exact=_packed(law)), evidence
        predicted, covariance = self._predicted(state)
        mode = find_mode(observed, Path(self.dynamics.transition, predicted[None], covariance[None]))
        symmetric = (mode.covariances[0] + mode.covariances[0].T) / 2
        return replace(state, mean=mode.point[0], covariance=symmetric.ravel()), mode.log_likelihood

    def coming(self, state: FactorState, normals: Floats) -> Floats:
        """Turn standard `normals` [N, F] into draws of the factors in the coming period."""
        if not self.on_grid:
            mean, covariance = self._predicted(state)
            return np.asarray(mean + normals @ root(covariance))
        shift, noise = self.shock(state)
        law, _ = grid.advance(state.law, self._persistence, noise[0, 0] ** 0.5, np.zeros_like, shift[0])
        return grid.quantiles(law, special.ndtr(normals[:, 0]))[:, None]

    def current(self, state: FactorState, normals: Floats) -> Floats:
        """Turn standard `normals` [N, F] into draws of the factors in the state's own period."""
        if not self.on_grid:
            return np.asarray(state.mean + normals @ root(state.covariance_matrix))
        return grid.quantiles(state.law, special.ndtr(normals[:, 0]))[:, None]

    def shock(self, state: FactorState) -> tuple[Floats, Floats]:
        """Return the shift and the noise of the step that follows a state."""
        dynamics = self.dynamics
        if not len(state.lead):
            return np.zeros(len(state.mean)), dynamics.blind_noise
        still_to_come = state.own_period.still_to_come if state.own_period else 0
        return dynamics.push * state.lead[0], dynamics.noise + still_to_come * np.outer(dynamics.push, dynamics.push)

    def describe(self, state: FactorState) -> Json:
        if self.on_grid:
            return OnGrid.of(state.law).describe()
        sds = np.sqrt(np.diag(state.covariance_matrix))
        return factor_fields(state.mean.tolist(), sds.tolist(), state.mean + np.outer(special.ndtri(LEVELS), sds))

    def smooth(self, states: Sequence[FactorState]) -> list[Json]:
        """Describe the factors of each period given all periods. `states` begin with the one before the first."""
        if self.on_grid:
            shifts, noises = map(np.array, zip(*map(self.shock, states[:-1]), strict=True))
            filtered = [state.law for state in states[1:]]
            laws, _ = grid_smooth(filtered, self._persistence, np.sqrt(noises[:, 0, 0]), shifts[:, 0])
            return [OnGrid.of(law).describe() for law in laws]
        smoothed = [states[-1]]
        for state in states[-2:0:-1]:  # Rauch, Tung and Striebel's recursion.
            later = smoothed[-1]
            predicted_mean, predicted_covariance = self._predicted(state)
            gain = np.linalg.solve(predicted_covariance, self.dynamics.transition @ state.covariance_matrix).T
            mean = state.mean + gain @ (later.mean - predicted_mean)
            covariance = state.covariance_matrix + gain @ (later.covariance_matrix - predicted_covariance) @ gain.T
            smoothed.append(replace(state, mean=mean, covariance=covariance.ravel()))
        return [self.describe(state) for state in reversed(smoothed)]

    @property
    def _persistence(self) -> float:
        """Of the one factor on a grid."""
        return float(self.dynamics.transition[0, 0])

    def _predicted(self, state: FactorState) -> tuple[Floats, Floats]:
        """Return the mean and the covariance of the factors in the coming period."""
        shift, noise = self.shock(state)
        transition = self.dynamics.transition
        return transition @ state.mean + shift, transition @ state.covariance_matrix @ transition.T + noise


def _packed(law: grid.Law) -> Floats:
    return np.array([law.start, law.spacing, *law.weights])
