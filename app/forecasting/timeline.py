"""One period of a model's history: its state, and the rates that it predicted and that were observed."""

from datetime import date

from app.core.schema import Json
from app.forecasting.rates import expected_counts, shares
from app.modelling.family import Model
from app.modelling.filtering import FilterPosition
from app.ratings.observations import Observations
from app.ratings.periods import to_date


def period_entry(
    model: Model, observations: Observations, before: FilterPosition | None, position: FilterPosition, as_of: date
) -> Json:
    t, period = position.number - observations.first, model.period
    counts, known = observations.counts[t], model.start() if before is None else before.state
    return {
        "period": period.label(position.number),
        "as_of": min(to_date(period.last_day(position.number)), as_of),
        "index_return": observations.index_return[t] if observations.index_gap[t] else None,
        "obligors": int(counts.sum()) if observations.rated[t] else None,
        "observed": shares(counts),
        "predicted": shares(expected_counts(model, known, counts.sum(axis=1))) if counts.any() else None,
        "log_likelihood": position.log_likelihood - (before.log_likelihood if before else 0),
    } | model.describe(position.state)
