"""The families that can be pooled."""

from collections.abc import Iterable
from typing import Annotated

from pydantic import Field, field_validator

from app.core.errors import Invalid
from app.core.progress import Progress
from app.core.schema import Json, Label, Strict
from app.families.baselines.trailing import Trailing
from app.families.baselines.ttc import Ttc
from app.families.factor.model import Factor
from app.families.hidden_classes.model import HiddenClasses
from app.families.market_factor.model import MarketFactor
from app.families.regime.cohort import Regime
from app.families.regime.intensity import RegimeIntensity
from app.modelling.family import Fit, Model
from app.ratings.feed import Inputs, select_inputs
from app.ratings.observations import Observations
from app.ratings.scales import Scale

SINGLE: list[type[Model]] = [Ttc, Trailing, Regime, RegimeIntensity, MarketFactor, Factor, HiddenClasses]


class Candidate(Strict):
    family: Label
    options: Json = Field(default={})
    weight: Annotated[float, Field(gt=0, le=1e9)] = 1
    """Weights are divided by their sum."""

    @field_validator("options")
    @classmethod
    def _without_policy(cls, options: Json) -> Json:
        if options.get("pd_policy"):
            raise ValueError("give `pd_policy` to the ensemble, not to a member")
        return options

    @property
    def kind(self) -> type[Model]:
        families = {family.name: family for family in SINGLE}
        if self.family not in families:
            raise Invalid("unknown_family", f'"{self.family}" cannot be a member; choose from {", ".join(families)}')
        return families[self.family]

    def inputs(self, scale: Scale) -> Inputs:
        return self.kind.inputs_for(self.kind.read_options(scale, self.options))

    def fit(self, scale: Scale, observations: Observations, offered: Inputs, progress: Progress) -> Fit:
        own = select_inputs(observations, offered, self.inputs(scale))
        return self.kind.calibrate(scale, own, self.kind.read_options(scale, self.options), progress)


class Member(Candidate):
    parameters: Json


def merge_inputs(inputs: Iterable[Inputs]) -> Inputs:
    """An ensemble moves when a period's ratings are complete, even if a member alone would follow later closes."""
    inputs = list(inputs)
    indices = {each.index for each in inputs if each.index}
    if len(indices) > 1:
        raise Invalid("invalid_options", f"members must share one index, and these follow {', '.join(sorted(indices))}")
    covariates = dict.fromkeys(covariate for each in inputs for covariate in each.covariates)
    return Inputs(min(indices, default=None), covariates=tuple(covariates))
