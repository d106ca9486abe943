"""Time two things in turn, and state their ratio."""

import statistics
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any


@dataclass(frozen=True)
class Row:
    work: str
    ours: Sequence[float]
    theirs: Sequence[float]
    """One figure a round, in the same unit."""
    unit: str
    is_race: bool = False
    """The figures are times for the same work, so the ratio is told as faster or slower."""

    def __str__(self) -> str:
        ratios = [ours / theirs for ours, theirs in zip(self.ours, self.theirs, strict=True)]
        words = ""
        if self.is_race and statistics.median(ratios) < 1:
            ratios = [1 / ratio for ratio in ratios]
            words = " times faster"
        elif self.is_race:
            words = " times slower"
        result = f"{statistics.median(ratios):.3g}{words} ({min(ratios):.3g} to {max(ratios):.3g})"
        return f"| {self.work} | {self._median(self.ours)} | {self._median(self.theirs)} | {result} |"

    def _median(self, figures: Sequence[float]) -> str:
        rounded = float(f"{statistics.median(figures):.3g}")
        return f"{rounded:,g} {self.unit}"


def timed(work: Callable[[], Any]) -> tuple[float, Any]:
    started = time.perf_counter()
    answer = work()
    return time.perf_counter() - started, answer


def in_turn(works: Sequence[Callable[[], Any]], rounds: int, repeats: int = 1) -> tuple[list[list[float]], list[Any]]:
    """Each work's milliseconds in each round, and its answer. A first, untimed call compiles and warms it."""
    answers, times = [work() for work in works], [list[float]() for _ in works]
    for _ in range(rounds):
        for work, own in zip(works, times, strict=True):
            own.append(1000 * statistics.median(timed(work)[0] for _ in range(repeats)))
    return times, answers
