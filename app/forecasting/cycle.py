"""Where a model's state stands against the average of the cycle."""

from collections.abc import Sequence
from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from app.core.arrays import Floats
from app.core.schema import Strict
from app.forecasting.origin import Origin
from app.forecasting.rates import expected_counts
from app.forecasting.served import ServedForecast
from app.forecasting.term_structure import TermStructure
from app.modelling.family import Model, shows_migration
from app.ratings.horizons import Horizon
from app.ratings.observations import Observations
from app.ratings.periods import Period

# The lower bounds of each level of stress, as multiples of the through-the-cycle rate.
_LEVELS = {"severe": 2.0, "stressed": 1.25, "normal": 0.8, "benign": 0.0}


class Outlook(Strict):
    """Over one horizon."""

    matrix: list[list[float]] | None
    """Null where only defaults are seen."""
    default_probabilities: dict[str, float]
    portfolio_pd: float
    """The mean over the obligors of the last period."""


class Spell(Strict):
    start: str
    end: str
    peak: float


class Stress(NamedTuple):
    """The downgrades and defaults that the coming period expects, against those of an average period."""

    ratio: float
    level: str


@dataclass(frozen=True)
class TtcComparison:
    model: Model
    ttc: Model
    """The pooled rates of what the model has observed."""
    observations: Observations

    def stress(self, state: Any, still_to_come: Fraction = Fraction(0)) -> Stress:
        """`still_to_come` is the share of a provisional state's period that is still to come."""
        ratio = self._worsening(Origin(self.model, state, still_to_come)) / self._ttc_worsening
        return Stress(ratio, next(level for level, bound in _LEVELS.items() if ratio >= bound))

    def through_the_cycle(self, horizon: Horizon) -> Outlook:
        """An adjusted version differs from the pooled rates by more than the cycle, so it shows its own long run."""
        model = self.model if self.model.common.adjusts_pds else self.ttc
        return self.outlook(ServedForecast(model, model.long_run_state()).term_structure([horizon]))

    def outlook(self, structure: TermStructure) -> Outlook:
        """Summarise a term structure's first horizon."""
        pds = structure.cumulative[:-1, 0]
        return Outlook(
            matrix=structure.matrices[0].tolist() if self._migrates else None,
            default_probabilities=dict(zip(self.model.scale.live, pds.tolist(), strict=True)),
            portfolio_pd=self._latest_population @ pds / self._latest_population.sum(),
        )

    def empty_grades(self, obligors: Floats) -> list[str]:
        """Return the live grades that have none of the `obligors` [R], and in which neither filter nor fit saw any."""
        ever = (obligors + self.observations.exposure.sum(axis=0))[:-1]
        if evidence := self.model.common.evidence:
            ever += [of_grade.obligor_years for of_grade in evidence]
        return [grade for grade, size in zip(self.model.scale.live, ever, strict=True) if size == 0]

    @cached_property
    def _latest_population(self) -> Floats:
        """[R − 1] the obligors of the last period that had any."""
        populations = self.observations.opening if self.model.reads_cohorts else self.observations.exposure
        live = populations[:, :-1]
        return np.asarray(live[np.flatnonzero(live.any(axis=1))[-1]])

    @cached_property
    def _ttc_worsening(self) -> float:
        return self._worsening(Origin(self.ttc, self.ttc.start()))

    @cached_property
    def _pooled_population(self) -> Floats:
        """One population serves all periods, so that stress shows the cycle and not a changing mix of grades."""
        return np.asarray(self.observations.exposure.sum(axis=0))

    @property
    def _migrates(self) -> bool:
        return shows_migration(self.model, self.observations.defaults_only)

    def _worsening(self, origin: Origin) -> float:
        counts = expected_counts(origin, self._pooled_population)
        return float(np.triu(counts, 1).sum() if self._migrates else counts[:-1, -1].sum())


def obligors_by_grade(model: Model, obligors: Floats) -> dict[str, int]:
    """Key the counts [R] of a population by the live grades."""
    return dict(zip(model.scale.live, map(round, obligors[:-1].tolist()), strict=True))


def stressed_spells(period: Period, first: int, stresses: Sequence[Stress]) -> list[Spell]:
    """Find the runs of stressed or severe periods. `stresses` begin with the period numbered `first`."""
    is_stressed = np.array([stress.ratio >= _LEVELS["stressed"] for stress in stresses], int)
    runs = np.flatnonzero(np.diff(is_stressed, prepend=0, append=0)).reshape(-1, 2).tolist()
    return [
        Spell(start=period.label(first + begin), end=period.label(first + end - 1), peak=max(stresses[begin:end]).ratio)
        for begin, end in runs
    ]
