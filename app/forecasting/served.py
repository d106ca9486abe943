"""The forecast that is served: the family's, then the bank's policy, over a whole curve of horizons."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from fractions import Fraction
from typing import Any

import numpy as np

from app.core.arrays import Floats
from app.core.errors import Notice
from app.forecasting.pd_policy import apply_policy
from app.forecasting.term_structure import TermStructure
from app.modelling.capabilities import StartsMidPeriod, sample_paths
from app.modelling.family import Model
from app.modelling.forcing import UNFORCED, Forcing
from app.ratings.horizons import Horizon

_BAND_PATHS = 2048


@dataclass(frozen=True)
class ServedForecast:
    """What is served of a model from one moment on. `steps` are always rising numbers of the model's periods."""

    model: Model
    state: Any
    remaining: Fraction = Fraction(0)
    """The share of the state's own period that is still to come."""
    forcing: Forcing = UNFORCED
    """What a scenario fixes about the periods after that one."""

    def matrices(self, steps: Sequence[Fraction]) -> Floats:
        """Return the served transition matrices [H, R, R]."""
        return self._curve_under_policy(self._before_policy(steps), steps)

    def pds(self, horizon: Horizon) -> Floats:
        """Return the served PD of each live grade [R − 1] over one horizon."""
        return self.matrices([horizon.steps(self.model.period)])[0, :-1, -1]

    def term_structure(self, horizons: Sequence[Horizon], levels: Sequence[float] = ()) -> TermStructure:
        """Return the served matrices with their warnings, and with bands if any `levels` are given."""
        steps = [horizon.steps(self.model.period) for horizon in horizons]
        before_policy = self._before_policy(steps)
        matrices = self._curve_under_policy(before_policy, steps)
        notices = [
            *self._policy_notices(before_policy, matrices),
            *self._interpolation_notices(horizons),
            *self._order_notices(matrices),
        ]
        return TermStructure(matrices, notices, self._bands(steps, levels) if levels else None)

    def paths_before_policy(self, steps: Sequence[Fraction], count: int, seed: int = 0) -> Iterator[Floats]:
        """Yield for each horizon the matrices [count, R, R] along equally likely paths of the hidden state.

        A floor on every path would lift their mean above the floor, so a user of paths centres them on `matrices`.
        """
        for matrices in sample_paths(self.model, self._origin, steps, count, replace(self.forcing, seed=seed)):
            yield np.broadcast_to(matrices, (count, *matrices.shape[-2:]))

    @property
    def _origin(self) -> Any:
        """The state as the family's forecast and its paths both take it."""
        if not self.remaining:
            return self.state
        assert isinstance(self.model, StartsMidPeriod), "only such a family's state goes beyond the ratings"
        return self.model.mid_period(self.state, self.remaining)

    def _before_policy(self, steps: Sequence[Fraction]) -> Floats:
        # Long products leave rounding errors, which are removed here.
        matrices = self.model.forecast(self._origin, steps, self.forcing).clip(0, 1)
        matrices[:, -1] = np.eye(self.model.scale.size)[-1]
        return matrices

    def _curve_under_policy(self, curve: Floats, steps: Sequence[Fraction]) -> Floats:
        return np.array(list(map(self._under_policy, curve, steps)))

    def _under_policy(self, matrices: Floats, periods: Fraction) -> Floats:
        policy = self.model.options.pd_policy
        if policy is None:
            return matrices
        return apply_policy(policy, matrices, years=float(periods) * self.model.period.years)

    def _bands(self, steps: Sequence[Fraction], levels: Sequence[float]) -> Floats:
        by_horizon = map(self._under_policy, self.paths_before_policy(steps, _BAND_PATHS), steps)
        return np.stack([np.quantile(paths, levels, axis=0) for paths in by_horizon], axis=1).clip(0, 1)

    def _policy_notices(self, before_policy: Floats, matrices: Floats) -> Iterator[Notice]:
        is_raised = (matrices[:, :, -1] > before_policy[:, :, -1]).any(axis=0)
        if raised := [self.model.scale.grades[grade] for grade in np.flatnonzero(is_raised)]:
            yield Notice("pd_policy", f"the model's policy raised the PDs of {', '.join(raised)}")

    def _interpolation_notices(self, horizons: Sequence[Horizon]) -> Iterator[Notice]:
        period = self.model.period
        partial = [str(horizon) for horizon in horizons if horizon.steps(period).denominator > 1]
        if partial and self.model.reads_cohorts and self.model.by_grade:
            message = f"{', '.join(partial)}: not a whole number of {period}s, so interpolated linearly"
            yield Notice("interpolated", message)

    def _order_notices(self, matrices: Floats) -> Iterator[Notice]:
        grades = self.model.scale.live
        rises = np.diff(matrices[:, :-1, -1])
        if falls := np.flatnonzero((rises < -1e-15).any(axis=0)).tolist():
            pairs = ", ".join(f"{grades[grade + 1]} is below {grades[grade]}" for grade in falls)
            yield Notice("pds_not_monotone", f"PDs do not rise with worse grades: {pairs}")
