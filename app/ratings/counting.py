"""Count rating histories by period, under the rules in docs/counting.md.

A tally is one period's changes, [R+1, R+1] for R grades, with "outside" (unrated or withdrawn) as the last index:

    tally[i, j]              obligors that opened in live grade i and closed in another grade j, or defaulted
    tally[i, outside]        those that closed withdrawn
    tally[outside, j]        those that closed in live grade j and began that life in the period
    tally[outside, default]  defaults after a withdrawal that no cohort of the period holds

Stayers are not in it, so an obligor touches only the periods of its own events, and tallies of different obligors
add up. That is what lets a day's upload cost the same after twenty years as after one.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import polars as pl
from numpy.typing import NDArray

from app.core.arrays import Bools, Ints
from app.core.compiled import kernel
from app.ratings.periods import Period
from app.ratings.scales import WITHDRAWN

_SLICE = 500_000
Cells = NDArray[np.int32]
EVENT_COLUMNS = {"obligor": pl.String, "day": pl.Int32, "grade": pl.Int16}


@dataclass(frozen=True)
class Tallies:
    """Square tables `cells[n]` for the periods `numbers[n]`, which rise."""

    numbers: Ints
    cells: Cells

    def plus(self, other: "Tallies") -> "Tallies":
        numbers = np.union1d(self.numbers, other.numbers)
        cells = np.zeros((len(numbers), *self.cells.shape[1:]), np.int32)
        cells[np.searchsorted(numbers, self.numbers)] += self.cells
        cells[np.searchsorted(numbers, other.numbers)] += other.cells
        return Tallies(numbers, cells)

    def minus(self, other: "Tallies") -> "Tallies":
        """Return the periods in which the two differ, with the difference."""
        return self.plus(Tallies(other.numbers, -other.cells)).nonzero()

    def nonzero(self) -> "Tallies":
        return self.select(np.asarray(self.cells.any(axis=(1, 2))))

    def select(self, keep: Bools) -> "Tallies":
        return Tallies(self.numbers[keep], self.cells[keep])

    def between(self, first: int, last: int) -> "Tallies":
        return self.select((self.numbers >= first) & (self.numbers <= last))

    def growth(self) -> Ints:
        """Return [n, R] the net change of each live grade's population. Default's entry is zero."""
        net: Ints = (self.cells.sum(axis=1, dtype=np.int64) - self.cells.sum(axis=2, dtype=np.int64))[:, :-1]
        net[:, -1] = 0
        return net


def obligors_of(events: pl.DataFrame) -> pl.Series:
    """Return each obligor once, from events that are sorted by obligor."""
    return events["obligor"].filter(events["obligor"].ne_missing(events["obligor"].shift()))


def in_slices(events: pl.DataFrame) -> Iterator[pl.DataFrame]:
    """Cut sorted events into slices of whole histories, so that work on them needs little memory."""
    obligors = events["obligor"]
    start = 0
    while start < len(obligors):
        end = min(start + _SLICE, len(obligors))
        while end < len(obligors) and obligors[end] == obligors[end - 1]:
            end += 1
        yield events[start:end]
        start = end


def tally(events: pl.DataFrame, size: int) -> dict[Period, Tallies]:
    """Tally whole histories, for every length of period.

    `events` has EVENT_COLUMNS, one row an obligor and day, sorted by both.
    """
    days = events["day"].to_numpy()
    first_day = int(days.min()) if len(days) else 0
    # Days are counted from the first here. A slot is a period's position among those that have events.
    event_days = np.flatnonzero(np.bincount(days - first_day))
    slot_of_day = {}
    tallies = {}
    for period in Period:
        numbers, slots = np.unique(period.number(event_days + first_day), return_inverse=True)
        slot_of_day[period] = np.zeros(event_days.max(initial=0) + 1, np.int64)
        slot_of_day[period][event_days] = slots
        tallies[period] = Tallies(numbers, np.zeros((len(numbers), size + 1, size + 1), np.int32))
    for part in in_slices(events):
        obligors = part["obligor"].rle_id().to_numpy().astype(np.int64)
        grades = part["grade"].to_numpy().astype(np.int64)
        part_days = part["day"].to_numpy() - first_day
        for period in Period:
            _tally(obligors, slot_of_day[period][part_days], grades, tallies[period].cells)
    return {period: tallies[period].nonzero() for period in Period}


@kernel
def _tally(obligors: Ints, slots: Ints, grades: Ints, cells: Cells) -> None:
    """Walk through each obligor's events, a period at a time, and add its change over that period to `cells`."""
    outside = cells.shape[1] - 1
    default = outside - 1
    n = 0
    while n < len(obligors):
        obligor = obligors[n]
        held = outside
        alive = False  # Its last rating other than a withdrawal was a live one.
        while n < len(obligors) and obligors[n] == obligor:
            slot = slots[n]
            opening = held
            defaulted = False
            while n < len(obligors) and obligors[n] == obligor and slots[n] == slot:
                if grades[n] == default:
                    in_cohort = opening != outside and not defaulted
                    if alive and held == outside and not in_cohort:
                        cells[slot, outside, default] += 1
                    defaulted = True
                    alive = False
                    held = outside
                elif grades[n] == WITHDRAWN:
                    held = outside
                else:
                    alive = True
                    held = grades[n]
                n += 1
            if defaulted and opening != outside:
                cells[slot, opening, default] += 1
                opening = outside
            if opening != held:
                cells[slot, opening, held] += 1
