"""Where a model's state stands against the average of the cycle."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from app.core.arrays import Floats
from app.core.schema import Strict
from app.forecasting.rates import expected_counts
from app.forecasting.term_structure import Future, TermStructure, term_structure
from app.modelling.family import Model
from app.ratings.horizons import Horizon
from app.ratings.observations import Observations

# The lower bounds of each level of stress, as multiples of the through-the-cycle rate.
_LEVELS = {"severe": 2.0, "stressed": 1.25, "normal": 0.8, "benign": 0.0}


class Outlook(Strict):
    """Over one horizon."""

    matrix: list[list[float]] | None
    """Null where only defaults are seen."""
    default_probabilities: dict[str, float]
    portfolio_pd: float
    """The mean over the obligors of the last period."""


@dataclass(frozen=True)
class TtcComparison:
    model: Model
    usual: Model
    """The pooled rates of what the model has seen."""
    observations: Observations

    def stress(self, state: Any) -> tuple[float, str]:
        """The downgrades and defaults that the coming period expects, as a multiple of the usual and in a word."""
        ratio = self._worsening(self.model, state) / self._usual_worsening
        return ratio, next(level for level, bound in _LEVELS.items() if ratio >= bound)

    def through_the_cycle(self, horizon: Horizon) -> Outlook:
        return self.outlook(term_structure(Future(self.usual, self.usual.start()), [horizon]))

    def outlook(self, structure: TermStructure) -> Outlook:
        pds, opening = (
            structure.cumulative[:-1, 0],
            (self.observations.opening if self.model.cohort else self.observations.exposure)[:, :-1],
        )
        latest = opening[np.flatnonzero(opening.any(axis=1))[-1]]
        return Outlook(
            matrix=structure.matrices[0].tolist() if self._migrates else None,
            default_probabilities=dict(zip(self.model.scale.live, pds.tolist(), strict=True)),
            portfolio_pd=latest @ pds / latest.sum(),
        )

    @cached_property
    def _usual_worsening(self) -> float:
        return self._worsening(self.usual, self.usual.start())

    @cached_property
    def _population(self) -> Floats:
        """One for all periods, so that stress shows the cycle and not a changing mix of grades."""
        return np.asarray(self.observations.exposure.sum(axis=0))

    @property
    def _migrates(self) -> bool:
        return self.model.migrates and not self.observations.defaults_only

    def _worsening(self, model: Model, state: Any) -> float:
        counts = expected_counts(model, state, self._population)
        return float(np.triu(counts, 1).sum() if self._migrates else counts[:-1, -1].sum())
