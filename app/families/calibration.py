"""Calibrate any family, with the checks and figures that all fits share."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from app.errors import Invalid, Notice
from app.families.base import Json, Model, Report, first_at_risk, stage
from app.families.fold import fold
from app.families.likelihoods import floored_log
from app.families.pooling import DEFAULT_SHRINKAGE, pooled_matrix, prior_notices
from app.ratings.feed import narrowed
from app.ratings.history import default_notices
from app.ratings.observations import Observations
from app.ratings.periods import to_date
from app.ratings.scales import Scale

_FITTING_SHARE = 0.95
_CLEARLY_WORSE = 20  # In log-likelihood; a filter pays a few points for not knowing the state.


@dataclass(frozen=True)
class Calibration:
    model: Model
    fit: Json
    notices: list[Notice]


def calibrate(
    family: type[Model], scale: Scale, seen: Observations, options: Mapping[str, Any], report: Report = lambda _: None
) -> Calibration:
    period = seen.period
    seen = seen.between(first_at_risk(seen, family.cohort), seen.first + int(np.flatnonzero(seen.rated)[-1]))
    if not len(seen):
        raise Invalid("no_data", f"nobody is rated at the start of any whole {period}; try a shorter period")
    read = family.read_options(scale, options)
    fitted = family.calibrate(scale, seen, read, stage(report, 0, _FITTING_SHARE))
    model = family(scale, period, fitted.parameters, options)
    filtering = stage(report, _FITTING_SHARE, 1 - _FITTING_SHARE)
    position = fold(model, narrowed(seen, family.inputs_for(read), model.inputs), report=filtering)
    assert position is not None
    fit = {
        **fitted.diagnostics,
        "log_likelihood": position.log_likelihood,
        "from": to_date(period.first_day(seen.first)).isoformat(),
        "to": to_date(period.last_day(seen.last)).isoformat(),
        "periods": int(seen.rated.sum()),
        "defaults_left_out": seen.left_out(model.cohort),
    }
    notices = [
        *fitted.notices,
        *(prior_notices(scale, seen, model.cohort) if model.by_grade else ()),
        *default_notices(seen, model.cohort),
    ]
    if model.cohort and model.migrates:
        constant = float((seen.counts * floored_log(pooled_matrix(seen, DEFAULT_SHRINKAGE))).sum())
        if (shortfall := constant - position.log_likelihood) > _CLEARLY_WORSE:
            message = f"one constant matrix fits these data better, by {shortfall:,.0f} in log-likelihood"
            notices.append(Notice("worse_than_constant", f"{message}; try another family or other options"))
    if not fit["converged"]:
        notices.append(Notice("not_converged", "the fit stopped before it met its stopping test"))
    return Calibration(model, fit, notices)
