"""Transition matrices and default probabilities by horizon."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from fractions import Fraction
from typing import Any, Protocol, runtime_checkable

import numpy as np

from app.arrays import Floats
from app.errors import Conflict, Notice
from app.families.base import Model
from app.ratings.horizons import Horizon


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


def term_structure(
    model: Model,
    state: Any,
    horizons: Sequence[Horizon],
    levels: Sequence[float] = (),
    remaining: Fraction = Fraction(0),
) -> TermStructure:
    """`remaining` is the share of the state's own period that is still to come."""
    steps = [horizon.steps(model.period) for horizon in horizons]
    own = (model.forecast_within(state, remaining, steps) if remaining else model.forecast(state, steps)).clip(0, 1)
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
    return TermStructure(matrices, notices, _bands(model, state, steps, levels) if levels else None)


@runtime_checkable
class HasPaths(Protocol):
    def paths(self, state: Any, steps: Sequence[Fraction]) -> Iterator[Floats]:
        """[N, R, R] for each horizon, the matrices along N equally likely paths of the hidden state."""


def _bands(model: Model, state: Any, steps: Sequence[Fraction], levels: Sequence[float]) -> Floats:
    """Each cell's quantiles over the paths. Rows of these do not sum to one."""
    if not isinstance(model, HasPaths):
        raise Conflict("no_bands", f"the family {model.name} gives no quantiles of its forecasts")
    served = map(model.under_policy, model.paths(state, steps), steps)
    return np.stack([np.quantile(matrices, levels, axis=0) for matrices in served], axis=1).clip(0, 1)
