"""Find the best of EM's local optima, from starts seeded by the data and run in parallel."""

import os
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass

import numpy as np

from app.core.arrays import Floats
from app.inference.baum_welch import Chain, Sample, fit_scales, iterate

_SCOUTING_ITERATIONS = 15
_FINALISTS = 4
_STARTS_AT_ONCE = 256
_ITERATIONS_BETWEEN_REPORTS = 50
_MOST_STRETCHES = 400
_EVENTS_A_STRETCH = 10


@dataclass(frozen=True)
class Search:
    starts: int
    seed: int
    max_iterations: int
    tolerance: float


def threads() -> int:
    """Return the number of cores that a fit may use."""
    if setting := os.environ.get("CREDITCYCLE_THREADS"):
        return max(int(setting), 1)
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def best_chain(sample: Sample, states: int, search: Search, progress: Callable[[float], None]) -> Chain:
    """Run every start briefly and the most promising to convergence. `progress` may raise to stop the search.

    Each start has its own random stream, so the result does not depend on the number of threads.
    """
    seeder = Seeder(sample)

    def scout(start: int) -> Chain:
        progress(0.7 * start / search.starts)
        chain = seeder.draw(states, np.random.default_rng([search.seed, states, start]))
        return iterate(sample, chain, min(_SCOUTING_ITERATIONS, search.max_iterations), search.tolerance)

    def finish(chain: Chain) -> Chain:
        while not chain.converged and (remaining := search.max_iterations - chain.iterations) > 0:
            progress(0.7 + 0.3 * chain.iterations / search.max_iterations)
            chain = iterate(sample, chain, min(_ITERATIONS_BETWEEN_REPORTS, remaining), search.tolerance)
        return chain

    starts = range(search.starts if states > 1 else 1)
    finalists: list[Chain] = []
    with ThreadPoolExecutor(threads()) as pool:
        for first in starts[::_STARTS_AT_ONCE]:  # In lots, so that memory stays flat and a stop is prompt.
            scouts = pool.map(scout, starts[first : first + _STARTS_AT_ONCE])
            finalists = sorted([*finalists, *scouts], key=lambda chain: -chain.objective)[:_FINALISTS]
        return max(pool.map(finish, finalists), key=lambda chain: chain.objective)


class Seeder:
    """A source of starting points, drawn from stretches of the data that lie far apart, in the manner of k-means++.

    Uniform random starts rarely reach the optimum once there are more than a few states.
    """

    def __init__(self, sample: Sample) -> None:
        self.sample = sample
        steps = len(sample.counts)
        block = np.repeat(np.arange(len(sample.edges) - 1), np.diff(sample.edges))
        if sample.exposure.shape[1]:
            expected = sample.exposure[:, block] * sample.base
            events = sample.counts.sum()
        else:
            draws = np.add.reduceat(sample.counts, sample.edges[:-1], axis=1)
            expected = (draws / np.add.reduceat(sample.base, sample.edges[:-1]))[:, block] * sample.base
            events = draws.sum() - np.maximum.reduceat(sample.counts.sum(axis=0), sample.edges[:-1]).sum()
        # A single sparse step says little about its state, so steps are pooled into stretches.
        self.length = int(np.clip(_EVENTS_A_STRETCH * steps / max(events, 1), 1, max(steps // 20, 1)))
        if events < _EVENTS_A_STRETCH * steps:
            self.length = max(self.length, steps // _MOST_STRETCHES)
        firsts = np.arange(0, steps, self.length)
        self.observed = np.add.reduceat(sample.counts, firsts)
        self.expected = np.add.reduceat(expected, firsts)
        self.ratios = (self.observed + 1) / (self.expected + 1)

    def draw(self, states: int, random: np.random.Generator) -> Chain:
        distances = [self._distances(int(random.integers(len(self.ratios))))]
        while len(distances) < states:
            nearest = np.min(distances, axis=0)
            chances = nearest**2 + 1e-12
            distances.append(self._distances(int(random.choice(len(nearest), p=chances / chances.sum()))))
        labels = np.repeat(np.argmin(distances, axis=0), self.length)[: len(self.sample.counts)]
        # A little of every step in every state keeps scales off zero, which EM could never leave.
        weights = np.eye(states)[labels] + 0.1 / len(labels)
        stay = 1 - 0.2 / self.length
        switching = stay * np.eye(states) + (1 - stay) / states
        return Chain(np.full(states, 1 / states), switching, fit_scales(self.sample, weights))

    def _distances(self, centre: int) -> Floats:
        """Return each stretch's Poisson deviance from the frequencies of the stretch `centre`."""
        reference = self.ratios[centre]
        terms = self.observed * np.log(self.ratios / reference) - self.expected * (self.ratios - reference)
        deviance = terms.sum(axis=1)
        return np.asarray(np.maximum(deviance, 0))
