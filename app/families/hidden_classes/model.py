"""Firms move among hidden classes, and only their defaults are counted. All live grades form one pool."""

import math
from collections.abc import Iterator, Mapping, Sequence
from fractions import Fraction
from typing import Any, ClassVar

import numpy as np

from app.core.arrays import Floats
from app.core.errors import Invalid, Notice
from app.core.progress import Progress
from app.core.schema import Json
from app.families.hidden_classes.engines import ClosedForm, Engine, Exact, Particles
from app.families.hidden_classes.fitting import fit_pool
from app.families.hidden_classes.pool import EngineName, Pool, PoolState
from app.families.hidden_classes.schema import PoolOptions, PoolParameters, PoolSummary
from app.families.shared.factor_posterior import stream
from app.families.shared.path_sampling import spread
from app.inference.occupancy import states_below
from app.modelling.capabilities import (
    ChecksPortfolio,
    CountsDefaults,
    DefaultCountForecast,
    DescribesState,
    SamplesPaths,
    Simulates,
)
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
_MAX_RATE = 200
_FEWEST_EFFECTIVE = 30
_STEPS_A_JUMP = 10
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
    SamplesPaths,
    Simulates,
):
    name = "hidden_classes"
    parameters_type, options_type, state_type = PoolParameters, PoolOptions, PoolState
    summary_type = PoolSummary
    limited_fields: ClassVar = {"particles": "particles"}
    fit_warnings = frozenset({"classes_not_identified", "grades_pooled"})
    warm_up = WarmUp(models=[(_TINY_POOL, {"engine": engine, "particles": 100}) for engine in ("exact", "particles")])
    migrates = False
    by_grade = False

    @classmethod
    def read_options(cls, scale: Scale, options: Mapping[str, Any]) -> PoolOptions:
        read = super().read_options(scale, options)
        if read.substeps and read.engine == "particles":
            raise Invalid("invalid_options", "options: the discrete-time chain (`substeps`) has only the exact engine")
        return read

    @classmethod
    def check_fit(cls, options: PoolOptions, history: History) -> None:
        _require_small(options, options.classes, history)

    def check_history(self, history: History) -> None:
        _require_small(self.options, self.pool.classes, history)

    def load(self, given: PoolParameters) -> Json:
        if len(given.initial) != len(given.classes) or len(set(given.classes)) < len(given.classes):
            raise Invalid("invalid_parameters", "classes must differ, and initial needs one entry for each")
        self.classes = given.classes
        generator = read_generator(given.generator, len(given.classes) + 1, "generator", self.notices)
        if np.abs(generator).max() * (1 + given.contagion) > _MAX_RATE:
            raise Invalid(
                "invalid_parameters", f"with full contagion, no class may be left more than {_MAX_RATE} times a year"
            )
        self.pool = Pool(
            read_probabilities(given.initial, "initial", self.notices), generator, np.array(float(given.contagion))
        )
        steps = self.options.substeps
        self.exactly = Exact(self.pool, None if steps is None else steps / self.period.years)
        self.particles = Particles(self.pool, self.options.particles, self.options.seed)
        self.engines: dict[EngineName, Engine] = {
            "closed_form": ClosedForm(self.pool),
            "exact": self.exactly,
            "particles": self.particles,
        }
        return given.model_dump() | {"initial": self.pool.initial.tolist(), "generator": generator.tolist()}

    @classmethod
    def calibrate(cls, scale: Scale, observations: Observations, options: PoolOptions, progress: Progress) -> Fit:
        def build(parameters: Json, changes: Json) -> "HiddenClasses":
            return cls(scale, observations.period, parameters, options.model_dump() | changes)

        return fit_pool(observations, options, build, progress)

    def start(self) -> PoolState:
        return PoolState.of("closed_form", 0, self.pool.initial)

    def step(self, state: PoolState, observation: Observation) -> Step[PoolState]:
        random = stream(self.options.seed, observation.number)
        if not observation.rated:
            return Step(self.engines[state.name].drift(state, self.period.years, random), 0.0)
        # Entrants join at the period's start, and firms that are withdrawn in it leave then.
        opening, firms, defaults = (
            int(observation.opening.sum()),
            int(observation.counts.sum()),
            int(observation.counts[:, -1].sum()),
        )
        state = self._able_to_hold(state, opening, random)
        engine = self.engines[state.name]
        state = engine.resize(engine.resize(state, opening, random), firms, random)
        state, evidence = engine.condition(state, defaults, self.period.years, random)
        if evidence == -math.inf:
            return Step(state, max(defaults, 1) * math.log(FLOOR), max(defaults, 1))
        return Step(state, evidence)

    def forecast(self, state: PoolState, steps: Sequence[Fraction], forcing: Forcing = UNFORCED) -> Floats:
        state = self._inhabited(state)
        pds = np.array([ahead.expected for ahead in self.default_counts(state, steps, laws=False)]) / self.survivors(
            state
        )
        return self._as_matrices(np.maximum.accumulate(pds.clip(0, 1)))

    def paths(
        self, state: PoolState, steps: Sequence[Fraction], count: int, forcing: Forcing = UNFORCED
    ) -> Iterator[Floats]:
        """Contagion is no shared state, so this stands in for it: the share that defaults, less its binomial noise.

        Independent firms with these PDs have the pool's own mean and variance of defaults, unless that is lower.
        """
        state = self._inhabited(state)
        firms = self.survivors(state)
        for ahead in self.default_counts(state, steps):
            shares, pd = (ahead.first + np.arange(len(ahead.chances))) / firms, ahead.expected / firms
            ladder = ahead.chances.cumsum()
            drawn = shares[np.searchsorted(ladder, spread(count, 0) * ladder[-1])]
            shared = (ahead.chances @ (shares - pd) ** 2 - pd * (1 - pd) / firms) * firms / max(firms - 1, 1)
            stretch = math.sqrt(max(shared, 0) / drawn.var()) if drawn.var() > 0 else 0
            yield self._as_matrices((pd + stretch * (drawn - drawn.mean())).clip(0, 1))

    def _as_matrices(self, pds: Floats) -> Floats:
        eye = np.eye(self.scale.size)
        return np.asarray((1 - pds[:, None, None]) * eye + pds[:, None, None] * eye[-1])

    def _inhabited(self, state: PoolState) -> PoolState:
        """When nobody is left, the PD is that of a firm that enters."""
        if self.survivors(state) >= 1e-9:
            return state
        state = self._able_to_hold(self.start(), 1, random := stream(self.options.seed, 0))
        return self.engines[state.name].resize(state, 1, random)

    def default_counts(
        self, state: PoolState, steps: Sequence[Fraction], laws: bool = True
    ) -> Iterator[DefaultCountForecast]:
        return self.engines[state.name].ahead(state, [float(count) * self.period.years for count in steps], laws)

    def survivors(self, state: PoolState) -> float:
        return float(self.engines[state.name].moments(state)[0].sum())

    def describe(self, state: PoolState) -> Json:
        mean, sd = self.engines[state.name].moments(state)
        fields: Json = {"classes": self.classes, "mean": mean.tolist(), "sd": sd.tolist(), "engine": state.name}
        if state.name == "particles":
            fields |= {
                "standard_error": self.particles.error(state).tolist(),
                "effective_particles": float(state.start),
            }
        return {"occupancy": fields}

    def state_warnings(self, state: PoolState) -> list[Notice]:
        notices = []
        if state.name == "particles" and (self.options.engine == "exact" or self.options.substeps):
            notices.append(
                Notice("engine_changed", "the pool has outgrown the exact engine, so particles run in continuous time")
            )
        if state.name == "particles" and state.start < _FEWEST_EFFECTIVE:
            message = f"only {float(state.start):.0f} particles carry weight: the model did not expect these defaults"
            notices.append(Notice("particles_collapsed", message))
        if state.name == "exact" and self.options.substeps:
            mean = self.exactly.moments(state)[0]
            pressure = 1 + float(self.pool.contagion) * mean[-1] / max(mean.sum(), 1e-9)
            jumps = -float(mean @ np.diag(self.pool.generator)[:-1]) * pressure * self.period.years
            if self.options.substeps < _STEPS_A_JUMP * jumps:
                message = (
                    f"about {jumps:.1f} firms move in a {self.period}, and a step holds one move, so PDs are too low"
                )
                notices.append(Notice("too_few_substeps", f"{message}; use {math.ceil(_STEPS_A_JUMP * jumps)} or more"))
        return notices

    def simulate(self, opening: Floats, periods: int, random: np.random.Generator) -> Observations:
        one, counts = Particles(self.pool, 1, 0), np.zeros((periods, self.scale.size, self.scale.size))
        state, firms = one.drawn(self.start(), self.exactly, random), opening.astype(np.int64)
        for table in counts:
            state = one.drift(one.resize(state, int(firms.sum()), random), self.period.years, random)
            table[:, -1] = random.multivariate_hypergeometric(firms, int(firms.sum() - state.law.sum()))
            table += np.diag(firms - table[:, -1])
        return Observations.of_cohorts(self.period, 0, counts, defaults_only=True)

    def _able_to_hold(self, state: PoolState, firms: int, random: np.random.Generator) -> PoolState:
        """Move to the simplest engine that can take the coming period."""
        options, classes = self.options, self.pool.classes
        if state.name == "particles":
            return state
        if state.name == "closed_form" and options.engine == "auto" and not (options.substeps or self.pool.contagion):
            no_entrants = firms <= state.start and state.law.sum() > 1 - 1e-12
            if no_entrants or classes == 1 or not state.start:
                return state
        limit = MAX_STATES if options.engine == "exact" or options.substeps else USUAL_STATES
        largest = max(firms, self.exactly.largest(state) if state.name == "exact" else int(state.start))
        if options.engine == "particles" or states_below(largest + 1, classes) > limit:
            return self.particles.drawn(state, self.exactly, random)
        return state if state.name == "exact" else self.exactly.of_closed_form(state)


def _require_small(options: PoolOptions, classes: int, history: History) -> None:
    if options.engine == "exact" or options.substeps:
        firms = history.largest_population()
        if (states := states_below(firms + 1, classes)) > MAX_STATES:
            raise Invalid(
                "pool_too_large",
                f"{firms:,} firms in {classes} classes have {states:,} occupancy vectors, and the exact engine holds "
                f"{MAX_STATES:,}; leave out `engine` and `substeps`",
            )
