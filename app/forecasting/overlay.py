"""An overlay's effect over any horizon.

It is stated for one-year PDs. Multiplying a long horizon's PD in the same way would soon make default certain, so the
overlay acts on the default hazard: `scale` multiplies it, and `add` adds a constant one. Each is as large as makes the
one-year PD come out exactly as stated.
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from datetime import date

import numpy as np

from app.core.arrays import Floats
from app.core.errors import Notice
from app.forecasting.hazards import cumulative_hazards, hazards_of, matrices_of, survivors_of
from app.modelling.family import Model
from app.modelling.options import Overlay


@dataclass(frozen=True)
class HazardOverlay:
    multiples: Floats
    """[L] of each live grade's hazard."""
    added: Floats
    """[L] a year."""

    @classmethod
    def of(cls, overlay: Overlay, grades: Sequence[str], one_year_pds: Floats) -> "HazardOverlay":
        scale, add = np.array(overlay.by_grade(grades))
        hazards = hazards_of(one_year_pds)
        scaled = hazards_of(scale * one_year_pds)
        multiples = np.divide(scaled, hazards, out=scale.copy(), where=hazards > 0)
        return cls(multiples, hazards_of(scale * one_year_pds + add) - scaled)

    def applied_to(self, matrices: Floats, years: float) -> Floats:
        """Return the matrices [..., R, R] over one horizon. The rows of other grades stay exactly as they are."""
        hazards = self.multiples * cumulative_hazards(matrices) + self.added * years
        is_changed = np.append((self.multiples != 1) | (self.added != 0), False)
        return np.where(is_changed[:, None], matrices_of(survivors_of(matrices), hazards), matrices)


def inclusion_notices(model: Model, reporting_dates: Iterable[date]) -> list[Notice]:
    """Warn if the PDs of any of these dates include an overlay."""
    overlay = model.options.overlay
    if overlay is None or not any(map(overlay.applies_on, reporting_dates)):
        return []
    dates = f"from {overlay.since} until {overlay.until}" if overlay.since else f"until {overlay.until}"
    return [Notice("overlay", f"these PDs include an overlay that lasts {dates}: {overlay.reason}")]
