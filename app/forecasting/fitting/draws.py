"""Draws of a fitted version's parameters: other versions that its data could as well have given."""

import json
from collections.abc import Iterable, Iterator

import numpy as np

from app.core.errors import Invalid
from app.core.progress import Progress, no_progress
from app.core.schema import Json
from app.forecasting.fitting.hazard_factors import cohort_defaults
from app.forecasting.fitting.version import fits_factors_to, states_before
from app.modelling.calibration import filter_fitted, fitting_range
from app.modelling.capabilities import with_fewer_paths
from app.modelling.drawing import sampler_of
from app.modelling.family import Model
from app.modelling.filtering import fold
from app.ratings.cohorts import Cohorts
from app.ratings.feed import select_inputs
from app.ratings.observations import Observations

_LARGEST_POSITION = 50_000  # In bytes.


def draw_versions(
    model: Model,
    observations: Observations,
    cohorts: Cohorts | None,
    numbers: Iterable[int],
    progress: Progress = no_progress,
    filtered: Observations | None = None,
) -> Iterator[Json | None]:
    """Yield the draws with some `numbers`, as they are stored, and None for one that fails.

    The model was fitted to these observations and cohorts. A draw depends on its number and on no other draw.
    `filtered` are the periods that the served model filters, up to the fit's last. Each draw keeps its position after
    them, which spares a forecast from filtering them again.
    """
    observations = fitting_range(type(model), observations)
    sampler = sampler_of(model, observations, progress)
    defaults = None
    if cohorts and fits_factors_to(cohorts, model):
        states, _ = filter_fitted(model, observations, progress)
        defaults = cohort_defaults(with_fewer_paths(model), states_before(cohorts, model, states), cohorts)
    for number in numbers:
        random = np.random.default_rng(number)
        try:
            drawn = sampler(random)
            checkpoint = _checkpoint(drawn, model, filtered) if filtered else {}
        except (Invalid, np.linalg.LinAlgError):
            yield None
            continue
        if defaults:
            drawn = drawn.with_common(hazard_factors=defaults.factors(random))
        yield {
            "family": drawn.name,
            "parameters": drawn.parameters,
            "options": drawn.options.model_dump(mode="json"),
        } | checkpoint


def _checkpoint(drawn: Model, version: Model, filtered: Observations) -> Json:
    """Return a draw's position after some periods, with their digest. Many particles are not worth storing."""
    position = fold(drawn, select_inputs(filtered, version.inputs, drawn.inputs))
    assert position is not None
    stored = position.encode(drawn)
    return {"position": stored, "digest": filtered.digest} if len(json.dumps(stored)) < _LARGEST_POSITION else {}
