"""The baseline to beat: the pooled matrix, scaled by what the last few periods did."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from fractions import Fraction
from itertools import accumulate, count
from typing import Annotated

import numpy as np
from pydantic import Field

from app.core.arrays import Floats
from app.core.errors import plural
from app.core.progress import Progress
from app.core.schema import Json, Strict, absent
from app.families.shared.fading import HalfLife, retained
from app.families.shared.products import interpolate, powers
from app.families.shared.simulation import draw_cohorts
from app.modelling.capabilities import DescribesState, DrawsParameters, Sampler, Simulates, StepsProvisionally
from app.modelling.explanations import Explains, Explanation, Labelled
from app.modelling.family import NOT_STORED, Family, Fit, Step
from app.modelling.forcing import UNFORCED, Forcing
from app.modelling.likelihoods import floored_log
from app.modelling.options import CommonOptions
from app.ratings.matrices import KINDS, kind_masks, read_matrix, with_diagonal
from app.ratings.observations import Observation, Observations
from app.ratings.periods import Period
from app.ratings.rate_draws import PooledRates
from app.ratings.scales import Scale
from app.ratings.ttc_prior import DEFAULT_SHRINKAGE, Shrinkage, SmoothGrades, ttc_matrix
from app.ratings.unfinished import SoFar

Window = Annotated[int, Field(ge=1, le=2000, description="Periods. By default 3, or three months of days or weeks.")]


class TrailingParameters(Strict):
    matrix: list[list[float]]
    window: Window | None = None


class TrailingOptions(CommonOptions):
    shrinkage: Shrinkage = DEFAULT_SHRINKAGE
    smooth_grades: SmoothGrades = False
    window: Window | None = None
    half_life: HalfLife | None = absent()
    """The years in which half of the recent excess fades. Without it, today's multiples hold for ever."""


@dataclass(frozen=True)
class TrailingState:
    """[window, 3] each period's downgrades, upgrades and defaults, oldest first."""

    observed: Floats
    expected: Floats
    periods_predicted: float = field(default=0, metadata=NOT_STORED)


class TrailingSummary(Strict):
    multipliers: dict[str, float] | None = absent()
    """`trailing`: recent downgrades, upgrades and defaults as multiples of the usual."""


class Trailing(
    Family[TrailingParameters, TrailingOptions, TrailingState],
    DescribesState,
    DrawsParameters,
    Explains,
    Simulates,
    StepsProvisionally,
):
    name = "trailing"
    summary_type = TrailingSummary
    parameters_type = TrailingParameters
    options_type = TrailingOptions
    state_type = TrailingState

    def load(self, given: TrailingParameters) -> Json:
        self.matrix = read_matrix(given.matrix, self.scale.size, "matrix", self.notices)
        self.window = given.window or self.options.window or {Period.DAY: 91, Period.WEEK: 13}.get(self.period, 3)
        self.masks = kind_masks(self.scale.size).reshape(len(KINDS), -1)
        return {"matrix": self.matrix.tolist(), "window": self.window}

    @classmethod
    def calibrate(cls, scale: Scale, observations: Observations, options: TrailingOptions, progress: Progress) -> Fit:
        return Fit({"matrix": ttc_matrix(observations, options.shrinkage, options.smooth_grades).tolist()})

    def explain(self) -> Explanation:
        method = (
            "The upgrades, downgrades and defaults of a long-run matrix are each scaled by how many came, against how "
            f"many it expected, in the last {plural(self.window, self.period)}."
        )
        if half_life := self.options.half_life:
            method += f" In a forecast, half of that excess fades in {half_life:.1f} years."
        title = f"Long-run matrix of one {self.period}"
        table = Labelled.of_moves(title, self.scale, self.matrix.tolist(), "probability")
        return Explanation(method, "A baseline of creditcycle's own.", [table])

    def sampler(self, observations: Observations, progress: Progress) -> Sampler:
        rates = PooledRates(observations, True, self.options.shrinkage, self.options.smooth_grades)
        return lambda random: self.with_parameters({"matrix": rates.draw(random, with_cycle=True).tolist()})

    def start(self) -> TrailingState:
        return TrailingState(np.zeros((self.window, len(KINDS))), np.zeros((self.window, len(KINDS))))

    def step(self, state: TrailingState, observation: Observation) -> Step[TrailingState]:
        matrix = self._matrix(state)
        observed, expected = self._by_kind(observation)
        after = TrailingState(np.vstack([state.observed[1:], observed]), np.vstack([state.expected[1:], expected]))
        log_likelihood = float((observation.counts * floored_log(matrix)).sum())
        return Step(after, log_likelihood, int(observation.counts[matrix == 0].sum()))

    def step_provisionally(self, state: TrailingState, so_far: SoFar) -> TrailingState:
        """The window slides: as much of its oldest period leaves as has been seen of the new one."""
        observed, expected = self._by_kind(so_far.observation)
        kept = 1 - so_far.rated
        return TrailingState(
            observed=np.vstack([state.observed[1:], kept * state.observed[0] + observed]),
            expected=np.vstack([state.expected[1:], kept * state.expected[0] + expected]),
            periods_predicted=state.periods_predicted + kept,
        )

    def from_own_period(self, state: TrailingState) -> TrailingState:
        return replace(state, periods_predicted=state.periods_predicted - 1)

    def predict(self, state: TrailingState, number: int) -> TrailingState:
        return replace(state, periods_predicted=state.periods_predicted + 1)

    def forecast(self, state: TrailingState, steps: Sequence[Fraction], forcing: Forcing = UNFORCED) -> Floats:
        if self.options.half_life is None:
            return interpolate(powers(self._matrix(state)), steps)
        return interpolate(accumulate((self._matrix(state, ahead) for ahead in count()), np.matmul), steps)

    def describe(self, state: TrailingState) -> Json:
        return {"multipliers": dict(zip(KINDS, self._multipliers(state).tolist(), strict=True))}

    def simulate(self, opening: Floats, periods: int, random: np.random.Generator) -> Observations:
        state = self.start()
        counts = []
        for _ in range(periods):
            (observations,) = draw_cohorts(self.period, self._matrix(state)[None], opening, random)
            state = self.step(state, observations).state
            counts.append(observations.counts)
        return Observations.of_cohorts(self.period, 0, np.array(counts))

    def _by_kind(self, observation: Observation) -> tuple[Floats, Floats]:
        """Return [3] a period's downgrades, upgrades and defaults, and those that the pooled matrix expects."""
        expected = observation.counts.sum(axis=1, keepdims=True) * self.matrix
        return self.masks @ observation.counts.ravel(), self.masks @ expected.ravel()

    def _multipliers(self, state: TrailingState, ahead: int = 0) -> Floats:
        """Return [3] the multiples for the period that lies `ahead` of the coming one."""
        recent = (state.observed.sum(axis=0) + 1) / (state.expected.sum(axis=0) + 1)
        if self.options.half_life is None:
            return np.asarray(recent)
        since_middle_of_window = (state.periods_predicted + ahead + (self.window + 1) / 2) * self.period.years
        return np.asarray(recent ** retained(since_middle_of_window, self.options.half_life))

    def _matrix(self, state: TrailingState, ahead: int = 0) -> Floats:
        moves = self.matrix * (self._multipliers(state, ahead) @ self.masks).reshape(self.matrix.shape)
        return with_diagonal(moves / np.maximum(moves.sum(axis=1, keepdims=True), 1), 1).clip(0)
