"""One period of a model's history: its state, and the rates that it predicted and that were observed."""

from collections.abc import Sequence
from datetime import date

import numpy as np

from app.core.arrays import Floats
from app.core.schema import Json
from app.forecasting.nowcast import Nowcast
from app.forecasting.origin import Origin
from app.forecasting.rates import expected_counts, shares
from app.modelling.capabilities import describe_state
from app.modelling.family import Model
from app.modelling.filtering import FilterPosition
from app.ratings.horizons import ONE_YEAR
from app.ratings.observations import Observations
from app.ratings.periods import to_date


def period_entry(
    model: Model,
    observations: Observations,
    before: FilterPosition | None,
    position: FilterPosition,
    as_of: date,
    *,
    by_move: bool = False,
) -> Json:
    """Describe the period that took the filter from `before` to `position`."""
    t = position.number - observations.first
    counts = observations.counts[t]
    state_before = model.start() if before is None else before.state
    predicted = expected_counts(Origin(model, state_before), counts.sum(axis=1)) if counts.any() else counts
    entry = {
        "period": model.period.label(position.number),
        "as_of": min(to_date(model.period.last_day(position.number)), as_of),
        "index_return": observations.index_return[t] if observations.index_gap[t] else None,
        "obligors": int(counts.sum()) if observations.rated[t] else None,
        "observed": shares(counts),
        "predicted": shares(predicted),
        "moves": _move_rates(model.scale.grades, counts, predicted) if by_move else None,
        "log_likelihood": position.log_likelihood - (before.log_likelihood if before else 0),
    }
    return entry | describe_state(model, position.state)


def _move_rates(grades: Sequence[str], observed: Floats, predicted: Floats) -> Json:
    """Turn a period's counts [R, R] into the shares of each grade that had obligors."""
    return {
        grades[origin]: {
            "obligors": round(obligors),
            "predicted": dict(zip(grades, (predicted[origin] / obligors).tolist(), strict=True)),
            "observed": dict(zip(grades, (observed[origin] / obligors).tolist(), strict=True)),
        }
        for origin, obligors in enumerate(observed.sum(axis=1).tolist())
        if obligors
    }


def provisional_entry(nowcast: Nowcast) -> Json:
    """Describe a day of an unfinished period."""
    assert nowcast.so_far is not None
    observation = nowcast.so_far.observation
    entry = {
        "period": nowcast.model.period.label(observation.number),
        "as_of": to_date(nowcast.day),
        "provisional": True,
        "index_return": observation.index_return if observation.index_gap else None,
        "obligors": None,
        "observed": None,
        "predicted": None,
        "log_likelihood": 0.0,
    }
    return entry | describe_state(nowcast.model, nowcast.state)


def observed_year(observations: Observations, number: int) -> Floats | None:
    """Multiply the cohort matrices of the year after a period. Return None until all of them are there.

    Within a period, a grade with nobody in it keeps whoever arrived. NaN marks one that was empty from the start.
    """
    periods = round(ONE_YEAR.steps(observations.period))
    year = observations.between(number + 1, number + periods)
    if len(year) < periods or not year.rated.all():
        return None
    at_risk = year.counts.sum(axis=2, keepdims=True)
    identity = np.eye(observations.size)
    product = identity.copy()
    for matrix in np.where(at_risk > 0, year.counts / np.maximum(at_risk, 1), identity):
        product = product @ matrix
    product[:-1][at_risk[0, :-1, 0] == 0] = np.nan
    return product
