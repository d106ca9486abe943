"""Carry a book forward under one forecast: its obligors' grades, and its loans' losses, stages and provisions.

Every figure is an expectation, so nothing is drawn. The book runs off: no loan is added, cured or written off.
T is the number of dates, L that of the live grades, and N that of the loans in a batch.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
import polars as pl

from app.core.arrays import Bools, Floats, Ints
from app.core.errors import Invalid
from app.core.memory import reserve
from app.forecasting.hazards import hazards_of, survivors_of
from app.forecasting.term_structure import TermStructure
from app.losses.blends import Blends, placed
from app.losses.forward import Forward
from app.losses.provisions import Standard, scaled_lgds
from app.losses.schedules import Schedules, with_payments
from app.losses.staging import Staging, lacks_original, original_curves

_BATCH_CELLS = 250_000
_BATCH_BYTES = 16 * 8 * _BATCH_CELLS
_LOAN_BYTES = 400
_MOST_WORK = 5e9
_TERMS = (
    *("grade", "pd", "original_grade", "original_pd", "is_held", "lgd"),
    *("maturity", "monthly_rate", "payment", "prepayment", "discount_rate"),
)


def project_obligors(matrices: Floats, grades: Ints, counts: Floats, blends: Blends) -> Floats:
    """Return [T, R, R] the expected obligors by opening and later grade, from the served `matrices` [T, R, R].

    An obligor with a PD of its own defaults by that, and otherwise moves as the survivors of its nearest grade do.
    """
    size = matrices.shape[-1]
    graded = counts.copy()
    graded[blends.rows] = 0
    moved = np.bincount(grades, graded, size)[:, None] * matrices
    nearest, own_counts = grades[blends.rows], counts[blends.rows]
    for on_date, matrix in zip(moved, matrices, strict=True):
        pds = blends.pds(matrix[:, -1])
        on_date[:, -1] += np.bincount(nearest, own_counts * pds, size)
        on_date[:-1, :-1] += np.bincount(nearest, own_counts * (1 - pds), size)[:-1, None] * survivors_of(matrix)
    return np.asarray(moved)


@dataclass(frozen=True)
class Amounts:
    """A book's exposures and provisions [T, 3], by date and stage."""

    exposures: Floats
    provisions: Floats


@dataclass(frozen=True)
class LoanProjector:
    """What is the same for every scenario."""

    months: Sequence[int]
    """The dates, in months from the start."""
    staging: Staging
    standard: Standard
    own_pds: Floats
    """[L] the one-year PDs of the model's own forecast, among which a loan's PD is placed."""
    long_run: TermStructure
    """By month, to the longest maturity and to a year beyond the last date, like each scenario's."""

    def project(
        self, loans: pl.DataFrame, structures: Sequence[TermStructure], lgd_factors: Sequence[float]
    ) -> list[Amounts]:
        """Return each scenario's amounts. Loans in stage 3 stay there, as do those in stage 2 that are `is_held`."""
        live = len(self.own_pds)
        forward_bytes = 16 * len(self.months) * live * len(self.long_run.matrices)
        reserve(_LOAN_BYTES * loans.height + _BATCH_BYTES + forward_bytes, briefly=True)
        groups = _grouped(loans.filter(pl.col("stage") < 3))
        if groups.height * len(self.months) * len(structures) * live > _MOST_WORK:
            detail = (
                "this is too many loans, steps and scenarios at once; take a longer `step`, or send the tape in parts"
            )
            raise Invalid("too_much_work", detail)

        defaulted = loans.filter(stage=3)
        usual = self.long_run.marginal
        projected = []
        for structure, factor in zip(structures, lgd_factors, strict=True):
            amounts = np.zeros((2, len(self.months), 3))
            amounts[0, :, 2] = defaulted["exposure"].sum()
            amounts[1, :, 2] = defaulted["exposure"].to_numpy() @ scaled_lgds(defaulted, factor)
            forwards = [Forward.of(structure, month, usual) for month in self.months]
            for batch in _batches(groups, max(len(structure.matrices), 4 * live)):
                amounts += self._amounts(batch, structure.cumulative, forwards, scaled_lgds(batch, factor))
            projected.append(Amounts(*amounts))
        return projected

    def _amounts(self, loans: pl.DataFrame, by_grade: Floats, forwards: Sequence[Forward], lgds: Floats) -> Floats:
        """Return the exposures and provisions [2, T, 3] of loans of one grade. `by_grade` are the PDs [R, months]."""
        batch = _Batch.of(loans, by_grade, self)
        exposures, parts, discounts = Schedules.of(loans).by_month(batch.pds.shape[1])
        defaulting = exposures * parts * np.diff(batch.pds, prepend=0).clip(0)
        discounted = defaulting * discounts
        amounts = np.zeros((2, len(forwards), 3))
        amounts[0, :, 2] = defaulting.sum(axis=0).cumsum()[np.subtract(self.months, 1)]
        amounts[1, :, 2] = (lgds @ defaulting).cumsum()[np.subtract(self.months, 1)]

        for date, forward in enumerate(forwards):
            month = forward.month
            if month >= batch.months_left.max():
                break
            in_stage_2 = self._in_stage_2(batch, forward)
            reached = forward.reached[batch.grade]
            survival = (1 - batch.pds[:, month - 1]) / max(1 - by_grade[batch.grade, month - 1], reached.sum())
            owed = (exposures[:, month] * survival * (batch.months_left > month))[:, None] * reached

            later = discounted[:, month:]
            shares = forward.shares(batch.grade)[:, : later.shape[1]].T
            to_date = (lgds / discounts[:, month - 1])[:, None]
            lifetime = later @ shares * to_date
            in_stage_1 = lifetime if self.standard == "cecl" else later[:, :12] @ shares[:12] * to_date
            amounts[0, date, :2] = np.vdot(owed, ~in_stage_2), np.vdot(owed, in_stage_2)
            amounts[1, date, :2] = np.vdot(in_stage_1, ~in_stage_2), np.vdot(lifetime, in_stage_2)
        return amounts

    def _in_stage_2(self, batch: "_Batch", forward: Forward) -> Bools:
        """Return [N, L] whether each loan would be in stage 2 on a date, if it had each grade then."""
        months = self.staging.compared_months(batch.months_left - forward.month)
        cumulative = forward.cumulative(batch.grade)
        pds = cumulative.T[months - 1]
        if batch.has_own_pds:
            pds = -np.expm1(-hazards_of(pds) * batch.relative_hazards(forward.month, months)[:, None])

        original_grades = batch.loans["original_grade"].cast(pl.Float64).to_numpy()
        if batch.originals is not None:
            originals = batch.originals.pds_at(batch.usual, months)
        else:
            of_grades = pl.Series(np.append(cumulative[:, 11], 1)).gather(batch.loans["original_grade"])
            originals = batch.loans["original_pd"].fill_null(of_grades).to_numpy()
        notches_down = np.arange(len(cumulative)) - original_grades[:, None]
        triggers = self.staging.triggers(pds, originals[:, None], months[:, None], notches_down)
        return np.asarray(np.any(list(triggers.values()), axis=0) | batch.loans["is_held"].to_numpy()[:, None])


@dataclass(frozen=True)
class _Batch:
    """Loans of one grade, under one scenario."""

    loans: pl.DataFrame
    grade: int
    months_left: Floats
    pds: Floats
    """[N, months] each loan's cumulative PDs."""
    grade_pds: Floats
    has_own_pds: bool
    usual: Floats
    """[R, months] the long-run cumulative PDs."""
    originals: Blends | None
    """Of those, if staging is on lifetime PDs."""

    @classmethod
    def of(cls, loans: pl.DataFrame, by_grade: Floats, projector: LoanProjector) -> "_Batch":
        grade = loans["grade"][0]
        months_left = 12 * loans["maturity"].to_numpy()
        by_grade = by_grade[:, : max(int(np.ceil(months_left.max())), projector.months[-1] + 12)]
        pds = np.tile(by_grade[grade], (loans.height, 1))
        _, blends = placed(loans, projector.own_pds)
        hazards = hazards_of(by_grade)[blends.grades] * blends.weights[:, :, None]
        pds[blends.rows] = -np.expm1(-hazards.sum(axis=0))
        usual = projector.long_run.cumulative
        originals = original_curves(loans, usual[:-1, 11]) if projector.staging.staging == "lifetime" else None
        return cls(loans, grade, months_left.round(9), pds, by_grade[grade], len(blends.rows) > 0, usual, originals)

    def relative_hazards(self, month: int, months: Ints) -> Floats:
        """Return [N] each loan's hazard over the `months` after a date, as a multiple of its nearest grade's."""
        ends = month + months - 1
        own = hazards_of(self.pds[np.arange(len(ends)), ends]) - hazards_of(self.pds[:, month - 1])
        of_grade = hazards_of(self.grade_pds[ends]) - hazards_of(self.grade_pds[month - 1])
        return np.asarray(np.divide(own, of_grade, out=np.ones(len(own)), where=of_grade > 0))


def _grouped(loans: pl.DataFrame) -> pl.DataFrame:
    """Add up the loans that differ only in their amounts. One that has no original is taken to be made today."""
    loans = with_payments(loans).with_columns(
        original_pd=pl.when(lacks_original()).then("pd").otherwise("original_pd"),
        original_grade=pl.when(lacks_original()).then("grade").otherwise("original_grade"),
    )
    groups = loans.group_by(_TERMS, maintain_order=True).agg(pl.col("exposure", "converted").sum())
    return groups.sort("grade", "maturity", maintain_order=True)


def _batches(groups: pl.DataFrame, cells_a_loan: int) -> Iterator[pl.DataFrame]:
    for of_grade in groups.partition_by("grade", maintain_order=True):
        yield from of_grade.iter_slices(_BATCH_CELLS // cells_a_loan)
