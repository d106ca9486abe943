"""Firms move among hidden classes, and only their defaults are counted. All live grades form one pool."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from fractions import Fraction
from typing import Any, ClassVar

import numpy as np

from app.core.arrays import Floats
from app.core.errors import Invalid, Notice
from app.core.progress import Progress
from app.core.schema import Json
from app.families.hidden_classes.closed_form import ClosedForm
from app.families.hidden_classes.engine import Engine
from app.families.hidden_classes.exact import Exact
from app.families.hidden_classes.fitting import fit_pool
from app.families.hidden_classes.moments import Moments
from app.families.hidden_classes.particles import Particles
from app.families.hidden_classes.pool import EngineName, Pool, PoolState
from app.families.hidden_classes.schema import PoolOptions, PoolParameters, PoolSummary
from app.families.shared.factor_posterior import random_stream
from app.families.shared.path_sampling import stratified_uniforms
from app.inference.occupancy import run_freely, states_below
from app.modelling.capabilities import (
    ChecksPortfolio,
    CountsDefaults,
    DefaultCountForecast,
    DescribesState,
    SamplesPaths,
    Simulates,
)
from app.modelling.explanations import Explains, Explanation, Labelled
from app.modelling.family import Family, Fit, Step, WarmUp
from app.modelling.forcing import UNFORCED, Forcing
from app.modelling.likelihoods import FLOOR
from app.ratings.history import History
from app.ratings.matrices import read_generator, read_probabilities
from app.ratings.observations import Observation, Observations
from app.ratings.scales import Scale

USUAL_STATES = 25_000
"""Up to this many occupancy vectors the exact engine is chosen."""
MAX_STATES = 400_000
"""Up to this many it can be asked for."""
_MOST_SHOCKED = 1_300_000  # With shocks, the exact engine's work grows with its vectors times the firms.
_MAX_RATE = 200
_FEWEST_EFFECTIVE = 30
_STEPS_A_JUMP = 10
_NOT_BY_PARTICLES = "options.engine: particles know no shocks, and no contagion by past defaults; leave it out"
_TINY_POOL = {
    "classes": ["a", "b"],
    "initial": [0.5, 0.5],
    "generator": [[-3, 2, 1], [2, -4, 2], [0, 0, 0]],
    "contagion": 1,
}


class HiddenClasses(
    Family[PoolParameters, PoolOptions, PoolState],
    ChecksPortfolio,
    CountsDefaults,
    DescribesState,
    Explains,
    SamplesPaths,
    Simulates,
):
    name = "hidden_classes"
    parameters_type = PoolParameters
    options_type = PoolOptions
    state_type = PoolState
    summary_type = PoolSummary
    limited_fields: ClassVar = {"particles": "particles"}
    fit_warnings = frozenset({"classes_not_identified", "grades_pooled"})
    warm_up = WarmUp(models=[(_TINY_POOL, {"engine": engine, "particles": 100}) for engine in ("exact", "particles")])
    migrates = False
    by_grade = False

    @classmethod
    def read_options(cls, scale: Scale, options: Mapping[str, Any]) -> PoolOptions:
        parsed = super().read_options(scale, options)
        if parsed.substeps and parsed.engine in ("particles", "moments"):
            raise Invalid("invalid_options", "options: the discrete-time chain (`substeps`) has only the exact engine")
        if parsed.engine == "particles" and (parsed.shocks or parsed.contagion == "defaults"):
            raise Invalid("invalid_options", _NOT_BY_PARTICLES)
        return parsed

    @classmethod
    def check_fit(cls, options: PoolOptions, history: History) -> None:
        _require_small(options, options.classes, bool(options.shocks), history)

    def check_history(self, history: History) -> None:
        _require_small(self.options, self.pool.classes, bool(self.pool.shock_rate), history)

    def load(self, given: PoolParameters) -> Json:
        if len(given.initial) != len(given.classes) or len(set(given.classes)) < len(given.classes):
            raise Invalid("invalid_parameters", "classes must differ, and initial needs one entry for each")
        self.classes = given.classes
        generator = read_generator(given.generator, len(given.classes) + 1, "generator", self.notices)
        initial = read_probabilities(given.initial, "initial", self.notices)
        shocks = (given.shocks.rate, given.shocks.chance) if given.shocks else ()
        self.pool = Pool(initial, generator, _weights_of(given.contagion, len(initial)), *shocks)
        if self.pool.fastest_rate > _MAX_RATE:
            detail = f"with full contagion, no class may be left more than {_MAX_RATE} times a year"
            raise Invalid("invalid_parameters", detail)
        if self.options.engine == "particles" and not self.pool.suits_particles:
            raise Invalid("invalid_options", _NOT_BY_PARTICLES)
        self.prefers_moments = bool(given.moments) or not self.pool.suits_particles
        self.exact_engine = Exact(self.pool, self._steps_a_year)
        self.particle_engine = Particles(self.pool, self.options.particles, self.options.seed)
        return given.model_dump() | {"initial": self.pool.initial.tolist(), "generator": generator.tolist()}

    @property
    def _steps_a_year(self) -> float | None:
        return None if self.options.substeps is None else self.options.substeps / self.period.years

    def _engine_of(self, state: PoolState) -> Engine:
        pool = replace(self.pool, ever=float(state.past[1])) if state.past.size else self.pool
        engines: dict[EngineName, Engine] = {
            "closed_form": ClosedForm(pool),
            "exact": Exact(pool, self._steps_a_year),
            "particles": self.particle_engine,
            "moments": Moments(pool),
        }
        return engines[state.name]

    @classmethod
    def calibrate(cls, scale: Scale, observations: Observations, options: PoolOptions, progress: Progress) -> Fit:
        def build(parameters: Json, changes: Json) -> "HiddenClasses":
            return cls(scale, observations.period, parameters, options.model_dump() | changes)

        return fit_pool(observations, options, build, progress)

    def explain(self) -> Explanation:
        stored = self.parameters
        classes = self.classes
        method = (
            "Obligors move among hidden classes, and only the number of defaults is observed. Downward moves quicken "
            "with the classes' shares of the survivors, as the contagion weighs them. All live grades form one pool, "
            "with one PD."
        )
        tables = [
            Labelled.of_columns("The class of an entrant", classes, {"chance": stored["initial"]}, "probability"),
            Labelled("Generator, in rates per year", classes, [*classes, "default"], stored["generator"][:-1]),
            Labelled.of_columns("Contagion", [*classes, "default"], {"weight": self.pool.contagion.tolist()}),
        ]
        if shocks := stored.get("shocks"):
            tables.append(
                Labelled.of_scalars("Common shocks", {"a year": shocks["rate"], "chance of default": shocks["chance"]})
            )
        return Explanation(method, "Tardelli (2015).", tables)

    def start(self) -> PoolState:
        return PoolState.of("closed_form", 0, self.pool.initial)

    def step(self, state: PoolState, observation: Observation) -> Step[PoolState]:
        random = random_stream(self.options.seed, observation.number)
        if not observation.rated:
            return Step(replace(self._engine_of(state).drift(state, self.period.years, random), past=state.past), 0.0)
        opening = int(observation.opening.sum())
        cohort = int(observation.counts.sum())
        defaults = int(observation.counts[:, -1].sum())
        past = self._past_after(state, cohort, defaults)
        state = replace(self._in_engine_for(state, opening, random), past=past)
        engine = self._engine_of(state)
        # Entrants join at the period's start, and firms that are withdrawn in it leave then.
        state = engine.resize(state, opening, random)
        state = engine.resize(state, cohort, random)
        state, evidence = engine.condition(state, defaults, self.period.years, random)
        state = replace(state, past=past)
        if evidence == -math.inf:
            impossible = max(defaults, 1)
            return Step(state, impossible * math.log(FLOOR), impossible)
        return Step(state, evidence)

    def _past_after(self, state: PoolState, cohort: int, defaults: int) -> Floats:
        if not self.pool.contagion[-1]:
            return state.past
        earlier = state.past[0] if state.past.size else 0
        return np.array([earlier + defaults, earlier + cohort], float)

    def encode(self, state: PoolState) -> Json:
        return {name: part for name, part in super().encode(state).items() if name != "past" or part}

    def forecast(self, state: PoolState, steps: Sequence[Fraction], forcing: Forcing = UNFORCED) -> Floats:
        state = self._with_a_firm(state)
        expected = np.array([defaults.expected for defaults in self.default_counts(state, steps, laws=False)])
        pds = expected / self.survivors(state)
        return self._as_matrices(np.maximum.accumulate(pds.clip(0, 1)))

    def paths(
        self, state: PoolState, steps: Sequence[Fraction], count: int, forcing: Forcing = UNFORCED
    ) -> Iterator[Floats]:
        """Yield matrices whose PDs are the share of the pool that defaults, less its binomial noise.

        Contagion is no shared state, so these stand in for paths of one. Independent firms with these PDs have the
        pool's own mean and variance of defaults, unless that variance is lower than the binomial.
        """
        state = self._with_a_firm(state)
        firms = self.survivors(state)
        for defaults in self.default_counts(state, steps):
            pd = defaults.expected / firms
            shares = (defaults.first + np.arange(len(defaults.chances))) / firms
            cumulative = defaults.chances.cumsum()
            drawn = shares[np.searchsorted(cumulative, stratified_uniforms(count, step=0) * cumulative[-1])]
            variance = defaults.chances @ (shares - pd) ** 2
            binomial_variance = pd * (1 - pd) / firms
            systematic_variance = (variance - binomial_variance) * firms / max(firms - 1, 1)
            stretch = math.sqrt(max(systematic_variance, 0) / drawn.var()) if drawn.var() > 0 else 0
            yield self._as_matrices((pd + stretch * (drawn - drawn.mean())).clip(0, 1))

    def _as_matrices(self, pds: Floats) -> Floats:
        """Return for each of the `pds` [N] the matrix in which every grade has that PD, and nobody migrates."""
        eye = np.eye(self.scale.size)
        return np.asarray((1 - pds[:, None, None]) * eye + pds[:, None, None] * eye[-1])

    def _with_a_firm(self, state: PoolState) -> PoolState:
        """Return the state or, if nobody is left, that of one entrant, whose PD is then served."""
        if self.survivors(state) >= 1e-9:
            return state
        random = random_stream(self.options.seed, 0)
        empty = self._in_engine_for(self.start(), 1, random)
        return replace(self._engine_of(empty).resize(empty, 1, random), past=self._past_after(state, 1, 0))

    def default_counts(
        self, state: PoolState, steps: Sequence[Fraction], laws: bool = True
    ) -> Iterator[DefaultCountForecast]:
        horizons = [float(periods) * self.period.years for periods in steps]
        return self._engine_of(state).default_counts(state, horizons, laws)

    def basket(self, state: PoolState, steps: Sequence[Fraction], defaulting: bool) -> float:
        if len(steps) > (survivors := round(self.survivors(state))):
            raise Invalid("invalid_request", f"basket: it has {len(steps)} firms, and the pool only {survivors}")
        horizons = [float(periods) * self.period.years for periods in steps]
        return self._engine_of(state).basket(state, horizons, defaulting)

    def survivors(self, state: PoolState) -> float:
        mean, _ = self._engine_of(state).moments(state)
        return float(mean.sum())

    def describe(self, state: PoolState) -> Json:
        mean, sd = self._engine_of(state).moments(state)
        fields: Json = {"classes": self.classes, "mean": mean.tolist(), "sd": sd.tolist(), "engine": state.name}
        if state.name == "particles":
            fields |= {
                "standard_error": self.particle_engine.standard_error(state).tolist(),
                "effective_particles": float(state.start),
            }
        return {"occupancy": fields}

    def state_warnings(self, state: PoolState) -> list[Notice]:
        notices = []
        if state.name in ("particles", "moments") and (self.options.engine == "exact" or self.options.substeps):
            message = f"the pool has outgrown the exact engine, so {state.name} run in continuous time"
            notices.append(Notice("engine_changed", message))
        if state.name == "particles" and state.start < _FEWEST_EFFECTIVE:
            message = f"only {float(state.start):.0f} particles carry weight: the model did not expect these defaults"
            notices.append(Notice("particles_collapsed", f"{message}; the engine `moments` needs no particles"))
        if state.name == "exact" and self.options.substeps:
            mean, _ = self.exact_engine.moments(state)
            multiplier = 1 + float(self.pool.contagion[:-1] @ mean) / max(mean.sum(), 1e-9)
            jumps = -float(mean @ np.diag(self.pool.generator)[:-1]) * multiplier * self.period.years
            if self.options.substeps < _STEPS_A_JUMP * jumps:
                message = (
                    f"about {jumps:.1f} firms move in a {self.period}, and a step holds one move, so PDs are too low"
                )
                notices.append(Notice("too_few_substeps", f"{message}; use {math.ceil(_STEPS_A_JUMP * jumps)} or more"))
        return notices

    def simulate(self, opening: Floats, periods: int, random: np.random.Generator) -> Observations:
        # One particle is one simulated pool. It is refilled every period, and its defaults fall on random grades.
        engine = Particles(self.pool, count=1, seed=0)
        state = engine.from_state(self.start(), self.exact_engine, random)
        firms = opening.astype(np.int64)
        counts = np.zeros((periods, self.scale.size, self.scale.size))
        for table in counts:
            state = engine.resize(state, int(firms.sum()), random)
            if self.pool.suits_particles:
                state = engine.drift(state, self.period.years, random)
            else:
                pool = replace(self.pool, ever=float(counts[:, :, -1].sum() + firms.sum()))
                state = replace(state, law=_with_shocks(state.law, pool, self.period.years, random))
            defaults = int(firms.sum() - state.law.sum())
            table[:, -1] = random.multivariate_hypergeometric(firms, defaults)
            table += np.diag(firms - table[:, -1])
        return Observations.of_cohorts(self.period, 0, counts, defaults_only=True)

    def _in_engine_for(self, state: PoolState, firms: int, random: np.random.Generator) -> PoolState:
        """Return the state in the simplest engine that can take a coming period with that many firms."""
        options = self.options
        classes = self.pool.classes
        if state.name in ("particles", "moments"):
            return state
        are_independent = not (options.substeps or self.pool.has_contagion or self.pool.shock_rate)
        if state.name == "closed_form" and options.engine == "auto" and are_independent:
            no_entrants = firms <= state.start and state.law.sum() > 1 - 1e-12
            if no_entrants or classes == 1 or not state.start:
                return state
        limit = MAX_STATES if options.engine == "exact" or options.substeps else USUAL_STATES
        firms_now = self.exact_engine.most_firms(state) if state.name == "exact" else int(state.start)
        is_small = _is_small(max(firms, firms_now), classes, bool(self.pool.shock_rate), limit)
        if is_small and options.engine in ("auto", "exact"):
            return state if state.name == "exact" else self.exact_engine.from_closed_form(state)
        if options.engine == "moments" or (self.prefers_moments and options.engine != "particles"):
            return Moments(self.pool).from_state(state, self.exact_engine)
        return self.particle_engine.from_state(state, self.exact_engine, random)


def _weights_of(contagion: float | list[float], classes: int) -> Floats:
    if not isinstance(contagion, list):
        return np.asarray(contagion * np.eye(classes + 1)[classes - 1])
    if len(contagion) != classes + 1:
        raise Invalid("invalid_parameters", "contagion: a list needs a weight for each class, and one for the defaults")
    return np.array(contagion)


def _with_shocks(vectors: Floats, pool: Pool, years: float, random: np.random.Generator) -> Floats:
    """Move one pool's vector [1, d] jump by jump and shock by shock."""
    moved = vectors.astype(np.int64)
    shocks = np.sort(random.uniform(0, years, random.poisson(pool.shock_rate * years)))
    for n, wait in enumerate(np.diff([0, *shocks, years])):
        if n:
            moved -= random.binomial(moved, pool.shock_chance)
        run_freely(moved, pool.motion, wait, seed=int(random.integers(2**32)))
    return moved.astype(float)


def _is_small(firms: int, classes: int, has_shocks: bool, limit: int) -> bool:
    vectors = states_below(firms + 1, classes)
    return vectors <= limit and not (has_shocks and vectors * firms > _MOST_SHOCKED)


def _require_small(options: PoolOptions, classes: int, has_shocks: bool, history: History) -> None:
    """Refuse options that need the exact engine, if the portfolio was ever too large for it."""
    if options.engine == "exact" or options.substeps:
        firms = history.largest_population()
        if not _is_small(firms, classes, has_shocks, MAX_STATES):
            most = min(MAX_STATES, _MOST_SHOCKED // firms) if has_shocks else MAX_STATES
            raise Invalid(
                "pool_too_large",
                f"{firms:,} firms in {classes} classes have {states_below(firms + 1, classes):,} occupancy vectors, "
                f"and the exact engine holds {most:,}; leave out `engine` and `substeps`",
            )
