"""Through the cycle: one matrix or generator, and no hidden state."""

from collections.abc import Sequence
from dataclasses import dataclass
from fractions import Fraction
from typing import Literal

import numpy as np
from scipy import linalg

from app.core.arrays import Floats
from app.core.errors import Invalid
from app.core.progress import Progress
from app.core.schema import Json, Strict
from app.families.shared.products import interpolate, powers
from app.families.shared.simulation import draw_cohorts, draw_moves
from app.modelling.calibration import calibrate
from app.modelling.capabilities import DrawsParameters, Sampler, Simulates, StepsProvisionally
from app.modelling.explanations import Explains, Explanation, Labelled
from app.modelling.family import Family, Fit, Model, Step
from app.modelling.forcing import UNFORCED, Forcing
from app.modelling.likelihoods import CohortLikelihood, IntensityLikelihood
from app.modelling.options import CommonOptions
from app.ratings.matrices import read_generator, read_matrix
from app.ratings.observations import Observation, Observations
from app.ratings.rate_draws import PooledRates
from app.ratings.scales import Scale
from app.ratings.ttc_prior import DEFAULT_SHRINKAGE, Shrinkage, SmoothGrades, ttc_generator, ttc_matrix
from app.ratings.unfinished import SoFar

_CERTAIN = np.ones(1)


class TtcParameters(Strict):
    matrix: list[list[float]] | None = None
    """Over one period."""
    generator: list[list[float]] | None = None
    """Rates per year."""


class TtcOptions(CommonOptions):
    shrinkage: Shrinkage = DEFAULT_SHRINKAGE
    smooth_grades: SmoothGrades = False
    method: Literal["cohort", "duration"] = "cohort"
    """Fit a matrix to cohort counts, or a generator to moves and exposure."""


@dataclass(frozen=True)
class NoState:
    pass


class Ttc(Family[TtcParameters, TtcOptions, NoState], DrawsParameters, Explains, Simulates, StepsProvisionally):
    name = "ttc"
    parameters_type = TtcParameters
    options_type = TtcOptions
    state_type = NoState
    likelihood: CohortLikelihood | IntensityLikelihood

    def load(self, given: TtcParameters) -> Json:
        if given.matrix is not None and given.generator is None:
            self.table = read_matrix(given.matrix, self.scale.size, "matrix", self.notices)
            self.likelihood = CohortLikelihood(self.table[None])
            return {"matrix": self.table.tolist()}
        if given.generator is not None and given.matrix is None:
            self.reads_cohorts = False
            self.table = read_generator(given.generator, self.scale.size, "generator", self.notices)
            self.likelihood = IntensityLikelihood(self.table[None])
            return {"generator": self.table.tolist()}
        raise Invalid("invalid_parameters", "ttc takes either a matrix or a generator")

    @classmethod
    def calibrate(cls, scale: Scale, observations: Observations, options: TtcOptions, progress: Progress) -> Fit:
        if options.method == "duration":
            return Fit({"generator": ttc_generator(observations, options.shrinkage, options.smooth_grades).tolist()})
        return Fit({"matrix": ttc_matrix(observations, options.shrinkage, options.smooth_grades).tolist()})

    def explain(self) -> Explanation:
        if self.reads_cohorts:
            table = Labelled.of_moves(f"Matrix of one {self.period}", self.scale, self.table.tolist(), "probability")
        else:
            table = Labelled.of_moves("Generator, in rates per year", self.scale, self.table.tolist())
        method = "The same chances of moving between grades hold in every period, so the PDs are through the cycle."
        source = f"The {'cohort' if self.reads_cohorts else 'duration'} estimator of a time-homogeneous Markov chain."
        return Explanation(method, source, [table])

    def sampler(self, observations: Observations, progress: Progress) -> Sampler:
        rates = PooledRates(observations, self.reads_cohorts, self.options.shrinkage, self.options.smooth_grades)
        name = "matrix" if self.reads_cohorts else "generator"
        return lambda random: self.with_parameters({name: rates.draw(random, with_cycle=True).tolist()})

    def start(self) -> NoState:
        return NoState()

    def step(self, state: NoState, observation: Observation) -> Step[NoState]:
        return Step(state, float(self.likelihood(observation)[0]), self.likelihood.impossible(observation, _CERTAIN))

    def step_provisionally(self, state: NoState, so_far: SoFar) -> NoState:
        return state

    def from_own_period(self, state: NoState) -> NoState:
        return state

    def forecast(self, state: NoState, steps: Sequence[Fraction], forcing: Forcing = UNFORCED) -> Floats:
        if self.reads_cohorts:
            return interpolate(powers(self.table), steps)
        return np.array([linalg.expm(self.table * float(count) * self.period.years) for count in steps])

    def simulate(self, opening: Floats, periods: int, random: np.random.Generator) -> Observations:
        draw = draw_cohorts if self.reads_cohorts else draw_moves
        return draw(self.period, np.tile(self.table, (periods, 1, 1)), opening, random)


def pooled_counterpart(model: Model, observations: Observations) -> Model:
    """Fit `ttc` to what another model has filtered, reading the data in the same way as that model does."""
    method = "cohort" if model.reads_cohorts else "duration"
    return calibrate(Ttc, model.scale, observations, {"method": method}).model
