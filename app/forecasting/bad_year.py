"""A year as bad as one in N, for any model whose hidden state has paths.

The paths are ranked by the defaults of their first year. Those round the wanted rank make the forecast, at every
horizon, so the years that follow are the ones that the model expects after such a year.
"""

from collections.abc import Callable, Iterator, Sequence
from fractions import Fraction

import numpy as np
from scipy import special

from app.core.arrays import Floats, Ints
from app.core.errors import Invalid

_PATHS = 4096
_HALF_WIDTH = 0.25
"""Of the band of ranks, in standard deviations of a normal variable."""

PathSampler = Callable[[Sequence[Fraction], int], Iterator[Floats]]
"""From horizons and a number of paths to the matrices [paths, R, R] at each horizon."""


def paths_of_bad_year(
    sample: PathSampler, steps: Sequence[Fraction], year: Fraction, one_in: int, count: int | None = None
) -> Iterator[Floats]:
    """Yield for each horizon `count` equally likely paths [count, R, R] through a year as bad as `one_in`."""
    horizons = sorted({*steps, year})
    waiting = []
    chosen = None
    for horizon, matrices in zip(horizons, sample(horizons, _PATHS), strict=True):
        matrices = np.broadcast_to(matrices, (_PATHS, *matrices.shape[-2:]))
        if horizon in steps:
            waiting.append(matrices)
        if horizon == year:
            chosen = _round_the_rank(matrices[:, :-1, -1], one_in, count or _PATHS // 8)
        while chosen is not None and waiting:
            yield waiting.pop(0)[chosen]


def _round_the_rank(pds: Floats, one_in: int, count: int) -> Ints:
    """Return `count` positions among paths with these one-year `pds` [paths, L]. Each grade counts alike."""
    badness = (pds / np.maximum(pds.mean(axis=0), 1e-300)).sum(axis=1)
    if np.ptp(badness) < 1e-9:
        raise Invalid("invalid_scenario", "one_in: this model has no good or bad years, since all its paths are alike")
    scores = special.ndtri(1 - 1 / one_in) + _HALF_WIDTH * (2 * (np.arange(count) + 0.5) / count - 1)
    return np.argsort(badness, kind="stable")[(special.ndtr(scores) * len(pds)).astype(np.int64)]
