"""The stage of a loan under IFRS 9: by default, by arrears, or by a significant increase in its risk."""

import re
from collections.abc import Iterator, Sequence
from typing import Annotated, Literal, Self

import numpy as np
import polars as pl
from pydantic import Field, model_validator

from app.core.arrays import Bools, Floats, Ints
from app.core.errors import Notice, plural
from app.core.schema import Strict
from app.forecasting.hazards import hazards_of
from app.losses.blends import Blends, placed

DAYS_TO_STAGE_2 = 30
DAYS_TO_STAGE_3 = 90
PD_DIGITS = 14  # Rounding must not put a loan's PD just below a threshold that it meets.
STATED_REASONS = ("default", "given", "past_due")
"""The reasons that come from a loan's own cells, and not from its PDs."""


class Arrears(Strict):
    stage_2_days: Annotated[int, Field(ge=1, le=10_000)] = DAYS_TO_STAGE_2 + 1
    """A loan is in stage 2 from this many days past due."""
    stage_3_days: Annotated[int, Field(ge=1, le=10_000)] = DAYS_TO_STAGE_3 + 1
    """A loan is in stage 3 from this many days past due."""

    @model_validator(mode="after")
    def _in_order(self) -> Self:
        if self.stage_2_days > self.stage_3_days:
            raise ValueError(f"stage_2_days ({self.stage_2_days}) cannot exceed stage_3_days ({self.stage_3_days})")
        return self

    def stage_at(self, days: float) -> int:
        return 1 + (days >= self.stage_2_days) + (days >= self.stage_3_days)

    def stage_by_arrears(self) -> pl.Expr:
        late = pl.col("days_past_due").fill_null(0)
        return 1 + (late >= self.stage_2_days).cast(pl.Int8) + (late >= self.stage_3_days).cast(pl.Int8)


USUAL_ARREARS = Arrears()


class Staging(Arrears):
    staging: Literal["one_year", "lifetime"] = "one_year"
    """The PDs that are compared. `lifetime` sets that of the remaining life against the original's long-run one."""
    pd_ratio: Annotated[float, Field(ge=1, le=1e6)] = 3
    """A PD of this many times the original one is a significant increase in risk."""
    low_risk_pd: Annotated[float, Field(ge=0, le=1)] = 0.003
    """The ratio does not count for a yearly PD below this."""
    pd_margin: Annotated[float, Field(gt=0, le=1)] | None = None
    """A yearly PD that is this much above the original one is a significant increase too."""
    notches: Annotated[int, Field(ge=1, le=100)] | None = None
    """So is a grade that is this many below the `original_grade`."""

    def compared_months(self, months_left: Floats) -> Ints:
        """Return the months over which PDs are compared: twelve, or the remaining life if that counts and is longer."""
        if self.staging == "one_year":
            return np.full(len(months_left), 12)
        return np.asarray(np.maximum(np.ceil(months_left.round(9)), 12).astype(np.int64))

    def triggers(self, pds: Floats, originals: Floats, months: Ints, notches_down: Floats) -> dict[str, Bools]:
        """Return where each rule for stage 2 holds, by its reason. The PDs are over `months`, and NaN is unknown."""
        now, then = pds, originals
        if self.staging == "lifetime":
            # A long life takes every PD towards 1, where none could treble. Hazards have no such ceiling.
            now = hazards_of(pds) * 12 / months
            then = hazards_of(originals) * 12 / months
            pds, originals = -np.expm1(-now), -np.expm1(-then)
        has_multiplied = (now >= self.pd_ratio * then) & (now > then * (1 + 1e-12))
        triggers = {"pd_increase": has_multiplied & (pds >= self.low_risk_pd)}
        if self.pd_margin:
            triggers["pd_margin"] = (pds - originals).round(PD_DIGITS) >= self.pd_margin
        if self.notches:
            triggers["downgrade"] = notches_down >= self.notches
        return triggers

    def stages(self, loans: pl.DataFrame, triggers: dict[str, Bools], default_grade: int) -> pl.DataFrame:
        """Return each loan's `stage`, and the `reason`."""
        by_arrears = self.stage_by_arrears()
        # The first rule that holds gives the stage and the reason.
        rules: list[tuple[pl.Expr, pl.Expr | int, str]] = [
            ((pl.col("grade") == default_grade) | pl.col("defaulted"), 3, "default"),
            (pl.col("stage").is_not_null(), pl.col("stage"), "given"),
            (by_arrears > 1, by_arrears, "past_due"),
            *((pl.lit(pl.Series(holds)), 2, reason) for reason, holds in triggers.items()),
            (lacks_original(), 1, "no_original_pd"),
            (pl.lit(True), 1, "no_significant_increase"),
        ]
        return loans.select(
            stage=pl.coalesce(pl.when(holds).then(stage) for holds, stage, _ in rules).cast(pl.Int64),
            reason=pl.coalesce(pl.when(holds).then(pl.lit(reason)) for holds, _, reason in rules),
        )

    def notices(self, loans: pl.DataFrame, has_cycle: bool) -> Iterator[Notice]:
        """Warn of what the rules could not see in these staged loans."""
        if unjudged := loans.filter(reason="no_original_pd").height:
            message = f"without original_pd or original_grade, {plural(unjudged, 'row')} stayed in stage 1"
            yield Notice("no_original_pd", message)
        if overruled := loans.filter(pl.col("stage") < self.stage_by_arrears(), reason="given").height:
            message = f"the given stage of {plural(overruled, 'row')} is better than the days past due allow"
            yield Notice("stage_contradicts_arrears", f"{message}; to go by those, leave the stage empty")
        judged = loans.filter(reason="no_significant_increase")
        if has_cycle and self.staging == "one_year" and (blind := judged["original_pd"].null_count()):
            message = f"an original_grade stands for today's PD of that grade, so {plural(blind, 'row')} in stage 1"
            yield Notice("staging_ignores_cycle", f"{message} cannot be moved by the cycle; give staging=lifetime")
        if self.notches and (ungraded := judged["original_grade"].null_count()):
            yield Notice(
                "no_original_grade", f"`notches` needs an original_grade, and {ungraded:,} of the rows lack one"
            )

    def bucket_notices(self, loans: pl.DataFrame, grades: Sequence[str]) -> Iterator[Notice]:
        """Warn of staged loans in stage 1 whose grade is a bucket of arrears, on a scale such as current, 30, 60."""
        first_days = [int(number[0]) for grade in grades[1:] if (number := re.search("[0-9]{1,4}", grade))]
        if len(first_days) < len(grades) - 1 or not re.match("(?i)current|0", grades[0]):
            return
        late = [grade for grade, days in enumerate(first_days, 1) if days >= self.stage_2_days]
        unseen = loans.filter(pl.col("grade").is_in(late), pl.col("days_past_due").is_null(), stage=1)
        if count := unseen.filter(pl.col("reason") != "given").height:
            message = f"the grades look like days past due, which left {plural(count, 'row')} in arrears in stage 1"
            advice = "to stage by them, give both columns=grade:Column and columns=days_past_due:Column"
            yield Notice("grades_are_arrears", f"{message}; {advice}")


def lacks_original() -> pl.Expr:
    return pl.col("original_pd").is_null() & pl.col("original_grade").is_null()


def original_curves(loans: pl.DataFrame, long_run_pds: Floats) -> Blends:
    """Return the blend of long-run curves that each loan had at origination. Its weights are NaN if that is unknown.

    `long_run_pds` are the live grades', over one year.
    """
    originals, blends = placed(loans.select(grade="original_grade", pd="original_pd"), long_run_pds)
    curves = blends.with_graded(originals["grade"].fill_null(0).to_numpy())
    curves.weights[:, originals["grade"].is_null().to_numpy()] = np.nan
    return curves
