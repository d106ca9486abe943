"""The parameters that a version of any family may hold beside the family's own. They shape what is served."""

from collections.abc import Sized
from itertools import pairwise
from typing import Annotated, Self

from pydantic import Field, model_validator

from app.core.errors import Invalid
from app.core.schema import Strict, absent
from app.ratings.horizons import MAX_YEARS
from app.ratings.scales import Scale


class GradeEvidence(Strict):
    """What a fit saw of one grade."""

    obligor_years: Annotated[float, Field(ge=0, le=1e15)]
    defaults: Annotated[int, Field(ge=0)]
    from_prior: bool
    """The grade had no default and too few obligors, so its PDs rest on the prior and on the other grades."""


class HazardFactors(Strict):
    """Multiples of the family's default hazard, by the grade at the start and by the time since."""

    months: list[Annotated[int, Field(ge=1, le=12 * MAX_YEARS)]] = Field(min_length=1, max_length=120)
    """The rising ends of the stretches of time. The last stretch's factors hold beyond it too."""
    factors: list[list[Annotated[float, Field(ge=1e-9, le=1e9)]]]
    """[live grades][stretches]"""

    @model_validator(mode="after")
    def _one_factor_a_stretch(self) -> Self:
        if any(later <= earlier for earlier, later in pairwise(self.months)):
            raise ValueError("months must rise")
        for row, factors in enumerate(self.factors, 1):
            if len(factors) != len(self.months):
                raise ValueError(f"row {row} has {len(factors)} factors for {len(self.months)} stretches of months")
        return self


class CommonParameters(Strict):
    evidence: list[GradeEvidence] | None = absent()
    """For each live grade, from the best."""
    hazard_factors: HazardFactors | None = absent()
    ordered: bool | None = absent()
    """Pool the PDs of neighbouring grades wherever they would be out of order."""

    @property
    def adjusts_pds(self) -> bool:
        return bool(self.hazard_factors or self.ordered)

    def require_grades_of(self, scale: Scale) -> None:
        if self.evidence is not None:
            _require_live_grades(self.evidence, scale, "evidence")
        if self.hazard_factors is not None:
            _require_live_grades(self.hazard_factors.factors, scale, "hazard_factors.factors")


def _require_live_grades(by_grade: Sized, scale: Scale, name: str) -> None:
    if len(by_grade) != len(scale.live):
        detail = f"parameters.{name} needs one entry for each of {', '.join(scale.live)}"
        raise Invalid("invalid_parameters", f"{detail}; correct it, or leave it out")
