"""Forecasts made as they would have been at the time: fit on the past, then filter on without refitting."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from fractions import Fraction
from itertools import pairwise
from typing import Any

import numpy as np

from app.core.arrays import Floats
from app.core.progress import Progress, sub_progress
from app.modelling.calibration import Calibration, calibrate
from app.modelling.family import Model
from app.modelling.filtering import filter_steps
from app.ratings.feed import Feed
from app.ratings.horizons import ONE_YEAR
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
    """A new one begins at `first`, and with each calendar `refit` period."""
    numbers = np.arange(first, last + 1)
    _, starts = np.unique(refit.number(period.first_day(numbers)), return_index=True)
    return [RefitWindow(period, int(part[0]), int(part[-1])) for part in np.split(numbers, starts[1:])]


def forecast_stretch(
    family: type[Model],
    options: Mapping[str, Any],
    feed: Feed,
    window: RefitWindow,
    progress: Progress = lambda _: None,
) -> tuple[Calibration, Floats]:
    """The fit, and [T, 2, R, R] the matrices over each period and over the year from its start.

    The feed's period is the stretch's, or divides it.
    """
    past = replace(feed, as_of=window.fit_through).for_fitting()
    found = calibrate(family, feed.history.scale, past, options, sub_progress(progress, 0, _FITTING_SHARE))
    model, step = found.model, feed.period
    starts = step.number(window.period.first_day(np.arange(window.first, window.last + 2))).tolist()
    lengths = {start - 1: Fraction(end - start) for start, end in pairwise(starts)}
    observations = replace(feed, inputs=model.inputs, as_of=step.last_day(max(lengths))).observe(
        past.first, max(lengths)
    )
    forecasts = []
    for position in filter_steps(model, observations):
        if position.number in lengths:
            wanted = lengths[position.number], ONE_YEAR.steps(step)
            rising = sorted(set(wanted))
            matrices = dict(zip(rising, model.forecast(position.state, rising), strict=True))
            forecasts.append([model.under_policy(matrices[steps], steps) for steps in wanted])
            progress(_FITTING_SHARE + (1 - _FITTING_SHARE) * len(forecasts) / len(window))
    return found, np.array(forecasts)
