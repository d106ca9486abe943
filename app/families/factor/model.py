"""Ratings driven by autoregressive factors and by covariates, through a link."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from fractions import Fraction
from typing import Any, ClassVar

import numpy as np
from scipy import linalg, special

from app.core.arrays import Floats
from app.core.errors import Invalid, Notice, plural
from app.core.progress import Progress
from app.core.schema import Json
from app.families.factor import drift
from app.families.factor.choices import check_drift, check_options
from app.families.factor.covariates import Components
from app.families.factor.dynamics import Dynamics, read_dynamics
from app.families.factor.fitting import Fitting, nullable
from app.families.factor.links import link_named
from app.families.factor.paths import PATHS, Forced, normal_shocks, root
from app.families.factor.responses import Observed, Poisson
from app.families.factor.schema import FactorOptions, FactorParameters
from app.families.shared.factor_posterior import LEVELS, FactorSummary, OnGrid, factor_fields
from app.families.shared.simulation import draw_cohorts, draw_moves
from app.inference import grid
from app.inference.laplace import find_mode
from app.inference.latent import Path, grid_smooth, grid_step
from app.modelling.capabilities import (
    ChecksPortfolio,
    DescribesState,
    SamplesPaths,
    Simulates,
    Smooths,
    TakesIndexShocks,
)
from app.modelling.family import Family, Fit, Step, WarmUp
from app.modelling.forcing import UNFORCED, Forcing
from app.ratings.feed import Inputs
from app.ratings.history import History
from app.ratings.observations import Observation, Observations
from app.ratings.scales import Scale

MAX_STEPS = 1200
_SHARED_FIELDS = {"link", "loadings", "covariate_loadings", "index_lead", "covariates", "covariate_model"}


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

    @property
    def law(self) -> grid.Law:
        return grid.Law(float(self.exact[0]), float(self.exact[1]), self.exact[2:])


class Factor(
    Family[FactorParameters, FactorOptions, FactorState],
    ChecksPortfolio,
    DescribesState,
    SamplesPaths,
    Simulates,
    Smooths,
    TakesIndexShocks,
):
    name = "factor"
    parameters_type, options_type, state_type = FactorParameters, FactorOptions, FactorState
    summary_type = FactorSummary
    limited_fields: ClassVar = {"particles": "particles"}
    fit_warnings = frozenset({"missing_values", "no_migration", "not_identified"})
    warm_up = WarmUp(
        models=[({"link": "z_shift", "matrix": np.eye(3).tolist(), "loadings": [0.1], "persistence": [0.5]}, {})]
    )
    max_steps = MAX_STEPS

    @classmethod
    def check_fit(cls, options: FactorOptions, history: History) -> None:
        check_options(history.scale, options, history.defaults_only)

    @classmethod
    def inputs_for(cls, options: FactorOptions) -> Inputs:
        return Inputs(options.index, covariates=tuple(options.covariates))

    @property
    def inputs(self) -> Inputs:
        return Inputs(self.index.series if self.index else None, covariates=self.covariates)

    @classmethod
    def calibrate(cls, scale: Scale, observations: Observations, options: FactorOptions, progress: Progress) -> Fit:
        return Fitting(scale, observations, options).run(progress)

    def load(self, given: FactorParameters) -> Json:
        if (name := given.link or self.options.link) is None:
            raise Invalid("invalid_parameters", "parameters.link: say which link these parameters are for")
        self.link, self.index, self.covariates = (
            link_named(name, self.scale.size),
            given.index_lead,
            tuple(given.covariates),
        )
        check_drift(self.link, self.options)
        self.reads_cohorts, self.migrates = self.link.response.cohort, self.link.migrates
        self.components = Components.read(given.covariate_model, len(self.covariates))
        moving = read_dynamics(given)
        self.dynamics, self.factors = Dynamics.of(moving), len(moving.pop("push"))
        self.on_grid = self.factors == 1 and (self.options.engine or self.link.usual_engine) in ("grid", "particle_gpr")
        if self.options.engine == "grid" and self.factors > 1:
            raise Invalid("invalid_options", "options: a grid holds only one factor; use the engine laplace")

        own, drivers = self.link.read(given, self.factors, len(self.components.persistence), self.notices)
        variance = self.dynamics.stationary(self.dynamics.noise)
        self.intercepts, self.loadings = self.link.signals(own, drivers, variance)
        arrays = self.link.written(own, drivers, self.factors) | moving
        written = {field: nullable(array) for field, array in arrays.items()} | self.link.derived(
            own, drivers, variance
        )
        self._check_extras(given, written)
        return given.model_dump(include=_SHARED_FIELDS) | written | {"link": name}

    def start(self) -> FactorState:
        covariance = self.dynamics.stationary(self.dynamics.blind_noise)
        persistence, none = self.components.persistence, np.zeros(0)
        spread = self.components.noise / (1 - np.outer(persistence, persistence))
        state = FactorState(
            np.zeros(self.factors),
            covariance.ravel(),
            none,
            none,
            np.zeros(len(persistence)),
            spread.ravel(),
            np.array(0),
            np.zeros(2 * len(self.intercepts) * self.options.drift),
        )
        if not self.on_grid:
            return state
        law = grid.normal_law(covariance[0, 0] ** 0.5, self.dynamics.transition[0, 0], self.dynamics.noise[0, 0] ** 0.5)
        return replace(state, exact=np.array([law.start, law.spacing, *law.weights]))

    def step(self, state: FactorState, observation: Observation) -> Step[FactorState]:
        now, following = (None, None) if observation.covariates is None else observation.covariates
        components = self.components.filled(now, state.ahead)
        data = self.link.response.data(
            (observation.counts if self.reads_cohorts else observation.moves)[None], observation.exposure[None]
        )
        offsets = self.intercepts + components @ self.loadings[self.factors :]
        after, evidence = self._condition(
            state,
            Observed(self.link.response, data, self._drifted(offsets, state)[None], self.loadings[: self.factors].T),
        )
        if self.options.drift:
            signals = offsets + after.mean @ self.loadings[: self.factors]
            tallies = drift.updated(state.tallies, self.link.response, data[0], signals, self.period.years)
            after = replace(after, tallies=tallies)

        persistence = self.components.persistence
        unknown_now, unknown_next = (values is None or bool(np.isnan(values).any()) for values in (now, following))
        carried = (
            state.spread * np.outer(persistence, persistence).ravel() * unknown_now + self.components.noise.ravel()
        )
        lead = (
            [(observation.index_return - self.index.mean) / self.index.sd]
            if self.index and observation.index_gap
            else []
        )
        lacking = (bool(self.covariates) and unknown_now) or (self.index is not None and not lead)
        after = replace(
            after,
            lead=np.array(lead),
            ahead=self.components.filled(following, persistence * components),
            spread=carried * unknown_next,
            missing=np.array(state.missing + (observation.rated and lacking)),
        )
        return Step(after, evidence, self.link.response.impossible(self.intercepts, data[0]))

    def forecast(self, state: FactorState, steps: Sequence[Fraction], forcing: Forcing = UNFORCED) -> Floats:
        return np.array([matrices.mean(axis=0) for matrices in self.paths(state, steps, PATHS, forcing)])

    @property
    def levers(self) -> dict[str, float]:
        names = []
        if self.factors:
            names.append("factors")
        if self.index:
            names.append("index_shock")
        names += [f"covariates.{covariate.label}" for covariate in self.covariates]
        return dict.fromkeys(names, 1)

    def shocked(self, state: FactorState, log_return: float) -> FactorState:
        """The shock adds to the last period's return, which pushes the coming one."""
        return replace(state, lead=np.array([state.lead.sum() + log_return / self.index.sd])) if self.index else state

    def paths(
        self, state: FactorState, steps: Sequence[Fraction], count: int, forcing: Forcing = UNFORCED
    ) -> Iterator[Floats]:
        if steps[-1] > MAX_STEPS:
            raise Invalid("invalid_horizon", f"a factor model forecasts at most {MAX_STEPS} {self.period}s ahead")
        response, years, signals = self.link.response, self.period.years, self._future_signals(state, count, forcing)
        current = next(signals)
        before, reached = np.eye(self.scale.size), 1
        after = response.matrices(current, years)
        for horizon in steps:
            while reached < math.ceil(horizon):
                current = next(signals)
                before, after, reached = after, after @ response.matrices(current, years), reached + 1
            part = float(horizon - reached + 1)
            if part == 1 or self.reads_cohorts:
                yield (1 - part) * before + part * after
            else:
                yield before @ response.matrices(current, part * years)

    def describe(self, state: FactorState) -> Json:
        fields = {"factor": self._law_fields(state)} if self.factors else {}
        return fields | ({"missing_values": int(state.missing)} if self.inputs.names else {})

    def state_warnings(self, state: FactorState) -> list[Notice]:
        if not state.missing and not state.spread.any():
            return []
        when = [plural(int(state.missing), f"past {self.period}")] * bool(state.missing) + ["the coming one"] * bool(
            state.spread.any()
        )
        names = ", ".join(self.inputs.names)
        return [
            Notice(
                "missing_values", f"a value of {names} is missing for {' and '.join(when)}, and was predicted instead"
            )
        ]

    def smooth(self, observations: Observations) -> list[Json]:
        states = [self.start()]
        for observation in observations:
            states.append(self.step(states[-1], observation).state)
        if not self.factors:
            return [{} for _ in range(len(observations))]
        shifts, noises = map(np.array, zip(*map(self._shock, states[:-1]), strict=True))
        transition = self.dynamics.transition
        if self.on_grid:
            laws, _ = grid_smooth(
                [state.law for state in states[1:]], transition[0, 0], np.sqrt(noises[:, 0, 0]), shifts[:, 0]
            )
            return [{"factor": {"smoothed": OnGrid.of(law).describe()}} for law in laws]
        smoothed = [states[-1]]
        for state in states[-2:0:-1]:  # Rauch, Tung and Striebel's recursion.
            (mean, predicted), covariance, later = self._predicted(state), self._square(state), smoothed[-1]
            gain = np.linalg.solve(predicted, transition @ covariance).T
            covariance = covariance + gain @ (self._square(later) - predicted) @ gain.T
            smoothed.append(replace(state, mean=state.mean + gain @ (later.mean - mean), covariance=covariance.ravel()))
        return [{"factor": {"smoothed": self._law_fields(state)}} for state in reversed(smoothed)]

    def simulate(self, opening: Floats, periods: int, random: np.random.Generator) -> Observations:
        state, returns = self.start(), random.standard_normal(periods + 1)
        transition, noise = self._joint(self.dynamics.noise)
        spread = linalg.block_diag(self._square(state), state.spread.reshape(self.components.noise.shape))
        drivers, push = (
            [random.standard_normal(len(noise)) @ root(spread)],
            np.append(self.dynamics.push, 0 * state.ahead),
        )
        for lead, shock in zip(returns[:-1], random.standard_normal((periods, len(noise))) @ root(noise), strict=True):
            drivers.append(transition @ drivers[-1] + push * lead + shock)
        response, signals = self.link.response, self.intercepts + np.array(drivers[:-1]) @ self.loadings
        if isinstance(response, Poisson):
            observations = draw_moves(self.period, response.generators(signals), opening, random)
        else:
            matrices = response.matrices(signals, self.period.years)
            observations = replace(
                draw_cohorts(self.period, matrices / matrices.sum(axis=2, keepdims=True), opening, random),
                defaults_only=not self.migrates,
            )
        if self.covariates:
            values = self.components.values_of(np.array(drivers)[:, self.factors :])
            observations = replace(observations, covariates=np.stack([values[:-1], values[1:]], axis=1))
        if self.index:
            observations = replace(
                observations,
                index_return=self.index.mean + self.index.sd * returns[:-1],
                index_gap=np.full(periods, self.period.years),
            )
        return observations

    def _check_extras(self, given: FactorParameters, written: Mapping[str, Any]) -> None:
        for field, value in given.model_dump(exclude=_SHARED_FIELDS, exclude_none=True).items():
            if field not in written:
                raise Invalid(
                    "invalid_parameters", f"parameters.{field}: the link {self.link.name} has no such parameter"
                )
            both = {"matrix": given.thresholds, "asset_correlation": given.loadings}.get(field) is not None
            if both and (
                np.shape(value) != np.shape(written[field]) or np.abs(np.subtract(value, written[field])).max() > 1e-6
            ):
                raise Invalid(
                    "invalid_parameters", f"parameters.{field} does not follow from the others; leave one of them out"
                )

    def _drifted(self, signals: Floats, state: FactorState) -> Floats:
        return signals + drift.log_multiples(state.tallies) if self.options.drift else signals

    def _shock(self, state: FactorState) -> tuple[Floats, Floats]:
        """The shift and the noise of the step that follows a state."""
        if len(state.lead):
            return self.dynamics.push * state.lead[0], self.dynamics.noise
        return np.zeros(self.factors), self.dynamics.blind_noise

    def _square(self, state: FactorState) -> Floats:
        return state.covariance.reshape(self.factors, self.factors)

    def _predicted(self, state: FactorState) -> tuple[Floats, Floats]:
        (shift, noise), transition = self._shock(state), self.dynamics.transition
        return transition @ state.mean + shift, transition @ self._square(state) @ transition.T + noise

    def _condition(self, state: FactorState, observed: Observed) -> tuple[FactorState, float]:
        if not self.factors:
            return state, float(observed.values(np.zeros(1, np.int64), np.zeros((1, 0)))[0])
        if self.on_grid:
            shift, noise = self._shock(state)
            law, evidence = grid_step(
                observed, 0, state.law, self.dynamics.transition[0, 0], noise[0, 0] ** 0.5, shift[0]
            )
            mean, sd = grid.moments(law)
            points = np.array([law.start, law.spacing, *law.weights])
            return replace(state, mean=np.array([mean]), covariance=np.array([sd**2]), exact=points), evidence
        predicted, covariance = self._predicted(state)
        mode = find_mode(observed, Path(self.dynamics.transition, predicted[None], covariance[None]))
        symmetric = (mode.covariances[0] + mode.covariances[0].T) / 2
        return replace(state, mean=mode.point[0], covariance=symmetric.ravel()), mode.log_likelihood

    def _joint(self, noise: Floats) -> tuple[Floats, Floats]:
        """The transition and the noise of the factors and the components together."""
        size = self.factors + len(self.components.persistence)
        transition = linalg.block_diag(self.dynamics.transition, np.diag(self.components.persistence))
        return transition.reshape(size, size), linalg.block_diag(noise, self.components.noise).reshape(size, size)

    def _future_signals(self, state: FactorState, count: int, forcing: Forcing) -> Iterator[Floats]:
        transition, noise = self._joint(self.dynamics.blind_noise)
        first, (mean, covariance) = normal_shocks(0, len(noise), count, forcing.seed), self._predicted(state)
        factors = mean + first[:, : self.factors] @ root(covariance)
        if self.on_grid:
            shift, own = self._shock(state)
            law, _ = grid.advance(state.law, transition[0, 0], own[0, 0] ** 0.5, np.zeros_like, shift[0])
            factors = grid.quantiles(law, special.ndtr(first[:, 0]))[:, None]
        components = state.ahead + first[:, self.factors :] @ root(state.spread.reshape(self.components.noise.shape))
        drivers, spread = np.hstack([factors, components]), root(noise)
        sds = np.sqrt(np.diag(self.dynamics.stationary(self.dynamics.noise)))
        forced = Forced.of(forcing, sds, self.components, [each.label for each in self.covariates]) if forcing else None
        for step in range(1, MAX_STEPS + 1):
            drivers = forced.apply(drivers, step - 1, noise) if forced else drivers
            yield self._drifted(self.intercepts, state) + drivers @ self.loadings
            drivers = drivers @ transition.T + normal_shocks(step, len(noise), count, forcing.seed) @ spread

    def _law_fields(self, state: FactorState) -> Json:
        if self.on_grid:
            return OnGrid.of(state.law).describe()
        sds = np.sqrt(np.diag(self._square(state)))
        return factor_fields(state.mean.tolist(), sds.tolist(), state.mean + np.outer(special.ndtri(LEVELS), sds))
