"""A whole model family in one file: the pooled matrix, with PDs that follow the last period's defaults."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from app.core.errors import Notice
from app.core.schema import Strict, absent
from app.families.shared.products import interpolate, powers
from app.modelling.capabilities import DescribesState
from app.modelling.family import Family, Fit, Step
from app.modelling.forcing import UNFORCED
from app.modelling.likelihoods import floored_log
from app.modelling.options import CommonOptions
from app.ratings.matrices import read_matrix, with_diagonal
from app.ratings.ttc_prior import DEFAULT_SHRINKAGE, ttc_matrix


class ToyParameters(Strict):
    matrix: list[list[float]]


class ToyOptions(CommonOptions):
    regimes: int = 2


class ToySummary(Strict):
    alarmed: bool | None = absent()


@dataclass(frozen=True)
class ToyState:
    alarmed: np.ndarray


class Toy(Family, DescribesState):
    name = "toy"
    parameters_type = ToyParameters
    options_type = ToyOptions
    state_type = ToyState
    summary_type = ToySummary
    limited_fields: ClassVar = {"regimes": "regimes"}
    fit_warnings = frozenset({"only_a_toy"})

    def load(self, given):
        self.matrix = read_matrix(given.matrix, self.scale.size, "matrix", self.notices)
        return {"matrix": self.matrix.tolist()}

    @classmethod
    def calibrate(cls, scale, observations, options, progress):
        matrix = ttc_matrix(observations, DEFAULT_SHRINKAGE)
        return Fit({"matrix": matrix.tolist()}, notices=[Notice("only_a_toy", "this family is a toy")])

    def start(self):
        return ToyState(np.array(False))

    def step(self, state, observation):
        log_likelihood = float((observation.counts * floored_log(self._matrix(state))).sum())
        return Step(ToyState(observation.counts[:, -1].any()), log_likelihood)

    def forecast(self, state, steps, forcing=UNFORCED):
        return interpolate(powers(self._matrix(state)), steps)

    def describe(self, state):
        return {"alarmed": bool(state.alarmed)}

    def _matrix(self, state):
        matrix = self.matrix.copy()
        matrix[:-1, -1] *= 2 if state.alarmed else 1
        return with_diagonal(matrix, 1)
