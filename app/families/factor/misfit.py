"""Warn of an ordered probit whose few parameters have put a grade's PD far from what the data's own rates give."""

from fractions import Fraction

import numpy as np

from app.core.errors import Notice
from app.modelling.capabilities import with_fewer_paths
from app.modelling.family import Model
from app.ratings.horizons import ONE_YEAR
from app.ratings.observations import Observations
from app.ratings.ttc_prior import DEFAULT_SHRINKAGE, ttc_matrix

_FAR = 10


def misfit_notices(model: Model, observations: Observations) -> list[Notice]:
    """Compare the long-run one-year PDs of the grades that held anyone with those of one constant matrix."""
    periods = round(ONE_YEAR.steps(model.period))
    ours = with_fewer_paths(model).forecast(model.long_run_state(), [Fraction(periods)])[0, :-1, -1]
    constant = np.linalg.matrix_power(ttc_matrix(observations, DEFAULT_SHRINKAGE), periods)[:-1, -1]
    is_held = observations.opening[:, :-1].any(axis=0)
    far = np.flatnonzero(is_held & ((ours > _FAR * constant) | (constant > _FAR * ours))).tolist()
    if not far:
        return []
    misses = ", ".join(f"{model.scale.live[grade]} ({ours[grade]:.1e} against {constant[grade]:.1e})" for grade in far)
    finding = f"this link's one-year PD is over {_FAR} times off that of a constant matrix for {misses}"
    return [Notice("link_misfits", f"{finding}; for PDs, use the link logit")]
