"""The baseline to beat: the pooled matrix, scaled by what the last few periods did."""

from collections.abc import Sequence
from dataclasses import dataclass
from fractions import Fraction
from itertools import accumulate, count
from typing import Annotated

import numpy as np
from pydantic import Field

from app.core.arrays import Floats
from app.core.progress import Progress
from app.core.schema import Json, Strict, absent
from app.families.shared.fading import HalfLife, fit_fading, retained
from app.families.shared.products import interpolate, powers
from app.families.shared.simulation import draw_cohorts
from app.modelling.capabilities import DescribesState, Simulates
from app.modelling.family import Family, Fit, Step
from app.modelling.forcing import UNFORCED, Forcing
from app.modelling.likelihoods import floored_log
from app.modelling.options import CommonOptions
from app.ratings.matrices import KINDS, kind_masks, read_matrix, with_diagonal
from app.ratings.observations import Observation, Observations
from app.ratings.periods import Period
from app.ratings.scales import Scale
from app.ratings.ttc_prior import DEFAULT_SHRINKAGE, Shrinkage, SmoothGrades, ttc_matrix

Window = Annotated[int, Field(ge=1, le=2000, description="Periods. By default 3, or three months of days or weeks.")]


class Fading(Strict):
    """How the multiples return to one."""

    shares: Annotated[list[Annotated[float, Field(ge=0, le=1)]], Field(min_length=3, max_length=3)]
    """How much of the recent excess of downgrades, upgrades and defaults carries into the coming period."""
    half_life: HalfLife


class TrailingParameters(Strict):
    matrix: list[list[float]]
    window: Window | None = None
    fading: Fading | None = None
    """Without it, today's multiples hold for ever."""


class TrailingOptions(CommonOptions):
    shrinkage: Shrinkage = DEFAULT_SHRINKAGE
    smooth_grades: SmoothGrades = False
    window: Window | None = None
    fade: bool = False
    """Fit how fast the multiples return to one."""


@dataclass(frozen=True)
class TrailingState:
    """[window, 3] each period's downgrades, upgrades and defaults, oldest first."""

    observed: Floats
    expected: Floats


class TrailingSummary(Strict):
    multipliers: dict[str, float] | None = absent()
    """`trailing`: recent downgrades, upgrades and defaults as multiples of the usual."""


class Trailing(Family[TrailingParameters, TrailingOptions, TrailingState], DescribesState, Simulates):
    name = "trailing"
    summary_type = TrailingSummary
    parameters_type = TrailingParameters
    options_type = TrailingOptions
    state_type = TrailingState

    def load(self, given: TrailingParameters) -> Json:
        self.matrix = read_matrix(given.matrix, self.scale.size, "matrix", self.notices)
        self.window = given.window or self.options.window or _usual_window(self.period)
        self.fading = given.fading
        self.masks = kind_masks(self.scale.size).reshape(len(KINDS), -1)
        stored = {"matrix": self.matrix.tolist(), "window": self.window}
        return stored if self.fading is None else stored | {"fading": self.fading.model_dump()}

    @classmethod
    def calibrate(cls, scale: Scale, observations: Observations, options: TrailingOptions, progress: Progress) -> Fit:
        matrix = ttc_matrix(observations, options.shrinkage, options.smooth_grades)
        parameters: Json = {"matrix": matrix.tolist()}
        if options.fade:
            window = options.window or _usual_window(observations.period)
            parameters["fading"] = _fitted_fading(matrix, observations, window).model_dump()
        return Fit(parameters)

    def start(self) -> TrailingState:
        return TrailingState(np.zeros((self.window, len(KINDS))), np.zeros((self.window, len(KINDS))))

    def step(self, state: TrailingState, observation: Observation) -> Step[TrailingState]:
        matrix = self._scaled(state)
        expected = observation.counts.sum(axis=1, keepdims=True) * self.matrix
        after = TrailingState(
            np.vstack([state.observed[1:], self.masks @ observation.counts.ravel()]),
            np.vstack([state.expected[1:], self.masks @ expected.ravel()]),
        )
        log_likelihood = float((observation.counts * floored_log(matrix)).sum())
        return Step(after, log_likelihood, int(observation.counts[matrix == 0].sum()))

    def predict(self, state: TrailingState, number: int) -> TrailingState:
        if self.fading is None:
            return state  # Today's matrix holds for every period ahead.
        kept = retained(self.period.years, self.fading.half_life)
        return TrailingState(state.expected + kept * (state.observed - state.expected), state.expected)

    def forecast(self, state: TrailingState, steps: Sequence[Fraction], forcing: Forcing = UNFORCED) -> Floats:
        if self.fading is None:
            return interpolate(powers(self._scaled(state)), steps)
        excess = self._multipliers(state) - 1
        kept = (retained(ahead * self.period.years, self.fading.half_life) for ahead in count())
        each_period = (self._matrix_for(1 + share * excess) for share in kept)
        return interpolate(accumulate(each_period, np.matmul), steps)

    def describe(self, state: TrailingState) -> Json:
        return {"multipliers": dict(zip(KINDS, self._multipliers(state).tolist(), strict=True))}

    def simulate(self, opening: Floats, periods: int, random: np.random.Generator) -> Observations:
        state, counts = self.start(), []
        for _ in range(periods):
            (observations,) = draw_cohorts(self.period, self._scaled(state)[None], opening, random)
            state = self.step(state, observations).state
            counts.append(observations.counts)
        return Observations.of_cohorts(self.period, 0, np.array(counts))

    def _multipliers(self, state: TrailingState) -> Floats:
        """Return [3] the multiples for the coming period."""
        recent = _multiples(state.observed.sum(axis=0), state.expected.sum(axis=0))
        return recent if self.fading is None else 1 + np.array(self.fading.shares) * (recent - 1)

    def _scaled(self, state: TrailingState) -> Floats:
        return self._matrix_for(self._multipliers(state))

    def _matrix_for(self, multipliers: Floats) -> Floats:
        moves = self.matrix * (multipliers @ self.masks).reshape(self.matrix.shape)
        return with_diagonal(moves / np.maximum(moves.sum(axis=1, keepdims=True), 1), 1).clip(0)


def _usual_window(period: Period) -> int:
    return {Period.DAY: 91, Period.WEEK: 13}.get(period, 3)


def _multiples(observed: Floats, expected: Floats) -> Floats:
    return np.asarray((observed + 1) / (expected + 1))


def _fitted_fading(matrix: Floats, observations: Observations, window: int) -> Fading:
    masks = kind_masks(observations.size)
    observed = np.tensordot(observations.counts, masks, ((1, 2), (1, 2)))
    expected = observations.counts.sum(axis=2) @ (masks * matrix).sum(axis=2).T
    multiples = _multiples(_trailing_sums(observed, window), _trailing_sums(expected, window))
    shares, half_life = fit_fading(multiples, observed, expected, observations.period.years)
    return Fading(shares=shares.clip(0, 1).tolist(), half_life=half_life)


def _trailing_sums(values: Floats, window: int) -> Floats:
    """Return [T, K] the sum of each row and the `window` − 1 rows before it."""
    totals = values.cumsum(axis=0)
    totals[window:] -= totals[:-window].copy()
    return totals
