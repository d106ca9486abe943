"""Matrices and PDs under scenarios. Nothing is stored."""

from typing import Annotated, Any

import numpy as np

from app.core.schema import Strict, absent
from app.forecasting.scenarios import Scenarios, require_affordable, under, weights_of
from app.forecasting.term_structure import TermStructure, term_structure
from app.ratings.horizons import parse_horizons
from app.service.common.fields import JOINED
from app.service.common.tables import Record, Tabular
from app.service.forecasts.by_grade import MEASURES, ForecastQuery, Horizons, measures_of
from app.service.forecasts.start import ForecastStart
from app.service.models.as_of import ModelAsOf
from app.store.postgres.database import Database


class ScenarioRequest(Strict):
    scenarios: Scenarios
    horizons: Annotated[str, JOINED] = "1y"
    """Rising, such as `1y,5y`."""


class Projection(Strict):
    """As in `default-probabilities`, with one value a horizon."""

    name: str
    weight: float | None = absent()
    cumulative: dict[str, list[float]]
    marginal: dict[str, list[float]]
    conditional: dict[str, list[float | None]]
    matrices: list[list[list[float]]] | None = absent()
    """One a horizon, unless the model sees only defaults."""


class ScenarioAnswer(Horizons, Tabular):
    grades: list[str]
    base: Projection
    """The model's own forecast."""
    scenarios: list[Projection]
    weighted: Projection | None
    """Null if several scenarios have no weights."""

    def records(self) -> list[Record]:
        return self.stamped(
            [
                {"scenario": each.name, "weight": each.weight, "grade": grade, "horizon": horizon, "end": end}
                | {name: getattr(each, name)[grade][h] for name in MEASURES}
                for each in (self.base, *self.scenarios, *filter(None, [self.weighted]))
                for grade in each.cumulative
                for h, (horizon, end) in enumerate(zip(self.horizons, self.ends, strict=True))
            ]
        )


def run(
    database: Database, name: str, model_name: str, query: ForecastQuery, request: ScenarioRequest
) -> ScenarioAnswer:
    horizons = parse_horizons(request.horizons)
    require_affordable(request.scenarios, horizons[-1])
    with database.read() as connection:
        view = ModelAsOf.open(connection, name, model_name, query)
        origin = ForecastStart.of(view, query.start)
        scale, migrates = view.portfolio.scale, view.model.migrates and not view.feed.history.defaults_only

    def projection(label: str, found: TermStructure, weight: float | None = None) -> Projection:
        measures: dict[str, Any] = {
            key: dict(zip(scale.live, rows, strict=False)) for key, rows in measures_of(found).items()
        }
        return Projection(name=label, weight=weight, matrices=found.matrices.tolist() if migrates else None, **measures)

    futures, remarks = zip(*(under(origin.future, each) for each in request.scenarios), strict=True)
    base, found = term_structure(origin.future, horizons), [term_structure(each, horizons) for each in futures]
    weights, weighted = weights_of(request.scenarios), None
    if weights:
        mean = np.tensordot(weights, [each.matrices for each in found], 1)
        weighted = projection("weighted", TermStructure(mean, []))
    notices = [notice for some in (*remarks, *(each.notices for each in (base, *found))) for notice in some]
    return ScenarioAnswer(
        **origin.header(notices),
        **origin.dates(horizons),
        grades=list(scale.grades),
        base=projection("base", base),
        scenarios=[projection(each.name, own, each.weight) for each, own in zip(request.scenarios, found, strict=True)],
        weighted=weighted,
    )
