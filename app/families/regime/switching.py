"""The filter that the cohort and the intensity regimes share."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from app.arrays import Floats
from app.errors import Invalid
from app.families.base import Family, Json, Parameters, Step
from app.families.likelihoods import CohortLikelihood, IntensityLikelihood
from app.families.regime.cells import read_pair
from app.families.regime.fitting import MAX_REGIMES, RegimeOptions
from app.inference.finite import condition, posterior
from app.ratings.matrices import read_law
from app.ratings.observations import Observation, Observations
from app.ratings.scales import Scale


@dataclass(frozen=True)
class RegimeState:
    filtered: Floats
    """[K] the law of the regime that drove the last period. The paper calls it that of time n − 1."""
    next: Floats
    """[K] the law of the regime that drives the coming one."""


class Switching(Family[Parameters, RegimeOptions, RegimeState]):
    options_type, state_type = RegimeOptions, RegimeState

    initial: Floats
    switching: Floats
    """[K, K] over one period."""
    likelihood: CohortLikelihood | IntensityLikelihood

    @classmethod
    def read_options(cls, scale: Scale, options: Mapping[str, Any]) -> RegimeOptions:
        read = super().read_options(scale, options)
        if isinstance(read.transitions, tuple):
            read_pair(scale, read.transitions)
        return read

    def load_initial(self, initial: Sequence[float], tables: Sequence[object], name: str) -> int:
        """Keep the starting law, and return the number of regimes."""
        if not 1 <= len(initial) <= MAX_REGIMES or len(tables) != len(initial):
            raise Invalid("invalid_parameters", f"initial and {name} need one entry a regime, 1 to {MAX_REGIMES}")
        self.initial = read_law(initial, "initial", self.notices)
        return len(initial)

    def start(self) -> RegimeState:
        return RegimeState(self.initial, self.initial)

    def step(self, state: RegimeState, seen: Observation) -> Step[RegimeState]:
        filtered, evidence = condition(state.next, self.likelihood(seen))
        after = RegimeState(filtered, filtered @ self.switching)
        return Step(after, evidence, self.likelihood.impossible(seen, state.next))

    def describe(self, state: RegimeState) -> Json:
        return {"regimes": {"filtered": state.filtered.tolist(), "next": state.next.tolist()}}

    def smooth(self, seen: Observations) -> list[Json]:
        smoothed = posterior(self.initial, self.switching, self.likelihood(seen)).smoothed
        return [{"regimes": {"smoothed": law}} for law in smoothed.tolist()]
