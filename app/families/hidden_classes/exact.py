"""The engine that holds the chance of every occupancy vector."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from app.core.arrays import Floats, Ints
from app.families.hidden_classes.engine import Conditioned, basket_shares
from app.families.hidden_classes.pool import Pool, PoolState
from app.inference import occupancy
from app.modelling.capabilities import DefaultCountForecast

_NEGLIGIBLE = 1e-14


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

    def basket(self, state: PoolState, horizons: Sequence[float], defaulting: bool) -> float:
        firms = self.most_firms(state)
        survivors = self._space(firms).states[: self._ranks(firms).stop].sum(axis=1).astype(float)
        law = self._padded(state, 0, firms)
        for place, years in enumerate(np.diff(horizons, prepend=0)):
            law = self._evolve(law, first=0, firms=firms, years=years) if years else law
            law = law * basket_shares(survivors, firms, place, len(horizons), defaulting)
        return float(law.sum())

    def _evolve(self, law: Floats, *, first: int, firms: int, years: float) -> Floats:
        """Carry forward a `law` on the ranks from `first` up to the last with that many `firms`."""
        return occupancy.evolve(
            law,
            first,
            within=self._space(firms),
            motion=self.pool.motion,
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
