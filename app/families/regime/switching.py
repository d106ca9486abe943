"""The filter that the cohort and the intensity regimes share."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, ClassVar, TypeVar

import numpy as np

from app.core.arrays import Floats
from app.core.errors import Invalid
from app.core.schema import Json, Strict, absent
from app.families.regime.cells import read_pair
from app.families.regime.fitting import MAX_REGIMES, RegimeOptions
from app.inference.finite import condition, posterior
from app.modelling.capabilities import DescribesState, SamplesPaths, Simulates, Smooths, TakesScenarios
from app.modelling.family import NOT_STORED, Family, Parameters, Step
from app.modelling.likelihoods import CohortLikelihood, IntensityLikelihood
from app.ratings.matrices import read_probabilities, stationary
from app.ratings.observations import Observation, Observations
from app.ratings.scales import Scale

Options = TypeVar("Options", bound=RegimeOptions)
SOURCE = "Cousin, Lelong and Picard (2023), Rating transitions forecasting: a filtering approach"


@dataclass(frozen=True)
class RegimeState:
    filtered: Floats
    """[K] the law of the regime that drove the last period. The paper calls it that of time n − 1."""
    next: Floats
    """[K] the law of the regime that drives the coming one."""
    starts_forecast: bool = field(default=False, metadata=NOT_STORED)
    """The last period is unfinished, and a forecast begins with it."""


class RegimeLaws(Strict):
    """Probabilities by regime, from calm to stressed in a calibrated model."""

    filtered: list[float]
    """Of the regime that drove the last period."""
    next: list[float]
    """Of the regime that drives the coming one."""
    age: float | None = absent()
    """With durations: the expected number of periods that the last period's regime has lasted."""
    remaining: float | None = absent()
    """And that it will still last."""
    smoothed: list[float] | None = absent()
    """As `filtered`, but knowing later periods too."""


class RegimeSummary(Strict):
    regimes: RegimeLaws | None = absent()


class Switching(
    Family[Parameters, Options, RegimeState], DescribesState, SamplesPaths, Simulates, Smooths, TakesScenarios
):
    state_type = RegimeState
    summary_type = RegimeSummary
    limited_fields: ClassVar = {"regimes": "regimes", "switching": "regimes", "switching_rates": "regimes"}
    fit_warnings = frozenset({"fewer_regimes", "no_cycle"})

    initial: Floats
    switching: Floats
    """[K, K] over one period."""
    ages: int = 1
    """The chain may keep each regime in several states, one for each age."""
    likelihood: CohortLikelihood | IntensityLikelihood

    @classmethod
    def read_options(cls, scale: Scale, options: Mapping[str, Any]) -> Options:
        read = super().read_options(scale, options)
        if isinstance(read.transitions, tuple):
            read_pair(scale, read.transitions)
        return read

    def load_initial(self, initial: Sequence[float], tables: Sequence[object], name: str) -> int:
        """Keep the starting law, and return the number of regimes."""
        if not 1 <= len(initial) <= MAX_REGIMES or len(tables) != len(initial):
            raise Invalid("invalid_parameters", f"initial and {name} need one entry a regime, 1 to {MAX_REGIMES}")
        self.initial = read_probabilities(initial, "initial", self.notices)
        return len(initial)

    def start(self) -> RegimeState:
        return RegimeState(self.initial, self.initial)

    def long_run_state(self) -> RegimeState:
        shares = stationary(self.switching)
        return RegimeState(shares, shares)

    def step(self, state: RegimeState, observation: Observation) -> Step[RegimeState]:
        """Apply Proposition 3 of Cousin, Lelong and Picard: Bayes' rule on this period, then one switch."""
        filtered, evidence = condition(state.next, self.likelihood(observation))
        after = RegimeState(filtered, filtered @ self.switching)
        return Step(after, evidence, self.likelihood.impossible(observation, state.next))

    @property
    def levers(self) -> dict[str, float]:
        return {"regimes": 1}

    def describe(self, state: RegimeState) -> Json:
        return {"regimes": {"filtered": self._by_regime_only(state.filtered), "next": self._by_regime_only(state.next)}}

    def smooth(self, observations: Observations) -> list[Json]:
        smoothed = posterior(self.initial, self.switching, self.likelihood(observations)).smoothed
        return [{"regimes": {"smoothed": self._by_regime_only(law)}} for law in smoothed]

    def _by_regime_only(self, law: Floats) -> list[float]:
        return list(law.reshape(-1, self.ages).sum(axis=1).tolist())


def regime_names(tables: Floats) -> list[str]:
    """Name the regimes of these matrices or generators [K, R, R] by their numbers, and mark the two extremes."""
    names = [f"regime {number}" for number in range(len(tables))]
    worsening = np.triu(tables, 1).sum(axis=(1, 2))
    if np.ptp(worsening) > 0:
        names[worsening.argmin()] += " (calmest)"
        names[worsening.argmax()] += " (most stressed)"
    return names
