"""Obligors with PDs of their own, whose defaults are drawn on the same paths as those of a `Book`.

The grades' PDs, with 0 below them and 1 above, form a ladder. An obligor stands at a fixed share of the way between
two rungs on every path, so the mean of its chance of default is exactly its PD.
"""

from dataclasses import dataclass

import numpy as np

from app.core.arrays import Floats, Ints
from app.core.compiled import kernel

_BANDS = 8  # Each step of the ladder is cut into this many, so that few candidates for default are rejected.


@dataclass(frozen=True)
class BlendedBook:
    """Each array but `order` has an entry for each row of equal obligors. Single obligors come first, by rising PD."""

    order: Ints
    """[L] the live grades by rising PD."""
    pds: Floats
    rungs: Ints
    shares: Floats
    amounts: Floats
    sizes: Ints
    starts: Ints
    """Where each band of single obligors begins, and then where the last one ends."""

    @classmethod
    def of(cls, pds: Floats, amounts: Floats, obligors: Ints, grade_pds: Floats) -> "BlendedBook":
        """Each entry stands for that many `obligors`, who each have the PD and lose the amount."""
        entries = np.lexsort((pds, obligors > 1))
        pds = pds[entries]
        sizes = obligors[entries].astype(np.int64)
        order = np.argsort(grade_pds)
        ladder = np.concatenate([[0], grade_pds[order], [1]])
        rungs = (np.searchsorted(ladder, pds, side="right") - 1).clip(0, len(order))
        shares = (pds - ladder[rungs]) / np.maximum(np.diff(ladder)[rungs], 1e-300)
        bands = (rungs * (_BANDS + 1) + np.floor(shares * _BANDS))[sizes == 1]
        starts = np.append(np.unique(bands, return_index=True)[1], len(bands))
        return cls(order, pds, rungs, shares, amounts[entries], sizes, starts)

    def expected(self) -> tuple[float, float]:
        """Return the expected number of defaults and the expected loss."""
        defaults = self.pds * self.sizes
        return float(defaults.sum()), float(defaults @ self.amounts)

    def draws_a_run(self) -> float:
        """Estimate the cost of one run, in random draws."""
        candidates = np.diff(self.starts) @ self.pds[self.starts[1:] - 1]
        return float(2 * candidates + len(self.starts) - 1 + 4 * (self.sizes > 1).sum())

    def simulate(self, pds: Floats, runs: int, seed: int) -> Floats:
        """Draw defaults and losses [2, runs]. Run n follows path n of the grades' `pds` [N, L], as in a `Book`."""
        if not len(self.pds):
            return np.zeros((2, runs))
        ladders = np.ascontiguousarray(np.column_stack([np.zeros(len(pds)), pds[:, self.order], np.ones(len(pds))]))
        random = np.random.default_rng([seed, 1])  # A `Book` draws from the seed's own stream.
        return _simulate(ladders, self.rungs, self.shares, self.amounts, self.sizes, self.starts, runs, random)


@kernel
def _simulate(
    ladders: Floats,
    rungs: Ints,
    shares: Floats,
    amounts: Floats,
    sizes: Ints,
    starts: Ints,
    runs: int,
    random: np.random.Generator,
) -> Floats:
    outcomes = np.zeros((2, runs))
    for run in range(runs):
        ladder = ladders[run % len(ladders)]
        for band in range(len(starts) - 1):
            # Candidates are drawn at the band's highest chance, and each is kept in proportion to its own.
            first = starts[band]
            end = starts[band + 1]
            low = ladder[rungs[first]]
            rise = ladder[rungs[first] + 1] - low
            highest = min(low + max(rise * shares[first], rise * shares[end - 1]), 1.0)
            hazard = -np.log1p(-highest)
            place = float(first)
            while hazard > 0:
                place += np.floor(random.standard_exponential() / hazard)
                if place >= end:
                    break
                if random.random() * highest < low + rise * shares[int(place)]:
                    outcomes[0, run] += 1
                    outcomes[1, run] += amounts[int(place)]
                place += 1
        for crowd in range(starts[-1], len(sizes)):
            low = ladder[rungs[crowd]]
            chance = low + (ladder[rungs[crowd] + 1] - low) * shares[crowd]
            defaults = random.binomial(sizes[crowd], min(max(chance, 0.0), 1.0))
            outcomes[0, run] += defaults
            outcomes[1, run] += defaults * amounts[crowd]
    return outcomes
