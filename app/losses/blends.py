"""Loans that have a one-year PD of their own in place of a grade.

Such a loan's cumulative hazard, at every horizon and in every scenario, is a fixed blend of those of the two grades
whose one-year PDs lie either side of its own. Beyond the best or the worst grade it is a multiple of that grade's.
The weights give the loan its own PD over one year of the model's own forecast, so a scenario moves it like its
neighbours.
"""

from dataclasses import dataclass, field

import numpy as np
import polars as pl

from app.core.arrays import Floats, Ints
from app.core.errors import Invalid
from app.forecasting.hazards import hazards_of

_SAME_PD = 1e-9


@dataclass(frozen=True)
class Blends:
    """The B loans of a book whose PD is no grade's."""

    rows: Ints = field(default_factory=lambda: np.zeros(0, np.int64))
    """[B] their positions in the book."""
    grades: Ints = field(default_factory=lambda: np.zeros((2, 0), np.int64))
    """[2, B] the safer and the riskier neighbour."""
    weights: Floats = field(default_factory=lambda: np.zeros((2, 0)))
    """[2, B] of the neighbours' hazards."""

    def pds(self, pds_by_grade: Floats) -> Floats:
        """Return the loans' PDs [B] over a horizon, from the grades' over the same."""
        return np.asarray(-np.expm1(-(self.weights * hazards_of(pds_by_grade)[self.grades]).sum(axis=0)))

    def pds_at(self, cumulative: Floats, months: Ints) -> Floats:
        """Return each loan's PD [B] over its own number of `months`, from the grades' by month [R, M]."""
        return np.asarray(-np.expm1(-(self.weights * hazards_of(cumulative)[self.grades, months - 1]).sum(axis=0)))

    def with_graded(self, grades: Ints) -> "Blends":
        """Return the blends of a whole book with these `grades`. Any other loan has its grade's full weight."""
        neighbours = np.array([grades, grades], np.int64)
        weights = np.array([np.ones(len(grades)), np.zeros(len(grades))])
        neighbours[:, self.rows] = self.grades
        weights[:, self.rows] = self.weights
        return Blends(np.arange(len(grades)), neighbours, weights)


NO_BLENDS = Blends()


def placed(loans: pl.DataFrame, live_pds: Floats) -> tuple[pl.DataFrame, Blends]:
    """Give each loan that has a `pd` its nearest `grade`, and the blend of grades that it follows."""
    rows = loans["pd"].is_not_null().arg_true().to_numpy().astype(np.int64)
    if not len(rows):
        return loans, NO_BLENDS
    grades, blends = place(rows, loans["pd"].drop_nulls().to_numpy(), live_pds)
    return loans.with_columns(loans["grade"].clone().scatter(rows, grades)), blends


def place(rows: Ints, pds: Floats, live_pds: Floats) -> tuple[Ints, Blends]:
    """Return the nearest grade of each loan at `rows`, and the blends of those whose PD is not that grade's.

    `pds` are the loans' and `live_pds` the live grades', both over one year. A PD of 1 is default.
    """
    ladder, grades = np.unique(hazards_of(live_pds), return_index=True)
    if not ladder[-1]:
        raise Invalid("invalid_request", "the model gives no grade a chance of default, so a PD has no term structure")
    own = hazards_of(pds)
    above = np.searchsorted(ladder, own)
    rungs = np.array([above - 1, above]).clip(0, len(ladder) - 1)
    safer, riskier = ladder[rungs]
    is_between = riskier > safer
    gap = np.where(is_between, riskier - safer, riskier)
    weight = np.divide(own - safer * is_between, gap, out=np.zeros(len(own)), where=gap > 0)
    weights = np.array([(1 - weight) * is_between, weight])

    nearest = np.where(own**2 > safer * riskier, rungs[1], rungs[0])
    is_default = pds >= 1
    is_blend = ~np.isclose(own, ladder[nearest], rtol=_SAME_PD, atol=0) & ~is_default
    blends = Blends(rows[is_blend], grades[rungs[:, is_blend]], weights[:, is_blend])
    return np.where(is_default, len(live_pds), grades[nearest]), blends
