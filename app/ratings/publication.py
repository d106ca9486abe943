"""What is known of a model's covariates at the end of each period.

A covariate with a `delay` may act before it is published. Until then, the latest value that is public stands for it,
together with its age: the number of periods from the one that it drove.
"""

import math
from dataclasses import dataclass

import numpy as np

from app.core.arrays import Floats
from app.ratings.covariates import Covariate
from app.ratings.periods import DAYS_A_YEAR, Period
from app.ratings.series import SeriesReader


@dataclass(frozen=True)
class Known:
    """One covariate, for each of T periods and for the period after each."""

    values: Floats
    """[T, 2] NaN where missing."""
    ages: Floats
    """[T, 2]"""


def known_at_ends(
    covariate: Covariate, read_series: SeriesReader, period: Period, first: int, last: int, as_of: int
) -> Known:
    """Return what is public at the end of each of the periods `first` to `last`, or on `as_of` if that comes first."""
    if covariate.delay is None:
        public = covariate.public_by(read_series, period, first - 1, last)
        if as_of < period.last_day(last):
            public[-1] = covariate.public_on(read_series, period, as_of)
        return Known(np.column_stack([public[:-1], public[1:]]), np.zeros((last - first + 1, 2)))

    longest_wait = 2 * covariate.unit(period).years + (covariate.lag_days or 0) / DAYS_A_YEAR
    earliest = first - math.ceil(longest_wait / period.years) - 1
    values, public_days = covariate.driving(read_series, period, earliest, last + 1)
    numbers = np.arange(first, last + 1)
    ends = np.minimum(period.first_day(numbers + 1) - 1, as_of)
    latest_public = np.searchsorted(public_days, ends, "right") - 1
    wanted = (numbers - earliest)[:, None] + np.arange(2)
    used = np.minimum(wanted, latest_public[:, None])
    return Known(np.where(used >= 0, values[used], np.nan), (wanted - used).astype(float))


def in_hindsight(
    covariate: Covariate, read_series: SeriesReader, period: Period, first: int, last: int, as_of: int
) -> Floats:
    """Return the value that drove each of the periods `first` to `last`, or NaN if it was not public by `as_of`."""
    values, public_days = covariate.driving(read_series, period, first, last)
    return np.where(public_days <= as_of, values, np.nan)


def latest_value(
    covariate: Covariate, read_series: SeriesReader, period: Period, first: int, coming: int, day: int, as_of: int
) -> tuple[float, int] | None:
    """Return the last value that drives one of the periods `first` to `coming`, and its age.

    It is dated up to `day`, and public by `as_of`.
    """
    values = in_hindsight(covariate, read_series, period, first, coming, as_of)
    is_known = ~np.isnan(values) & (covariate.cutoffs(period, np.arange(first, coming + 1)) <= day)
    if not is_known.any():
        return None
    position = int(np.flatnonzero(is_known)[-1])
    return float(values[position]), coming - first - position
