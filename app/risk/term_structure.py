"""Transition matrices and default probabilities by horizon."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from app.arrays import Floats
from app.errors import Notice
from app.families.base import Model
from app.ratings.horizons import Horizon


@dataclass(frozen=True)
class TermStructure:
    matrices: Floats
    """[H, R, R]"""
    notices: list[Notice]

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


def term_structure(model: Model, state: Any, horizons: Sequence[Horizon]) -> TermStructure:
    steps = [horizon.steps(model.period) for horizon in horizons]
    matrices = model.forecast(state, steps).clip(0, 1)
    matrices[:, -1] = np.eye(model.scale.size)[-1]
    notices = []
    between = [str(horizon) for horizon, count in zip(horizons, steps, strict=True) if count.denominator > 1]
    if model.cohort and between:
        message = f"{', '.join(between)}: not a whole number of {model.period}s, so interpolated linearly"
        notices.append(Notice("interpolated", message))
    pds, grades = matrices[:, :-1, -1], model.scale.live
    if falls := np.flatnonzero((np.diff(pds) < -1e-15).any(axis=0)).tolist():
        pairs = ", ".join(f"{grades[i + 1]} is below {grades[i]}" for i in falls)
        notices.append(Notice("pds_not_monotone", f"PDs do not rise with worse grades: {pairs}"))
    return TermStructure(matrices, notices)
