"""Forecasts made as they would have been at the time: fit on the past, then filter on without refitting."""

from collections.abc import Container, Iterator, Mapping
from dataclasses import dataclass, replace
from fractions import Fraction
from itertools import pairwise
from typing import Any

import numpy as np

from app.core.arrays import Floats
from app.core.progress import Progress, no_progress, sub_progress
from app.forecasting.fitting.realised import opens_a_quarter, served_hazards
from app.forecasting.fitting.version import cohorts_to_fit, fit_version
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

    @property
    def fit_through(self) -> int:
        """The last day that the fit may see."""
        return self.period.first_day(self.first) - 1

    def __len__(self) -> int:
        return self.last - self.first + 1


def refit_windows(period: Period, first: int, last: int, refit: Period) -> list[RefitWindow]:
    """Split the periods `first` to `last`. A new window begins at `first`, and with each calendar `refit` period."""
    numbers = np.arange(first, last + 1)
    _, starts = np.unique(refit.number(period.first_day(numbers)), return_index=True)
    return [RefitWindow(period, int(part[0]), int(part[-1])) for part in np.split(numbers, starts[1:])]


def walk_forward(
    model: Model, observations: Observations, eves: Container[int]
) -> Iterator[tuple[int, ServedForecast]]:
    """Filter the observations, and yield what would have been served at the end of each period numbered in `eves`.

    Backtests and the trial of `auto` both score what this yields, so neither can see a period before it forecasts it.
    """
    for position in filter_steps(model, observations):
        if position.number in eves:
            yield position.number, ServedForecast(model, position.state)


@dataclass(frozen=True)
class WindowForecasts:
    calibration: Calibration
    matrices: Floats
    """[T, 2, R, R] over each period, and over the year from its start."""
    hazards: dict[int, Floats]
    """By the number of each period that opens a quarter, as from `served_hazards`."""


def forecast_window(
    family: type[Model],
    options: Mapping[str, Any],
    feed: Feed,
    window: RefitWindow,
    progress: Progress = no_progress,
) -> WindowForecasts:
    """Fit on what came before a window, and forecast its periods. The feed's period is the window's, or divides it."""
    scale = feed.history.scale
    past = replace(feed, as_of=window.fit_through).for_fitting()
    cohorts = cohorts_to_fit(family, options, feed.history, past)
    calibration = fit_version(family, scale, past, cohorts, options, sub_progress(progress, 0, _FITTING_SHARE))
    model = calibration.model

    # A scored period may span several of the model's steps.
    first_days = window.period.first_day(np.arange(window.first, window.last + 2))
    starts = model.period.number(first_days).tolist()
    steps_after_eve = {start - 1: Fraction(end - start) for start, end in pairwise(starts)}
    last_eve = max(steps_after_eve)
    feed = replace(feed, inputs=model.inputs, as_of=model.period.last_day(last_eve))

    forecasts = []
    hazards = {}
    for eve, served in walk_forward(model, feed.observe(past.first, last_eve), steps_after_eve):
        horizons = [steps_after_eve[eve], ONE_YEAR.steps(model.period)]
        rising = sorted(set(horizons))
        matrices = dict(zip(rising, served.matrices(rising), strict=True))
        forecasts.append([matrices[steps] for steps in horizons])
        number = window.period.number(model.period.first_day(eve + 1))
        if opens_a_quarter(window.period, number):
            hazards[number] = served_hazards(served, window.period)
        progress(_FITTING_SHARE + (1 - _FITTING_SHARE) * len(forecasts) / len(window))
    return WindowForecasts(calibration, np.array(forecasts), hazards)
