"""Three ways to hold the law of the occupancy numbers: in closed form, exactly, and as particles."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Protocol

import numpy as np
from scipy import optimize, special

from app.core.arrays import Floats, Ints
from app.families.hidden_classes.pool import Pool, PoolState
from app.families.shared.factor_posterior import stream
from app.inference import occupancy
from app.modelling.capabilities import DefaultCountForecast

Conditioned = tuple[PoolState, float]
"""The state at the period's end, and the log of the chance of its defaults; minus infinity if they had none."""

ISLANDS = 10
"""Particles run in independent groups, whose spread gives the Monte Carlo error."""
_JUMP_BY_JUMP = 1000  # The largest pool whose particles are simulated exactly.
_NEGLIGIBLE = 1e-14


class Engine(Protocol):
    def resize(self, state: PoolState, firms: int, random: np.random.Generator) -> PoolState:
        """Add entrants, or remove random survivors, until there are that many."""

    def condition(self, state: PoolState, defaults: int, years: float, random: np.random.Generator) -> Conditioned: ...

    def drift(self, state: PoolState, years: float, random: np.random.Generator) -> PoolState:
        """Over a period whose defaults were not seen."""

    def moments(self, state: PoolState) -> tuple[Floats, Floats]:
        """[d] each class's expected size and its standard deviation."""

    def ahead(self, state: PoolState, horizons: Sequence[float], laws: bool) -> Iterator[DefaultCountForecast]: ...


def log_binomial(hits: Floats | Ints | int, trials: Floats | Ints | int, chance: Floats | float) -> Floats:
    ways = special.gammaln(trials + 1) - special.gammaln(hits + 1) - special.gammaln(np.maximum(trials - hits, -1) + 1)
    return np.asarray(ways + special.xlogy(hits, chance) + special.xlog1py(np.maximum(trials - hits, 0), -chance))


@dataclass(frozen=True)
class ClosedForm:
    """Independent firms that all have one law: no contagion, and no entrants who differ from the rest."""

    pool: Pool

    def resize(self, state: PoolState, firms: int, random: np.random.Generator) -> PoolState:
        return PoolState.of("closed_form", firms, state.law / state.law.sum() if state.start else self.pool.initial)

    def condition(self, state: PoolState, defaults: int, years: float, random: np.random.Generator) -> Conditioned:
        after = self._after(state, years)
        law = after[:-1] / after[:-1].sum() if after[:-1].any() else state.law
        evidence = float(log_binomial(defaults, int(state.start), min(after[-1], 1)))
        return PoolState.of("closed_form", int(state.start) - defaults, law), evidence

    def drift(self, state: PoolState, years: float, random: np.random.Generator) -> PoolState:
        return PoolState.of("closed_form", int(state.start), self._after(state, years)[:-1])

    def moments(self, state: PoolState) -> tuple[Floats, Floats]:
        return state.start * state.law, np.sqrt(state.start * state.law * np.maximum(1 - state.law, 0))

    def ahead(self, state: PoolState, horizons: Sequence[float], laws: bool) -> Iterator[DefaultCountForecast]:
        firms = int(state.start)
        for years in horizons:
            chance = min(float(self._after(state, years)[-1]), 1)
            reach = 9 * math.sqrt(firms * chance * (1 - chance)) + 30
            numbers = np.arange(max(int(firms * chance - reach), 0), min(int(firms * chance + reach), firms) + 1)
            yield DefaultCountForecast(
                firms * chance, int(numbers[0]), np.exp(log_binomial(numbers[: len(numbers) * laws], firms, chance))
            )

    def _after(self, state: PoolState, years: float) -> Floats:
        return np.asarray(state.law @ self.pool.matrices(state.law, years))


@dataclass(frozen=True)
class Exact:
    pool: Pool
    steps_a_year: float | None
    """Set for the discrete-time chain."""

    def of_closed_form(self, state: PoolState) -> PoolState:
        firms = int(state.start)
        first = occupancy.states_below(firms if state.law.sum() > 1 - 1e-12 else 0, self.pool.classes)
        states = self._space(firms).states[first : occupancy.states_below(firms + 1, self.pool.classes)]
        return PoolState.of("exact", first, occupancy.multinomial(states, firms, state.law))

    def states(self, state: PoolState) -> Ints:
        return self._space(self.largest(state)).states[int(state.start) : int(state.start) + len(state.law)]

    def largest(self, state: PoolState) -> int:
        total = 0
        while occupancy.states_below(total + 1, self.pool.classes) < state.start + len(state.law):
            total += 1
        return total

    def resize(self, state: PoolState, firms: int, random: np.random.Generator) -> PoolState:
        largest, classes = max(self.largest(state), firms), self.pool.classes
        states, targets = self._space(largest)
        law, totals = self._padded(state, 0, largest), self.states(state).sum(axis=1)
        for total in range(totals[0] + 1, firms + 1):  # Each vector of this total, from those with one firm fewer.
            run = self._run(total)
            law[run] += (law[targets[run, :, classes]] * (states[run] > 0)) @ self.pool.initial
        for total in range(totals[-1], firms, -1):
            run = self._run(total)
            np.add.at(law, targets[run, :, classes], law[run, None] * states[run] / total)
        return PoolState.of("exact", self._run(firms).start, law[self._run(firms)])

    def condition(self, state: PoolState, defaults: int, years: float, random: np.random.Generator) -> Conditioned:
        firms = self.largest(state)
        run = self._run(firms - defaults)
        law = self._evolve(self._padded(state, run.start, firms), run.start, firms, years)[: run.stop - run.start]
        if law.sum() < 1e-280:
            return self.resize(state, firms - defaults, random), -math.inf
        return PoolState.of("exact", run.start, law / law.sum()), math.log(law.sum())

    def drift(self, state: PoolState, years: float, random: np.random.Generator) -> PoolState:
        firms = self.largest(state)
        law = self._evolve(self._padded(state, 0, firms), 0, firms, years)
        return PoolState.of("exact", 0, law / law.sum())

    def moments(self, state: PoolState) -> tuple[Floats, Floats]:
        states = self.states(state)
        mean = state.law @ states
        return mean, np.sqrt(state.law @ (states - mean) ** 2)

    def ahead(self, state: PoolState, horizons: Sequence[float], laws: bool) -> Iterator[DefaultCountForecast]:
        firms, starts = self.largest(state), self.states(state).sum(axis=1)
        totals = self._space(firms).states[: self._run(firms).stop].sum(axis=1)
        # After an unseen period the number of survivors is itself uncertain, and each number has its own defaults.
        sizes = (
            [size for size in np.unique(starts) if state.law[starts == size].sum() > _NEGLIGIBLE] if laws else [None]
        )
        parts = [self._padded(state, 0, firms) * (1 if size is None else totals == size) for size in sizes]
        alive, done = float(state.law @ starts), 0.0
        for years in horizons:
            # The discrete chain's steps are counted from today, so only continuous time can carry on from the last.
            moved = [self._evolve(part, 0, firms, years - done) for part in parts]
            if self.steps_a_year is None:
                parts, done = moved, years
            chances = np.zeros((firms + 1) * laws)
            for size, part in zip(sizes, moved, strict=True):
                if size is not None:
                    chances[: size + 1] += np.bincount(totals, part)[size::-1]
            yield DefaultCountForecast(max(alive - float(sum(moved) @ totals), 0), 0, chances)

    def _evolve(self, law: Floats, first: int, firms: int, years: float) -> Floats:
        steps = None if self.steps_a_year is None else round(years * self.steps_a_year, 9)
        return occupancy.evolve(
            law, first, self._space(firms), self.pool.rates, float(self.pool.contagion), years, steps
        )

    def _padded(self, state: PoolState, first: int, firms: int) -> Floats:
        return np.pad(state.law, (int(state.start) - first, self._run(firms).stop - int(state.start) - len(state.law)))

    def _run(self, total: int) -> slice:
        return slice(
            occupancy.states_below(total, self.pool.classes), occupancy.states_below(total + 1, self.pool.classes)
        )

    def _space(self, firms: int) -> occupancy.Space:
        return occupancy.space(firms + -firms % 4, self.pool.classes)  # Rounded up, so that it is rebuilt less often.


@dataclass(frozen=True)
class Particles:
    """Small pools move jump by jump. In a large one, contagion follows its expected path within a short stride."""

    pool: Pool
    count: int
    seed: int

    def drawn(self, state: PoolState, exact: Exact, random: np.random.Generator) -> PoolState:
        if state.name == "exact":
            states = random.choice(exact.states(state), self.count, p=state.law / state.law.sum())
        else:
            states = random.multinomial(
                int(state.start), np.append(state.law / max(state.law.sum(), 1), 0), self.count
            )[:, :-1]
        return PoolState.of("particles", float(self.count), np.ascontiguousarray(states))

    def resize(self, state: PoolState, firms: int, random: np.random.Generator) -> PoolState:
        states = state.law.astype(np.int64)
        missing = firms - states.sum(axis=1)
        states += random.multinomial(missing.clip(0), self.pool.initial)
        leaving = (-missing).clip(0)
        for i in range(self.pool.classes if leaving.any() else 0):
            gone = random.hypergeometric(states[:, i], states[:, i + 1 :].sum(axis=1), leaving)
            states[:, i], leaving = states[:, i] - gone, leaving - gone
        return PoolState.of("particles", float(state.start), states)

    def condition(self, state: PoolState, defaults: int, years: float, random: np.random.Generator) -> Conditioned:
        states, contagion = state.law.astype(np.int64), float(self.pool.contagion)
        if contagion and states[0].sum() <= _JUMP_BY_JUMP:
            logs = occupancy.run_given_exits(states, self.pool.rates, contagion, years, defaults, _seed(random))
        else:
            strides, left, logs = self.pool.strides(years), np.full(len(states), defaults), np.zeros(len(states))
            # The defaults are spread over the strides as they are expected to fall, and weighed for it.
            for share in self._shares_of_rest(states.mean(axis=0), years, strides):
                now = random.binomial(left, share)
                states, more = self._split_defaults(states, now, years / strides, random)
                logs, left = logs + more - log_binomial(now, left, share), left - now
        if logs.max() == -math.inf:
            return self.resize(state, int(state.law[0].sum()) - defaults, random), -math.inf
        weights, parents = np.exp(logs - logs.max()), []
        for island in np.array_split(np.arange(len(logs)), ISLANDS):
            among = island if logs[island].max() > -math.inf else np.arange(len(logs))
            ladder = np.exp(logs[among] - logs[among].max()).cumsum()
            draws = (np.arange(len(island)) + 1 - random.random()) / len(island) * ladder[-1]
            parents.append(among[np.searchsorted(ladder, np.minimum(draws, ladder[-1]))])
        after = PoolState.of("particles", weights.sum() ** 2 / (weights**2).sum(), states[np.concatenate(parents)])
        return after, float(logs.max() + np.log(weights.mean()))

    def drift(self, state: PoolState, years: float, random: np.random.Generator) -> PoolState:
        states, strides = state.law.astype(np.int64), self.pool.strides(years)
        for _ in range(strides):
            states = self._freely(states, years / strides, random)[0]
        return PoolState.of("particles", float(state.start), states)

    def moments(self, state: PoolState) -> tuple[Floats, Floats]:
        return state.law.mean(axis=0), state.law.std(axis=0)

    def error(self, state: PoolState) -> Floats:
        """[d] the Monte Carlo standard error of the mean."""
        means = [island.mean(axis=0) for island in np.array_split(state.law, ISLANDS)]
        return np.asarray(np.std(means, axis=0, ddof=1) / ISLANDS**0.5)

    def ahead(self, state: PoolState, horizons: Sequence[float], laws: bool) -> Iterator[DefaultCountForecast]:
        """In fixed strides, each with its own random stream, so that horizons do not disturb each other."""
        states, stride, done, expected = state.law.astype(np.int64), 1 / max(self.pool.strides(1), 4), 0, 0.0
        for years in horizons:
            while years > (done + 1) * stride + 1e-12:
                states, more = self._freely(states, stride, stream(self.seed, 2**31 + done))
                done, expected = done + 1, expected + more
            last, more = self._freely(states, years - done * stride, stream(self.seed, 2**31 + done))
            defaults = (state.law.sum(axis=1) - last.sum(axis=1)).astype(np.int64)
            chances = np.bincount(defaults - defaults.min()) / len(defaults) if laws else np.zeros(0)
            yield DefaultCountForecast(expected + more, int(defaults.min()), chances)

    def _freely(self, states: Ints, years: float, random: np.random.Generator) -> tuple[Ints, float]:
        """The particles some time later, and the expected defaults, which has less noise than their count."""
        if self.pool.contagion and states.sum(axis=1).max() <= _JUMP_BY_JUMP:
            states = states.copy()
            return states, float(
                occupancy.run_freely(states, self.pool.rates, float(self.pool.contagion), years, _seed(random)).mean()
            )
        matrices = self.pool.matrices(states.astype(float), years)
        moved = random.multinomial(states, matrices / matrices.sum(axis=2, keepdims=True)).sum(axis=1)[:, :-1]
        return moved, float((states * matrices[:, :, -1]).sum(axis=1).mean())

    def _shares_of_rest(self, mean: Floats, years: float, strides: int) -> Floats:
        """Each stride's expected defaults, as a share of its own and all later ones'."""
        expected = np.zeros(strides)
        for stride in range(strides):
            after = mean @ self.pool.matrices(mean, years / strides, strides=1)
            mean, expected[stride] = after[:-1], max(after[-1], 1e-12)
        return np.asarray(expected / expected[::-1].cumsum()[::-1])

    def _split_defaults(
        self, states: Ints, defaults: Ints, years: float, random: np.random.Generator
    ) -> tuple[Ints, Floats]:
        """Share the defaults among the classes, by chances tilted to add up to their number, and move the survivors."""
        matrices = self.pool.matrices(states.astype(float), years, strides=1)
        chances, mean = matrices[:, :, -1].clip(0, 1 - 1e-15), states.mean(axis=0)
        odds, tilt = special.logit(chances.clip(1e-200)), 0.0
        if 0 < defaults.mean() < mean.sum() - 1e-6:
            tilt = optimize.brentq(lambda t: mean @ special.expit(odds.mean(axis=0) + t) - defaults.mean(), -600, 600)
        shares = states * special.expit(odds + tilt) + 1e-300
        shares /= shares.sum(axis=1, keepdims=True)
        everyone = defaults == states.sum(axis=1)
        lost = np.where(everyone[:, None], states, random.multinomial(defaults, shares))
        ways = special.gammaln(defaults + 1) + (special.xlogy(lost, shares) - special.gammaln(lost + 1)).sum(axis=1)
        proposal = np.where(everyone, 0, ways)
        moves = matrices[:, :, :-1] + 1e-300
        survivors = random.multinomial((states - lost).clip(0), moves / moves.sum(axis=2, keepdims=True)).sum(axis=1)
        return survivors, log_binomial(lost, states, chances).sum(axis=1) - proposal


def _seed(random: np.random.Generator) -> int:
    return int(random.integers(2**32))
