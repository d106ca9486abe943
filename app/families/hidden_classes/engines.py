"""Three ways to hold the law of the occupancy numbers: in closed form, exactly, and as particles."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Protocol

import numpy as np
from scipy import optimize, special

from app.core.arrays import Floats, Ints
from app.families.hidden_classes.pool import Pool, PoolState
from app.families.shared.factor_posterior import random_stream
from app.inference import occupancy
from app.modelling.capabilities import DefaultCountForecast

Conditioned = tuple[PoolState, float]
"""The state at the period's end, and the log of the chance of its defaults; minus infinity if they had none."""

ISLANDS = 10
"""Particles run in independent groups, whose spread gives the Monte Carlo error."""
_JUMP_BY_JUMP = 1000  # The largest pool whose particles are simulated exactly.
_NEGLIGIBLE = 1e-14
_FIRST_FORECAST_STREAM = 2**31  # Forecasts number their random streams from here, apart from the periods'.


class Engine(Protocol):
    """One way to hold and move the law of the sizes of the d classes."""

    def resize(self, state: PoolState, firms: int, random: np.random.Generator) -> PoolState:
        """Add entrants, or remove random survivors, until there are that many."""

    def condition(self, state: PoolState, defaults: int, years: float, random: np.random.Generator) -> Conditioned:
        """Move over a period, given its number of defaults."""

    def drift(self, state: PoolState, years: float, random: np.random.Generator) -> PoolState:
        """Move over a period whose defaults were not observed."""

    def moments(self, state: PoolState) -> tuple[Floats, Floats]:
        """Return each class's expected size [d] and its standard deviation [d]."""

    def default_counts(self, state: PoolState, horizons: Sequence[float], laws: bool) -> Iterator[DefaultCountForecast]:
        """Yield the defaults by each of the rising horizons, in years. Without `laws`, only their mean is given."""


def log_binomial(hits: Floats | Ints | int, trials: Floats | Ints | int, chance: Floats | float) -> Floats:
    """Return the log of the binomial probability, which is minus infinity for more hits than trials."""
    misses = trials - hits
    log_ways = special.gammaln(trials + 1) - special.gammaln(hits + 1) - special.gammaln(np.maximum(misses, -1) + 1)
    return np.asarray(log_ways + special.xlogy(hits, chance) + special.xlog1py(np.maximum(misses, 0), -chance))


@dataclass(frozen=True)
class ClosedForm:
    """Independent firms that all have one law: no contagion, and no entrants who differ from the rest."""

    pool: Pool

    def resize(self, state: PoolState, firms: int, random: np.random.Generator) -> PoolState:
        law = state.law / state.law.sum() if state.start else self.pool.initial
        return PoolState.of("closed_form", firms, law)

    def condition(self, state: PoolState, defaults: int, years: float, random: np.random.Generator) -> Conditioned:
        firms = int(state.start)
        chances = self._chances_after(state, years)
        surviving = chances[:-1]
        law = surviving / surviving.sum() if surviving.any() else state.law
        evidence = float(log_binomial(defaults, firms, min(chances[-1], 1)))
        return PoolState.of("closed_form", firms - defaults, law), evidence

    def drift(self, state: PoolState, years: float, random: np.random.Generator) -> PoolState:
        return PoolState.of("closed_form", int(state.start), self._chances_after(state, years)[:-1])

    def moments(self, state: PoolState) -> tuple[Floats, Floats]:
        mean = state.start * state.law
        return mean, np.sqrt(mean * np.maximum(1 - state.law, 0))

    def default_counts(self, state: PoolState, horizons: Sequence[float], laws: bool) -> Iterator[DefaultCountForecast]:
        firms = int(state.start)
        for years in horizons:
            pd = min(float(self._chances_after(state, years)[-1]), 1)
            expected = firms * pd
            reach = 9 * math.sqrt(expected * (1 - pd)) + 30
            fewest = max(int(expected - reach), 0)
            most = min(int(expected + reach), firms)
            chances = np.exp(log_binomial(np.arange(fewest, most + 1), firms, pd)) if laws else np.zeros(0)
            yield DefaultCountForecast(expected, first=fewest, chances=chances)

    def _chances_after(self, state: PoolState, years: float) -> Floats:
        """Return [d + 1] a firm's chance of each class, and of default, some years later."""
        return np.asarray(state.law @ self.pool.matrices(state.law, years))


@dataclass(frozen=True)
class Exact:
    """The chance of every occupancy vector. Vectors are ranked by their total, and a state holds a range of ranks."""

    pool: Pool
    steps_a_year: float | None
    """It is set for the discrete-time chain."""

    def from_closed_form(self, state: PoolState) -> PoolState:
        firms = int(state.start)
        # After a period whose defaults were not observed, any number of the firms may be gone.
        fewest = firms if state.law.sum() > 1 - 1e-12 else 0
        first = self._ranks(fewest).start
        vectors = self._space(firms).states[first : self._ranks(firms).stop]
        return PoolState.of("exact", first, occupancy.multinomial(vectors, firms, state.law))

    def vectors(self, state: PoolState) -> Ints:
        """Return the occupancy vectors [S, d] to which the state's chances belong."""
        first = int(state.start)
        return self._space(self.most_firms(state)).states[first : first + len(state.law)]

    def most_firms(self, state: PoolState) -> int:
        """Return the largest total among the state's vectors."""
        total = 0
        while occupancy.states_below(total + 1, self.pool.classes) < state.start + len(state.law):
            total += 1
        return total

    def resize(self, state: PoolState, firms: int, random: np.random.Generator) -> PoolState:
        most_firms = max(self.most_firms(state), firms)
        vectors, targets = self._space(most_firms)
        # [S, d] the rank of each vector after it loses one firm of each class.
        one_fewer = targets[:, :, self.pool.classes]
        law = self._padded(state, 0, most_firms)
        totals = self.vectors(state).sum(axis=1)
        for total in range(totals[0] + 1, firms + 1):  # Entrants join one at a time.
            ranks = self._ranks(total)
            law[ranks] += np.where(vectors[ranks] > 0, law[one_fewer[ranks]], 0.0) @ self.pool.initial
        for total in range(totals[-1], firms, -1):  # Random survivors leave one at a time.
            ranks = self._ranks(total)
            np.add.at(law, one_fewer[ranks], law[ranks, None] * vectors[ranks] / total)
        ranks = self._ranks(firms)
        return PoolState.of("exact", ranks.start, law[ranks])

    def condition(self, state: PoolState, defaults: int, years: float, random: np.random.Generator) -> Conditioned:
        firms = self.most_firms(state)
        ranks = self._ranks(firms - defaults)
        before = self._padded(state, ranks.start, firms)
        after = self._evolve(before, first=ranks.start, firms=firms, years=years)
        law = after[: ranks.stop - ranks.start]
        if law.sum() < 1e-280:
            return self.resize(state, firms - defaults, random), -math.inf
        return PoolState.of("exact", ranks.start, law / law.sum()), math.log(law.sum())

    def drift(self, state: PoolState, years: float, random: np.random.Generator) -> PoolState:
        firms = self.most_firms(state)
        law = self._evolve(self._padded(state, 0, firms), first=0, firms=firms, years=years)
        return PoolState.of("exact", 0, law / law.sum())

    def moments(self, state: PoolState) -> tuple[Floats, Floats]:
        vectors = self.vectors(state)
        mean = state.law @ vectors
        return mean, np.sqrt(state.law @ (vectors - mean) ** 2)

    def default_counts(self, state: PoolState, horizons: Sequence[float], laws: bool) -> Iterator[DefaultCountForecast]:
        firms = self.most_firms(state)
        totals = self._space(firms).states[: self._ranks(firms).stop].sum(axis=1)
        totals_today = self.vectors(state).sum(axis=1)
        survivors_today = float(state.law @ totals_today)
        law = self._padded(state, 0, firms)
        sizes = []
        parts = [law]
        if laws:
            # After an unobserved period the number of survivors is uncertain, and each number has its own defaults.
            sizes = [size for size in np.unique(totals_today) if state.law[totals_today == size].sum() > _NEGLIGIBLE]
            parts = [np.where(totals == size, law, 0.0) for size in sizes]
        elapsed = 0.0
        for years in horizons:
            moved = [self._evolve(part, first=0, firms=firms, years=years - elapsed) for part in parts]
            # The discrete chain's steps are counted from today, so only continuous time can carry on from the last.
            if self.steps_a_year is None:
                parts = moved
                elapsed = years
            chances = np.zeros(0)
            if laws:
                chances = np.zeros(firms + 1)
                for size, part in zip(sizes, moved, strict=True):
                    by_survivors = np.bincount(totals, part)
                    chances[: size + 1] += by_survivors[size::-1]
            survivors = float(sum(moved) @ totals)
            yield DefaultCountForecast(max(survivors_today - survivors, 0), first=0, chances=chances)

    def _evolve(self, law: Floats, *, first: int, firms: int, years: float) -> Floats:
        """Carry forward a `law` on the ranks from `first` up to the last with that many `firms`."""
        return occupancy.evolve(
            law,
            first,
            within=self._space(firms),
            rates=self.pool.rates,
            contagion=float(self.pool.contagion),
            years=years,
            steps=None if self.steps_a_year is None else round(years * self.steps_a_year, 9),
        )

    def _padded(self, state: PoolState, first: int, firms: int) -> Floats:
        """Return the state's law on the ranks from `first` up to the last with that many `firms`."""
        zeros_before = int(state.start) - first
        zeros_after = self._ranks(firms).stop - int(state.start) - len(state.law)
        return np.pad(state.law, (zeros_before, zeros_after))

    def _ranks(self, total: int) -> slice:
        """Return the ranks of the vectors with this total."""
        classes = self.pool.classes
        return slice(occupancy.states_below(total, classes), occupancy.states_below(total + 1, classes))

    def _space(self, firms: int) -> occupancy.Space:
        rounded_up = 4 * math.ceil(firms / 4)  # So that the space is rebuilt less often.
        return occupancy.space(rounded_up, self.pool.classes)


@dataclass(frozen=True)
class Particles:
    """A sample [N, d] of occupancy vectors.

    Small pools move jump by jump. In a large one, contagion follows its expected path within a short stride.
    """

    pool: Pool
    count: int
    seed: int

    def from_state(self, state: PoolState, exact: Exact, random: np.random.Generator) -> PoolState:
        """Draw particles from a state of one of the other engines."""
        if state.name == "exact":
            particles = random.choice(exact.vectors(state), self.count, p=state.law / state.law.sum())
        else:
            # The last outcome takes the chance that is left over, which is that of being gone.
            chances = np.append(state.law / max(state.law.sum(), 1), 0)
            particles = random.multinomial(int(state.start), chances, self.count)[:, :-1]
        return PoolState.of("particles", float(self.count), np.ascontiguousarray(particles))

    def resize(self, state: PoolState, firms: int, random: np.random.Generator) -> PoolState:
        particles = state.law.astype(np.int64)
        shortfall = firms - particles.sum(axis=1)
        particles += random.multinomial(shortfall.clip(0), self.pool.initial)
        leaving = (-shortfall).clip(0)
        if leaving.any():
            for i in range(self.pool.classes):
                gone = random.hypergeometric(particles[:, i], particles[:, i + 1 :].sum(axis=1), leaving)
                particles[:, i] -= gone
                leaving = leaving - gone
        return PoolState.of("particles", float(state.start), particles)

    def condition(self, state: PoolState, defaults: int, years: float, random: np.random.Generator) -> Conditioned:
        particles = state.law.astype(np.int64)
        firms = int(state.law[0].sum())
        contagion = float(self.pool.contagion)
        if contagion and firms <= _JUMP_BY_JUMP:
            log_weights = occupancy.run_given_exits(
                particles, self.pool.rates, contagion, years, exits=defaults, seed=_seed(random)
            )
        else:
            particles, log_weights = self._stride_given_defaults(particles, defaults, years, random)
        if log_weights.max() == -math.inf:
            return self.resize(state, firms - defaults, random), -math.inf
        weights = np.exp(log_weights - log_weights.max())
        effective = weights.sum() ** 2 / (weights**2).sum()
        evidence = float(log_weights.max() + np.log(weights.mean()))
        return PoolState.of("particles", effective, particles[_resample(log_weights, random)]), evidence

    def drift(self, state: PoolState, years: float, random: np.random.Generator) -> PoolState:
        particles = state.law.astype(np.int64)
        strides = self.pool.strides(years)
        for _ in range(strides):
            particles, _expected = self._run_freely(particles, years / strides, random)
        return PoolState.of("particles", float(state.start), particles)

    def moments(self, state: PoolState) -> tuple[Floats, Floats]:
        return state.law.mean(axis=0), state.law.std(axis=0)

    def standard_error(self, state: PoolState) -> Floats:
        """Return [d] the Monte Carlo standard error of the mean."""
        means = [island.mean(axis=0) for island in np.array_split(state.law, ISLANDS)]
        return np.asarray(np.std(means, axis=0, ddof=1) / ISLANDS**0.5)

    def default_counts(self, state: PoolState, horizons: Sequence[float], laws: bool) -> Iterator[DefaultCountForecast]:
        """Move in fixed strides, each with its own random stream, so that horizons do not disturb each other."""
        particles = state.law.astype(np.int64)
        stride_years = 1 / max(self.pool.strides(1), 4)
        strides_done = 0
        expected = 0.0
        for years in horizons:
            while years > (strides_done + 1) * stride_years + 1e-12:
                random = random_stream(self.seed, _FIRST_FORECAST_STREAM + strides_done)
                particles, expected_in_stride = self._run_freely(particles, stride_years, random)
                expected += expected_in_stride
                strides_done += 1
            random = random_stream(self.seed, _FIRST_FORECAST_STREAM + strides_done)
            at_horizon, expected_in_rest = self._run_freely(particles, years - strides_done * stride_years, random)
            defaults = (state.law.sum(axis=1) - at_horizon.sum(axis=1)).astype(np.int64)
            chances = np.bincount(defaults - defaults.min()) / len(defaults) if laws else np.zeros(0)
            yield DefaultCountForecast(expected + expected_in_rest, first=int(defaults.min()), chances=chances)

    def _run_freely(self, particles: Ints, years: float, random: np.random.Generator) -> tuple[Ints, float]:
        """Return the particles some years later, and the expected defaults, which have less noise than their count."""
        contagion = float(self.pool.contagion)
        if contagion and particles.sum(axis=1).max() <= _JUMP_BY_JUMP:
            moved = particles.copy()
            expected = occupancy.run_freely(moved, self.pool.rates, contagion, years, seed=_seed(random))
        else:
            matrices = self.pool.matrices(particles.astype(float), years)
            moves = random.multinomial(particles, matrices / matrices.sum(axis=2, keepdims=True))
            moved = moves.sum(axis=1)[:, :-1]
            expected = (particles * matrices[:, :, -1]).sum(axis=1)
        return moved, float(expected.mean())

    def _stride_given_defaults(
        self, particles: Ints, defaults: int, years: float, random: np.random.Generator
    ) -> tuple[Ints, Floats]:
        """Return the particles after a period with that many defaults, and their log weights.

        The defaults are spread over the strides as they are expected to fall, and the weights correct for that.
        """
        strides = self.pool.strides(years)
        to_come = np.full(len(particles), defaults)
        log_weights = np.zeros(len(particles))
        for share in self._shares_of_rest(particles.mean(axis=0), years, strides):
            in_stride = random.binomial(to_come, share)
            particles, stride_weights = self._split_defaults(particles, in_stride, years / strides, random)
            log_weights = log_weights + stride_weights - log_binomial(in_stride, to_come, share)
            to_come = to_come - in_stride
        return particles, log_weights

    def _shares_of_rest(self, mean: Floats, years: float, strides: int) -> Floats:
        """Return each stride's expected defaults, as a share of its own and all later ones'."""
        expected = np.zeros(strides)
        for stride in range(strides):
            after = mean @ self.pool.matrices(mean, years / strides, strides=1)
            mean = after[:-1]
            expected[stride] = max(after[-1], 1e-12)
        return np.asarray(expected / expected[::-1].cumsum()[::-1])

    def _split_defaults(
        self, particles: Ints, defaults: Ints, years: float, random: np.random.Generator
    ) -> tuple[Ints, Floats]:
        """Share each particle's defaults among its classes, and move the survivors. Return them with log weights."""
        matrices = self.pool.matrices(particles.astype(float), years, strides=1)
        pds = matrices[:, :, -1].clip(0, 1 - 1e-15)
        log_odds = special.logit(pds.clip(1e-200))
        tilt = _tilt(particles.mean(axis=0), log_odds.mean(axis=0), defaults.mean())
        shares = particles * special.expit(log_odds + tilt) + 1e-300
        shares /= shares.sum(axis=1, keepdims=True)
        all_default = defaults == particles.sum(axis=1)
        defaulted = np.where(all_default[:, None], particles, random.multinomial(defaults, shares))
        log_terms = special.xlogy(defaulted, shares) - special.gammaln(defaulted + 1)
        log_proposal = np.where(all_default, 0, special.gammaln(defaults + 1) + log_terms.sum(axis=1))
        surviving = matrices[:, :, :-1] + 1e-300
        moves = random.multinomial((particles - defaulted).clip(0), surviving / surviving.sum(axis=2, keepdims=True))
        return moves.sum(axis=1), log_binomial(defaulted, particles, pds).sum(axis=1) - log_proposal


def _tilt(sizes: Floats, log_odds: Floats, defaults: float) -> float:
    """Return the shift of the classes' log odds [d] under which that many defaults are expected."""
    if not 0 < defaults < sizes.sum() - 1e-6:
        return 0.0
    return optimize.brentq(lambda shift: sizes @ special.expit(log_odds + shift) - defaults, -600, 600)


def _resample(log_weights: Floats, random: np.random.Generator) -> Ints:
    """Return each new particle's parent, by systematic resampling within each island."""
    everyone = np.arange(len(log_weights))
    parents = []
    for island in np.array_split(everyone, ISLANDS):
        # An island on which every particle is impossible is repopulated from the others.
        candidates = island if log_weights[island].max() > -math.inf else everyone
        cumulative = np.exp(log_weights[candidates] - log_weights[candidates].max()).cumsum()
        draws = (np.arange(len(island)) + 1 - random.random()) / len(island) * cumulative[-1]
        parents.append(candidates[np.searchsorted(cumulative, np.minimum(draws, cumulative[-1]))])
    return np.concatenate(parents)


def _seed(random: np.random.Generator) -> int:
    return int(random.integers(2**32))
