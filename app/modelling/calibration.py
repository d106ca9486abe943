"""Calibrate any family, with the checks and figures that all fits share."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from app.core.errors import Invalid, Notice
from app.core.progress import Progress, no_progress, sub_progress
from app.core.schema import Json
from app.modelling.family import Model, first_at_risk
from app.modelling.filtering import filter_steps
from app.modelling.likelihoods import floored_log
from app.ratings.feed import select_inputs
from app.ratings.history import default_notices
from app.ratings.observations import Observations
from app.ratings.scales import Scale
from app.ratings.ttc_prior import DEFAULT_SHRINKAGE, prior_notices, ttc_matrix

COMMON_FIT_WARNINGS = frozenset(
    {
        "defaults_left_out",
        "draws_failed",
        "grades_not_in_table",
        "no_defaults",
        "not_converged",
        "pds_miss_realised",
        "row_from_prior",
        "snapshots",
        "step_too_short",
        "worse_than_constant",
    }
)
"""The codes of the warnings that a fit of any family can get. A family declares its own in `fit_warnings`."""
_FITTING_SHARE = 0.95
_CLEARLY_WORSE = 20  # In log-likelihood; a filter pays a few points for not knowing the state.


@dataclass(frozen=True)
class Calibration:
    model: Model
    fit: Json
    notices: list[Notice]
    states: Mapping[int, Any]
    """By number, the state after the last period that ends in each month."""


def calibrate(
    family: type[Model],
    scale: Scale,
    observations: Observations,
    options: Mapping[str, Any],
    progress: Progress = no_progress,
) -> Calibration:
    """Fit a family to the observations, and filter them once with the result."""
    observations = fitting_range(family, observations)
    checked_options = family.read_options(scale, options)
    progress(0, f"Fitting {family.name}")
    fit = family.calibrate(scale, observations, checked_options, sub_progress(progress, 0, _FITTING_SHARE))
    model = family(scale, observations.period, fit.parameters, options)

    filtering = sub_progress(progress, _FITTING_SHARE, 1 - _FITTING_SHARE, "Following the cycle through the history")
    states, log_likelihood = filter_fitted(model, observations, filtering)
    first_date, last_date = observations.dates
    figures = {
        **fit.diagnostics,
        "log_likelihood": log_likelihood,
        "from": first_date.isoformat(),
        "to": last_date.isoformat(),
        "periods": int(observations.rated.sum()),
        "defaults_left_out": observations.left_out(model.reads_cohorts),
    }
    return Calibration(model, figures, [*fit.notices, *_common_notices(model, observations, figures)], states)


def fitting_range(family: type[Model], observations: Observations) -> Observations:
    """Return the periods that a family is fitted to."""
    # No model exists yet, so the range begins where the family usually starts to read.
    first = first_at_risk(observations, family.reads_cohorts)
    last_rated = observations.first + int(np.flatnonzero(observations.rated)[-1])
    observations = observations.between(first, last_rated)
    if not len(observations):
        detail = f"nobody is rated at the start of any whole {observations.period}; try a shorter period"
        raise Invalid("no_data", detail)
    return observations


def filter_fitted(model: Model, observations: Observations, progress: Progress) -> tuple[dict[int, Any], float]:
    """Filter the periods that a model was fitted to. Return a `Calibration`'s states, and the log-likelihood."""
    followed = select_inputs(observations, model.inputs_for(model.options), model.inputs)
    states = {}
    for done, position in enumerate(filter_steps(model, followed), 1):
        if model.period.ends_a_month(position.number):
            states[position.number] = position.state
        progress(done / len(followed))
    return states, position.log_likelihood


def _common_notices(model: Model, observations: Observations, figures: Json) -> Iterator[Notice]:
    """Yield the warnings that a fit of any family can get."""
    if model.by_grade:
        yield from prior_notices(model.scale, observations, model.reads_cohorts)
    yield from default_notices(observations, model.reads_cohorts)
    if model.reads_cohorts and model.migrates:
        constant_matrix = ttc_matrix(observations, DEFAULT_SHRINKAGE)
        shortfall = float((observations.counts * floored_log(constant_matrix)).sum()) - figures["log_likelihood"]
        if shortfall > _CLEARLY_WORSE:
            message = f"one constant matrix fits these data better, by {shortfall:,.0f} in log-likelihood"
            yield Notice("worse_than_constant", f"{message}; try another family or other options")
    if not figures["converged"]:
        yield Notice("not_converged", "the fit stopped before it met its stopping test")
