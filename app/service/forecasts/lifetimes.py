"""How long a pool's firms will last, and how many will default."""

from collections.abc import Iterator, Sequence
from datetime import date
from fractions import Fraction
from typing import Any, Protocol, runtime_checkable

import numpy as np
from pydantic import Field

from app.core.errors import Conflict
from app.core.schema import Strict
from app.families.hidden_classes.pool import DefaultCountForecast
from app.families.summary import Summary
from app.ratings.horizons import parse_horizons
from app.service.common.tables import Record, Tabular, flat
from app.service.models.as_of import AsOfQuery, ModelAsOf, Provenance
from app.store.postgres.database import Database

_LEVELS = (0.05, 0.5, 0.95, 0.99, 0.999)


@runtime_checkable
class CountsDefaults(Protocol):
    def ahead(self, state: Any, steps: Sequence[Fraction]) -> Iterator[DefaultCountForecast]: ...


class LifetimeQuery(AsOfQuery):
    horizons: str = "1y"
    """Rising, such as `6m,1y,5y`."""
    k: str = Field("1", pattern=r"^[1-9][0-9]{0,8}(,[1-9][0-9]{0,8}){0,49}$")
    """For the time to the k-th default, such as `1,5,10`."""


class DefaultCount(Strict):
    mean: float
    quantiles: dict[str, int]
    first: int
    probabilities: list[float]
    """Of `first`, `first` + 1, ... defaults."""


class Lifetime(Strict):
    horizon: str
    end: date
    survival: float
    """The chance that a firm alive today outlives the horizon."""
    defaults: DefaultCount
    """Among today's survivors."""
    kth_default: dict[str, float]
    """By k, the chance that the k-th default has come by then."""


class LifetimeAnswer(Tabular, Summary, Provenance):
    items: list[Lifetime]

    def records(self) -> list[Record]:
        return [flat(item.model_dump(exclude={"defaults": {"first", "probabilities"}})) for item in self.items]


def get(database: Database, name: str, model_name: str, query: LifetimeQuery) -> LifetimeAnswer:
    horizons = parse_horizons(query.horizons)
    with database.read() as connection:
        view = ModelAsOf.open(connection, name, model_name, query)
        model, state, provenance = view.model, view.position.state, view.provenance()
    steps = [horizon.steps(model.period) for horizon in horizons]
    pds = model.forecast(state, steps)[:, 0, -1]
    if not isinstance(model, CountsDefaults):
        raise Conflict("no_such_report", f"the family {model.name} has no law of the number of defaults")
    items = []
    for horizon, pd, ahead in zip(horizons, pds, model.ahead(state, steps), strict=True):
        at_most, at_least = ahead.chances.cumsum(), np.append(ahead.chances[::-1].cumsum()[::-1], 0).clip(0, 1)
        quantiles = {f"{level:g}": ahead.first + int(np.searchsorted(at_most, level)) for level in _LEVELS}
        count = DefaultCount(
            mean=ahead.expected, quantiles=quantiles, first=ahead.first, probabilities=ahead.chances.tolist()
        )
        by_k = {k: float(at_least[np.clip(int(k) - ahead.first, 0, len(at_most))]) for k in query.k.split(",")}
        items.append(
            Lifetime(
                horizon=str(horizon),
                end=horizon.shift(provenance.as_of),
                survival=1 - pd,
                defaults=count,
                kth_default=by_k,
            )
        )
    return LifetimeAnswer(**dict(provenance), **model.describe(state), items=items)
