"""The engine that samples occupancy vectors."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from scipy import optimize, special

from app.core.arrays import Floats, Ints
from app.families.hidden_classes.engine import Conditioned, basket_shares
from app.families.hidden_classes.exact import Exact
from app.families.hidden_classes.pool import Pool, PoolState
from app.families.shared.factor_posterior import random_stream
from app.inference import occupancy
from app.inference.occupancy import log_binomial
from app.modelling.capabilities import DefaultCountForecast

ISLANDS = 10
"""Particles run in independent groups, whose spread gives the Monte Carlo error."""
_JUMP_BY_JUMP = 1000  # The largest pool whose particles are simulated exactly.
_FIRST_FORECAST_STREAM = 2**31  # Forecasts number their random streams from here, apart from the periods'.


@dataclass(frozen=True)
class Particles:
    """A sample [N, d] of occupancy vectors.

    Small pools move jump by jump. In a large one, contagion follows its expected path within a short stride.
    It knows no shocks, and no contagion by past defaults.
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
        if self.pool.has_contagion and firms <= _JUMP_BY_JUMP:
            log_weights = occupancy.run_given_exits(
                particles, self.pool.motion, years, exits=defaults, seed=_seed(random)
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

    def basket(self, state: PoolState, horizons: Sequence[float], defaulting: bool) -> float:
        firms = int(state.law[0].sum())
        random = random_stream(self.seed, _FIRST_FORECAST_STREAM)
        chances = np.ones(len(state.law))
        for place, years in enumerate(np.diff(horizons, prepend=0)):
            state = self.drift(state, years, random) if years else state
            chances *= basket_shares(state.law.sum(axis=1), firms, place, len(horizons), defaulting)
        return float(chances.mean())

    def _run_freely(self, particles: Ints, years: float, random: np.random.Generator) -> tuple[Ints, float]:
        """Return the particles some years later, and the expected defaults, which have less noise than their count."""
        if self.pool.has_contagion and particles.sum(axis=1).max() <= _JUMP_BY_JUMP:
            moved = particles.copy()
            expected = occupancy.run_freely(moved, self.pool.motion, years, seed=_seed(random))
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
