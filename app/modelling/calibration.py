"""Calibrate any family, with the checks and figures that all fits share."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from app.core.errors import Invalid, Notice
from app.core.progress import Progress, sub_progress
from app.core.schema import Json
from app.modelling.family import Model, first_at_risk
from app.modelling.filtering import fold
from app.modelling.likelihoods import floored_log
from app.ratings.feed import select_inputs
from app.ratings.history import default_notices
from app.ratings.observations import Observations
from app.ratings.periods import to_date
from app.ratings.scales import Scale
from app.ratings.ttc_prior import DEFAULT_SHRINKAGE, pooled_matrix, prior_notices

_FITTING_SHARE = 0.95
_CLEARLY_WORSE = 20  # In log-likelihood; a filter pays a few points for not knowing the state.


@dataclass(frozen=True)
class Calibration:
    model: Model
    fit: Json
    notices: list[Notice]


def calibrate(
    family: type[Model],
    scale: Scale,
    observations: Observations,
    options: Mapping[str, Any],
    progress: Progress = lambda _: None,
) -> Calibration:
    period = observations.period
    observations = observations.between(
        first_at_risk(observations, family.cohort), observations.first + int(np.flatnonzero(observations.rated)[-1])
    )
    if not len(observations):
        raise Invalid("no_data", f"nobody is rated at the start of any whole {period}; try a shorter period")
    read = family.read_options(scale, options)
    fitted = family.calibrate(scale, observations, read, sub_progress(progress, 0, _FITTING_SHARE))
    model = family(scale, period, fitted.parameters, options)
    filtering = sub_progress(progress, _FITTING_SHARE, 1 - _FITTING_SHARE)
    position = fold(model, select_inputs(observations, family.inputs_for(read), model.inputs), progress=filtering)
    assert position is not None
    fit = {
        **fitted.diagnostics,
        "log_likelihood": position.log_likelihood,
        "from": to_date(period.first_day(observations.first)).isoformat(),
        "to": to_date(period.last_day(observations.last)).isoformat(),
        "periods": int(observations.rated.sum()),
        "defaults_left_out": observations.left_out(model.cohort),
    }
    notices = [
        *fitted.notices,
        *(prior_notices(scale, observations, model.cohort) if model.by_grade else ()),
        *default_notices(observations, model.cohort),
    ]
    if model.cohort and model.migrates:
        constant = float((observations.counts * floored_log(pooled_matrix(observations, DEFAULT_SHRINKAGE))).sum())
        if (shortfall := constant - position.log_likelihood) > _CLEARLY_WORSE:
            message = f"one constant matrix fits these data better, by {shortfall:,.0f} in log-likelihood"
            notices.append(Notice("worse_than_constant", f"{message}; try another family or other options"))
    if not fit["converged"]:
        notices.append(Notice("not_converged", "the fit stopped before it met its stopping test"))
    return Calibration(model, fit, notices)
