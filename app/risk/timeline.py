"""One period of a model's history: its state, and the rates that it predicted and that were observed."""

from datetime import date

from app.families.base import Json, Model
from app.families.fold import Position
from app.ratings.observations import Observations
from app.ratings.periods import to_date
from app.risk.rates import expected_counts, shares


def period_entry(model: Model, seen: Observations, before: Position | None, position: Position, as_of: date) -> Json:
    t, period = position.number - seen.first, model.period
    counts, known = seen.counts[t], model.start() if before is None else before.state
    return {
        "period": period.label(position.number),
        "as_of": min(to_date(period.last_day(position.number)), as_of),
        "index_return": seen.index_return[t] if seen.index_gap[t] else None,
        "obligors": int(counts.sum()) if seen.rated[t] else None,
        "observed": shares(counts),
        "predicted": shares(expected_counts(model, known, counts.sum(axis=1))) if counts.any() else None,
        "log_likelihood": position.log_likelihood - (before.log_likelihood if before else 0),
    } | model.describe(position.state)
