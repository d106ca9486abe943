"""Regimes in discrete time: each has its own matrix over one period (section 2 of the paper)."""

from collections.abc import Iterator, Sequence
from fractions import Fraction
from functools import partial
from itertools import accumulate, chain, repeat
from typing import Annotated, Self

import numpy as np
from pydantic import Field

from app.core.arrays import Floats
from app.core.errors import Invalid
from app.core.progress import Progress
from app.core.schema import Json, Strict
from app.families.regime.cells import Cells
from app.families.regime.drawing import GivenPath, draw_regimes
from app.families.regime.durations import MAX_STATES, Spells, fit_spells
from app.families.regime.fitting import RegimeOptions, fit_regimes
from app.families.regime.switching import SOURCE, RegimeState, Switching, regime_names
from app.families.shared.path_sampling import chains
from app.families.shared.products import expected_products, interpolate, interpolated
from app.families.shared.simulation import draw_cohorts, draw_states
from app.modelling.capabilities import DrawsParameters, Sampler, StepsProvisionally
from app.modelling.explanations import Explains, Explanation, Labelled, numbered
from app.modelling.family import Fit, WarmUp
from app.modelling.forcing import UNFORCED, Forcing
from app.modelling.likelihoods import CohortLikelihood
from app.ratings.matrices import read_matrix, read_stochastic
from app.ratings.observations import Observations
from app.ratings.rate_draws import PooledRates
from app.ratings.scales import Scale
from app.ratings.ttc_prior import SmoothGrades, ttc_matrix
from app.ratings.unfinished import SoFar


class RegimeParameters(Strict):
    initial: list[float]
    """[K] the paper's Π."""
    switching: list[list[float]]
    """[K][K] the paper's K."""
    matrices: list[list[list[float]]]
    """[K][R][R] the paper's L."""
    durations: list[list[Annotated[float, Field(ge=0, le=1)]]] | None = None
    """[K][A] each regime's chance of ending after 1, 2, ... periods; the last holds for all later ages.

    `switching` then says only which regime follows, by the proportions off its diagonal.
    """


class CohortOptions(RegimeOptions):
    durations: bool | Annotated[int, Field(ge=2, le=MAX_STATES // 2)] = False
    """Let a regime's chance of ending depend on its age. A number says how many ages to tell apart."""
    smooth_grades: SmoothGrades = False


class Regime(Switching[RegimeParameters, CohortOptions], DrawsParameters, Explains, StepsProvisionally):
    name = "regime"
    parameters_type = RegimeParameters
    options_type = CohortOptions
    warm_up = WarmUp(
        models=[({"initial": [1], "switching": [[1]], "matrices": [np.eye(3).tolist()]}, {})],
        fit_options={"starts": 1, "max_iterations": 2},
    )

    def load(self, given: RegimeParameters) -> Json:
        regimes = self.load_initial(given.initial, given.matrices, "matrices")
        self.switching = read_stochastic(given.switching, regimes, "switching", self.notices)
        size = self.scale.size
        self.matrices = np.array(
            [read_matrix(rows, size, f"matrices[{k}]", self.notices) for k, rows in enumerate(given.matrices)]
        )
        stored = _stored(self.initial, self.switching, self.matrices)
        self.spells = None
        if given.durations is not None:
            stored["durations"] = given.durations
            self.spells = _read_spells(given.durations, self.switching)
            self.ages = self.spells.ages
            self.initial = self.spells.start(self.initial)
            self.switching = self.spells.chain()
            self.matrices = np.repeat(self.matrices, self.ages, axis=0)
        self.likelihood = CohortLikelihood(self.matrices)
        return stored

    @classmethod
    def calibrate(cls, scale: Scale, observations: Observations, options: CohortOptions, progress: Progress) -> Fit:
        pooled = ttc_matrix(observations, options.shrinkage, options.smooth_grades)
        cells = Cells.of(scale, pooled, options.transitions, cohort=True)
        regimes = fit_regimes(cells, observations, options, cohort=True, progress=progress)
        hazards = None
        if options.durations and len(regimes.chain.initial) > 1:
            ages = None if options.durations is True else options.durations
            regimes, hazards = fit_spells(regimes, options, ages, progress)
        order, diagnostics = regimes.by_stress(cells, observations, observations.period.years)
        fitted = regimes.chain
        switching = fitted.switching[np.ix_(order, order)]
        parameters = _stored(fitted.initial[order], switching, cells.scaled(fitted.scales[order]))
        if hazards is not None:
            parameters["durations"] = hazards[order].tolist()
        return Fit(parameters, diagnostics, regimes.notices)

    def explain(self) -> Explanation:
        stored = self.parameters
        names = regime_names(np.array(stored["matrices"]))
        method = (
            f"In each {self.period} a hidden Markov chain picks one of {len(names)} regimes, each with its own "
            "transition matrix. A filter weighs the regimes by how likely they make the moves that were seen."
        )
        tables = [
            Labelled.of_columns("The first regime", names, {"chance": stored["initial"]}, "probability"),
            Labelled(f"Switching in one {self.period}", names, names, stored["switching"], "probability"),
        ]
        if durations := stored.get("durations"):
            method += " A regime's chance of ending depends on its age, and the switching says only which follows."
            by_regime = dict(zip(names, durations, strict=True))
            ages = numbered(self.period, len(durations[0]))
            tables.append(Labelled.of_columns("Chance of ending, by age", ages, by_regime, "probability"))
        for name, matrix in zip(names, stored["matrices"], strict=True):
            tables.append(
                Labelled.of_moves(f"Matrix of one {self.period} in {name}", self.scale, matrix, "probability")
            )
        return Explanation(method, f"{SOURCE}, section 2.", tables)

    def sampler(self, observations: Observations, progress: Progress) -> Sampler:
        rates = PooledRates(observations, True, self.options.shrinkage, self.options.smooth_grades)
        return partial(draw_regimes, self, rates, self._drawn)

    def _drawn(self, given: GivenPath) -> Self:
        parameters = _stored(given.initial, given.switching, given.tables / given.tables.sum(axis=2, keepdims=True))
        if self.spells:
            parameters["durations"] = self.spells.hazards_at(leaving=1 - np.diag(given.switching)).tolist()
        return self.with_parameters(parameters)

    def describe(self, state: RegimeState) -> Json:
        fields = super().describe(state)
        if self.spells:
            law = state.filtered.reshape(-1, self.ages)
            age = law.sum(axis=0) @ np.arange(1, self.ages + 1)
            remaining = (law * self.spells.remaining()).sum()
            fields["regimes"] |= {"age": float(age), "remaining": float(remaining)}
        return fields

    def step_provisionally(self, state: RegimeState, so_far: SoFar) -> RegimeState:
        return self.step(state, so_far.observation).state

    def from_own_period(self, state: RegimeState) -> RegimeState:
        return RegimeState(state.filtered, next=state.filtered, starts_forecast=True)

    def forecast(self, state: RegimeState, steps: Sequence[Fraction], forcing: Forcing = UNFORCED) -> Floats:
        switchings = self._switchings(state, forcing)
        into_coming_period = next(switchings)
        coming = state.filtered @ into_coming_period if forcing.regimes else state.next
        return interpolate(expected_products(coming, switchings, self.matrices), steps)

    def paths(
        self, state: RegimeState, steps: Sequence[Fraction], count: int, forcing: Forcing = UNFORCED
    ) -> Iterator[Floats]:
        each_period = (
            self.matrices[states]
            for states in chains(state.filtered, self._switchings(state, forcing), count, forcing.seed)
        )
        return interpolated(accumulate(each_period, np.matmul), steps)

    def _switchings(self, state: RegimeState, forcing: Forcing) -> Iterator[Floats]:
        """Into each period of a forecast."""
        forced = forcing.regimes_among(len(self.switching) // self.ages)
        if state.starts_forecast and not forced:
            return chain([np.eye(len(self.switching))], repeat(self.switching))
        return chain(map(self._switching_into, forced), repeat(self.switching))

    def _switching_into(self, regime: int) -> Floats:
        """A forced regime grows older if it held already, and otherwise starts anew."""
        states = np.arange(len(self.switching))
        ages = np.where(states // self.ages == regime, np.minimum(states % self.ages + 1, self.ages - 1), 0)
        return np.asarray(np.eye(len(states))[regime * self.ages + ages])

    def simulate(self, opening: Floats, periods: int, random: np.random.Generator) -> Observations:
        path = draw_states(self.initial, self.switching, periods, random)
        return draw_cohorts(self.period, self.matrices[path], opening, random)


def _read_spells(hazards: list[list[float]], switching: Floats) -> Spells:
    regimes = len(switching)
    if (
        len(hazards) != regimes
        or len({len(row) for row in hazards}) != 1
        or not 0 < len(hazards[0]) * regimes <= MAX_STATES
    ):
        raise Invalid(
            "invalid_parameters", f"durations needs one row a regime, of one length, and {MAX_STATES} entries at most"
        )
    spells = Spells.of(np.array(hazards), switching)
    if spells.hazards[:, -1].min() < 1e-12 or not spells.successors.any(axis=1).all():
        raise Invalid(
            "invalid_parameters",
            "with durations every regime must end some day, and `switching` must give it a successor",
        )
    return spells


def _stored(initial: Floats, switching: Floats, matrices: Floats) -> Json:
    return {"initial": initial.tolist(), "switching": switching.tolist(), "matrices": matrices.tolist()}
