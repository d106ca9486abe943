"""Put a forecast under scenarios, which may give dated values of the model's series."""

from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from datetime import date
from fractions import Fraction

import numpy as np

from app.core.errors import Invalid, Notice
from app.forecasting.dated import DatedPath, covariate_path
from app.forecasting.scenarios import DatedPaths, Scenario, apply_scenarios
from app.forecasting.served import ServedForecast
from app.intake.table import key
from app.ratings.covariates import Covariate
from app.ratings.periods import Period, to_date, to_day
from app.ratings.series import Closes, all_closes
from app.service.forecasts.start import ForecastStart
from app.service.models.as_of import ModelAsOf
from app.service.risk.scenario_files import periods_of


def under_scenarios(
    view: ModelAsOf, origin: ForecastStart, scenarios: Sequence[Scenario]
) -> tuple[list[ServedForecast], list[Notice]]:
    """Return the forecast under each scenario, and the warnings. This reads the series, so `view` must be open."""
    dated: list[DatedPaths] = []
    notices: list[Notice] = []
    histories: dict[str, Closes] = {}
    if any(scenario.series for scenario in scenarios):
        last_day = min(to_day(origin.start), view.feed.as_of)
        histories = {name: all_closes(view.feed.read_series, name).until(last_day) for name in view.model.inputs.names}
    for scenario in scenarios:
        try:
            paths, warnings = _dated_paths(view, origin, scenario, histories) if scenario.series else ({}, [])
        except Invalid as problem:
            raise Invalid(problem.code, f'"{scenario.name}": {problem.detail}') from None
        dated.append(paths)
        notices += [Notice(each.code, f'"{scenario.name}": {each.message}') for each in warnings]
    forecasts, scenario_notices = apply_scenarios(origin.forecast, scenarios, dated)
    return forecasts, [*notices, *scenario_notices]


def _dated_paths(
    view: ModelAsOf, origin: ForecastStart, scenario: Scenario, histories: dict[str, Closes]
) -> tuple[DatedPaths, list[Notice]]:
    model = view.model
    # A scenario has too few values to give a volatility, so that is left to the model.
    covariates = [each for each in model.inputs.covariates if each.transform != "volatility"]
    if not covariates:
        advice = "calibrate one with the option `covariates`, or use `one_in`"
        raise Invalid("invalid_scenario", f"this {model.name} model follows no macro series; {advice}")
    # A header that several series share, such as OBS_VALUE, names none of them.
    uses = Counter(key(each.header) for each in view.followed if each.header)
    headers = {each.name: each.header for each in view.followed if each.header and uses[key(each.header)] == 1}

    given = {}
    for covariate in covariates:
        values = _values_of(scenario, covariate.series, headers.get(covariate.series))
        given[covariate] = _path_of(covariate, values, histories[covariate.series])
    _require_same_end(given)

    paths = {}
    notices = []
    coming = _coming_period(origin)
    for covariate, path in given.items():
        _require_at_start(covariate.series, path, origin.start)
        driving, warnings = covariate_path(covariate, histories[covariate.series], path, model.period, coming)
        paths[covariate] = driving.tolist()
        notices += warnings
    notices += _under_way_notices(given, origin.start)
    notices += _late_notices(given, model.period, coming)
    if model.inputs.index and model.inputs.index not in {each.series for each in covariates}:
        message = f"the index {model.inputs.index} runs freely; to set its path, make it a covariate"
        notices.append(Notice("index_not_forced", message))
    for covariate in model.inputs.covariates:
        if covariate not in given:
            message = f"{covariate.label} runs freely, since a scenario has too few values to measure it"
            notices.append(Notice("volatility_not_forced", message))
    return paths, notices


def _under_way_notices(given: Mapping[Covariate, DatedPath], start: date) -> Iterator[Notice]:
    """Warn if a period of the scenario is over by the start. What is left of a slump may be only its recovery."""
    if any(path.unit.last_day(int(path.numbers[0])) <= to_day(start) for path in given.values()):
        eve = to_date(min(path.first_day for path in given.values()) - 1)
        finding = f"its part from {eve} to {start} is already past, so the figures miss any slump in that time"
        yield Notice("scenario_under_way", f"{finding}; for all of it, start on {eve}")


def _late_notices(given: Mapping[Covariate, DatedPath], period: Period, coming: int) -> Iterator[Notice]:
    """Warn if the history alone drives the whole first year, so that all scenarios have the same one-year PDs."""
    last_of_year = np.array([coming + round(1 / period.years) - 1])
    if all(covariate.cutoffs(period, last_of_year)[0] < path.first_day for covariate, path in given.items()):
        advice = 'for values to act in their own period, calibrate with "delay": 0'
        yield Notice("scenario_acts_late", f"in this model, its values act only after the first year; {advice}")


def _values_of(scenario: Scenario, name: str, header: str | None) -> dict[str, float]:
    """Return what a scenario gives for a series, under its name or its header."""
    given = [column for column in scenario.series if key(column) in (key(name), key(header or name))]
    known_as = f'{name} ("{header}")' if header else name
    if len(given) > 1:
        raise Invalid("invalid_scenario", f'both "{given[0]}" and "{given[1]}" could be the series {known_as}')
    if not given or not scenario.series[given[0]]:
        others = ", ".join(f'"{column[:40]}"' for column in list(scenario.series)[:20])
        raise Invalid("invalid_scenario", f"the model follows {known_as}, which has no values here; there are {others}")
    return scenario.series[given[0]]


def _path_of(covariate: Covariate, values: dict[str, float], history: Closes) -> DatedPath:
    days, unit = periods_of(list(values))
    if len(set(days)) < len(days):
        raise Invalid("invalid_scenario", f"{covariate.series} has two values for one date")
    frequency = covariate.frequency or history.frequency
    unit = unit or frequency
    if unit is None:
        raise Invalid("invalid_scenario", f"{covariate.series} has no stored values; upload its history first")
    if frequency and frequency.years > unit.years:
        unit = frequency  # Then several values fall in one period, which is refused by name.
    return DatedPath.of(dict(zip(days, values.values(), strict=True)), unit, covariate.series)


def _require_at_start(name: str, path: DatedPath, start: date) -> None:
    """Refuse a scenario that is over when the forecast starts, or that begins later than it."""
    if path.last_day <= to_day(start):
        detail = f"{name} ends on {to_date(path.last_day)}, and the forecast starts on {start}"
        raise Invalid("invalid_scenario", f"{detail}; give as_of={to_date(path.first_day - 1)}")
    if path.first_day > to_day(start) + 1:
        first = path.unit.label(int(path.numbers[0]))
        detail = f"{name} begins with {first}, which leaves a gap after the forecast's start on {start}"
        raise Invalid("invalid_scenario", f"{detail}; give start={to_date(path.first_day - 1)}")


def _coming_period(origin: ForecastStart) -> int:
    """Return the number of the period that a forecast's first step mostly is."""
    period = origin.forecast.model.period
    start = to_day(origin.start)
    if origin.forecast.remaining:
        return period.number(start) + (origin.forecast.remaining <= Fraction(1, 2))
    return period.last_whole(start) + 1


def _require_same_end(given: Mapping[Covariate, DatedPath]) -> None:
    """Refuse a variable that stops before the others, since it would then run freely without a word."""
    last_day = max(path.last_day for path in given.values())
    for covariate, path in given.items():
        following = int(path.numbers[-1]) + 1
        if path.unit.months and path.unit.last_day(following) <= last_day:
            raise Invalid("invalid_scenario", f"{covariate.series} has no value for {path.unit.label(following)}")
