"""Forecasts made as they would have been at the time: fit on the past, then filter on without refitting."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from fractions import Fraction
from itertools import pairwise
from typing import Any

import numpy as np

from app.arrays import Floats
from app.families.base import Model, Report, stage
from app.families.calibration import Calibration, calibrate
from app.families.fold import walk
from app.ratings.feed import Feed
from app.ratings.horizons import ONE_YEAR
from app.ratings.periods import Period

_FITTING_SHARE = 0.9


@dataclass(frozen=True)
class Stretch:
    """The scored periods `first` to `last`, which one fit forecasts."""

    period: Period
    first: int
    last: int

    @property
    def eve(self) -> int:
        """The last day that the fit may see."""
        return self.period.first_day(self.first) - 1

    def __len__(self) -> int:
        return self.last - self.first + 1


def stretches(period: Period, first: int, last: int, refit: Period) -> list[Stretch]:
    """A new one begins at `first`, and with each calendar `refit` period."""
    numbers = np.arange(first, last + 1)
    _, starts = np.unique(refit.number(period.first_day(numbers)), return_index=True)
    return [Stretch(period, int(part[0]), int(part[-1])) for part in np.split(numbers, starts[1:])]


def forecast_stretch(
    family: type[Model], options: Mapping[str, Any], feed: Feed, stretch: Stretch, report: Report = lambda _: None
) -> tuple[Calibration, Floats]:
    """The fit, and [T, 2, R, R] the matrices over each period and over the year from its start.

    The feed's period is the stretch's, or divides it.
    """
    past = replace(feed, as_of=stretch.eve).for_fitting()
    found = calibrate(family, feed.history.scale, past, options, stage(report, 0, _FITTING_SHARE))
    model, step = found.model, feed.period
    starts = step.number(stretch.period.first_day(np.arange(stretch.first, stretch.last + 2))).tolist()
    lengths = {start - 1: Fraction(end - start) for start, end in pairwise(starts)}
    seen = replace(feed, inputs=model.inputs, as_of=step.last_day(max(lengths))).observe(past.first, max(lengths))
    forecasts = []
    for position in walk(model, seen):
        if position.number in lengths:
            wanted = lengths[position.number], ONE_YEAR.steps(step)
            rising = sorted(set(wanted))
            matrices = dict(zip(rising, model.forecast(position.state, rising), strict=True))
            forecasts.append([model.under_policy(matrices[steps], steps) for steps in wanted])
            report(_FITTING_SHARE + (1 - _FITTING_SHARE) * len(forecasts) / len(stretch))
    return found, np.array(forecasts)
