"""A bank's rules for the PDs that it serves: the floor, and the order of the grades."""

import numpy as np

from app.core.arrays import Floats
from app.modelling.options import PdPolicy


def apply_policy(policy: PdPolicy, matrices: Floats, years: float) -> Floats:
    """Raise the PDs of the matrices [..., R, R] over one horizon to what the policy demands."""
    floor = -np.expm1(years * np.log1p(-policy.floor))
    pds = np.maximum(matrices[..., :-1, -1], floor)
    if policy.monotone:
        pds = np.maximum.accumulate(pds, axis=-1)
    return _with_raised_pds(matrices, pds)


def _with_raised_pds(matrices: Floats, pds: Floats) -> Floats:
    """A row's live cells give up what its PD gains, in proportion."""
    before = matrices[..., :-1, -1]
    kept_share = np.divide(1 - pds, 1 - before, out=np.ones_like(pds), where=pds > before)
    raised = matrices.copy()
    raised[..., :-1, :-1] *= kept_share[..., None]
    raised[..., :-1, -1] = pds
    return raised
