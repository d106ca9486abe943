"""Covariates: what a series had made public by the end of each period."""

from typing import Annotated, Literal

import numpy as np
from pydantic import Field

from app.core.arrays import Floats, Ints
from app.core.schema import Id, Strict
from app.ratings.periods import DAYS_A_YEAR, Period
from app.ratings.series import Closes, SeriesReader

_FEWEST_RETURNS = 10


class Covariate(Strict):
    series: Id
    lag_days: Annotated[int, Field(ge=0, le=3660)] = 0
    """From a value's date to its publication. It is used only in periods that start after that."""
    transform: Literal["level", "difference", "log_return", "volatility"] = "level"
    span: Annotated[int, Field(ge=1, le=400)] = 1
    """The periods over which a difference, a return or a volatility is taken."""
    max_age_days: Annotated[int, Field(ge=0, le=3660)] | None = None
    """A value public for longer than this counts as missing. By default 100 days, or a period and ten days."""

    @property
    def label(self) -> str:
        return self.series if self.transform == "level" else f"{self.transform} of {self.series}"

    def public_by(self, read_series: SeriesReader, period: Period, first: int, last: int) -> Floats:
        """Return the value at the end of each of the periods `first` to `last`, or NaN where it is missing."""
        ends = period.first_day(np.arange(first - self._periods_back, last + 1) + 1) - 1
        return self._public_at(read_series, period, ends)

    def public_on(self, read_series: SeriesReader, period: Period, day: int) -> float:
        """Return the value on a day within a period. Its span reaches back to the same point of an earlier period."""
        number = period.number(day)
        bounds = period.first_day(np.arange(number - self._periods_back, number + 2))
        days_passed = np.round(float(1 - period.remaining(day)) * np.diff(bounds)).astype(np.int64)
        return float(self._public_at(read_series, period, bounds[:-1] - 1 + days_passed)[0])

    @property
    def _periods_back(self) -> int:
        return 0 if self.transform == "level" else self.span

    def _public_at(self, read_series: SeriesReader, period: Period, ends: Ints) -> Floats:
        """Return the value at each of some days that lie a period apart. The first days serve only as the span."""
        span = self._periods_back
        cutoffs = ends - self.lag_days
        closes = read_series(self.series, int(cutoffs[0]), int(cutoffs[-1]))
        max_age = max(100, period.years * DAYS_A_YEAR + 10) if self.max_age_days is None else self.max_age_days
        # The number of closes that are public at each cutoff. A missing close is put first, for a number of zero.
        published = np.searchsorted(closes.days, cutoffs, "right")
        fresh = cutoffs - np.append(-(10**9), closes.days)[published] <= max_age
        values = np.where(fresh, np.append(np.nan, closes.values)[published], np.nan)
        if self.transform == "volatility":
            return np.where(fresh[span:], _log_volatilities(closes, published[:-span], published[span:]), np.nan)
        if self.transform == "log_return":
            values = np.log(np.where(values > 0, values, np.nan))
        return values[span:] - values[:-span] if span else values


def _log_volatilities(closes: Closes, starts: Ints, ends: Ints) -> Floats:
    """Return the log of the yearly volatility of the returns that end in each slice of the closes."""
    logs = np.log(np.where(closes.values > 0, closes.values, np.nan))
    log_volatilities = np.full(len(starts), np.nan)
    for n, (start, end) in enumerate(zip(np.maximum(starts - 1, 0), ends, strict=True)):
        returns = np.diff(logs[start:end])
        if len(returns) >= _FEWEST_RETURNS and returns.any():
            days = closes.days[end - 1] - closes.days[start]
            log_volatilities[n] = np.log(returns @ returns * DAYS_A_YEAR / days) / 2
    return log_volatilities
