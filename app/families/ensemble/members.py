"""The members of an ensemble, as a request or a stored version names them."""

from collections.abc import Iterable
from typing import Annotated

from pydantic import Field, field_validator

from app.core.errors import Invalid
from app.core.progress import Progress
from app.core.schema import Json, Label, Strict
from app.families.registry import families
from app.modelling.family import Fit, Model
from app.modelling.options import CommonOptions
from app.ratings.feed import Inputs, select_inputs
from app.ratings.observations import Observations
from app.ratings.scales import Scale


class HasMembers:
    """Marks a family that combines others, and so cannot be a member itself."""


def single_families() -> dict[str, type[Model]]:
    """Return the families that can be members, by name."""
    return {name: family for name, family in families().items() if not issubclass(family, HasMembers)}


class Candidate(Strict):
    family: Label
    options: Json = Field(default={})
    weight: Annotated[float, Field(gt=0, le=1e9)] = 1
    """Weights are divided by their sum."""

    @field_validator("options")
    @classmethod
    def _without_common_options(cls, options: Json) -> Json:
        for name in CommonOptions.model_fields:
            if options.get(name):
                raise ValueError(f"give `{name}` to the ensemble, not to a member")
        return options

    @property
    def family_type(self) -> type[Model]:
        choices = single_families()
        if self.family not in choices:
            raise Invalid("unknown_family", f'"{self.family}" cannot be a member; choose from {", ".join(choices)}')
        return choices[self.family]

    def inputs(self, scale: Scale) -> Inputs:
        return self.family_type.inputs_for(self.family_type.read_options(scale, self.options))

    def fit(self, scale: Scale, observations: Observations, offered: Inputs, progress: Progress) -> Fit:
        """Fit this candidate alone. `observations` hold the `offered` series, of which it reads its own."""
        options = self.family_type.read_options(scale, self.options)
        followed = select_inputs(observations, offered, self.inputs(scale))
        return self.family_type.calibrate(scale, followed, options, progress)

    def estimated(self, scale: Scale, observations: Observations, offered: Inputs, progress: Progress) -> Json:
        """Return the parameters that `fit` would give, without the figures on the fit."""
        options = self.family_type.read_options(scale, self.options)
        followed = select_inputs(observations, offered, self.inputs(scale))
        return self.family_type.estimate(scale, followed, options, progress)


class Member(Candidate):
    parameters: Json

    @field_validator("parameters")
    @classmethod
    def _without_adjustments(cls, parameters: Json) -> Json:
        """A member may carry the evidence of its own fit, which changes none of its numbers."""
        for name in ("hazard_factors", "ordered"):
            if parameters.get(name):
                raise ValueError(f"give `{name}` to the ensemble, not to a member")
        return parameters


def merge_inputs(inputs: Iterable[Inputs]) -> Inputs:
    """An ensemble moves when a period's ratings are complete, even if a member alone would follow later closes."""
    inputs = list(inputs)
    indices = {each.index for each in inputs if each.index}
    if len(indices) > 1:
        raise Invalid("invalid_options", f"members must share one index, and these follow {', '.join(sorted(indices))}")
    covariates = dict.fromkeys(covariate for each in inputs for covariate in each.covariates)
    return Inputs(min(indices, default=None), covariates=tuple(covariates))
