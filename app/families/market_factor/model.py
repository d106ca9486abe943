"""dX = −κX dt + c dW drives every rating intensity, and the drift of an index."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from fractions import Fraction
from functools import cached_property, partial
from typing import Any, ClassVar

import numpy as np
from scipy import special

from app.core.arrays import Floats
from app.core.errors import Invalid, Notice
from app.core.progress import Progress
from app.core.schema import Json
from app.families.market_factor import stepping
from app.families.market_factor.drawing import Posterior
from app.families.market_factor.forecast import Forecaster
from app.families.market_factor.least_squares import fit_least_squares
from app.families.market_factor.likelihood import fit_likelihood, index_terms
from app.families.market_factor.schema import MarketOptions, MarketParameters
from app.families.shared.factor_posterior import AsParticles, FactorSummary, OnGrid, random_stream
from app.families.shared.path_sampling import first_then, forced_then_free, product_along, stratified_uniforms
from app.families.shared.simulation import draw_moves
from app.inference import grid, lattice, signals
from app.inference.latent import grid_smooth
from app.modelling.capabilities import (
    DescribesState,
    DrawsParameters,
    HasExactEngine,
    HasIndexLink,
    HasIntensities,
    HasOneFactor,
    HasVariations,
    Sampler,
    SamplesPaths,
    Simulates,
    Smooths,
    StartsMidPeriod,
    TakesIndexShocks,
)
from app.modelling.drawing import refitting_sampler
from app.modelling.explanations import Explains, Explanation, Labelled
from app.modelling.family import Family, Fit, Step, WarmUp
from app.modelling.forcing import UNFORCED, Forcing
from app.modelling.likelihoods import floored_log
from app.ratings.feed import Inputs
from app.ratings.matrices import KINDS, kind_masks, read_generator, square
from app.ratings.observations import Observation, Observations
from app.ratings.periods import Period
from app.ratings.scales import Scale

Belief = OnGrid | AsParticles
_MAX_LOADING = 20
_FEWEST_EFFECTIVE = 30
_BEFORE_ANY_PERIOD = 2**31
_TINY_MODEL = {
    "generator": [[-3, 2, 1], [2, -4, 2], [0, 0, 0]],
    "loadings": np.ones((3, 3)).tolist(),
    "mean_reversion": 20,
    "volatility": 1,
}


@dataclass(frozen=True)
class MidPeriod:
    """A belief about the factor of a period, of which the share `remaining` is still to come."""

    belief: Belief
    remaining: Fraction

    @classmethod
    def of(cls, state: "Belief | MidPeriod") -> "MidPeriod":
        return state if isinstance(state, MidPeriod) else cls(state, Fraction(0))


class MarketFactor(
    Family[MarketParameters, MarketOptions, Belief],
    DescribesState,
    Explains,
    DrawsParameters,
    HasExactEngine,
    HasIndexLink,
    HasIntensities,
    HasOneFactor,
    HasVariations,
    SamplesPaths,
    Simulates,
    Smooths,
    StartsMidPeriod,
    TakesIndexShocks,
):
    name = "market_factor"
    default_period = Period.DAY
    parameters_type = MarketParameters
    options_type = MarketOptions
    summary_type = FactorSummary
    limited_fields: ClassVar = {"particles": "particles"}
    fit_warnings = frozenset({"least_squares", "not_identified"})
    warm_up = WarmUp(
        models=[(_TINY_MODEL, {}), (_TINY_MODEL, {"engine": "particles", "particles": 10})], fit_options={}
    )
    reads_cohorts = False

    def load(self, given: MarketParameters) -> Json:
        size = self.scale.size
        self.state_type = OnGrid if self.options.engine == "grid" else AsParticles
        self.generator = read_generator(given.generator, size, "generator", self.notices)
        self.loadings = square(given.loadings, size, "loadings")
        self.index = given.index
        series = given.index.series if given.index else None
        if self.options.index not in (None, series):
            raise Invalid("invalid_parameters", "options.index must be parameters.index.series, or be left out")
        self.sd = given.volatility / math.sqrt(2 * given.mean_reversion)
        if np.abs(self.loadings).max() * self.sd > _MAX_LOADING:
            detail = f"a loading times the factor's standard deviation ({self.sd:.3g}) may be at most {_MAX_LOADING}"
            raise Invalid("invalid_parameters", detail)

        rates = np.maximum(self.generator, 0)
        decay = given.mean_reversion * self.period.years
        # Cells with one loading share one exponential, and there are only a few different loadings.
        distinct = np.unique(self.loadings[rates > 0])
        by_loading = np.where(self.loadings[:, :, None] == distinct, rates[:, :, None], 0.0)
        self._cells = np.dstack([self.loadings, floored_log(rates), rates == 0, by_loading])
        self.dynamics = signals.Dynamics(
            persistence=math.exp(-decay),
            noise=self.sd * math.sqrt(-math.expm1(-2 * decay)),
            loadings=distinct,
            slope=self.index.sensitivity if self.index else 0.0,
        )
        self.forecaster = Forecaster(rates, self.loadings, sd=self.sd, decay=decay, years=self.period.years)
        return given.model_dump() | {"generator": self.generator.tolist()}

    @classmethod
    def inputs_for(cls, options: MarketOptions) -> Inputs:
        return Inputs(options.index, beyond_ratings=True)

    @property
    def inputs(self) -> Inputs:
        return Inputs(self.index.series if self.index else None, beyond_ratings=True)

    @classmethod
    def calibrate(cls, scale: Scale, observations: Observations, options: MarketOptions, progress: Progress) -> Fit:
        if options.method == "least_squares":
            return fit_least_squares(observations, options)
        return fit_likelihood(observations, options, progress)

    def sampler(self, observations: Observations, progress: Progress) -> Sampler:
        if self.options.method == "least_squares":
            return refitting_sampler(self, observations, progress)
        posterior = Posterior(observations, self.options, progress)
        return lambda random: self.with_parameters(posterior.draw(random))

    def start(self) -> Belief:
        if self.state_type is OnGrid:
            return OnGrid.of(grid.normal_law(self.sd, self.dynamics.persistence, self.dynamics.noise))
        random = random_stream(self.options.seed, _BEFORE_ANY_PERIOD)
        points = self.sd * random.standard_normal(self.options.particles)
        return AsParticles(points, effective=np.array(float(len(points))))

    def step(self, state: Belief, observation: Observation) -> Step[Belief]:
        reading = precision = index_constant = 0.0
        if self.index and observation.index_gap:
            reading, precision, index_constant = index_terms(
                observation.index_return, observation.index_gap, self.index.volatility
            )
        if isinstance(state, OnGrid):
            layout, weights, evidence, impossible = stepping.step_on_grid(
                state.layout,
                state.weights,
                observation.moves,
                observation.exposure,
                reading,
                precision,
                self._cells,
                self._packed_dynamics,
                self._lattice_table,
            )
            return Step(OnGrid(layout, weights), index_constant + evidence, impossible)
        signal, ratings_constant, impossible = stepping.read_signal(
            observation.moves, observation.exposure, self._cells, reading, precision
        )
        random = random_stream(self.options.seed, observation.number)
        points, evidence, effective = signals.particle_step(state.points, self.dynamics, signal, random)
        return Step(AsParticles(points, np.array(effective)), index_constant + ratings_constant + evidence, impossible)

    @cached_property
    def _packed_dynamics(self) -> Floats:
        dynamics = self.dynamics
        return np.array([dynamics.persistence, dynamics.noise, dynamics.slope, *dynamics.loadings])

    @cached_property
    def _lattice_table(self) -> Floats:
        return lattice.table(self.dynamics, self.sd)

    def mid_period(self, state: Belief, remaining: Fraction) -> MidPeriod:
        return MidPeriod(state, remaining)

    def forecast(self, state: Belief | MidPeriod, steps: Sequence[Fraction], forcing: Forcing = UNFORCED) -> Floats:
        origin = MidPeriod.of(state)
        unforced = partial(
            self.forecaster.matrices, origin.belief.points, origin.belief.weights, remaining=origin.remaining
        )
        forced = self._forced_factors(forcing)
        if not forced:
            return unforced(steps)
        # Forced periods do not depend on today's factor, so the expectation splits at the end of today's period.
        after_forcing = partial(self.forecaster.matrices, np.array(forced[-1:]), np.ones(1))
        later = partial(forced_then_free, forced, self.forecaster.at_factor, after_forcing)
        rest_of_period = (origin.remaining, lambda length: unforced([length])[0])
        return np.array(list(first_then(rest_of_period, later, steps)))

    @property
    def levers(self) -> dict[str, float]:
        levers: dict[str, float] = {"factors": 1}
        if self.index:
            levers["index_shock"] = 1
        return levers

    def shocked(self, state: Belief, log_return: float) -> Belief:
        """Reweigh the belief by what a return adds to the likelihood, whatever its gap.

        The index is evidence here, not a cause.
        """
        if self.index is None:
            return state
        logs = log_return * np.tanh(-self.index.sensitivity * state.points) / self.index.volatility**2
        weights = special.softmax(logs + floored_log(state.weights))
        if isinstance(state, OnGrid):
            return replace(state, weights=weights)
        order = np.argsort(state.points)
        kept = np.searchsorted(weights[order].cumsum(), stratified_uniforms(len(order), step=0))
        return replace(state, points=state.points[order][kept])

    def paths(
        self, state: Belief | MidPeriod, steps: Sequence[Fraction], count: int, forcing: Forcing = UNFORCED
    ) -> Iterator[Floats]:
        origin = MidPeriod.of(state)
        levels = stratified_uniforms(count, step=0)
        if isinstance(origin.belief, OnGrid):
            today = grid.quantiles(origin.belief.law, levels)
        else:
            today = np.quantile(origin.belief.points, levels)
        forced = self._forced_factors(forcing)
        free_from = np.full(count, forced[-1]) if forced else today
        after_forcing = partial(product_along, self.forecaster.sampled_blocks(free_from, forcing.seed))
        later = partial(forced_then_free, forced, self.forecaster.at_factor, after_forcing)
        rest_of_period = (origin.remaining, partial(self.forecaster.at_factors, today))
        return first_then(rest_of_period, later, steps)

    def _forced_factors(self, forcing: Forcing) -> list[float]:
        values = forcing.factors_within(np.array([self.sd]))[:, 0]
        if np.isnan(values).any():
            raise Invalid("invalid_scenario", "factors: this model has one factor, so none can be left free")
        return list(values.tolist())

    def state_warnings(self, state: Belief) -> list[Notice]:
        if isinstance(state, OnGrid) or state.effective > max(0.01 * len(state.points), _FEWEST_EFFECTIVE):
            return []
        message = f"only {float(state.effective):.0f} particles carry weight, so the state is inaccurate; use the grid"
        return [Notice("particles_collapsed", message)]

    def describe(self, state: Belief) -> Json:
        return {"factor": state.describe()}

    def smooth(self, observations: Observations) -> list[Json]:
        state = self.exact.start()
        filtered = []
        for observation in observations:
            state = self.exact.step(state, observation).state
            assert isinstance(state, OnGrid)
            filtered.append(state.law)
        noises = np.full(len(filtered), self.dynamics.noise)
        smoothed, _ = grid_smooth(filtered, self.dynamics.persistence, noises, shifts=np.zeros(len(filtered)))
        return [{"factor": {"smoothed": OnGrid.of(law).describe()}} for law in smoothed]

    def simulate(self, opening: Floats, periods: int, random: np.random.Generator) -> Observations:
        return self.simulate_along(self.draw_path(periods, random), opening, random)

    def draw_path(self, periods: int, random: np.random.Generator) -> Floats:
        """Draw the factor's values [T], starting from its stationary law."""
        path = [self.sd * random.standard_normal()]
        for shock in random.standard_normal(periods - 1):
            path.append(self.dynamics.persistence * path[-1] + self.dynamics.noise * shock)
        return np.array(path)

    def simulate_along(self, path: Floats, opening: Floats, random: np.random.Generator) -> Observations:
        """Draw the moves, and any index's returns, that a `path` [T] of the factor drives."""
        observations = draw_moves(self.period, self.forecaster.generators(path), opening, random)
        if self.index is None:
            return observations
        gap = self.period.years
        volatility = self.index.volatility
        means = (np.tanh(-self.index.sensitivity * path) - volatility**2 / 2) * gap
        returns = random.normal(means, volatility * gap**0.5)
        return replace(observations, index_return=returns, index_gap=np.full(len(path), gap))

    def default_intensities(self, state: Belief) -> Floats:
        return np.asarray(state.weights @ self.forecaster.generators(state.points)[:, :-1, -1])

    @cached_property
    def exact(self) -> "MarketFactor":
        return self if self.state_type is OnGrid else self._on_grid_with({})

    def factor_law(self, state: OnGrid) -> grid.Law:
        return state.law

    def without_index_link(self) -> "MarketFactor":
        return self._on_grid_with({"index": self.parameters["index"] | {"sensitivity": 0}})

    def explain(self) -> Explanation:
        stored = self.parameters
        method = (
            "One hidden factor x reverts to zero in continuous time. The rate of each move between grades is its rate "
            "at zero, times exp(loading · x)."
        )
        scalars = {"mean reversion, per year": stored["mean_reversion"], "volatility": stored["volatility"]}
        if index := self.index:
            method += f" The factor also sets the drift of {index.series}, so the filter learns from its returns too."
            scalars[f"sensitivity of {index.series}"] = index.sensitivity
            scalars[f"volatility of {index.series}"] = index.volatility
        tables = [
            Labelled.of_scalars("The factor", scalars),
            Labelled.of_moves("Generator at a factor of zero, in rates per year", self.scale, stored["generator"]),
            Labelled.of_moves("Loadings", self.scale, stored["loadings"]),
        ]
        return Explanation(method, "Nakagawa and Takada (2014).", tables)

    def variations(self, factor: float) -> Iterator[tuple[str, Json]]:
        for name in ("mean_reversion", "volatility"):
            yield name, {name: self.parameters[name] * factor}
        if index := self.parameters["index"]:
            for name in ("sensitivity", "volatility"):
                yield f"index.{name}", {"index": index | {name: index[name] * factor}}
        for kind, cells in zip(KINDS, kind_masks(self.scale.size), strict=True):
            loadings = np.where(cells, self.loadings * factor, self.loadings)
            yield f"loadings.{kind}", {"loadings": loadings.tolist()}
        yield "generator", {"generator": (self.generator * factor).tolist()}

    def _on_grid_with(self, changes: Mapping[str, Any]) -> "MarketFactor":
        """Return the model on the grid, with some parameters changed."""
        options = self.options.model_dump() | {"engine": "grid"}
        return MarketFactor(self.scale, self.period, {**self.parameters, **changes}, options)
