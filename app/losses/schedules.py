"""What each loan will owe in each month, and how much of that is expected to default.

A default is of the month's opening exposure, and falls at the month's end. A last part of a month counts pro rata.
"""

from dataclasses import dataclass

import numpy as np
import polars as pl

from app.core.arrays import Floats, Ints
from app.core.compiled import kernel
from app.forecasting.hazards import hazards_of
from app.forecasting.term_structure import TermStructure
from app.losses.blends import Blends


def with_payments(loans: pl.DataFrame) -> pl.DataFrame:
    """Add each loan's `monthly_rate` and monthly `payment`, a share of its balance. They describe every schedule."""
    months = (12 * pl.col("maturity")).clip(1e-9)
    is_annuity = pl.col("amortisation") == "annuity"
    rate = pl.when(is_annuity).then(pl.col("interest_rate") / 12).otherwise(0.0)
    level = pl.when(rate.abs() > 1e-9).then(rate / (1 - (1 + rate) ** -months)).otherwise(1 / months)
    drawn = pl.col("exposure") - pl.col("converted")
    stated = pl.when(is_annuity, drawn > 0, pl.col("instalment") > 0).then((pl.col("instalment") / drawn).clip(0, 2))
    payment = pl.when(pl.col("amortisation") == "bullet").then(0.0).otherwise(stated.fill_null(level))
    return loans.with_columns(monthly_rate=rate, payment=payment)


@dataclass(frozen=True)
class Schedules:
    terms: Floats
    """[N, 7] for each loan, what `_run_off` unpacks."""

    @classmethod
    def of(cls, loans: pl.DataFrame) -> "Schedules":
        """`loans` have been through `with_payments`."""
        terms = loans.select(
            drawn=pl.col("exposure") - pl.col("converted"),
            converted="converted",
            months=12 * pl.col("maturity"),
            rate="monthly_rate",
            payment="payment",
            staying=(1 - pl.col("prepayment")) ** (1 / 12),
            discount=(1 + pl.col("discount_rate")) ** (-1 / 12),
        )
        return cls(terms.cast(pl.Float64).to_numpy(order="c", writable=True))

    def by_month(self, months: int) -> tuple[Floats, Floats, Floats]:
        """Return [N, months] the opening exposures, the part of each month that is run, and the discount factors."""
        return _by_month(self.terms, months)

    def expected_losses(
        self, structure: TermStructure, grades: Ints, blends: Blends, lgds: Floats
    ) -> tuple[Floats, Floats]:
        """Return each loan's discounted loss [2, N] within twelve months and in all, and the book's in each month.

        `structure` has a horizon for each month, up to the longest maturity.
        """
        is_blend = np.zeros(len(grades), np.int64)
        is_blend[blends.rows] = 1
        curves = blends.with_graded(grades)
        hazards = hazards_of(structure.cumulative)
        return _expected_losses(self.terms, structure.marginal, hazards, curves.grades, curves.weights, is_blend, lgds)


@kernel
def _run_off(terms: Floats, exposures: Floats, parts: Floats, discounts: Floats) -> int:
    """Fill in one loan's months, and return how many it has."""
    drawn, converted, months, rate, payment, staying, monthly_discount = terms
    count = min(int(np.ceil(months)), len(exposures))
    balance = 1.0
    not_prepaid = 1.0
    discount = 1.0
    for month in range(count):
        part = min(months - month, 1.0)
        discount *= monthly_discount if part == 1 else monthly_discount**part
        exposures[month] = (drawn * balance + converted) * not_prepaid
        parts[month] = part
        discounts[month] = discount
        # Interest that an instalment does not cover is taken to be paid, so no balance grows.
        balance = max(balance - max(payment - rate * balance, 0.0), 0.0)
        not_prepaid *= staying
    return count


@kernel
def _by_month(terms: Floats, months: int) -> tuple[Floats, Floats, Floats]:
    exposures = np.zeros((len(terms), months))
    parts = np.zeros((len(terms), months))
    discounts = np.ones((len(terms), months))
    for n in range(len(terms)):
        _run_off(terms[n], exposures[n], parts[n], discounts[n])
    return exposures, parts, discounts


@kernel
def _expected_losses(
    terms: Floats, marginal: Floats, hazards: Floats, grades: Ints, weights: Floats, is_blend: Ints, lgds: Floats
) -> tuple[Floats, Floats]:
    """A loan follows its grade's `marginal` PDs [R, M], or a blend of two grades' cumulative `hazards` [R, M]."""
    months = marginal.shape[1]
    losses = np.zeros((2, len(terms)))
    by_month = np.zeros(months)
    exposures = np.zeros(months)
    parts = np.zeros(months)
    discounts = np.zeros(months)
    for n in range(len(terms)):
        before = 0.0
        total = 0.0
        for month in range(_run_off(terms[n], exposures, parts, discounts)):
            chance = marginal[grades[0, n], month]
            if is_blend[n]:
                hazard = weights[0, n] * hazards[grades[0, n], month] + weights[1, n] * hazards[grades[1, n], month]
                cumulative = -np.expm1(-hazard)
                chance = max(cumulative - before, 0.0)
                before = cumulative
            loss = chance * parts[month] * discounts[month] * exposures[month] * lgds[n]
            by_month[month] += loss
            total += loss
            if month < 12:
                losses[0, n] = total
        losses[1, n] = total
    return losses, by_month
