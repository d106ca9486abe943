"""The default family: an ensemble whose members and weights are chosen by a trial on the portfolio's own past."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from pydantic import Field

from app.core.errors import Invalid
from app.core.progress import Progress, sub_progress
from app.core.schema import Id
from app.families.ensemble.choosing import choose, offered_inputs
from app.families.ensemble.macro import MacroVariables, choose_macro, macro_candidates
from app.families.ensemble.model import WeightedMembers, fit_members
from app.families.registry import families
from app.modelling.explanations import Explanation
from app.modelling.family import Fit
from app.modelling.options import CommonOptions
from app.ratings.feed import Inputs
from app.ratings.history import History
from app.ratings.observations import Observations
from app.ratings.scales import Scale

_CHOOSING_SHARE = 0.8


class AutoOptions(CommonOptions):
    index: Id | None = None
    """A series whose returns may lead the cycle."""
    covariates: MacroVariables = Field(default=[], exclude_if=lambda variables: not variables)
    """Macro variables for scenarios, each a series' name or an object. What an object leaves out is chosen."""


class Auto(WeightedMembers[AutoOptions]):
    name = "auto"
    options_type = AutoOptions
    default_term_structure = "cohorts"
    provisional_by_default = True
    fit_warnings = frozenset({"candidate_left_out", "index_left_out", "too_thin_to_choose", "weak_covariate"})

    @classmethod
    def read_options(cls, scale: Scale, options: Mapping[str, Any]) -> AutoOptions:
        """This is the default family, so another's option usually means that the family was not named."""
        for option in sorted(options.keys() - AutoOptions.model_fields.keys()):
            if takers := [name for name, family in families().items() if option in family.options_type.model_fields]:
                advice = f"name a family that has ({', '.join(takers)}), as with --family {takers[0]}"
                raise Invalid("invalid_options", f"options.{option}: auto has no such option; {advice}")
        return super().read_options(scale, options)

    @classmethod
    def inputs_for(cls, options: AutoOptions) -> Inputs:
        if options.covariates:
            return Inputs(options.index, covariates=macro_candidates(options.covariates))
        return offered_inputs(options.index)

    @classmethod
    def check_fit(cls, options: AutoOptions, history: History) -> None:
        """Any portfolio will do, because the trial leaves out a candidate that cannot be fitted."""

    @classmethod
    def calibrate(cls, scale: Scale, observations: Observations, options: AutoOptions, progress: Progress) -> Fit:
        offered = cls.inputs_for(options)
        if options.covariates:
            macro = choose_macro(observations, options.covariates, options.index)
            fit = fit_members([macro.member], scale, observations, offered, progress)
            effects = fit.diagnostics["members"][0]["covariate_effects"]
            figures = {"covariate_choices": macro.table, "covariate_effects": effects}
            notices = macro.notices
        else:
            choice = choose(scale, observations, options.index, sub_progress(progress, 0, _CHOOSING_SHARE))
            fitting = sub_progress(progress, _CHOOSING_SHARE, 1 - _CHOOSING_SHARE)
            fit = fit_members(choice.members, scale, observations, offered, fitting)
            figures = {"trial": choice.trial}
            notices = choice.notices
        parameters = fit.parameters | {"ordered": True, "shared_scenarios": True}
        return Fit(parameters, fit.diagnostics | figures, [*notices, *fit.notices])

    def explain(self) -> Explanation:
        pool = super().explain()
        if self.options.covariates:
            choice = "A calibration chooses each macro variable's transform and timing, where they are not given."
        else:
            choice = "A calibration chooses the members and weights by trial forecasts within its fitting range."
        source = f"{pool.source} The way of choosing is creditcycle's own, and was designed on agencies' ratings."
        return replace(pool, method=f"{pool.method} {choice}", source=source)
