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
    faster: float | None = None
    """The target: theirs over ours is at least this."""
    at_most: float | None = None
    """Or ours over theirs is at most this."""
    at_least: float | None = None
    """Or at least this."""

    def __str__(self) -> str:
        ratios = [b / a if self.faster else a / b for a, b in zip(self.ours, self.theirs, strict=True)]
        ratio, least = statistics.median(ratios), self.faster or self.at_least
        target = f"{least:g} or more" if least else f"{self.at_most:g} or less"
        met = ratio >= least if least else ratio <= (self.at_most or 0)
        ours, theirs = (
            f"{float(f'{statistics.median(each):.3g}'):,g} {self.unit}" for each in (self.ours, self.theirs)
        )
        result = f"{ratio:.3g}{' times faster' if self.faster else ''} ({min(ratios):.3g} to {max(ratios):.3g})"
        return f"| {self.work} | {ours} | {theirs} | {result} | {target}{'' if met else ': **missed**'} |"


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
