"""Ratings driven by autoregressive factors and by covariates, through a link."""

import copy
import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from fractions import Fraction
from typing import ClassVar

import numpy as np

from app.core.arrays import Floats
from app.core.errors import Invalid, Notice, plural
from app.core.progress import Progress
from app.core.schema import Json
from app.families.factor import drift, explaining
from app.families.factor.choices import check_drift, check_options
from app.families.factor.covariates import Components
from app.families.factor.drawing import Posterior
from app.families.factor.drivers import Drivers, any_missing
from app.families.factor.dynamics import Dynamics, Start, read_dynamics
from app.families.factor.effects import covariate_effects
from app.families.factor.filtering import FactorFilter, FactorState, OwnPeriod
from app.families.factor.fitting import Fitting, nullable
from app.families.factor.links import OrderedProbit, link_named
from app.families.factor.misfit import misfit_notices
from app.families.factor.responses import Observed, Poisson
from app.families.factor.schema import SHARED_FIELDS, FactorOptions, FactorParameters, check_extras
from app.families.shared.factor_posterior import FactorSummary
from app.families.shared.fading import retained
from app.families.shared.simulation import draw_cohorts, draw_moves
from app.modelling.capabilities import (
    AveragesPaths,
    ChecksPortfolio,
    DescribesState,
    DrawsParameters,
    FollowsCovariates,
    HoldsStates,
    Sampler,
    SamplesPaths,
    Simulates,
    Smooths,
    StepsProvisionally,
    TakesIndexShocks,
)
from app.modelling.explanations import Explains, Explanation
from app.modelling.family import Family, Fit, Model, Step, WarmUp
from app.modelling.forcing import UNFORCED, Forcing
from app.ratings.covariates import Covariate
from app.ratings.feed import Inputs, select_inputs
from app.ratings.history import History
from app.ratings.observations import Observation, Observations
from app.ratings.periods import to_day
from app.ratings.scales import Scale
from app.ratings.unfinished import SoFar

MAX_STEPS = 1200


class Factor(
    Family[FactorParameters, FactorOptions, FactorState],
    AveragesPaths,
    ChecksPortfolio,
    DescribesState,
    Explains,
    DrawsParameters,
    FollowsCovariates,
    HoldsStates,
    SamplesPaths,
    Simulates,
    Smooths,
    StepsProvisionally,
    TakesIndexShocks,
):
    name = "factor"
    parameters_type = FactorParameters
    options_type = FactorOptions
    state_type = FactorState
    summary_type = FactorSummary
    limited_fields: ClassVar = {"particles": "particles"}
    fit_warnings = frozenset(
        {"contrary_sign", "link_misfits", "missing_values", "no_effect", "no_migration", "not_identified"}
    )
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
        fit = Fitting(scale, observations, options).run(progress)
        model = cls(scale, observations.period, fit.parameters, options.model_dump())
        if isinstance(model.link, OrderedProbit):
            fit = replace(fit, notices=[*fit.notices, *misfit_notices(model, observations)])
        if not model.covariates:
            return fit
        followed = select_inputs(observations, cls.inputs_for(options), model.inputs)
        effects, notices = covariate_effects(model._one_period, model.components, model.covariates, followed)
        return Fit(fit.parameters, fit.diagnostics | {"covariate_effects": effects}, [*fit.notices, *notices])

    @classmethod
    def estimate(cls, scale: Scale, observations: Observations, options: FactorOptions, progress: Progress) -> Json:
        if options.selection == "all" and options.engine in (None, "grid", "laplace"):
            return Fitting(scale, observations, options).estimate(progress)
        return super().estimate(scale, observations, options, progress)

    def sampler(self, observations: Observations, progress: Progress) -> Sampler:
        posterior = Posterior(Fitting(self.scale, observations, self.options), progress)
        return lambda random: self.with_parameters(posterior.draw(random))

    def load(self, given: FactorParameters) -> Json:
        if (link_name := given.link or self.options.link) is None:
            raise Invalid("invalid_parameters", "parameters.link: say which link these parameters are for")
        self.link = link_named(link_name, self.scale.size)
        check_drift(self.link, self.options)
        self.reads_cohorts = self.link.response.cohort
        self.migrates = self.link.migrates
        self.index = given.index_lead
        self.covariates = tuple(covariate.settled(self.period) for covariate in given.covariates)
        self.components = Components.read(given.covariate_model, len(self.covariates))

        dynamics_arrays = read_dynamics(given)
        self.factors = len(dynamics_arrays["push"])
        given = given.model_copy(update={"starting_law": given.starting_law or self.options.starting_law})
        self.dynamics = Dynamics.of(dynamics_arrays, Start.read(given.starting_law, self.factors))
        del dynamics_arrays["push"]
        if self.options.engine == "grid" and self.factors > 1:
            raise Invalid("invalid_options", "options: a grid holds only one factor; use the engine laplace")
        self.known_states = given.known_states
        if self.known_states and self.factors != 1:
            raise Invalid("invalid_parameters", "parameters.known_states: they are for a model with one factor")
        engine = self.options.engine or self.link.usual_engine
        self.filter = FactorFilter(self.dynamics, on_grid=self.factors == 1 and engine in ("grid", "particle_gpr"))
        self.drivers = Drivers(self.filter, self.components, self.covariates)

        link_arrays, drivers = self.link.read(given, self.factors, len(self.components.persistence), self.notices)
        variance = self.dynamics.stationary(self.dynamics.noise)
        self.intercepts, self.loadings = self.link.signals(link_arrays, drivers, variance)
        arrays = self.link.written(link_arrays, drivers, self.factors) | dynamics_arrays
        written = {field: nullable(array) for field, array in arrays.items()}
        written |= self.link.derived(link_arrays, drivers, variance)
        check_extras(link_name, given, written)
        covariates = [covariate.model_dump(mode="json") for covariate in self.covariates]
        return (
            given.model_dump(mode="json", include=SHARED_FIELDS)
            | written
            | {"link": link_name, "covariates": covariates}
        )

    def explain(self) -> Explanation:
        labels = [covariate.label for covariate in self.covariates]
        return explaining.explain(self.parameters, self.scale, labels, has_drift=self.options.drift)

    def start(self) -> FactorState:
        if (law := self.dynamics.start) is None:
            return self.long_run_state()
        return self.filter.believing(self.long_run_state(), law.mean, law.covariance)

    def long_run_state(self) -> FactorState:
        covariance, exact = self.filter.stationary()
        persistence = self.components.persistence
        spread = self.components.noise / (1 - np.outer(persistence, persistence))
        return FactorState(
            mean=np.zeros(self.factors),
            covariance=covariance,
            exact=exact,
            lead=np.zeros(0),
            ahead=np.zeros(len(persistence)),
            spread=spread.ravel(),
            missing=np.array(0),
            tallies=np.zeros(2 * len(self.intercepts) if self.options.drift else 0),
        )

    @property
    def held_periods(self) -> range:
        if self.known_states is None:
            return range(0)
        after_last = self.period.number(to_day(self.known_states.through)) + 1
        return range(after_last - len(self.known_states.means), after_last)

    def held_state(self, number: int) -> FactorState:
        assert self.known_states
        place = self.held_periods.index(number)
        mean, sd = self.known_states.means[place], self.known_states.sds[place]
        return self.filter.believing(self.long_run_state(), np.array([mean]), np.array([[sd**2]]))

    def step(self, state: FactorState, observation: Observation) -> Step[FactorState]:
        return self._step(state, observation, years_rated=self.period.years)

    def step_provisionally(self, state: FactorState, so_far: SoFar) -> FactorState:
        """The days to come are expected to bring the index its mean return, and the covariates their usual decay."""
        after = self._step(state, so_far.observation, years_rated=so_far.rated * self.period.years).state
        still_to_come = 1 - so_far.elapsed
        values_now, values_next = self.drivers.covariates_of(so_far.observation)
        if self.index:
            after = replace(after, lead=after.lead + still_to_come * self.index.mean / self.index.sd)
        if not any_missing(values_next):
            decay = so_far.elapsed + still_to_come * self.components.persistence
            spread = after.spread + still_to_come * self.components.noise.ravel()
            after = replace(after, ahead=decay * after.ahead, spread=spread)
        return replace(
            after,
            missing=state.missing,
            periods_predicted=state.periods_predicted + 1 - so_far.rated,
            own_period=OwnPeriod(still_to_come, self.components.filled(values_now, state.ahead), state.spread),
        )

    def from_own_period(self, state: FactorState) -> FactorState:
        assert state.own_period is not None
        own_period = replace(state.own_period, starts_forecast=True)
        return replace(state, own_period=own_period, periods_predicted=state.periods_predicted - 1)

    def _step(self, state: FactorState, observation: Observation, years_rated: float) -> Step[FactorState]:
        response = self.link.response
        values_now, values_next = self.drivers.covariates_of(observation)
        components = self.components.filled(values_now, state.ahead)
        transitions = observation.counts if self.reads_cohorts else observation.moves
        data = response.data(transitions[None], observation.exposure[None])
        factor_loadings = self.loadings[: self.factors]
        offsets = self.intercepts + components @ self.loadings[self.factors :]
        observed = Observed(response, data, (offsets + self._drift(state))[None], factor_loadings.T)
        after, evidence = self.filter.condition(state, observed)
        tallies = state.tallies
        if self.options.drift:
            signals = offsets + after.mean @ factor_loadings
            tallies = drift.updated(tallies, response, data[0], signals, years_rated)

        lead = []
        if self.index and observation.index_gap:
            lead = [(observation.index_return - self.index.mean) / self.index.sd]
        lacks_covariate = bool(self.covariates) and any_missing(values_now)
        lacks_return = self.index is not None and not lead
        is_incomplete = observation.rated and (lacks_covariate or lacks_return)
        after = replace(
            after,
            lead=np.array(lead),
            ahead=self.components.filled(values_next, self.components.persistence * components),
            spread=self.drivers.spread_ahead(state, observation),
            missing=np.array(state.missing + int(is_incomplete)),
            tallies=tallies,
            own_period=None,
        )
        return Step(after, evidence, response.impossible(self.intercepts, data[0]))

    def predict(self, state: FactorState, number: int) -> FactorState:
        after = super().predict(state, number)
        if self.options.half_life is None:
            return after
        return replace(after, tallies=state.tallies, periods_predicted=state.periods_predicted + 1)

    def with_covariates(self, state: FactorState, latest: Mapping[Covariate, tuple[float, int]]) -> FactorState:
        return self.drivers.with_latest(state, latest)

    def forecast(self, state: FactorState, steps: Sequence[Fraction], forcing: Forcing = UNFORCED) -> Floats:
        return np.array([matrices.mean(axis=0) for matrices in self.paths(state, steps, self.options.paths, forcing)])

    def with_at_most(self, paths: int) -> Model:
        quicker = copy.copy(self)
        quicker.options = self.options.model_copy(update={"paths": min(paths, self.options.paths)})
        return quicker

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
        if not self.index:
            return state
        shock = log_return / self.index.sd
        own_period = replace(state.own_period, index_shock=shock) if state.own_period else None
        return replace(state, lead=np.array([state.lead.sum() + shock]), own_period=own_period)

    def paths(
        self, state: FactorState, steps: Sequence[Fraction], count: int, forcing: Forcing = UNFORCED
    ) -> Iterator[Floats]:
        if steps[-1] > MAX_STEPS:
            raise Invalid("invalid_horizon", f"a factor model forecasts at most {MAX_STEPS} {self.period}s ahead")
        response = self.link.response
        signals_by_period = self._future_signals(state, count, forcing)
        signals = next(signals_by_period)
        before = np.eye(self.scale.size)
        after = response.matrices(signals, self.period.years)
        reached = 1
        for horizon in steps:
            while reached < math.ceil(horizon):
                signals = next(signals_by_period)
                before = after
                after = before @ response.matrices(signals, self.period.years)
                reached += 1
            part = float(horizon - reached + 1)
            if part == 1:
                yield after
            elif self.reads_cohorts:
                yield (1 - part) * before + part * after
            else:
                yield before @ response.matrices(signals, part * self.period.years)

    def describe(self, state: FactorState) -> Json:
        fields: Json = {}
        if self.factors:
            fields["factor"] = self.filter.describe(state)
        if self.inputs.names:
            fields["missing_values"] = int(state.missing)
        return fields

    def state_warnings(self, state: FactorState) -> list[Notice]:
        periods = []
        if state.missing:
            periods.append(plural(int(state.missing), f"past {self.period}"))
        # A covariate with a delay is usually not public yet, which is nothing to warn of.
        if state.spread.any() and all(covariate.delay is None for covariate in self.covariates):
            periods.append("the coming one")
        if not periods:
            return []
        message = f"a value of {', '.join(self.inputs.names)} is missing for {' and '.join(periods)}"
        return [Notice("missing_values", f"{message}, and was predicted instead")]

    def smooth(self, observations: Observations) -> list[Json]:
        if not self.factors:
            return [{} for _ in range(len(observations))]
        states = [self.start()]
        for observation in observations:
            states.append(self.step(states[-1], observation).state)
        return [{"factor": {"smoothed": fields}} for fields in self.filter.smooth(states)]

    def simulate(self, opening: Floats, periods: int, random: np.random.Generator) -> Observations:
        returns = random.standard_normal(periods + 1)[:-1]
        drivers = self.drivers.simulated(self.start(), returns, random)
        signals = self.intercepts + drivers[:-1] @ self.loadings
        response = self.link.response
        if isinstance(response, Poisson):
            observations = draw_moves(self.period, response.generators(signals), opening, random)
        else:
            matrices = response.matrices(signals, self.period.years)
            observations = draw_cohorts(self.period, matrices / matrices.sum(axis=2, keepdims=True), opening, random)
            observations = replace(observations, defaults_only=not self.migrates)
        if self.covariates:
            values = self.components.values_of(drivers[:, self.factors :])
            observations = replace(observations, covariates=np.stack([values[:-1], values[1:]], axis=1))
        if self.index:
            observations = replace(
                observations,
                index_return=self.index.mean + self.index.sd * returns,
                index_gap=np.full(periods, self.period.years),
            )
        return observations

    def _one_period(self, components: Floats) -> Floats:
        """Return a period's matrices [N, R, R] at some `components` [N, C], with the factors at their mean."""
        signals = self.intercepts + components @ self.loadings[self.factors :]
        return self.link.response.matrices(signals, self.period.years)

    def _drift(self, state: FactorState) -> Floats:
        """Return [S] what the drift adds to the signals of the coming period, before any fading."""
        return drift.log_multiples(state.tallies) if self.options.drift else np.zeros_like(self.intercepts)

    def _drift_left(self, periods: float) -> float:
        """Return the share of the drift that is left some periods after the coming one."""
        half_life = self.options.half_life
        return 1.0 if half_life is None else retained(max(periods, 0) * self.period.years, half_life)

    def _future_signals(self, state: FactorState, count: int, forcing: Forcing) -> Iterator[Floats]:
        """Yield for each coming period the signals [count, S] of all paths."""
        todays_drift = self._drift(state)
        for ahead, drivers in enumerate(self.drivers.future(state, count, forcing)):
            signals = drivers @ self.loadings
            signals += self.intercepts + todays_drift * self._drift_left(state.periods_predicted + ahead)
            yield signals
