"""Covariates: a series, how it is transformed, and when each of its values acts on the ratings."""

import math
from collections.abc import Sequence
from typing import Annotated, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from app.core.arrays import Bools, Floats, Ints
from app.core.errors import Invalid
from app.core.schema import Id, Strict, absent
from app.ratings.horizons import Horizon
from app.ratings.periods import DAYS_A_YEAR, Period
from app.ratings.series import Closes, SeriesReader

_LONGEST_SPAN = 400
LagDays = Annotated[int, Field(ge=0, le=3660)]
Span = Annotated[int, Field(ge=1, le=_LONGEST_SPAN)] | Literal["1w", "1m", "1q", "1y"]
Delay = Annotated[int, Field(ge=0, le=24)]
Transform = Literal["level", "average", "difference", "log_return", "volatility"]
Worse = Literal["higher", "lower"]
_FEWEST_RETURNS = 10
_PUBLICATION_DAYS = 45
"""Official statistics of a month or a quarter are out within about this long of its end."""
_SHORTEST_DAYS = {Period.MONTH: 28, Period.QUARTER: 90, Period.YEAR: 365}


class Covariate(Strict):
    series: Id
    lag_days: LagDays | None = None
    """From a value's date to its publication. By default a value is public when its own period ends. With a `delay`,
    one of a month or longer is taken to be so 45 days later."""
    transform: Transform = "level"
    span: Span | None = None
    """What a transform is taken over: a number of the model's periods, or a length. By default one period of the
    model or of the series, whichever is longer."""
    max_age_days: Annotated[int, Field(ge=0, le=3660)] | None = None
    """A value public for longer than this counts as missing. By default 100 days, or a period and ten days."""
    delay: Delay | None = absent()
    """A value acts this many periods after its own, public or not: 0 is its own period. These are periods of the
    series or of the model, whichever are longer. Without a delay, a value acts once it is public."""
    worse: Worse | None = absent()
    """The direction in which the covariate may raise risk. A fit then allows no loading of the other sign."""
    within: tuple[float, float] | None = absent()
    """A transformed value beyond these two acts like the nearer of them."""
    frequency: Period | None = absent()
    """How often the series has a value. A fit takes it from the series' dates."""

    @model_validator(mode="after")
    def _rising_bounds(self) -> Self:
        if self.within and self.within[0] >= self.within[1]:
            raise ValueError("`within` needs the lower bound first")
        return self

    @property
    def label(self) -> str:
        return self.series if self.transform == "level" else f"{self.transform} of {self.series}"

    @property
    def measure(self) -> "Covariate":
        """The covariate without what only a model makes of its values."""
        return self.model_copy(update={"worse": None, "within": None}) if self.worse or self.within else self

    def unit(self, period: Period) -> Period:
        """Return the longer of the series' period and a model's."""
        return max(period, self.frequency or period, key=lambda each: each.years)

    def settled(self, period: Period, closes: Closes | None = None) -> "Covariate":
        """Return the covariate with its defaults filled in, so that later values of the series cannot change them."""
        frequency = self.frequency or (closes.frequency if closes else None)
        known = self.model_copy(update={"frequency": frequency})
        lag_days = known._usual_lag(closes) if self.lag_days is None else self.lag_days
        return known.model_copy(update={"lag_days": lag_days, "span": known._periods_spanned(period)})

    def public_by(self, read_series: SeriesReader, period: Period, first: int, last: int) -> Floats:
        """Return the value at the end of each of the periods `first` to `last`, or NaN where it is missing."""
        ends = period.first_day(np.arange(first - self._periods_back(period), last + 1) + 1) - 1
        return self._measured(read_series, period, ends - (self.lag_days or 0))[0]

    def public_on(self, read_series: SeriesReader, period: Period, day: int) -> float:
        """Return the value on a day within a period. Its span reaches back to the same point of an earlier period."""
        number = period.number(day)
        bounds = period.first_day(np.arange(number - self._periods_back(period), number + 2))
        days_passed = np.round(float(1 - period.remaining(day)) * np.diff(bounds)).astype(np.int64)
        return float(self._measured(read_series, period, bounds[:-1] - 1 + days_passed - (self.lag_days or 0))[0][0])

    def driving(self, read_series: SeriesReader, period: Period, first: int, last: int) -> tuple[Floats, Ints]:
        """Return the value that drives each of the periods `first` to `last`, and the day by which it is public."""
        cutoffs = self.cutoffs(period, np.arange(first - self._periods_back(period), last + 1))
        values, dates = self._measured(read_series, period, cutoffs)
        cutoffs = cutoffs[self._periods_back(period) :]
        if self.delay is None:
            return values, cutoffs + (self.lag_days or 0)
        public = np.maximum(np.where(np.isnan(values), cutoffs, dates) + (self.lag_days or 0), cutoffs)
        return values, np.maximum.accumulate(public)

    def cutoffs(self, period: Period, numbers: Ints) -> Ints:
        """Return for each of some periods the last day whose value may drive it."""
        if self.delay is None:
            return period.first_day(numbers) - 1 - (self.lag_days or 0)
        unit = self.unit(period)
        last_days = period.first_day(numbers + 1) - 1
        return np.asarray(unit.first_day(unit.number(last_days) - self.delay + 1) - 1)

    def _usual_lag(self, closes: Closes | None) -> int:
        if self.frequency not in _SHORTEST_DAYS:
            return 0
        lag = 0 if self.delay is None else _PUBLICATION_DAYS
        if closes is None or not len(closes.days):
            return lag
        # Many statistics are dated at the start of the period that they measure.
        last = int(closes.days[-1])
        days_into_period = last - self.frequency.first_day(self.frequency.number(last))
        is_dated_at_start = days_into_period < _SHORTEST_DAYS[self.frequency] / 2 + 2
        return lag + _SHORTEST_DAYS[self.frequency] - 1 - days_into_period if is_dated_at_start else lag

    def _periods_spanned(self, period: Period) -> int:
        if isinstance(self.span, int):
            return self.span
        length = Horizon(1, self.unit(period))
        if self.span:
            length = max(length, Horizon.parse(self.span), key=lambda each: each.years)
        elif self.transform == "level":
            return 1
        periods = round(length.steps(period))
        if periods > _LONGEST_SPAN:
            raise Invalid("invalid_options", f"{self.label}: a span may be at most {_LONGEST_SPAN} {period}s")
        return periods

    def _periods_back(self, period: Period) -> int:
        return 0 if self.transform == "level" else self._periods_spanned(period)

    def _measured(self, read_series: SeriesReader, period: Period, cutoffs: Ints) -> tuple[Floats, Ints]:
        """Return the value at each of some days that lie a period apart, and the date of the last close in it.

        The first days serve only as the span.
        """
        span = self._periods_back(period)
        closes = read_series(self.series, int(cutoffs[0]), int(cutoffs[-1]))
        # The number of closes up to each cutoff. A missing close is put first, for a number of zero.
        counted = np.searchsorted(closes.days, cutoffs, "right")
        dates = np.append(-(10**9), closes.days)[counted]
        fresh = self._is_fresh(period, cutoffs, dates)
        values = np.where(fresh, np.append(np.nan, closes.values)[counted], np.nan)
        if self.transform == "volatility":
            values = np.where(fresh[span:], _log_volatilities(closes, counted[:-span], counted[span:]), np.nan)
        elif self.transform == "average":
            values = np.where(fresh[span:] & fresh[:-span], _averages(closes, counted[:-span], counted[span:]), np.nan)
        elif span:
            levels = np.log(np.where(values > 0, values, np.nan)) if self.transform == "log_return" else values
            values = levels[span:] - levels[:-span]
        return values, dates[span:]

    def _is_fresh(self, period: Period, cutoffs: Ints, dates: Ints) -> Bools:
        if self.max_age_days is not None:
            return cutoffs - dates <= self.max_age_days
        if self.delay is not None and self.frequency in _SHORTEST_DAYS:  # A period needs a value of its own.
            return dates >= self.frequency.first_day(self.frequency.number(cutoffs))
        return cutoffs - dates <= max(100, math.floor(self.unit(period).years * DAYS_A_YEAR + 10))


def capped(covariates: Sequence[Covariate], values: Floats) -> Floats:
    """Return the `values` [..., U] of some covariates, each held within its bounds."""
    if not any(covariate.within for covariate in covariates):
        return values
    lower, upper = np.transpose([covariate.within or (-np.inf, np.inf) for covariate in covariates])
    return np.asarray(values.clip(lower, upper))


def _averages(closes: Closes, starts: Ints, ends: Ints) -> Floats:
    """Return the mean of each slice of the closes, or NaN for an empty one."""
    sums = np.append(0, closes.values.cumsum())
    return np.where(ends > starts, (sums[ends] - sums[starts]) / np.maximum(ends - starts, 1), np.nan)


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
