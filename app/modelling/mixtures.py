"""Paths drawn from a weighted mixture of forecasts, such as an ensemble's members or a set of scenarios."""

from collections.abc import Callable, Iterator, Sequence

import numpy as np

from app.core.arrays import Floats

_FEWEST_PATHS = 64  # A source cannot match its moments with fewer.


def mix_paths(weights: Floats, sources: Sequence[Callable[[int], Iterator[Floats]]], count: int) -> Iterator[Floats]:
    """Yield for each horizon `count` paths [count, R, R], which are taken from the sources by their weights."""
    cumulative_counts = np.round(np.append(0, weights.cumsum()) * count)
    shares = np.diff(cumulative_counts).astype(int).tolist()
    streams = [source(max(share, _FEWEST_PATHS)) for share, source in zip(shares, sources, strict=True) if share]
    shares = [share for share in shares if share]
    for by_source in zip(*streams, strict=True):
        parts = [np.resize(paths, (share, *paths.shape[-2:])) for share, paths in zip(shares, by_source, strict=True)]
        yield np.concatenate(parts)
