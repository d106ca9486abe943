"""Matrices and PDs under scenarios. Nothing is stored."""

from typing import Annotated

import numpy as np

from app.core.schema import Strict, absent
from app.forecasting.scenarios import Scenarios, apply_scenarios, require_affordable, weights_of
from app.forecasting.term_structure import TermStructure
from app.ratings.horizons import parse_horizons
from app.service.common.fields import JOINED
from app.service.common.tables import Record, Tabular
from app.service.forecasts.by_grade import MEASURES, by_live_grade
from app.service.forecasts.start import ForecastQuery, ForecastStart, Horizons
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
    scale = view.portfolio.scale

    def projection(label: str, structure: TermStructure, weight: float | None = None) -> Projection:
        return Projection(
            name=label,
            weight=weight,
            cumulative=by_live_grade(scale, structure.cumulative),
            marginal=by_live_grade(scale, structure.marginal),
            conditional=by_live_grade(scale, structure.conditional),
            matrices=structure.matrices.tolist() if view.has_matrix else None,
        )

    forecasts, notices = apply_scenarios(origin.forecast, request.scenarios)
    base = origin.forecast.term_structure(horizons)
    structures = [forecast.term_structure(horizons) for forecast in forecasts]
    notices += [notice for structure in (base, *structures) for notice in structure.notices]
    weighted = None
    if weights := weights_of(request.scenarios):
        mean_matrices = np.tensordot(weights, [structure.matrices for structure in structures], 1)
        weighted = projection("weighted", TermStructure(mean_matrices, notices=[]))
    return ScenarioAnswer(
        **dict(origin.header_for(horizons, notices)),
        grades=list(scale.grades),
        base=projection("base", base),
        scenarios=[
            projection(scenario.name, structure, scenario.weight)
            for scenario, structure in zip(request.scenarios, structures, strict=True)
        ],
        weighted=weighted,
    )
