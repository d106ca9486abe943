"""Move a whole forecast as a scenario moves the part of it that heeds the scenario."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from fractions import Fraction

import numpy as np

from app.core.arrays import Floats
from app.forecasting.hazards import cumulative_hazards, matrices_of, survivors_of
from app.forecasting.origin import Origin
from app.modelling.forcing import Forcing

_TINY = 1e-300


@dataclass(frozen=True)
class Sharing:
    whole: Origin
    """Without the scenario, like `part`."""
    part: Origin
    stressed_part: Origin
    """After any shock to its state."""

    def forecast(self, steps: Sequence[Fraction], forcing: Forcing) -> Floats:
        """Scale each period's default hazard, and the survivors' odds of each grade, as the part's are scaled."""
        grid = sorted({*steps, *map(Fraction, range(1, math.floor(steps[-1]) + 1))})
        curves = np.array(
            [self.whole.forecast(grid), self.part.forecast(grid), self.stressed_part.forecast(grid, forcing)]
        ).clip(0, 1)

        # Each hazard runs from the last whole period, so a PD does not depend on the other horizons asked for.
        is_whole = np.array([horizon.denominator == 1 for horizon in grid])
        periods_before = [math.ceil(horizon) - 1 for horizon in grid]
        cumulative = cumulative_hazards(curves)
        at_periods = np.insert(cumulative[:, is_whole], 0, 0, axis=1)
        hazards = _scaled(*(cumulative - at_periods[:, periods_before]).clip(0))
        hazards += np.insert(hazards[is_whole].cumsum(axis=0), 0, 0, axis=0)[periods_before]

        survivors = _scaled(*survivors_of(curves))
        survivors /= np.maximum(survivors.sum(axis=-1, keepdims=True), _TINY)
        return matrices_of(survivors, hazards)[[grid.index(horizon) for horizon in steps]]


def _scaled(whole: Floats, part: Floats, stressed_part: Floats) -> Floats:
    return np.asarray(whole * np.where(part > _TINY, stressed_part / np.maximum(part, _TINY), 1))
