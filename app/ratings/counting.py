"""Count rating histories by period, under the rules in docs/counting.md.

A tally is one period's changes, [R+1, R+1] for R grades, with "outside" (unrated or withdrawn) as the last index:

    tally[i, j]              obligors that opened in live grade i and closed in another grade j, or defaulted
    tally[i, outside]        those that closed withdrawn
    tally[outside, j]        those that closed in live grade j and began that life in the period
    tally[outside, default]  defaults after a withdrawal that no cohort of the period holds

Stayers are not in it, so an obligor touches only the periods of its own events, and tallies of different obligors
add up. That is what lets a day's upload cost the same after twenty years as after one.
"""

from dataclasses import dataclass

import numpy as np
import polars as pl
from numpy.typing import NDArray

from app.arrays import Bools, Ints
from app.compiled import kernel
from app.ratings.periods import Period
from app.ratings.scales import WITHDRAWN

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
        """The periods in which the two differ, with the difference."""
        return self.plus(Tallies(other.numbers, -other.cells)).nonzero()

    def nonzero(self) -> "Tallies":
        return self.select(np.asarray(self.cells.any(axis=(1, 2))))

    def select(self, keep: Bools) -> "Tallies":
        return Tallies(self.numbers[keep], self.cells[keep])

    def between(self, first: int, last: int) -> "Tallies":
        return self.select((self.numbers >= first) & (self.numbers <= last))

    def growth(self) -> Ints:
        """[n, R] the net change of each live grade's population. Default's entry is zero."""
        net: Ints = (self.cells.sum(axis=1, dtype=np.int64) - self.cells.sum(axis=2, dtype=np.int64))[:, :-1]
        net[:, -1] = 0
        return net


def tally(events: pl.DataFrame, size: int) -> dict[Period, Tallies]:
    """Tally whole histories, for every length of period.

    `events` has EVENT_COLUMNS, one row an obligor and day, sorted by both.
    """
    obligors = events["obligor"].rle_id().to_numpy().astype(np.int64)
    grades = events["grade"].to_numpy().astype(np.int64)
    days = events["day"].unique().sort()
    day_of_event = np.searchsorted(days.to_numpy(), events["day"].to_numpy())
    tallies = {}
    for period in Period:
        numbers, slot_of_day = np.unique(period.number(days.to_numpy().astype(np.int64)), return_inverse=True)
        cells = np.zeros((len(numbers), size + 1, size + 1), np.int32)
        _tally(obligors, slot_of_day[day_of_event], grades, cells)
        tallies[period] = Tallies(numbers, cells).nonzero()
    return tallies


@kernel
def _tally(obligors: Ints, slots: Ints, grades: Ints, cells: Cells) -> None:
    outside = cells.shape[1] - 1
    default = outside - 1
    n = 0
    while n < len(obligors):
        obligor = obligors[n]
        held = outside
        alive = False  # Its last rating other than a withdrawal was a live one.
        while n < len(obligors) and obligors[n] == obligor:
            slot, opening, defaulted = slots[n], held, False
            while n < len(obligors) and obligors[n] == obligor and slots[n] == slot:
                if grades[n] == default:
                    in_cohort = opening != outside and not defaulted
                    if alive and held == outside and not in_cohort:
                        cells[slot, outside, default] += 1
                    defaulted, alive, held = True, False, outside
                elif grades[n] == WITHDRAWN:
                    held = outside
                else:
                    alive, held = True, grades[n]
                n += 1
            if defaulted and opening != outside:
                cells[slot, opening, default] += 1
                opening = outside
            if opening != held:
                cells[slot, opening, held] += 1
