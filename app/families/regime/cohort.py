"""Regimes in discrete time: each has its own matrix over one period (section 2 of the paper)."""

from collections.abc import Sequence
from fractions import Fraction

import numpy as np

from app.arrays import Floats
from app.families.base import Fit, Json, Report
from app.families.likelihoods import CohortLikelihood
from app.families.paths import draw_cohorts, draw_states, expected_products, interpolate
from app.families.pooling import pooled_matrix
from app.families.regime.cells import Cells
from app.families.regime.fitting import RegimeOptions, fit_regimes
from app.families.regime.switching import RegimeState, Switching
from app.ratings.matrices import read_matrix, read_stochastic
from app.ratings.observations import Observations
from app.ratings.scales import Scale
from app.schema import Strict


class RegimeParameters(Strict):
    initial: list[float]
    """[K] the paper's Π."""
    switching: list[list[float]]
    """[K][K] the paper's K."""
    matrices: list[list[list[float]]]
    """[K][R][R] the paper's L."""


class Regime(Switching[RegimeParameters]):
    name = "regime"
    parameters_type = RegimeParameters

    def load(self, given: RegimeParameters) -> Json:
        regimes = self.load_initial(given.initial, given.matrices, "matrices")
        self.switching = read_stochastic(given.switching, regimes, "switching", self.notices)
        self.matrices = np.array(
            [
                read_matrix(rows, self.scale.size, f"matrices[{k}]", self.notices)
                for k, rows in enumerate(given.matrices)
            ]
        )
        self.likelihood = CohortLikelihood(self.matrices)
        return _stored(self.initial, self.switching, self.matrices)

    @classmethod
    def calibrate(cls, scale: Scale, seen: Observations, options: RegimeOptions, report: Report) -> Fit:
        cells = Cells.of(scale, pooled_matrix(seen, options.shrinkage), options.transitions, cohort=True)
        found = fit_regimes(cells, seen, options, True, report)
        chain, (order, diagnostics) = found.chain, found.by_stress(cells, seen, seen.period.years)
        parameters = _stored(
            chain.initial[order], chain.switching[np.ix_(order, order)], cells.scaled(chain.scales[order])
        )
        return Fit(parameters, diagnostics, found.notices)

    def forecast(self, state: RegimeState, steps: Sequence[Fraction]) -> Floats:
        return interpolate(expected_products(state.next, self.switching, self.matrices), steps)

    def simulate(self, opening: Floats, periods: int, random: np.random.Generator) -> Observations:
        path = draw_states(self.initial, self.switching, periods, random)
        return draw_cohorts(self.period, self.matrices[path], opening, random)


def _stored(initial: Floats, switching: Floats, matrices: Floats) -> Json:
    return {"initial": initial.tolist(), "switching": switching.tolist(), "matrices": matrices.tolist()}
