"""A book of obligors whose defaults are drawn. They share the hidden state, and are independent given its path."""

from dataclasses import dataclass

import numpy as np

from app.core.arrays import Floats, Ints
from app.core.compiled import kernel

_CROWD = 16  # Obligors of one grade and amount are drawn as one binomial from this many on.


@dataclass(frozen=True)
class Book:
    """Obligors by what a default costs. Each array is in order of grade."""

    singles: Floats
    starts: Ints
    """[L + 1] where each live grade begins among `singles`."""
    crowd_grades: Ints
    crowd_sizes: Ints
    crowd_amounts: Floats

    @classmethod
    def of(cls, grades: Ints, amounts: Floats, obligors: Ints, live: int) -> "Book":
        """Each entry stands for that many `obligors`, who each lose the amount."""
        # A complex number sorts by grade and then by amount, and does so faster than rows of two columns.
        kinds, places = np.unique(grades + 1j * amounts, return_inverse=True)
        sizes = np.bincount(places, obligors).astype(np.int64)
        kind_grades = kinds.real.astype(np.int64)
        kind_amounts = kinds.imag
        is_crowd = sizes >= _CROWD
        single_grades = np.repeat(kind_grades[~is_crowd], sizes[~is_crowd])
        return cls(
            singles=np.repeat(kind_amounts[~is_crowd], sizes[~is_crowd]),
            starts=np.searchsorted(single_grades, np.arange(live + 1)),
            crowd_grades=kind_grades[is_crowd],
            crowd_sizes=sizes[is_crowd],
            crowd_amounts=kind_amounts[is_crowd],
        )

    def expected(self, pds: Floats) -> tuple[float, float]:
        """Return the expected number of defaults and the expected loss."""
        singles = np.repeat(pds, np.diff(self.starts))
        crowds = pds[self.crowd_grades] * self.crowd_sizes
        return float(singles.sum() + crowds.sum()), float(singles @ self.singles + crowds @ self.crowd_amounts)

    def draws_a_run(self, pds: Floats) -> float:
        """Estimate the cost of one run, in random draws."""
        return float(np.diff(self.starts) @ pds) + len(pds) + 4 * len(self.crowd_sizes)

    def simulate(self, pds: Floats, runs: int, seed: int) -> Floats:
        """Draw defaults and losses [2, runs]. Run n follows path n of `pds` [N, L], and starts again after the last."""
        crowds = self.crowd_grades, self.crowd_sizes, self.crowd_amounts
        return _simulate(pds, self.singles, self.starts, *crowds, runs, np.random.default_rng(seed))


@kernel
def _simulate(
    pds: Floats,
    singles: Floats,
    starts: Ints,
    crowd_grades: Ints,
    crowd_sizes: Ints,
    crowd_amounts: Floats,
    runs: int,
    random: np.random.Generator,
) -> Floats:
    outcomes = np.zeros((2, runs))
    for run in range(runs):
        chances = pds[run % len(pds)]
        for grade in range(len(chances)):
            # The gaps between defaulters are geometric, so a run costs its defaults and not its obligors.
            hazard = -np.log1p(-chances[grade])
            place = float(starts[grade])
            while hazard > 0:
                place += np.floor(random.standard_exponential() / hazard)
                if place >= starts[grade + 1]:
                    break
                outcomes[0, run] += 1
                outcomes[1, run] += singles[int(place)]
                place += 1
        for crowd in range(len(crowd_sizes)):
            defaults = random.binomial(crowd_sizes[crowd], chances[crowd_grades[crowd]])
            outcomes[0, run] += defaults
            outcomes[1, run] += defaults * crowd_amounts[crowd]
    return outcomes
