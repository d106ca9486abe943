"""A bank's rules for the PDs that it serves. They change forecasts, and never the fit or the filter."""

import numpy as np
from pydantic import Field

from app.core.arrays import Floats
from app.core.schema import Strict, absent


class PdPolicy(Strict):
    floor: float = Field(0, ge=0, lt=1)
    """The least one-year PD. Over t years it is 1 − (1 − floor)^t."""
    monotone: bool = False
    """Raise each grade's PD to the highest of any better grade."""

    def apply(self, matrices: Floats, years: float) -> Floats:
        """[..., R, R] over one horizon. A row's live cells give up what its PD gains, in proportion."""
        given = matrices[..., :-1, -1]
        pds = np.maximum(given, -np.expm1(years * np.log1p(-self.floor)))
        if self.monotone:
            pds = np.maximum.accumulate(pds, axis=-1)
        changed = matrices.copy()
        changed[..., :-1, :-1] *= np.divide(1 - pds, 1 - given, out=np.ones_like(pds), where=pds > given)[..., None]
        changed[..., :-1, -1] = pds
        return changed


class CommonOptions(Strict):
    """What every family's options hold."""

    pd_policy: PdPolicy | None = absent()
