"""Two ways to put PDs in the order of their grades. In neither does a grade without evidence move one that has some.

`has_evidence` [L] marks the live grades whose PDs rest on their own data.
"""

import numpy as np
from scipy import optimize

from app.core.arrays import Bools, Floats
from app.forecasting.hazards import survivors_of


def ratcheted(pds: Floats, has_evidence: Bools) -> Floats:
    """Raise each of the `pds` [..., L] to the highest of any better grade.

    A grade without evidence is first lowered to the PD that the next worse grade with evidence will have.
    """
    raised = np.maximum.accumulate(np.where(has_evidence, pds, 0), axis=-1)
    ceilings = np.minimum.accumulate(np.where(has_evidence, raised, 1)[..., ::-1], axis=-1)[..., ::-1]
    return np.maximum.accumulate(np.minimum(pds, ceilings), axis=-1)


def pooled(pds: Floats, obligor_years: Floats, has_evidence: Bools) -> Floats:
    """Give neighbouring grades that are out of order their weighted mean PD, at each horizon of `pds` [H, L].

    This is isotonic regression. The weights are the same at all horizons, so PDs that rise with time still do.
    """
    pds = pds.copy()
    weights = np.maximum(obligor_years[has_evidence], 1e-9)
    for by_grade in pds:
        by_grade[has_evidence] = optimize.isotonic_regression(by_grade[has_evidence], weights=weights).x
    return ratcheted(pds, has_evidence)


def with_pds(matrices: Floats, pds: Floats) -> Floats:
    """Return the matrices [..., R, R] with other `pds` [..., L]. A row's live cells share the change."""
    is_changed = (pds != matrices[..., :-1, -1])[..., None]
    changed = matrices.copy()
    changed[..., :-1, :-1] = np.where(
        is_changed, survivors_of(matrices) * (1 - pds)[..., None], matrices[..., :-1, :-1]
    )
    changed[..., :-1, -1] = pds
    return changed
