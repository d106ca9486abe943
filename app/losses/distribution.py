"""The law of a portfolio's defaults and losses. Obligors share the hidden state, and are independent given its path."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from app.core.arrays import Floats, Ints
from app.core.compiled import kernel

SECTIONS = 10
"""The runs are split into this many, each with its own paths, for the Monte Carlo errors."""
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
        kinds, places = np.unique(grades + 1j * amounts, return_inverse=True)
        sizes, grades, amounts = np.bincount(places, obligors).astype(np.int64), kinds.real.astype(np.int64), kinds.imag
        crowd = sizes >= _CROWD
        starts = np.searchsorted(np.repeat(grades[~crowd], sizes[~crowd]), np.arange(live + 1))
        return cls(np.repeat(amounts[~crowd], sizes[~crowd]), starts, grades[crowd], sizes[crowd], amounts[crowd])

    def expected(self, pds: Floats) -> tuple[float, float]:
        """Defaults and loss."""
        singles, crowds = np.repeat(pds, np.diff(self.starts)), pds[self.crowd_grades] * self.crowd_sizes
        return float(singles.sum() + crowds.sum()), float(singles @ self.singles + crowds @ self.crowd_amounts)

    def draws_a_run(self, pds: Floats) -> float:
        return float(np.diff(self.starts) @ pds) + len(pds) + 4 * len(self.crowd_sizes)

    def simulate(self, pds: Floats, runs: int, seed: int) -> Floats:
        """[2, runs] defaults and losses. Run n follows path n of `pds` [N, L], and starts again after the last."""
        crowds = self.crowd_grades, self.crowd_sizes, self.crowd_amounts
        return _simulate(pds, self.singles, self.starts, *crowds, runs, np.random.default_rng(seed))


def centred(pds: Floats, served: Floats) -> Floats:
    """The paths' PDs [N, L], moved so that their mean is the `served` PD.

    That removes the sampling error of the mean. What a PD policy adds acts as a further, independent risk.
    """
    mean = pds.mean(axis=0)
    raised = 1 - (1 - pds) * (1 - served) / np.maximum(1 - mean, 1e-300)
    return np.asarray(np.where(served > mean, raised, pds * served / np.maximum(mean, 1e-300)).clip(0, 1))


def tail(outcomes: Floats, levels: Sequence[float]) -> Floats:
    """[2, levels] VaR, the least outcome that is not exceeded with that chance, and ES, the mean of the worst rest."""
    ordered, found = np.sort(outcomes), []
    for level in levels:
        var = ordered[math.ceil(round(level * len(ordered), 6)) - 1]
        found.append([var, var + np.maximum(ordered - var, 0).mean() / (1 - level)])
    return np.array(found).T


def tail_errors(outcomes: Floats, paths: int, levels: Sequence[float]) -> Floats:
    """The standard errors of `tail`. They ignore that paths are evenly spread, and so tend to be too large."""
    sections = np.arange(len(outcomes)) % paths % SECTIONS
    estimates = [tail(outcomes[sections == section], levels) for section in range(SECTIONS)]
    return np.asarray(np.std(estimates, axis=0, ddof=1) / SECTIONS**0.5)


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
    found = np.zeros((2, runs))
    for run in range(runs):
        chances = pds[run % len(pds)]
        for grade in range(len(chances)):
            # The gaps between defaulters are geometric, so a run costs its defaults and not its obligors.
            hazard, place = -np.log1p(-chances[grade]), float(starts[grade])
            while (
                hazard > 0 and (place := place + np.floor(random.standard_exponential() / hazard)) < starts[grade + 1]
            ):
                found[0, run] += 1
                found[1, run] += singles[int(place)]
                place += 1
        for crowd in range(len(crowd_sizes)):
            defaults = random.binomial(crowd_sizes[crowd], chances[crowd_grades[crowd]])
            found[0, run] += defaults
            found[1, run] += defaults * crowd_amounts[crowd]
    return found
