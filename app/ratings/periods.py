"""Calendar periods. Inside the product a day is its number counted from 1970-01-01."""

from datetime import date, timedelta
from enum import StrEnum
from fractions import Fraction
from typing import overload

import numpy as np

from app.core.arrays import Ints

DAYS_A_YEAR = 365.25
_EPOCH = date(1970, 1, 1)
_MONTHS = {"month": 1, "quarter": 3, "year": 12}
_DAYS_SINCE_MONDAY = _EPOCH.weekday()


def to_day(moment: date) -> int:
    return (moment - _EPOCH).days


def to_date(day: int) -> date:
    return _EPOCH + timedelta(days=int(day))


class Period(StrEnum):
    """A length of period. Periods of one length are numbered consecutively; number 0 holds 1970-01-01."""

    DAY = "day"
    WEEK = "week"
    MONTH = "month"
    QUARTER = "quarter"
    YEAR = "year"

    @property
    def months(self) -> int | None:
        return _MONTHS.get(self)

    @property
    def exact_years(self) -> Fraction:
        if self.months:
            return Fraction(self.months, 12)
        return (7 if self is Period.WEEK else 1) / Fraction(DAYS_A_YEAR)

    @property
    def years(self) -> float:
        """The length as a model's step."""
        return self.months / 12 if self.months else (7 if self is Period.WEEK else 1) / DAYS_A_YEAR

    @overload
    def number(self, day: int) -> int: ...
    @overload
    def number(self, day: Ints) -> Ints: ...
    def number(self, day: int | Ints) -> int | Ints:
        """Return the number of the period that holds a day."""
        if self.months:
            return _like(day, np.asarray(day).astype("M8[D]").astype("M8[M]").astype(np.int64) // self.months)
        return (day + _DAYS_SINCE_MONDAY) // 7 if self is Period.WEEK else day

    @overload
    def first_day(self, number: int) -> int: ...
    @overload
    def first_day(self, number: Ints) -> Ints: ...
    def first_day(self, number: int | Ints) -> int | Ints:
        if self.months:
            return _like(number, np.asarray(number * self.months).astype("M8[M]").astype("M8[D]").astype(np.int64))
        return number * 7 - _DAYS_SINCE_MONDAY if self is Period.WEEK else number

    def last_day(self, number: int) -> int:
        return self.first_day(number + 1) - 1

    def last_whole(self, day: int) -> int:
        """Return the number of the last period that ends by a day."""
        return self.number(day + 1) - 1

    def first_whole(self, day: int) -> int:
        """Return the number of the first period that starts on or after a day."""
        return self.number(day - 1) + 1

    def ends_a_month(self, number: int) -> bool:
        """Say whether a period is the last to end in its month."""
        return Period.MONTH.number(self.last_day(number)) != Period.MONTH.number(self.last_day(number + 1))

    def opens_a_month(self, number: int) -> bool:
        """Say whether a period is the first to end in its month."""
        return self.ends_a_month(number - 1)

    def remaining(self, day: int) -> Fraction:
        """Return the share of its period that is still to come at the end of a day."""
        number = self.number(day)
        return Fraction(self.last_day(number) - day, self.first_day(number + 1) - self.first_day(number))

    def label(self, number: int) -> str:
        """Name a period as 2008, 2008-Q3 or 2008-09, or else by its last day."""
        end = to_date(self.last_day(number))
        labels = {
            Period.YEAR: f"{end.year}",
            Period.QUARTER: f"{end.year}-Q{end.month // 3}",
            Period.MONTH: f"{end.year}-{end.month:02}",
        }
        return labels.get(self, end.isoformat())


def _like(given: int | Ints, result: Ints) -> int | Ints:
    """Return the result as an array or as an int, whichever was given."""
    return result if isinstance(given, np.ndarray) else int(result)
