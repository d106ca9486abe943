"""What-if futures, and their weights."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from fractions import Fraction
from typing import Annotated, TypeVar

import numpy as np
from pydantic import AfterValidator, Field

from app.core.errors import Invalid, Notice, suggestion
from app.core.limits import require_within
from app.core.schema import Label, Strict
from app.forecasting.served import ServedForecast
from app.modelling.capabilities import after_index_shock, levers_of
from app.modelling.family import Model
from app.modelling.forcing import Forcing
from app.ratings.horizons import MAX_YEARS, Horizon
from app.ratings.periods import Period

Value = TypeVar("Value")
MAX_SCENARIOS = 20
_MAX_PATH = 4000
# Beyond these, a forecast is far outside any history that a model is fitted on.
_EXTREME_SDS = 4
_EXTREME_SHOCK = 0.4
Path = Annotated[list[Value], Field(max_length=_MAX_PATH)]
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
    """How long each value of a path holds, such as `1q`. By default one of the model's periods."""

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


def apply_scenarios(base: ServedForecast, scenarios: Sequence[Scenario]) -> tuple[list[ServedForecast], list[Notice]]:
    """Return the forecast under each scenario, from the same moment as `base`, and the warnings about the scenarios."""
    forecasts = []
    notices: list[Notice] = []
    for scenario in scenarios:
        notices += _check_levers(base.model, scenario)
        notices += _check_severity(scenario)
        state = base.state
        if scenario.index_shock:
            state = after_index_shock(base.model, state, math.log1p(scenario.index_shock))
        forecasts.append(replace(base, state=state, forcing=_forcing(scenario, base.model.period)))
    return forecasts, notices


def _check_levers(model: Model, scenario: Scenario) -> Iterator[Notice]:
    levers = levers_of(model)
    for lever in scenario.levers:
        if lever not in levers:
            advice = f"; it takes {', '.join(levers)}" if levers else "; it has no hidden state to force"
            if lever.startswith("covariates"):
                advice = suggestion(lever, levers) or advice
            raise Invalid("invalid_scenario", f'"{scenario.name}": this {model.name} model has no {lever}{advice}')
        if (share := levers[lever]) < 1 - 1e-9:
            message = f"{lever} reaches members with {share:.0%} of the weight; the others keep their own forecast"
            yield Notice("partly_applied", message)


def _check_severity(scenario: Scenario) -> Iterator[Notice]:
    factor_rows = [row if isinstance(row, list) else [row] for row in scenario.factors]
    if scenario.index_shock and factor_rows and None not in factor_rows[0]:
        detail = "the index acts through the factors, so a shock does nothing while all of them are forced"
        raise Invalid("invalid_scenario", f'"{scenario.name}": {detail}')
    furthest_factor = max((abs(value or 0) for row in factor_rows for value in row), default=0)
    if abs(scenario.index_shock or 0) > _EXTREME_SHOCK or furthest_factor > _EXTREME_SDS:
        yield Notice("extreme_scenario", f'"{scenario.name}" lies far beyond the data that models are fitted on')


def _forcing(scenario: Scenario, period: Period) -> Forcing:
    """Spread the scenario's paths over the model's periods."""
    step_length = Horizon.parse(scenario.step).steps(period) if scenario.step else Fraction(1)
    if step_length < 1:
        raise Invalid("invalid_scenario", f'"{scenario.name}": a step cannot be shorter than a {period}')
    most_periods = math.ceil(MAX_YEARS / period.exact_years)

    def by_period(path: Sequence[Value]) -> list[Value]:
        """A period takes the value that holds in its middle."""
        periods = min(math.ceil(len(path) * step_length - 0.5), most_periods)
        return [path[int((n + Fraction(1, 2)) / step_length)] for n in range(periods)]

    return Forcing(
        regimes=by_period(scenario.regimes),
        factors=by_period(scenario.factors),
        covariates={label: by_period(path) for label, path in scenario.covariates.items()},
    )
