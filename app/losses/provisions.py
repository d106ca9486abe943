"""Expected credit losses, and the stage that decides which of them is provided for."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Annotated, Literal, cast

import numpy as np
import polars as pl
from pydantic import Field

from app.core.arrays import Bools, Floats, Ints
from app.core.compiled import kernel
from app.core.errors import Notice, plural
from app.core.schema import Strict
from app.forecasting.served import ServedForecast
from app.forecasting.term_structure import TermStructure
from app.losses.blends import NO_BLENDS, Blends, hazards_of
from app.ratings.horizons import Horizon
from app.ratings.periods import Period

Standard = Literal["ifrs9", "cecl"]
LOSS_COLUMNS = ("twelve_month", "lifetime", "provision")
DAYS_TO_STAGE_2 = 30
DAYS_TO_STAGE_3 = 90
_PD_DIGITS = 14  # Rounding must not put a loan's own PD just below a threshold that it meets.


class Staging(Strict):
    pd_ratio: Annotated[float, Field(ge=1, le=1e6)] = 3
    """A one-year PD of this many times the original one is a significant increase in risk."""
    low_risk_pd: Annotated[float, Field(ge=0, le=1)] = 0.003
    """A one-year PD below this never is."""

    def stages(self, loans: pl.DataFrame, pds: Floats) -> pl.DataFrame:
        """Return each loan's `stage`, and the `reason`. The loans' `pd` and the grades' `pds` [R] are over a year."""
        pd_by_grade = pl.lit(pl.Series(pds))
        now = pl.col("pd")
        original = pl.col("original_pd").fill_null(pd_by_grade.gather(pl.col("original_grade")))
        late = pl.col("days_past_due")
        # The first rule that holds gives the stage and the reason.
        rules = (
            ((pl.col("grade") == len(pds) - 1) | pl.col("defaulted"), 3, "default"),
            (pl.col("stage").is_not_null(), pl.col("stage"), "given"),
            (late > DAYS_TO_STAGE_3, 3, "past_due"),
            (late > DAYS_TO_STAGE_2, 2, "past_due"),
            ((now >= self.pd_ratio * original) & (now > original) & (now >= self.low_risk_pd), 2, "pd_increase"),
            (original.is_null(), 1, "no_original_pd"),
            (pl.lit(True), 1, "no_significant_increase"),
        )
        return loans.select(
            stage=pl.coalesce(pl.when(holds).then(stage) for holds, stage, _ in rules).cast(pl.Int64),
            reason=pl.coalesce(pl.when(holds).then(pl.lit(reason)) for holds, _, reason in rules),
        )


@dataclass(frozen=True)
class ExpectedLosses:
    """The expected credit losses of each loan [N]."""

    twelve_month: Floats
    lifetime: Floats

    @classmethod
    def of(cls, loans: pl.DataFrame, structure: TermStructure, blends: Blends) -> "ExpectedLosses":
        """`structure` has a horizon for each month, up to the longest maturity."""
        terms = (
            12 * loans["maturity"].to_numpy(),
            (1 + loans["discount_rate"].to_numpy()) ** (-1 / 12),
            (loans["amortisation"] == "linear").to_numpy().copy(),
        )
        shares = _graded_shares(structure.marginal, loans["grade"].to_numpy().astype(np.int64), *terms)
        if len(blends.rows):
            neighbours = np.ascontiguousarray(blends.grades), np.ascontiguousarray(blends.weights)
            own_terms = (term[blends.rows] for term in terms)
            shares[:, blends.rows] = _blended_shares(hazards_of(structure.cumulative), *neighbours, *own_terms)
        shares[:, loans["stage"].to_numpy() == 3] = 1
        return cls(*(shares * (loans["exposure"] * loans["lgd"]).to_numpy()))


@dataclass(frozen=True)
class Provisions:
    """A book's provisions, weighted over scenarios."""

    loans: pl.DataFrame
    """The loans, each with its `stage`, `reason`, `pd` and LOSS_COLUMNS."""
    scenario_totals: list[dict[str, float]]
    """Each scenario's sums of LOSS_COLUMNS, at the stages of the weighted forecast."""
    notices: list[Notice]


def monthly_horizons(loans: pl.DataFrame) -> list[Horizon]:
    """Return every month up to the longest maturity, and at least the twelve that staging reads."""
    months = max(math.ceil(12 * cast(float, loans["maturity"].max())), 12)
    return [Horizon(month, Period.MONTH) for month in range(1, months + 1)]


def provide(
    loans: pl.DataFrame,
    forecasts: Sequence[ServedForecast],
    weights: Sequence[float],
    staging: Staging,
    standard: Standard,
    blends: Blends = NO_BLENDS,
) -> Provisions:
    """Stage the loans on the weighted forecast, and weigh their expected losses under each forecast."""
    structures = [forecast.term_structure(monthly_horizons(loans)) for forecast in forecasts]
    one_year_pds = np.tensordot(weights, [structure.cumulative[:, 11] for structure in structures], 1)
    loan_pds = one_year_pds[loans["grade"].to_numpy()]
    own_pds = np.array(weights) @ [blends.pds(structure.cumulative[:, 11]) for structure in structures]
    loan_pds[blends.rows] = own_pds.round(_PD_DIGITS)
    loans = loans.with_columns(pd=loan_pds)
    loans = loans.with_columns(*staging.stages(loans, one_year_pds))

    needs_lifetime = (loans["stage"] > 1).to_numpy() | (standard == "cecl")
    weighted = np.zeros((len(LOSS_COLUMNS), loans.height))
    scenario_totals = []
    for weight, structure in zip(weights, structures, strict=True):
        expected = ExpectedLosses.of(loans, structure, blends)
        provision = np.where(needs_lifetime, expected.lifetime, expected.twelve_month)
        losses = np.array([expected.twelve_month, expected.lifetime, provision])
        weighted += weight * losses
        scenario_totals.append(dict(zip(LOSS_COLUMNS, losses.sum(axis=1).tolist(), strict=True)))

    # The caller did not choose the monthly horizons, so their interpolation is not worth a warning.
    notices = [notice for structure in structures for notice in structure.notices if notice.code != "interpolated"]
    notices += _loan_notices(loans, standard)
    return Provisions(loans.with_columns(**dict(zip(LOSS_COLUMNS, weighted, strict=True))), scenario_totals, notices)


def _loan_notices(loans: pl.DataFrame, standard: Standard) -> Iterator[Notice]:
    if standard == "ifrs9" and (unjudged := loans.filter(reason="no_original_pd").height):
        message = f"without original_pd or original_grade, {plural(unjudged, 'row')} stayed in stage 1"
        yield Notice("no_original_pd", message)
    if matured := loans.filter(pl.col("stage") < 3, maturity=0).height:
        message = f"{plural(matured, 'row')} with a maturity of 0 can lose nothing"
        yield Notice("no_time_left", f"{message}; give an overdue loan its expected life")


@kernel
def _discounted_defaults(marginal: Floats, months: float, monthly_discount: float, linear: bool) -> tuple[float, float]:
    """Return the discounted share of a balance that defaults, within twelve months and in all.

    `marginal` is the chance of default in each month. A default is of the month's opening balance, and falls at the
    month's end.
    """
    first_year = 0.0
    total = 0.0
    discount = 1.0
    for month in range(min(int(np.ceil(months)), len(marginal))):
        part = min(months - month, 1.0)
        discount *= monthly_discount if part == 1 else monthly_discount**part
        balance = 1 - month / months if linear else 1.0
        total += marginal[month] * part * discount * balance
        if month < 12:
            first_year = total
    return first_year, total


@kernel
def _graded_shares(marginal: Floats, grades: Ints, months: Floats, discounts: Floats, linear: Bools) -> Floats:
    """Return the discounted defaults [2, N] of loans that follow their grades' `marginal` PDs [R, M]."""
    shares = np.zeros((2, len(grades)))
    for n in range(len(grades)):
        shares[0, n], shares[1, n] = _discounted_defaults(marginal[grades[n]], months[n], discounts[n], linear[n])
    return shares


@kernel
def _blended_shares(
    hazards: Floats, grades: Ints, weights: Floats, months: Floats, discounts: Floats, linear: Bools
) -> Floats:
    """Return the discounted defaults [2, B] of loans that blend the grades' cumulative `hazards` [R, M]."""
    shares = np.zeros((2, len(months)))
    marginal = np.zeros(hazards.shape[1])
    for n in range(len(months)):
        before = 0.0
        for month in range(min(int(np.ceil(months[n])), len(marginal))):
            hazard = weights[0, n] * hazards[grades[0, n], month] + weights[1, n] * hazards[grades[1, n], month]
            cumulative = -np.expm1(-hazard)
            marginal[month] = max(cumulative - before, 0.0)
            before = cumulative
        shares[0, n], shares[1, n] = _discounted_defaults(marginal, months[n], discounts[n], linear[n])
    return shares
