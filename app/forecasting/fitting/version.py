"""Calibrate a version as it will be served."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from app.core.errors import Invalid, Notice
from app.core.progress import Progress, no_progress, sub_progress
from app.forecasting.fitting.hazard_factors import fit_to_cohorts
from app.forecasting.fitting.realised import ForecastCohorts, miss_notices, served_hazards
from app.forecasting.fitting.tables import fit_to_table, option_refusal, read_table
from app.forecasting.served import ServedForecast
from app.modelling.calibration import Calibration, calibrate
from app.modelling.capabilities import require_fittable, with_fewer_paths
from app.modelling.family import Model
from app.modelling.options import CommonOptions, DefaultRateTable
from app.modelling.parameters import GradeEvidence
from app.ratings.cohorts import Cohorts
from app.ratings.history import History
from app.ratings.observations import Observations
from app.ratings.scales import Scale

_FAMILY_SHARE = 0.9
_FEWEST_MOVES = 5
"""A grade without a default rests on the prior, if it neither had this many moves nor was big enough to expect them."""
_MOST_COHORTS_CHECKED = 40


def check_options(family: type[Model], options: CommonOptions, history: History) -> None:
    """Refuse options that cannot be fitted to a portfolio, before any work is spent on them."""
    require_fittable(family, options, history)
    if isinstance(options.term_structure, DefaultRateTable):
        read_table(options.term_structure, history.scale)
    if options.term_structure == "cohorts" and history.event_slices is None:
        detail = "counts do not say what became of each obligor; give a table of cumulative default rates instead"
        raise option_refusal(detail)


def check_given_factors(model: Model) -> None:
    """Refuse parameters that a user sent, if their hazard factors contradict the option `term_structure`."""
    has_factors = model.common.hazard_factors is not None
    if model.options.term_structure == "cohorts" and not has_factors:
        detail = "only a calibration fits cohorts; send hazard_factors with the parameters, or leave the option out"
        raise option_refusal(detail)
    if model.options.term_structure == "unadjusted" and has_factors:
        raise option_refusal("it is unadjusted, but the parameters hold hazard_factors; leave one of them out")


def _fits_cohorts(family: type[Model], options: CommonOptions) -> bool:
    """Say whether a fit wants the cohorts' own histories for its hazard factors."""
    return (options.term_structure or family.default_term_structure) == "cohorts"


def fits_factors_to(cohorts: Cohorts, model: Model) -> bool:
    """Say whether a model's hazard factors are fitted to these cohorts."""
    return not cohorts.is_chained and _fits_cohorts(type(model), model.options)


def cohorts_to_fit(
    family: type[Model], options: Mapping[str, Any], history: History, observations: Observations
) -> Cohorts | None:
    """Follow the cohorts only if `fit_version` will use them, since that reads every event."""
    if _fits_cohorts(family, family.read_options(history.scale, options)):
        return history.cohorts(observations)
    return None


def fit_version(
    family: type[Model],
    scale: Scale,
    observations: Observations,
    cohorts: Cohorts | None,
    options: Mapping[str, Any],
    progress: Progress = no_progress,
) -> Calibration:
    """Fit a family, and add the evidence and the hazard factors. `cohorts` are those of the observations' range."""
    if family.provisional_by_default and options.get("provisional") is None:
        options = {**options, "provisional": True}
    calibration = calibrate(family, scale, observations, options, sub_progress(progress, 0, _FAMILY_SHARE))
    model = calibration.model
    if model.options.term_structure == "cohorts" and not cohorts:
        raise Invalid(
            "no_data", "options.term_structure: cohorts need a whole month of ratings, and the range has none"
        )
    if cohorts and fits_factors_to(cohorts, model):
        progress(_FAMILY_SHARE, "Fitting the PDs to realised default rates")
        states = states_before(cohorts, model, calibration.states)
        model = model.with_common(hazard_factors=fit_to_cohorts(with_fewer_paths(model), states, cohorts))
    progress(_FAMILY_SHARE, "Checking the PDs")
    model, table_notices = with_table(model)
    if _serves_grades_apart(model):
        model = model.with_common(evidence=evidence_of(observations, model.reads_cohorts))
    return replace(calibration, model=model, notices=[*calibration.notices, *table_notices])


def with_table(model: Model) -> tuple[Model, list[Notice]]:
    """Return the model with the hazard factors of the table in its options, if it has one, and the table's warnings."""
    table = model.options.term_structure
    if not isinstance(table, DefaultRateTable):
        return model, []
    factors, notices = fit_to_table(model, table)
    return model.with_common(hazard_factors=factors), notices


def checked_against(cohorts: Cohorts | None, calibration: Calibration) -> Calibration:
    """Add to a fit's figures its served PDs beside the realised rates of a cohort a year, and warn where they miss."""
    model = calibration.model
    if not cohorts or not _serves_grades_apart(model):
        return calibration
    a_year = cohorts.periods_a_year
    followed_a_year = cohorts.at_risk[:, :, a_year - 1].sum(axis=1) > 0
    latest_first = [position for position in range(len(cohorts) - a_year, -1, -a_year) if followed_a_year[position]]
    if not (positions := sorted(latest_first[:_MOST_COHORTS_CHECKED])):
        return calibration
    states = states_before(cohorts, model, calibration.states)
    hazards = [served_hazards(ServedForecast(model, states[position]), cohorts.period) for position in positions]
    checks = ForecastCohorts(cohorts, np.array(positions), np.array(hazards)).checks(model.scale.live)
    fit = calibration.fit | {"cohorts": cohorts.kind, "default_rates": [check.model_dump() for check in checks]}
    # Over several years, chained cohorts have the very errors that hazard factors are there to mend.
    notices = miss_notices(checks[:1] if cohorts.is_chained else checks)
    return replace(calibration, fit=fit, notices=[*calibration.notices, *notices])


def evidence_of(observations: Observations, reads_cohorts: bool) -> list[GradeEvidence]:
    """Return what the observations hold of each live grade, read as a model of cohorts or of moves reads them."""
    if reads_cohorts:
        counts = observations.counts.sum(axis=0)
        obligor_years = counts.sum(axis=1) * observations.period.years
        moves = counts * (1 - np.eye(observations.size))
    else:
        obligor_years = observations.exposure.sum(axis=0)
        moves = observations.moves.sum(axis=0)
    expected_moves = obligor_years * moves.sum() / obligor_years.sum()
    is_thin = np.maximum(moves.sum(axis=1), expected_moves) < _FEWEST_MOVES
    defaults = moves[:-1, -1].round().astype(int).tolist()
    return [
        GradeEvidence(obligor_years=obligor_years[grade], defaults=count, from_prior=bool(is_thin[grade] and not count))
        for grade, count in enumerate(defaults)
    ]


def _serves_grades_apart(model: Model) -> bool:
    return model.by_grade or model.common.hazard_factors is not None


def states_before(cohorts: Cohorts, model: Model, states: Mapping[int, Any]) -> Sequence[Any]:
    """Return the model's state as each cohort was formed, from the `states` of its calibration."""
    eves = cohorts.period.first_day(cohorts.first + np.arange(len(cohorts))) - 1
    unfiltered = model.start()
    return [states.get(model.period.last_whole(eve), unfiltered) for eve in eves.tolist()]
