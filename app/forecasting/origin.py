"""A family's own forecast from any day, whether or not a period ends on it."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from fractions import Fraction
from functools import partial
from typing import Any

import numpy as np

from app.core.arrays import Floats
from app.forecasting.bad_year import paths_of_bad_year
from app.modelling.capabilities import StartsMidPeriod, StepsProvisionally, sample_paths
from app.modelling.family import Model
from app.modelling.forcing import UNFORCED, Forcing
from app.modelling.mixtures import mix_paths
from app.ratings.horizons import ONE_YEAR


@dataclass(frozen=True)
class Origin:
    """A state, and the share of its own period that is still to come.

    A model of whole periods has a forecast from that period's start and one from its end, both of which know all that
    the state knows. From a day between them it takes their weighted mean, so it passes from one period into the next
    without a jump.
    """

    model: Model
    state: Any
    remaining: Fraction = Fraction(0)

    def forecast(self, steps: Sequence[Fraction], forcing: Forcing = UNFORCED) -> Floats:
        if forcing.one_in:
            return np.array([paths.mean(axis=0) for paths in self._bad_year(steps, forcing, count=None)])
        weights, states = self._starts()
        return np.tensordot(weights, [self.model.forecast(state, steps, forcing) for state in states], 1)

    def paths(self, steps: Sequence[Fraction], count: int, forcing: Forcing) -> Iterator[Floats]:
        if forcing.one_in:
            return self._bad_year(steps, forcing, count)
        weights, states = self._starts()
        sources = [partial(sample_paths, self.model, state, steps, forcing=forcing) for state in states]
        return sources[0](count) if len(sources) == 1 else mix_paths(weights, sources, count)

    def _bad_year(self, steps: Sequence[Fraction], forcing: Forcing, count: int | None) -> Iterator[Floats]:
        assert forcing.one_in
        sample = partial(self.paths, forcing=replace(forcing, one_in=None))
        return paths_of_bad_year(sample, steps, ONE_YEAR.steps(self.model.period), forcing.one_in, count)

    def _starts(self) -> tuple[Floats, list[Any]]:
        """Return the states that the family forecasts from, with their weights."""
        model = self.model
        if not self.remaining:
            return np.ones(1), [self.state]
        if isinstance(model, StartsMidPeriod):
            return np.ones(1), [model.mid_period(self.state, self.remaining)]
        assert isinstance(model, StepsProvisionally), "no other family's state goes beyond the ratings"
        weights = np.array([self.remaining, 1 - self.remaining], float)
        return weights, [model.from_own_period(self.state), self.state]
