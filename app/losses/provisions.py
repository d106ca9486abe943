"""Expected credit losses, and the stage that decides which of them is provided for."""

from dataclasses import dataclass
from typing import Annotated

import numpy as np
import polars as pl
from pydantic import Field

from app.core.arrays import Bools, Floats, Ints
from app.core.compiled import kernel
from app.core.schema import Strict

_DAYS_TO_STAGE_2 = 30
_DAYS_TO_STAGE_3 = 90


class Staging(Strict):
    pd_ratio: Annotated[float, Field(ge=1, le=1e6)] = 3
    """A one-year PD of this many times the original one is a significant increase in risk."""
    low_risk_pd: Annotated[float, Field(ge=0, le=1)] = 0.003
    """A one-year PD below this never is."""

    def stages(self, loans: pl.DataFrame, pds: Floats) -> pl.DataFrame:
        """Each loan's `stage`, and the `reason` for it. `pds` [R] are over one year, and end with default's."""
        pd, late = pl.lit(pl.Series(pds)), pl.col("days_past_due")
        now = pd.gather(pl.col("grade"))
        original = pl.col("original_pd").fill_null(pd.gather(pl.col("original_grade")))
        rules = (
            (pl.col("grade") == len(pds) - 1, 3, "default"),
            (pl.col("stage").is_not_null(), pl.col("stage"), "given"),
            (late > _DAYS_TO_STAGE_3, 3, "past_due"),
            (late > _DAYS_TO_STAGE_2, 2, "past_due"),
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
    """One entry a loan."""

    twelve_month: Floats
    lifetime: Floats

    @classmethod
    def of(cls, loans: pl.DataFrame, marginal: Floats) -> "ExpectedLosses":
        """`marginal` [R, M] is each grade's chance of default in each month, up to the longest maturity."""
        shares = _discounted_defaults(
            marginal,
            loans["grade"].to_numpy().astype(np.int64),
            12 * loans["maturity"].to_numpy(),
            (1 + loans["discount_rate"].to_numpy()) ** (-1 / 12),
            (loans["amortisation"] == "linear").to_numpy().copy(),
        )
        shares[:, loans["stage"].to_numpy() == 3] = 1
        return cls(*(shares * (loans["exposure"] * loans["lgd"]).to_numpy()))


@kernel
def _discounted_defaults(marginal: Floats, grades: Ints, months: Floats, discounts: Floats, linear: Bools) -> Floats:
    """[2, N] within twelve months, and in all. A default is of the month's opening balance, and falls at its end."""
    found = np.zeros((2, len(grades)))
    for n in range(len(grades)):
        total, discount = 0.0, 1.0
        for month in range(min(int(np.ceil(months[n])), marginal.shape[1])):
            part = min(months[n] - month, 1.0)
            discount *= discounts[n] if part == 1 else discounts[n] ** part
            total += marginal[grades[n], month] * part * discount * (1 - month / months[n] if linear[n] else 1.0)
            if month < 12:
                found[0, n] = total
        found[1, n] = total
    return found
