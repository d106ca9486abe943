"""What-if futures, and their weights."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from fractions import Fraction
from typing import Annotated, Any, TypeVar

import numpy as np
from pydantic import AfterValidator, Field

from app.core.errors import Invalid, Notice, suggestion
from app.core.limits import require_within
from app.core.schema import Label, Strict
from app.forecasting.dated import beyond_bounds
from app.forecasting.origin import Origin
from app.forecasting.served import ServedForecast
from app.forecasting.sharing import Sharing
from app.modelling.capabilities import SharesScenarios, after_index_shock, levers_of
from app.modelling.family import Model
from app.modelling.forcing import Forcing
from app.ratings.covariates import Covariate
from app.ratings.horizons import MAX_YEARS, Horizon
from app.ratings.periods import Period

Value = TypeVar("Value")
MAX_SCENARIOS = 20
_MAX_PATH = 4000
# Beyond these, a forecast is far outside any history that a model is fitted on.
_EXTREME_SDS = 4
_EXTREME_SHOCK = 0.4
Path = Annotated[list[Value], Field(max_length=_MAX_PATH)]
DatedPaths = Mapping[Covariate, Sequence[float]]
Number = Annotated[float, Field(strict=True)]


class Scenario(Strict):
    """With only a name, it is the model's own forecast. After a path's end the model runs freely from there."""

    name: Label
    weight: Annotated[float, Field(ge=0, le=1, strict=True)] | None = None
    """Give all scenarios one, summing to 1, or none."""
    regimes: Path[Annotated[int, Field(ge=0, strict=True)]] = Field(default=[])
    """The regime of each coming step."""
    factors: Path[Number | list[Number | None]] = Field(default=[])
    """For each coming step, in standard deviations: one value for all factors, or a list with null for free ones."""
    covariates: dict[Label, Path[Number]] = Field(default={}, max_length=30)
    """By label, the value that drives each coming step, after the covariate's transform."""
    index_shock: Annotated[float, Field(gt=-1, le=10, strict=True)] | None = None
    """A sudden move of the index today: -0.3 is a fall of 30%."""
    step: str | None = Field(None, max_length=10)
    """How long each value of a path holds, such as `1q`. By default one of the model's periods, or for a covariate
    one of its series' if the version knows them to be longer."""
    series: dict[Label, Annotated[dict[Label, Number], Field(max_length=_MAX_PATH)]] = Field(default={}, max_length=200)
    """By a series' name or header, its values in its own units for each date or period, such as `2025-Q1`."""
    one_in: Annotated[int, Field(ge=2, le=200, strict=True)] | None = None
    """The coming year is as bad as one in this many, given what is known today."""

    @property
    def levers(self) -> list[str]:
        """What this scenario sets, in the words of a model's levers."""
        levers = []
        if self.regimes:
            levers.append("regimes")
        if self.factors:
            levers.append("factors")
        if self.index_shock is not None:
            levers.append("index_shock")
        if self.one_in:
            levers.append("one_in")
        return levers + [f"covariates.{label}" for label in self.covariates]


def _consistent(scenarios: list[Scenario]) -> list[Scenario]:
    if len({each.name for each in scenarios}) < len(scenarios):
        raise ValueError("each scenario needs its own name")
    weights = [each.weight for each in scenarios if each.weight is not None]
    if weights and (len(weights) < len(scenarios) or abs(sum(weights) - 1) > 1e-3):
        raise ValueError(f"give every scenario a weight, summing to 1; these {len(weights)} sum to {sum(weights):g}")
    return scenarios


Scenarios = Annotated[list[Scenario], Field(min_length=1, max_length=MAX_SCENARIOS), AfterValidator(_consistent)]


def weights_of(scenarios: Sequence[Scenario]) -> list[float] | None:
    """Return the scenarios' weights, or None if there are several scenarios without weights."""
    if scenarios[0].weight is None:
        return [1.0] if len(scenarios) == 1 else None
    weights = np.array([each.weight for each in scenarios])
    return list((weights / weights.sum()).tolist())


def require_affordable(scenarios: Sequence[Scenario], horizon: Horizon) -> None:
    years = len(scenarios) * float(horizon.years)
    require_within("max_scenario_years", years, "the scenarios times their years come to more than {}", Invalid)


def apply_scenarios(
    base: ServedForecast, scenarios: Sequence[Scenario], dated: Sequence[DatedPaths] | None = None
) -> tuple[list[ServedForecast], list[Notice]]:
    """Return the forecast under each scenario, from the same moment as `base`, and the warnings about the scenarios.

    `dated` has for each scenario the paths that its `series` give the covariates.
    """
    forecasts = []
    notices: list[Notice] = []
    for scenario, paths in zip(scenarios, dated or [{}] * len(scenarios), strict=True):
        levers = [*scenario.levers, *(f"covariates.{covariate.label}" for covariate in paths)]
        notices += _check_levers(base.model, scenario.name, levers)
        notices += _check_severity(scenario)
        notices += _check_covariates(base.model, scenario)
        state = base.state
        if scenario.index_shock:
            state = after_index_shock(base.model, state, math.log1p(scenario.index_shock))
        forcing = replace(_forcing(scenario, base.model), dated=paths)
        forecasts.append(replace(base, state=state, forcing=forcing, sharing=_sharing(base, state, levers)))
    return forecasts, notices


def _sharing(base: ServedForecast, stressed_state: Any, levers: Sequence[str]) -> Sharing | None:
    part = base.model.part_heeding(levers) if isinstance(base.model, SharesScenarios) else None
    if part is None:
        return None
    return Sharing(
        whole=Origin(base.model, base.state, base.remaining),
        part=Origin(part, base.state, base.remaining),
        stressed_part=Origin(part, stressed_state, base.remaining),
    )


def _check_levers(model: Model, name: str, wanted: Sequence[str]) -> Iterator[Notice]:
    levers = levers_of(model)
    for lever in wanted:
        if lever not in levers:
            advice = f"; it takes {', '.join(levers)}" if levers else "; it has no hidden state to force"
            if lever.startswith("covariates"):
                advice = suggestion(lever, levers) or advice
            raise Invalid("invalid_scenario", f'"{name}": this {model.name} model has no {lever}{advice}')
        if (share := levers[lever]) < 1 - 1e-9:
            message = f"{lever} reaches members with {share:.0%} of the weight; the others keep their own forecast"
            yield Notice("partly_applied", message)


def _check_covariates(model: Model, scenario: Scenario) -> Iterator[Notice]:
    if scenario.series and scenario.covariates:
        raise Invalid("invalid_scenario", f'"{scenario.name}": give either series or covariates, which come from them')
    if scenario.one_in and (scenario.factors or scenario.regimes):
        raise Invalid(
            "invalid_scenario", f'"{scenario.name}": one_in sets the hidden state, so it cannot be forced too'
        )
    for covariate in model.inputs.covariates:
        if path := scenario.covariates.get(covariate.label):
            yield from beyond_bounds(covariate, np.array(path))
            if scenario.step is None and (unit := covariate.unit(model.period)) is not model.period:
                message = f"each value of {covariate.label} holds for a {unit}, as its series' do; or give `step`"
                yield Notice("step_of_series", message)


def _check_severity(scenario: Scenario) -> Iterator[Notice]:
    factor_rows = [row if isinstance(row, list) else [row] for row in scenario.factors]
    if scenario.index_shock and factor_rows and None not in factor_rows[0]:
        detail = "the index acts through the factors, so a shock does nothing while all of them are forced"
        raise Invalid("invalid_scenario", f'"{scenario.name}": {detail}')
    furthest_factor = max((abs(value or 0) for row in factor_rows for value in row), default=0)
    if abs(scenario.index_shock or 0) > _EXTREME_SHOCK or furthest_factor > _EXTREME_SDS:
        yield Notice("extreme_scenario", f'"{scenario.name}" lies far beyond the data that models are fitted on')


def _forcing(scenario: Scenario, model: Model) -> Forcing:
    """Spread the scenario's paths over the model's periods."""
    period = model.period
    step = Horizon.parse(scenario.step) if scenario.step else None
    if step and step.steps(period) < 1:
        raise Invalid("invalid_scenario", f'"{scenario.name}": a step cannot be shorter than a {period}')
    most_periods = math.ceil(MAX_YEARS / period.exact_years)

    def by_period(path: Sequence[Value], unit: Period = period) -> list[Value]:
        """A period takes the value that holds in its middle."""
        step_length = (step or Horizon(1, unit)).steps(period)
        periods = min(math.ceil(len(path) * step_length - 0.5), most_periods)
        return [path[int((n + Fraction(1, 2)) / step_length)] for n in range(periods)]

    units = {covariate.label: covariate.unit(period) for covariate in model.inputs.covariates}
    return Forcing(
        regimes=by_period(scenario.regimes),
        factors=by_period(scenario.factors),
        covariates={label: by_period(path, units[label]) for label, path in scenario.covariates.items()},
        one_in=scenario.one_in,
    )
