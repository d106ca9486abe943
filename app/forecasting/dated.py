"""Turn a scenario's dated values of a series into the path of a covariate.

The values are joined to the series' history, and the covariate is then measured by the same code as in a fit.
"""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass

import numpy as np

from app.core.arrays import Floats, Ints
from app.core.errors import Invalid, Notice
from app.ratings.covariates import Covariate
from app.ratings.periods import DAYS_A_YEAR, Period, to_date
from app.ratings.series import Closes

_SLIGHT = 0.01
_LONG_WEEKEND = 3
_UNHEARD_OF = 3
_OTHER_UNITS = 10
"""Values that mostly lie this many times above every past one, or all so far below, are in other units."""


@dataclass(frozen=True)
class DatedPath:
    """A series' values in consecutive periods."""

    unit: Period
    numbers: Ints
    values: Floats

    @classmethod
    def of(cls, by_day: Mapping[int, float], unit: Period, name: str) -> "DatedPath":
        """Refuse values that leave out a period, or have two in one."""
        days = np.array(sorted(by_day), np.int64)
        numbers = unit.number(days)
        for before, after in zip(numbers[:-1].tolist(), numbers[1:].tolist(), strict=True):
            if after == before:
                raise _refusal(f"{name} has one value a {unit}, and the scenario gives several for {unit.label(after)}")
            if after > before + 1 and unit is not Period.DAY:  # Markets close on some days.
                raise _refusal(f"{name} has no value for {unit.label(before + 1)}")
        return cls(unit, numbers, np.array([by_day[day] for day in days.tolist()]))

    @property
    def first_day(self) -> int:
        return self.unit.first_day(int(self.numbers[0]))

    @property
    def last_day(self) -> int:
        return self.unit.last_day(int(self.numbers[-1]))


def covariate_path(
    covariate: Covariate, history: Closes, path: DatedPath, period: Period, coming: int
) -> tuple[Floats, list[Notice]]:
    """Return the values that drive the periods from the `coming` one on, for as long as the scenario decides them."""
    name = covariate.series
    if not len(history.days):
        raise _refusal(f"{name} has no stored values; upload its history first")
    frequency = covariate.frequency or history.frequency or path.unit
    _require_joined(name, history, frequency, path)
    notices = _check_units(name, history, path)
    joined = _joined(history, frequency, path)

    # The last value drives periods until the one after it would have taken over.
    following = path.last_day + 1
    if frequency.months:
        following = int(_dated_like(history, frequency, np.array([frequency.number(following)]))[0])
    longest_wait = (covariate.lag_days or 0) / DAYS_A_YEAR + (2 + (covariate.delay or 0)) * covariate.unit(period).years
    numbers = np.arange(coming, period.number(path.last_day) + int(longest_wait / period.years) + 2)
    decided = int((covariate.cutoffs(period, numbers) < following).sum())
    if not decided:
        raise _refusal(f"{name} ends on {to_date(path.last_day)}, before it could drive a whole {period}")

    values, _ = covariate.driving(joined.reader, period, coming, coming + decided - 1)
    if np.isnan(values).any():
        lacking = period.label(coming + int(np.isnan(values).argmax()))
        cause = (
            "its values must be positive" if (path.values <= 0).any() and covariate.transform == "log_return" else ""
        )
        raise _refusal(f"{covariate.label} cannot be measured for {lacking}; {cause or 'upload more of its history'}")
    return values, [*notices, *beyond_bounds(covariate, values)]


def beyond_bounds(covariate: Covariate, values: Floats) -> Iterator[Notice]:
    if covariate.within is None:
        return
    excess = values - values.clip(*covariate.within)
    lower, upper = covariate.within
    if np.abs(excess).max(initial=0) > _SLIGHT * (upper - lower):
        furthest = values[np.abs(excess).argmax()]
        bound = furthest.clip(*covariate.within)
        message = f"{covariate.label} reaches {furthest:.3g}, beyond its bounds `within`, and acts like {bound:.3g}"
        yield Notice("covariate_capped", message)


def _require_joined(name: str, history: Closes, frequency: Period, path: DatedPath) -> None:
    """Refuse a gap between the history and the scenario. A daily or weekly series need only reach its last period."""
    unit = frequency if frequency.months else max(Period.MONTH, path.unit, key=lambda each: each.years)
    last_stored = unit.number(int(history.days[-1]))
    if last_stored < unit.number(path.first_day - 1):
        detail = f"{name} has no value for {unit.label(last_stored + 1)}, between its history and the scenario"
        raise _refusal(f"{detail}; upload it, or begin the scenario there")


def _check_units(name: str, history: Closes, path: DatedPath) -> list[Notice]:
    """Refuse values in other units, and warn of those that may be, such as a rate that is cut to nearly zero."""
    past = np.abs(history.values)
    given = np.abs(path.values)
    # A series that changes sign comes near zero, so it is held against its usual size.
    least = past.min() if (history.values > 0).all() else np.median(past) / _UNHEARD_OF
    is_small = given.any() and given.max() * _OTHER_UNITS < least
    stored = f"its history runs from {history.values.min():.4g} to {history.values.max():.4g}"
    finding = f"{name} has values such as {path.values[given.argmax()]:.4g}, and {stored}"
    if is_small or np.median(given) > _OTHER_UNITS * past.max():
        raise _refusal(f"{finding}; use the series' own units")
    if given.max() > _UNHEARD_OF * past.max() or 0 < given.max() * _UNHEARD_OF < past.min():
        return [Notice("extreme_scenario", f"{finding}; are these the series' own units?")]
    return []


def _joined(history: Closes, frequency: Period, path: DatedPath) -> Closes:
    """Return the history and then the scenario, as often and on the same days of their periods as the series is."""
    # A daily series gets every day, or a lag of one day would reach back to the end of the period before.
    unit = frequency if frequency.months else Period.DAY
    numbers = np.arange(unit.number(path.first_day), unit.number(path.last_day) + 1)
    ends = unit.first_day(numbers + 1) - 1
    # Between the scenario's values, a series that comes more often moves in a straight line.
    known_days = np.append(path.first_day - 1, path.unit.first_day(path.numbers + 1) - 1)
    before = history.until(path.first_day - 1)
    opening = before.values[-1] if len(before.days) else path.values[0]
    values = np.interp(ends, known_days, np.append(opening, path.values))
    days = _dated_like(history, unit, numbers) if frequency.months else ends
    return Closes(np.append(before.days, days), np.append(before.values, values))


def _dated_like(history: Closes, unit: Period, numbers: Ints) -> Ints:
    """Return the day in each of some periods on which the history is dated: the last, or as far from the first."""
    last = int(history.days[-1])
    number = unit.number(last)
    ends = unit.first_day(numbers + 1) - 1
    if unit.last_day(number) - last <= _LONG_WEEKEND:
        return ends
    days_in = last - unit.first_day(number)
    return np.minimum(unit.first_day(numbers) + (days_in if days_in > _LONG_WEEKEND else 0), ends)


def _refusal(detail: str) -> Invalid:
    return Invalid("invalid_scenario", detail)
