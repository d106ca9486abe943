"""How a variable taken alone goes with a portfolio's downgrades and defaults, before any model is fitted."""

from dataclasses import dataclass

import numpy as np

from app.core.arrays import Floats, Ints
from app.ratings.covariates import Covariate
from app.ratings.matrices import KINDS, kind_masks
from app.ratings.observations import Observations
from app.ratings.periods import DAYS_A_YEAR
from app.ratings.series import Closes

LEVELS = ("level", "average")
"""The transforms that are no change."""
_FEWEST_EVENTS = 10
_FEWEST_PERIODS = 8
_SLUGGISH = 0.95
"""A year's usual change over the usual distance from the median. It is 0.95 where 55% of that distance lasts a year."""
_TRENDING = 0.8
"""The correlation with time."""


def severities(observations: Observations) -> Floats:
    """Return [K, T] for downgrades and for defaults, the log of each period's number over its usual one.

    That usual number comes from the whole range's rates and the period's own obligors. A period without any is NaN.
    """
    counts = observations.counts
    obligors = counts.sum(axis=2)
    rows = []
    for kind, mask in zip(KINDS, kind_masks(observations.size), strict=True):
        events = (counts * mask).sum(axis=2)
        if kind != "upgrade" and events.sum() >= _FEWEST_EVENTS:
            usual = obligors @ (events.sum(axis=0) / np.maximum(obligors.sum(axis=0), 1))
            rows.append(np.where(usual > 0, np.log((events.sum(axis=1) + 0.5) / (usual + 0.5)), np.nan))
    return np.reshape(rows, (len(rows), len(observations)))


def association(values: Floats, severity: Floats) -> float:
    """Return the mean correlation of `values` [T] with the rows of `severity` [K, T], net of their trends.

    It is positive if higher values are worse.
    """
    correlations = []
    for row in severity:
        times = np.flatnonzero(~np.isnan(values + row))
        if len(times) >= _FEWEST_PERIODS:
            correlations.append(_correlation(_detrended(values, times), _detrended(row, times)))
    return float(np.mean(correlations)) if correlations else 0.0


@dataclass(frozen=True)
class Nature:
    """How a series behaves over its whole past."""

    is_sluggish: bool = False
    """It is much the same a year on, as unemployment and prices are. Such a level is often highest once the worst is
    over, so it is its change that goes with the credit cycle."""
    is_trending: bool = False
    is_like_price: bool = False
    """It is positive and grows, so only its return means the same in every year."""

    @classmethod
    def of(cls, past: Closes | None) -> "Nature":
        if past is None or len(past.days) < _FEWEST_PERIODS or past.days[-1] - past.days[0] < 2 * DAYS_A_YEAR:
            return cls()
        days = np.arange(past.days[0], past.days[-1], DAYS_A_YEAR / 12)
        monthly = past.values[np.searchsorted(past.days, days, "right") - 1]
        # Medians keep one wild year from deciding.
        usual_change = np.median(np.abs(monthly[12:] - monthly[:-12]))
        usual_distance = np.median(np.abs(monthly - np.median(monthly)))
        trend = _correlation(monthly, days)
        return cls(
            is_sluggish=bool(usual_change < _SLUGGISH * usual_distance),
            is_trending=abs(trend) > _TRENDING,
            is_like_price=bool(trend > _TRENDING and monthly.min() > 0),
        )


def own_association(covariate: Covariate, values: Floats, observations: Observations) -> float:
    """Return the association that gives a covariate with these `values` [T] its own sign.

    A level is heard together with its change over a year, and a sluggish one only by that change.
    """
    severity = severities(observations)
    if covariate.transform not in LEVELS:
        return association(values, severity)
    year = round(1 / observations.period.years)
    changes = np.append(np.full(year, np.nan), values[year:] - values[:-year])[: len(values)]
    if Nature.of(observations.pasts.get(covariate.series)).is_sluggish:
        return association(changes, severity)
    return (association(values, severity) + association(changes, severity)) / 2


def _detrended(values: Floats, times: Ints) -> Floats:
    residuals = values[times] - np.polynomial.Polynomial.fit(times, values[times], 1)(times)
    return np.where(np.abs(residuals) > 1e-9 * np.abs(values[times]).max(), residuals, 0)


def _correlation(first: Floats, second: Floats) -> float:
    if len(first) < 3 or not np.ptp(first) or not np.ptp(second):
        return 0.0
    return float(np.corrcoef(first, second)[0, 1])
