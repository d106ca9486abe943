"""Forecasts made as they would have been at the time: fit on the past, then filter on without refitting."""

from collections.abc import Container, Iterator, Mapping
from dataclasses import dataclass, replace
from fractions import Fraction
from typing import Any

import numpy as np

from app.core.arrays import Floats
from app.core.progress import Progress, no_progress, sub_progress
from app.forecasting.fitting.realised import opens_a_quarter, served_hazards
from app.forecasting.fitting.version import cohorts_to_fit, fit_version
from app.forecasting.nowcast import nowcasts
from app.forecasting.served import ServedForecast
from app.modelling.calibration import Calibration
from app.modelling.family import Model
from app.modelling.filtering import filter_steps
from app.ratings.feed import Feed
from app.ratings.horizons import ONE_YEAR
from app.ratings.observations import Observations
from app.ratings.periods import Period

_FITTING_SHARE = 0.9


@dataclass(frozen=True)
class RefitWindow:
    """The scored periods `first` to `last`, which one fit forecasts."""

    period: Period
    first: int
    last: int
    day: int | None = None
    """A period is forecast from this day of the month before it. By default that is the last."""

    @property
    def fit_through(self) -> int:
        """The last day that the fit may see."""
        return self.last_day_seen(self.first)

    def last_day_seen(self, number: int) -> int:
        """Return the last day that the forecast of a period may see."""
        eve = self.period.first_day(number) - 1
        if self.day is None:
            return eve
        return min(eve, Period.MONTH.first_day(Period.MONTH.number(eve)) + self.day - 1)

    def __len__(self) -> int:
        return self.last - self.first + 1


def refit_windows(period: Period, first: int, last: int, refit: Period, day: int | None = None) -> list[RefitWindow]:
    """Split the periods `first` to `last`. A new window begins at `first`, and with each calendar `refit` period."""
    numbers = np.arange(first, last + 1)
    _, starts = np.unique(refit.number(period.first_day(numbers)), return_index=True)
    return [RefitWindow(period, int(part[0]), int(part[-1]), day) for part in np.split(numbers, starts[1:])]


def walk_forward(
    model: Model, observations: Observations, eves: Container[int]
) -> Iterator[tuple[int, ServedForecast]]:
    """Filter the observations, and yield what would have been served at the end of each period numbered in `eves`."""
    for position in filter_steps(model, observations):
        if position.number in eves:
            yield position.number, ServedForecast(model, position.state)


@dataclass(frozen=True)
class WindowForecasts:
    calibration: Calibration
    matrices: Floats
    """[T, 2, R, R] over each period, and over the year from its start if it opens a month."""
    hazards: dict[int, Floats]
    """By the number of each period that opens a quarter, as from `served_hazards`."""


def forecast_window(
    family: type[Model],
    options: Mapping[str, Any],
    feed: Feed,
    window: RefitWindow,
    progress: Progress = no_progress,
) -> WindowForecasts:
    """Fit on what came before a window, and forecast its periods. The feed's period is no longer than those."""
    scale = feed.history.scale
    past = replace(feed, as_of=window.fit_through).for_fitting()
    cohorts = cohorts_to_fit(family, options, feed.history, past)
    calibration = fit_version(family, scale, past, cohorts, options, sub_progress(progress, 0, _FITTING_SHARE))
    model = calibration.model

    numbers = range(window.first, window.last + 1)
    days_seen = map(window.last_day_seen, numbers)
    forecasts = []
    hazards = {}
    for number, nowcast in zip(numbers, nowcasts(model, replace(feed, inputs=model.inputs), days_seen), strict=True):
        eve = window.period.first_day(number) - 1
        served = nowcast.forecast(start=eve)
        its_steps = _steps_in(window.period, number, model.period)
        # A year's forecast from each day or week would cost much, and tell no more than one a month.
        year = ONE_YEAR.steps(model.period) if window.period.opens_a_month(number) else its_steps
        rising = sorted({its_steps, year})
        matrices = dict(zip(rising, served.matrices(rising), strict=True))
        forecasts.append([matrices[its_steps], matrices[year]])
        if opens_a_quarter(window.period, number):
            hazards[number] = served_hazards(served, window.period)
        progress(_FITTING_SHARE + (1 - _FITTING_SHARE) * len(forecasts) / len(window))
    return WindowForecasts(calibration, np.array(forecasts), hazards)


def _steps_in(period: Period, number: int, step: Period) -> Fraction:
    """Return the length of one period in a model's steps. Days and weeks go by the calendar."""
    if step.months:
        return period.exact_years / step.exact_years
    days = period.first_day(number + 1) - period.first_day(number)
    return days * Period.DAY.exact_years / step.exact_years
