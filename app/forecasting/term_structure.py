"""Transition matrices and default probabilities by horizon."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from fractions import Fraction
from typing import Any

import numpy as np

from app.core.arrays import Floats
from app.core.errors import Notice
from app.modelling.family import Model
from app.modelling.forcing import UNFORCED, Forcing
from app.ratings.horizons import Horizon

_BAND_PATHS = 2048


@dataclass(frozen=True)
class TermStructure:
    matrices: Floats
    """[H, R, R]"""
    notices: list[Notice]
    bands: Floats | None = None
    """[levels, H, R, R]"""

    @property
    def cumulative(self) -> Floats:
        """[R, H] the chance of default by each horizon."""
        return np.ascontiguousarray(self.matrices[:, :, -1].T)

    @property
    def marginal(self) -> Floats:
        """The rise from the horizon before. Rounding cannot make it negative."""
        return np.diff(self.cumulative, prepend=0).clip(0)

    @property
    def conditional(self) -> Floats:
        """The rise over survival to the horizon before; NaN where nobody survives to it."""
        # Summing the live grades keeps its precision when survival is tiny; one minus the PD would not.
        survival = np.column_stack([np.ones(self.matrices.shape[1]), self.matrices[:-1, :, :-1].sum(axis=2).T])
        return np.asarray(np.minimum(self.marginal / np.where(survival > 1e-12, survival, np.nan), 1))


@dataclass(frozen=True)
class Future:
    """What a model expects from a state, under a scenario's course."""

    model: Model
    state: Any
    remaining: Fraction = Fraction(0)
    """The share of the state's own period that is still to come."""
    forcing: Forcing = UNFORCED

    def expected(self, steps: Sequence[Fraction]) -> Floats:
        if self.forcing:
            return self.model.forecast_along(self.state, steps, self.forcing)
        if self.remaining:
            return self.model.forecast_within(self.state, self.remaining, steps)
        return self.model.forecast(self.state, steps)

    def paths(self, steps: Sequence[Fraction], count: int, seed: int = 0) -> Iterator[Floats]:
        """[count, R, R] for each horizon."""
        for matrices in self.model.paths(self.state, steps, count, replace(self.forcing, seed=seed)):
            yield np.broadcast_to(matrices, (count, *matrices.shape[-2:]))


def term_structure(future: Future, horizons: Sequence[Horizon], levels: Sequence[float] = ()) -> TermStructure:
    model = future.model
    steps = [horizon.steps(model.period) for horizon in horizons]
    own = future.expected(steps).clip(0, 1)
    own[:, -1] = np.eye(model.scale.size)[-1]
    matrices, notices = np.array(list(map(model.under_policy, own, steps))), []
    if raised := [model.scale.grades[i] for i in np.flatnonzero((matrices > own)[:, :, -1].any(axis=0))]:
        notices.append(Notice("pd_policy", f"the model's policy raised the PDs of {', '.join(raised)}"))
    between = [str(horizon) for horizon, count in zip(horizons, steps, strict=True) if count.denominator > 1]
    if model.cohort and model.by_grade and between:
        message = f"{', '.join(between)}: not a whole number of {model.period}s, so interpolated linearly"
        notices.append(Notice("interpolated", message))
    pds, grades = matrices[:, :-1, -1], model.scale.live
    if falls := np.flatnonzero((np.diff(pds) < -1e-15).any(axis=0)).tolist():
        pairs = ", ".join(f"{grades[i + 1]} is below {grades[i]}" for i in falls)
        notices.append(Notice("pds_not_monotone", f"PDs do not rise with worse grades: {pairs}"))
    return TermStructure(matrices, notices, _bands(future, steps, levels) if levels else None)


def _bands(future: Future, steps: Sequence[Fraction], levels: Sequence[float]) -> Floats:
    """Each cell's quantiles over the paths. Rows of these do not sum to one."""
    served = map(future.model.under_policy, future.paths(steps, _BAND_PATHS), steps)
    return np.stack([np.quantile(matrices, levels, axis=0) for matrices in served], axis=1).clip(0, 1)
