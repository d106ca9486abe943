"""Matrices and PDs under scenarios. Nothing is stored."""

from collections.abc import Sequence
from typing import Annotated

from app.core.errors import Invalid, Notice
from app.core.schema import Json, Strict, absent, parse
from app.forecasting.scenarios import Scenario, Scenarios, require_affordable, weights_of
from app.forecasting.term_structure import TermStructure
from app.intake.readers.panels import PanelOptions
from app.ratings.horizons import parse_horizons
from app.ratings.periods import to_day
from app.service.common.fields import JOINED
from app.service.common.tables import Record, Tabular
from app.service.forecasts.by_grade import MEASURES, by_live_grade, pds_without_overlay
from app.service.forecasts.start import ForecastQuery, ForecastStart, Horizons
from app.service.models.as_of import ModelAsOf
from app.service.risk.scenario_files import NamedFile, Weights, eve_of, scenarios_in, weighted
from app.service.risk.stressing import under_scenarios
from app.store.postgres.database import Database


class ScenarioRequest(Strict):
    scenarios: Scenarios
    horizons: Annotated[str, JOINED] = "1y"
    """Rising, such as `1y,5y`."""


class ScenarioQuery(ForecastQuery, PanelOptions):
    horizons: Annotated[str, JOINED] | None = None
    """Rising, such as `1y,5y`. By default `1y`."""
    weights: Weights | None = None
    """One for each scenario, in order."""
    from_eve: bool = False
    """Without a `start` or an `as_of`, start on the eve of the dated scenarios, and leave out any later data."""


class Projection(Strict):
    """As in `default-probabilities`, with one value a horizon."""

    name: str
    weight: float | None = absent()
    cumulative: dict[str, list[float]]
    marginal: dict[str, list[float]]
    conditional: dict[str, list[float | None]]
    without_overlay: dict[str, list[float]] | None = absent()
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
                | ({"without_overlay": each.without_overlay[grade][h]} if each.without_overlay else {})
                for each in (self.base, *self.scenarios, *filter(None, [self.weighted]))
                for grade in each.cumulative
                for h, (horizon, end) in enumerate(zip(self.horizons, self.ends, strict=True))
            ]
        )


def run_json(database: Database, name: str, model_name: str, query: ScenarioQuery, body: Json) -> ScenarioAnswer:
    if query.horizons and "horizons" in body:
        raise Invalid("invalid_request", "horizons: given more than once")
    request = parse(ScenarioRequest, body, "")
    scenarios = weighted([each.model_dump() for each in request.scenarios], query.weights)
    return _run(database, name, model_name, query, scenarios, query.horizons or request.horizons, [])


def run_files(
    database: Database, name: str, model_name: str, query: ScenarioQuery, files: Sequence[NamedFile]
) -> ScenarioAnswer:
    scenarios, notices = scenarios_in(files, query.weights, query)
    return _run(database, name, model_name, query, scenarios, query.horizons or "1y", notices)


def _run(
    database: Database,
    name: str,
    model_name: str,
    query: ScenarioQuery,
    scenarios: list[Scenario],
    horizons_text: str,
    file_notices: list[Notice],
) -> ScenarioAnswer:
    horizons = parse_horizons(horizons_text)
    require_affordable(scenarios, horizons[-1])
    with database.read() as connection:
        view = ModelAsOf.open(connection, name, model_name, query)
        eve = eve_of(scenarios) if query.from_eve and not (query.start or query.as_of) else None
        if eve and to_day(eve) < view.nowcast.day:
            view = view.cut_off_at(eve)
        origin = ForecastStart.of(view, eve or query.start)
        forecasts, notices = under_scenarios(view, origin, scenarios)
    scale = view.portfolio.scale

    def projection(label: str, structure: TermStructure, weight: float | None = None) -> Projection:
        return Projection(
            name=label,
            weight=weight,
            cumulative=by_live_grade(scale, structure.cumulative),
            marginal=by_live_grade(scale, structure.marginal),
            conditional=by_live_grade(scale, structure.conditional),
            without_overlay=pds_without_overlay(scale, structure),
            matrices=structure.matrices.tolist() if view.has_matrix else None,
        )

    base = origin.forecast.term_structure(horizons)
    structures = [forecast.term_structure(horizons) for forecast in forecasts]
    notices += [notice for structure in (base, *structures) for notice in structure.notices]
    weights = weights_of(scenarios)
    return ScenarioAnswer(
        **dict(origin.header_for(horizons, [*file_notices, *notices])),
        grades=list(scale.grades),
        base=projection("base", base),
        scenarios=[
            projection(scenario.name, structure, scenario.weight)
            for scenario, structure in zip(scenarios, structures, strict=True)
        ],
        weighted=projection("weighted", TermStructure.mean_of(structures, weights)) if weights else None,
    )
