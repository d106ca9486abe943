"""Transition matrices by horizon, and the three measures of default probability that follow from them."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from app.core.arrays import Floats
from app.core.errors import Notice


@dataclass(frozen=True)
class TermStructure:
    matrices: Floats
    """[H, R, R] one matrix for each of H rising horizons."""
    notices: list[Notice]
    bands: Floats | None = None
    """[levels, H, R, R] each cell's quantiles over the paths of the hidden state. Their rows do not sum to one."""
    without_overlay: Floats | None = None
    """[H, R, R] the matrices without the policy's overlay, if one applies."""

    @classmethod
    def mean_of(cls, structures: Sequence["TermStructure"], weights: Sequence[float]) -> "TermStructure":
        matrices = np.tensordot(weights, [each.matrices for each in structures], 1)
        without_overlay = [each.without_overlay for each in structures if each.without_overlay is not None]
        return cls(matrices, [], without_overlay=np.tensordot(weights, without_overlay, 1) if without_overlay else None)

    @property
    def cumulative(self) -> Floats:
        """[R, H] the chance of default by each horizon."""
        return np.ascontiguousarray(self.matrices[:, :, -1].T)

    @property
    def cumulative_without_overlay(self) -> Floats | None:
        return None if self.without_overlay is None else self.without_overlay[:, :, -1].T

    @property
    def marginal(self) -> Floats:
        """[R, H] the rise of that chance from the horizon before. Rounding cannot make it negative."""
        return np.diff(self.cumulative, prepend=0).clip(0)

    @property
    def conditional(self) -> Floats:
        """[R, H] that rise over survival to the horizon before. It is NaN where nobody survives to it."""
        # Summing the live grades keeps its precision when survival is tiny; one minus the PD would not.
        later_survival = self.matrices[:-1, :, :-1].sum(axis=2).T
        survival = np.column_stack([np.ones(self.matrices.shape[1]), later_survival])
        return np.asarray(np.minimum(self.marginal / np.where(survival > 1e-12, survival, np.nan), 1))
