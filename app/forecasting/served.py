"""The forecast that is served, over a whole curve of horizons.

It is made in this order, of which a version has only the steps that it states:

1. the family's own forecast, all of which a scenario may move (`sharing.py`);
2. the hazard factors, which were fitted to what happened (`hazards.py`);
3. the policy's return to the long run (`pd_policy.py`);
4. the pooling of grades that are still out of order (`ordering.py`);
5. the policy's floor and its ratchet (`pd_policy.py`);
6. the policy's overlay (`overlay.py`), under which the floor and the ratchet hold again.

Stress, contagion, a pool's lifetimes and the history's predicted rates describe the family's model itself, so they
do not come from here.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from datetime import date
from fractions import Fraction
from functools import cached_property
from typing import Any

import numpy as np

from app.core.arrays import Bools, Floats
from app.core.errors import Notice
from app.forecasting.hazards import factor_breaks, moved_like, with_factors
from app.forecasting.ordering import pooled, with_pds
from app.forecasting.origin import Origin
from app.forecasting.overlay import HazardOverlay
from app.forecasting.pd_policy import apply_policy, reversion_breaks, reverted
from app.forecasting.sharing import Sharing
from app.forecasting.term_structure import TermStructure
from app.modelling.family import Model
from app.modelling.forcing import UNFORCED, Forcing
from app.modelling.options import DefaultRateTable, Overlay
from app.ratings.horizons import ONE_YEAR, Horizon

_BAND_PATHS = 2048


def _tidied(matrices: Floats) -> Floats:
    """Remove the rounding errors that long products leave in a curve [H, R, R]."""
    matrices = matrices.clip(0, 1)
    matrices[:, -1] = np.eye(matrices.shape[-1])[-1]
    return matrices


@dataclass(frozen=True)
class ServedForecast:
    """What is served of a model from one moment on. `steps` are always rising numbers of the model's periods."""

    model: Model
    state: Any
    remaining: Fraction = Fraction(0)
    """The share of the state's own period that is still to come."""
    forcing: Forcing = UNFORCED
    """What a scenario fixes about the coming periods."""
    predicted: Fraction = Fraction(0)
    """The periods over which the state was predicted beyond the data. A reversion has run for so long already."""
    sharing: Sharing | None = None
    """Under a scenario that only a part of the model heeds, what moves the rest."""
    overlay: Overlay | None = None
    """The policy's overlay, if it applies to this forecast's date."""

    def dated(self, start: date) -> "ServedForecast":
        """Return the forecast as it is served for a reporting date, which decides whether the overlay applies."""
        overlay = self.model.options.overlay
        return replace(self, overlay=overlay if overlay and overlay.applies_on(start) else None)

    def without_overlay(self) -> "ServedForecast":
        return replace(self, overlay=None)

    def matrices(self, steps: Sequence[Fraction]) -> Floats:
        """Return the served transition matrices [H, R, R]."""
        return np.array(list(map(self._under_policy, self._before_floor(steps), steps)))

    def pds(self, horizon: Horizon) -> Floats:
        """Return the served PD of each live grade [R − 1] over one horizon."""
        return self.matrices([horizon.steps(self.model.period)])[0, :-1, -1]

    def term_structure(self, horizons: Sequence[Horizon], levels: Sequence[float] = ()) -> TermStructure:
        """Return the served matrices with their warnings, and with bands if any `levels` are given."""
        steps = [horizon.steps(self.model.period) for horizon in horizons]
        before_floor = self._before_floor(steps)
        floored = np.array(list(map(self._under_floor, before_floor, steps)))
        matrices = np.array(list(map(self._under_overlay, floored, steps)))
        notices = [
            *self._policy_notices(before_floor, floored),
            *self._reversion_notices(steps),
            *self._table_notices(horizons),
            *self.interpolation_notices(horizons),
            *self._order_notices(matrices),
        ]
        bands = self._bands(steps, levels) if levels else None
        return TermStructure(matrices, notices, bands, without_overlay=floored if self.overlay else None)

    def paths_before_floor(self, steps: Sequence[Fraction], count: int, seed: int = 0) -> Iterator[Floats]:
        """Yield for each horizon the matrices [count, R, R] along equally likely paths of the hidden state.

        A floor on every path would lift their mean above the floor, so a user of paths centres them on `matrices`.
        """
        return map(self._overlaid, self._paths(steps, count, seed), steps)

    def _paths(self, steps: Sequence[Fraction], count: int, seed: int = 0) -> Iterator[Floats]:
        # The paths of a bad year are those of the part that has a cycle.
        origin = self.sharing.stressed_part if self.sharing and self.forcing.one_in else self._origin
        paths = origin.paths(steps, count, replace(self.forcing, seed=seed))
        if self._is_adjusted:
            paths = map(moved_like, paths, _tidied(origin.forecast(steps, self.forcing)), self._before_floor(steps))
        for matrices in paths:
            yield np.broadcast_to(matrices, (count, *matrices.shape[-2:]))

    @property
    def _origin(self) -> Origin:
        return Origin(self.model, self.state, self.remaining)

    @property
    def _reversion_breaks(self) -> list[Fraction]:
        """The horizons at which the policy's reversion moves on, if it has one."""
        policy = self.model.options.pd_policy
        if policy is None or policy.reversion is None:
            return []
        return [horizon - self.predicted for horizon in reversion_breaks(policy.reversion, self.model.period)]

    @property
    def _is_adjusted(self) -> bool:
        return self.model.common.adjusts_pds or bool(self._reversion_breaks) or self.sharing is not None

    @property
    def _has_evidence(self) -> Bools:
        """[L] the grades whose PDs rest on their own data. Where none does, or nothing says, all count alike."""
        evidence = self.model.common.evidence
        if evidence is None or all(grade.from_prior for grade in evidence):
            return np.ones(len(self.model.scale.live), bool)
        return np.array([not grade.from_prior for grade in evidence])

    def _before_floor(self, steps: Sequence[Fraction]) -> Floats:
        # Hazards are weighted between fixed breaks, so a PD does not depend on the other horizons that are asked for.
        model = self.model
        factors = model.common.hazard_factors
        breaks_of_factors = factor_breaks(factors, model.period) if factors else []
        breaks_of_reversion = self._reversion_breaks
        breaks = [horizon for horizon in (*breaks_of_factors, *breaks_of_reversion) if 0 < horizon < steps[-1]]
        horizons = sorted({*steps, *breaks})

        curve = self._with_factors((self.sharing or self._origin).forecast(horizons, self.forcing), horizons)
        if breaks_of_reversion and steps[-1] > breaks_of_reversion[0]:
            long_run = self._with_factors(Origin(model, model.long_run_state()).forecast(horizons), horizons)
            curve = reverted(curve, long_run, horizons, breaks_of_reversion)
        curve = curve[[horizons.index(horizon) for horizon in steps]]
        return self._in_order(curve) if model.common.ordered else curve

    def _with_factors(self, curve: Floats, steps: Sequence[Fraction]) -> Floats:
        curve = _tidied(curve)
        factors = self.model.common.hazard_factors
        if factors is None:
            return curve
        return with_factors(curve, steps, factors, self.model.period)

    def _in_order(self, curve: Floats) -> Floats:
        evidence = self.model.common.evidence
        weights = np.array([grade.obligor_years for grade in evidence]) if evidence else np.ones(curve.shape[1] - 1)
        return with_pds(curve, pooled(curve[:, :-1, -1], weights, self._has_evidence))

    def _under_policy(self, matrices: Floats, periods: Fraction) -> Floats:
        return self._under_overlay(self._under_floor(matrices, periods), periods)

    def _under_overlay(self, floored: Floats, periods: Fraction) -> Floats:
        return self._under_floor(self._overlaid(floored, periods), periods) if self.overlay else floored

    def _overlaid(self, matrices: Floats, periods: Fraction) -> Floats:
        if self.overlay is None:
            return matrices
        return self._hazard_overlay.applied_to(matrices, float(periods) * self.model.period.years)

    @cached_property
    def _hazard_overlay(self) -> HazardOverlay:
        assert self.overlay
        return HazardOverlay.of(self.overlay, self.model.scale.live, self.without_overlay().pds(ONE_YEAR))

    def _under_floor(self, matrices: Floats, periods: Fraction) -> Floats:
        policy = self.model.options.pd_policy
        if policy is None:
            return matrices
        return apply_policy(policy, matrices, float(periods) * self.model.period.years, self._has_evidence)

    def _bands(self, steps: Sequence[Fraction], levels: Sequence[float]) -> Floats:
        by_horizon = map(self._under_policy, self._paths(steps, _BAND_PATHS), steps)
        return np.stack([np.quantile(paths, levels, axis=0) for paths in by_horizon], axis=1).clip(0, 1)

    def _policy_notices(self, before_floor: Floats, matrices: Floats) -> Iterator[Notice]:
        is_raised = (matrices[:, :, -1] > before_floor[:, :, -1]).any(axis=0)
        if raised := [self.model.scale.grades[grade] for grade in np.flatnonzero(is_raised)]:
            yield Notice("pd_policy", f"the model's policy raised the PDs of {', '.join(raised)}")

    def _reversion_notices(self, steps: Sequence[Fraction]) -> Iterator[Notice]:
        forced_periods = min(Fraction(self.forcing.periods), steps[-1])
        if (breaks := self._reversion_breaks) and forced_periods > max(breaks[0], Fraction(0)):
            yield Notice("scenario_reverted", "the policy's reversion begins before the scenario's path ends, and wins")

    def _table_notices(self, horizons: Sequence[Horizon]) -> Iterator[Notice]:
        table = self.model.options.term_structure
        if isinstance(table, DefaultRateTable) and 12 * horizons[-1].years > table.months[-1]:
            message = f"the table of default rates ends at {table.years[-1]:g}y, so later PDs are extrapolated"
            yield Notice("beyond_table", message)

    def interpolation_notices(self, horizons: Sequence[Horizon]) -> Iterator[Notice]:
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
