"""Expected credit losses, and which of them is provided for."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Literal, cast

import numpy as np
import polars as pl

from app.core.arrays import Floats
from app.core.errors import Notice, plural
from app.forecasting.served import ServedForecast
from app.forecasting.term_structure import TermStructure
from app.losses.blends import NO_BLENDS, Blends
from app.losses.schedules import Schedules, with_payments
from app.losses.staging import PD_DIGITS, Staging, original_curves
from app.ratings.horizons import ONE_YEAR, Horizon
from app.ratings.periods import Period

Standard = Literal["ifrs9", "cecl"]
LOSS_COLUMNS = ("twelve_month", "lifetime", "provision")


@dataclass(frozen=True)
class Provisions:
    """A book's provisions, weighted over S scenarios. Each scenario's are at the stages of the weighted forecast."""

    loans: pl.DataFrame
    """The loans, each with its `stage`, `reason`, `pd`, weighted `lgd` and LOSS_COLUMNS."""
    scenario_totals: list[dict[str, float]]
    """Each scenario's sums of LOSS_COLUMNS."""
    by_stage: Floats
    """[S, 3] the provision."""
    by_year: Floats
    """[S, years] the lifetime loss, by the year of default. That of stage 3 is in the first."""
    notices: list[Notice]


def monthly_horizons(loans: pl.DataFrame, at_least: int = 12) -> list[Horizon]:
    """Return every month up to the longest maturity, and at least the twelve that staging reads."""
    months = max(math.ceil(12 * cast(float, loans["maturity"].max())), at_least)
    return [Horizon(month, Period.MONTH) for month in range(1, months + 1)]


def long_run(forecast: ServedForecast) -> ServedForecast:
    """Return what the same model serves when it knows nothing of where the cycle stands."""
    return ServedForecast(forecast.model, forecast.model.long_run_state())


def scaled_lgds(loans: pl.DataFrame, factor: float) -> Floats:
    return np.asarray(np.minimum(loans["lgd"].to_numpy() * factor, 1.0))


def provide(
    loans: pl.DataFrame,
    forecasts: Sequence[ServedForecast],
    weights: Sequence[float],
    staging: Staging,
    standard: Standard,
    blends: Blends = NO_BLENDS,
    lgd_factors: Sequence[float] | None = None,
    structures: Sequence[TermStructure] | None = None,
) -> Provisions:
    """Stage the loans on the weighted forecast, and weigh their expected losses under each forecast.

    A caller that has the forecasts' `structures` over the `monthly_horizons` can pass them.
    """
    structures = structures or [forecast.term_structure(monthly_horizons(loans)) for forecast in forecasts]
    loans = _staged(loans, structures, weights, staging, blends, long_run(forecasts[0]))
    stages = loans["stage"].to_numpy()
    needs_lifetime = (stages > 1) | (standard == "cecl")
    schedules = Schedules.of(with_payments(loans))
    grades = loans["grade"].to_numpy()

    weighted = np.zeros((len(LOSS_COLUMNS), loans.height))
    mean_lgds = np.zeros(loans.height)
    totals, by_stage, by_year = [], [], []
    for weight, structure, factor in zip(weights, structures, lgd_factors or [1.0] * len(weights), strict=True):
        lgds = scaled_lgds(loans, factor)
        expected, by_month = schedules.expected_losses(structure, grades, blends, lgds * (stages < 3))
        incurred = loans["exposure"].to_numpy() * lgds * (stages == 3)
        twelve_month, lifetime = expected + incurred
        by_month[0] += incurred.sum()
        losses = np.array([twelve_month, lifetime, np.where(needs_lifetime, lifetime, twelve_month)])
        weighted += weight * losses
        mean_lgds += weight * lgds
        totals.append(dict(zip(LOSS_COLUMNS, losses.sum(axis=1).tolist(), strict=True)))
        by_stage.append(np.bincount(stages - 1, losses[-1], minlength=3))
        by_year.append(np.bincount(np.arange(len(by_month)) // 12, by_month))

    notices = [*curve_notices(structures), *_loan_notices(loans, standard)]
    if standard == "ifrs9":
        notices += staging.notices(loans, has_cycle=_has_cycle(forecasts[0], structures))
        notices += staging.bucket_notices(loans, forecasts[0].model.scale.live)
    loans = loans.with_columns(**dict(zip(LOSS_COLUMNS, weighted, strict=True)))
    if lgd_factors:
        loans = loans.with_columns(lgd=mean_lgds)
    return Provisions(loans, totals, np.array(by_stage), np.array(by_year), notices)


def curve_notices(structures: Sequence[TermStructure]) -> list[Notice]:
    """The caller did not choose the monthly horizons, so their interpolation is not worth a warning."""
    return [notice for structure in structures for notice in structure.notices if notice.code != "interpolated"]


def _staged(
    loans: pl.DataFrame,
    structures: Sequence[TermStructure],
    weights: Sequence[float],
    staging: Staging,
    blends: Blends,
    through_the_cycle: ServedForecast,
) -> pl.DataFrame:
    """Add each loan's weighted one-year `pd`, its `stage` and the `reason`."""
    grades = loans["grade"].to_numpy()
    by_grade = np.tensordot(weights, [structure.cumulative[:, 11] for structure in structures], 1)
    one_year_pds = by_grade[grades]
    own_pds = np.array(weights) @ [blends.pds(structure.cumulative[:, 11]) for structure in structures]
    one_year_pds[blends.rows] = own_pds.round(PD_DIGITS)

    months = staging.compared_months(12 * loans["maturity"].to_numpy())
    if staging.staging == "lifetime":
        curves = blends.with_graded(grades)
        pds = np.zeros(loans.height)
        for weight, structure in zip(weights, structures, strict=True):
            pds += weight * curves.pds_at(structure.cumulative, months)
        usual = through_the_cycle.term_structure(monthly_horizons(loans)).cumulative
        originals = original_curves(loans, usual[:-1, 11]).pds_at(usual, months)
    else:
        pds = one_year_pds
        originals = loans["original_pd"].fill_null(pl.Series(by_grade).gather(loans["original_grade"])).to_numpy()
    notches_down = (loans["grade"] - loans["original_grade"]).cast(pl.Float64).to_numpy()
    triggers = staging.triggers(pds, originals, months, notches_down)
    return loans.with_columns(*staging.stages(loans, triggers, len(by_grade) - 1), pd=one_year_pds)


def _has_cycle(forecast: ServedForecast, structures: Sequence[TermStructure]) -> bool:
    usual = long_run(forecast).pds(ONE_YEAR)
    return not all(np.allclose(each.cumulative[:-1, 11], usual, rtol=1e-3, atol=0) for each in structures)


def _loan_notices(loans: pl.DataFrame, standard: Standard) -> Iterator[Notice]:
    if matured := loans.filter(pl.col("stage") < 3, maturity=0).height:
        message = f"{plural(matured, 'row')} with a maturity of 0 can lose nothing"
        yield Notice("no_time_left", f"{message}; give an overdue loan its expected life")
    if standard == "cecl" and (loans["discount_rate"] != 0).any():
        message = "the losses are discounted, which CECL asks for only in a method of discounted cash flows"
        yield Notice("cecl_discounted", f"{message}; otherwise give discount_rate=0, and `ignore` any column of them")
    paying = loans.filter(pl.col("instalment") > 0, pl.col("exposure") > 0, amortisation="annuity")
    if paying.height:
        level = with_payments(paying.with_columns(instalment=0.0))["payment"]
        if cast(float, (with_payments(paying)["payment"] / level).median()) > 2:
            message = (
                "most instalments are over twice what would repay their loans by maturity, and were read as monthly"
            )
            yield Notice("large_instalments", f"{message}; if they are not, `ignore` their column")
