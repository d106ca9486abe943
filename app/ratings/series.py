"""The daily closes of a series, and their returns by period."""

from collections.abc import Callable
from dataclasses import dataclass
from datetime import date
from functools import cache, partial

import numpy as np
import polars as pl

from app.core.arrays import Floats, Ints
from app.core.errors import Invalid, Notice
from app.ratings.periods import DAYS_A_YEAR, Period, to_date, to_day

TICK_COLUMNS = {"day": pl.Int32, "instant": pl.Int64, "value": pl.Float64}
_UNIT_JUMP = 5
CLOSES_FOR_FREQUENCY = 24
END_OF_DAY = 2**62
"""The `instant` of a tick that has only a date. Others have microseconds since 1970, in UTC."""


@dataclass(frozen=True)
class Closes:
    days: Ints
    """The days that have a close, rising."""
    values: Floats

    @classmethod
    def of_ticks(cls, ticks: pl.DataFrame) -> "Closes":
        """Take each day's last tick, from rows with TICK_COLUMNS."""
        last = ticks.sort("day", "instant").unique("day", keep="last", maintain_order=True)
        return cls(last["day"].to_numpy().astype(np.int64), last["value"].to_numpy())

    def covering(self, first: int, last: int) -> "Closes":
        """Return the closes of the days `first` to `last`, and the one before them."""
        start = max(int(np.searchsorted(self.days, first)) - 1, 0)
        end = int(np.searchsorted(self.days, last, "right"))
        return Closes(self.days[start:end], self.values[start:end])

    @property
    def frequency(self) -> Period | None:
        """How often the latest closes come, if there are enough to tell."""
        days = self.days[-CLOSES_FOR_FREQUENCY:]
        if len(days) < 2:
            return None
        usual_gap = np.median(np.diff(days))
        for period in (Period.YEAR, Period.QUARTER, Period.MONTH, Period.WEEK):
            has_one_each = (np.diff(period.number(days)) > 0).all()
            if has_one_each and usual_gap > 0.8 * period.years * DAYS_A_YEAR:
                return period
        return Period.DAY

    def reader(self, name: str, first: int, last: int) -> "Closes":
        """Serve as the `SeriesReader` of this one series."""
        return self.covering(first, last)

    def until(self, day: int) -> "Closes":
        end = int(np.searchsorted(self.days, day, "right"))
        return Closes(self.days[:end], self.values[:end])

    def require_positive(self, name: str) -> None:
        if len(bad := np.flatnonzero(self.values <= 0)):
            level = f"{self.values[bad[0]]:g} on {to_date(self.days[bad[0]])}"
            raise Invalid("not_an_index", f'series "{name}" is {level}, and an index must be positive')

    def oddities(self) -> list[Notice]:
        """Warn of levels that an index would not have: one that is not positive, or a jump like a change of units."""
        if len(bad := np.flatnonzero(self.values <= 0)):
            message = f"the level on {to_date(self.days[bad[0]])} is not positive, so this is no index"
            return [Notice("not_positive", message)]
        jumps = np.flatnonzero(np.abs(np.diff(np.log(self.values))) > np.log(_UNIT_JUMP))[:3]
        moves = [f"from {self.values[n]:g} to {self.values[n + 1]:g} on {to_date(self.days[n + 1])}" for n in jumps]
        return [Notice("unit_jump", f"the level goes {move}; have its units changed?") for move in moves]

    def returns(self, period: Period, first: int, length: int) -> tuple[Floats, Floats]:
        """Return [T] each period's log return from the last close before it to its last, and their gap in years.

        Both are zero for a period without a return.
        """
        numbers = period.number(self.days)
        last = np.flatnonzero(np.diff(numbers, append=numbers[-1:] + 1))
        slots = numbers[last[1:]] - first
        inside = (slots >= 0) & (slots < length)
        returns = np.zeros(length)
        gaps = np.zeros(length)
        returns[slots[inside]] = np.diff(np.log(self.values[last]))[inside]
        gaps[slots[inside]] = np.diff(self.days[last])[inside] / DAYS_A_YEAR
        return returns, gaps


SeriesReader = Callable[[str, int, int], Closes]
"""A function that returns a named series' closes from a first to a last day, with the one before them."""


def all_closes(read_series: SeriesReader, name: str) -> Closes:
    return read_series(name, to_day(date.min), to_day(date.max))


def held_in_memory(read_series: SeriesReader) -> SeriesReader:
    """Return a reader that reads each series once, for work that asks for many stretches of it."""
    whole = cache(partial(all_closes, read_series))
    return lambda name, first, last: whole(name).covering(first, last)


def no_series(name: str, first: int, last: int) -> Closes:
    return Closes(np.zeros(0, np.int64), np.zeros(0))
