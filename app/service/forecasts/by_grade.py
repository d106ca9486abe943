"""Point-in-time matrices and PDs by grade."""

import math
from collections.abc import Callable
from datetime import date
from typing import Any

from pydantic import Field

from app.core.arrays import Floats
from app.core.complaints import described
from app.core.errors import Conflict
from app.core.schema import Strict, absent
from app.forecasting.term_structure import TermStructure
from app.ratings.horizons import Horizon, parse_horizons
from app.ratings.scales import Scale
from app.service.common.tables import Record, Tabular, matrix_records
from app.service.forecasts.start import Forecast, ForecastQuery, ForecastStart, Horizons
from app.service.forecasts.uncertainty import PrudentBounds, band_notices, intervals_of, prudent_bounds
from app.service.models.as_of import ModelAsOf
from app.store.postgres.database import Database

_LEVELS_PATTERN = described(
    r"^0?\.[0-9]{1,6}(,0?\.[0-9]{1,6}){0,19}$",
    "up to 20 levels between 0 and 1 with commas between them, such as 0.05,0.95",
)
MEASURES = ("cumulative", "marginal", "conditional")


class BandQuery(Strict):
    quantiles: str | None = Field(None, pattern=_LEVELS_PATTERN)
    """Levels such as `0.05,0.95`, for bands over the paths of the hidden state."""
    intervals: str | None = Field(None, pattern=_LEVELS_PATTERN)
    """Levels such as `0.05,0.95`, for the uncertainty of the parameters. The version needs `parameter_draws`."""


class MatrixQuery(ForecastQuery, BandQuery):
    horizon: str = "1y"


class PdQuery(ForecastQuery):
    horizons: str = "1y"
    """Rising, such as `3m,1y,5y`."""


class GradesQuery(PdQuery, BandQuery):
    pass


class MatrixAnswer(Forecast, Tabular):
    horizon: str
    end: date
    grades: list[str]
    matrix: list[list[float]]
    quantiles: dict[str, list[list[float]]] | None = absent()
    """By level, each cell's own quantile."""
    intervals: dict[str, list[list[float]]] | None = absent()
    """By level, each cell's own quantile over the draws of the parameters."""

    def records(self) -> list[Record]:
        return matrix_records(self.grades, self.matrix)


class PdAnswer(Horizons, Tabular):
    """Each measure has one value a horizon, for each live grade."""

    cumulative: dict[str, list[float]]
    marginal: dict[str, list[float]]
    """The rise from the horizon before."""
    conditional: dict[str, list[float | None]]
    """That rise over survival to the horizon before; null where nobody survives to it."""
    quantiles: dict[str, dict[str, list[float]]] | None = absent()
    """By level, of the cumulative PDs."""
    without_overlay: dict[str, list[float]] | None = absent()
    """The cumulative PDs without the `overlay`."""
    intervals: dict[str, dict[str, list[float]]] | None = absent()
    """By level, the quantiles of the cumulative PDs over the draws of the parameters."""
    prudent_bounds: PrudentBounds | None = absent()

    def records(self) -> list[Record]:
        records = self.stamped(
            [
                {
                    "grade": grade,
                    "horizon": horizon,
                    "end": end,
                    **{name: getattr(self, name)[grade][h] for name in MEASURES},
                    **{f"quantile_{level}": pds[grade][h] for level, pds in (self.quantiles or {}).items()},
                    **({"without_overlay": self.without_overlay[grade][h]} if self.without_overlay else {}),
                    **{f"interval_{level}": pds[grade][h] for level, pds in (self.intervals or {}).items()},
                }
                for grade in self.cumulative
                for h, (horizon, end) in enumerate(zip(self.horizons, self.ends, strict=True))
            ]
        )
        if self.prudent_bounds is None:
            return records
        return [record | {"prudent_one_year": self.prudent_bounds.one_year.get(record["grade"])} for record in records]


def transition_matrix(database: Database, name: str, model_name: str, query: MatrixQuery) -> MatrixAnswer:
    horizon = Horizon.parse(query.horizon)
    with database.read() as connection:
        view = ModelAsOf.open(connection, name, model_name, query)
        if not view.has_matrix:
            detail = "this model sees only defaults, which give no transition matrix; ask for default-probabilities"
            raise Conflict("no_transition_matrix", detail)
        origin = ForecastStart.of(view, query.start)
        intervals, notices = intervals_of(view, query.start, [horizon], _levels(query.intervals), pds_only=False)
    structure = origin.forecast.term_structure([horizon], _levels(query.quantiles))
    notices += band_notices(view.model, structure)
    return MatrixAnswer(
        **dict(origin.header([*structure.notices, *notices])),
        horizon=str(horizon),
        end=horizon.shift(origin.start),
        grades=list(view.portfolio.scale.grades),
        matrix=structure.matrices[0].tolist(),
        quantiles=_by_level(query.quantiles, structure.bands, lambda band: band[0].tolist()),
        intervals=_by_level(query.intervals, intervals, lambda bounds: bounds[0].tolist()),
    )


def default_probabilities(database: Database, name: str, model_name: str, query: GradesQuery) -> PdAnswer:
    horizons = parse_horizons(query.horizons)
    with database.read() as connection:
        view = ModelAsOf.open(connection, name, model_name, query)
        origin = ForecastStart.of(view, query.start)
        intervals, notices = intervals_of(view, query.start, horizons, _levels(query.intervals), pds_only=True)
    scale = view.portfolio.scale
    structure = origin.forecast.term_structure(horizons, _levels(query.quantiles))
    notices += band_notices(view.model, structure)
    return PdAnswer(
        **dict(origin.header_for(horizons, [*structure.notices, *notices])),
        cumulative=by_live_grade(scale, structure.cumulative),
        marginal=by_live_grade(scale, structure.marginal),
        conditional=by_live_grade(scale, structure.conditional),
        quantiles=_by_level(query.quantiles, structure.bands, lambda band: by_live_grade(scale, band[:, :, -1].T)),
        without_overlay=pds_without_overlay(scale, structure),
        intervals=_by_level(query.intervals, intervals, lambda bounds: by_live_grade(scale, bounds.T)),
        prudent_bounds=prudent_bounds(view.model),
    )


def pds_without_overlay(scale: Scale, structure: TermStructure) -> dict[str, list[float]] | None:
    pds = structure.cumulative_without_overlay
    return None if pds is None else by_live_grade(scale, pds)


def by_live_grade(scale: Scale, measure: Floats) -> dict[str, list[Any]]:
    """Key a measure [R, H] by the live grades."""
    return dict(zip(scale.live, nullable_rows(measure[:-1]), strict=True))


def nullable_rows(measure: Floats) -> list[list[Any]]:
    """Return a measure's rows as lists, with None where it is not defined."""
    return [[None if math.isnan(value) else value for value in row] for row in measure.tolist()]


def _levels(asked: str | None) -> list[float]:
    return [float(level) for level in asked.split(",")] if asked else []


def _by_level(asked: str | None, bounds: Floats | None, written: Callable[[Floats], Any]) -> dict[str, Any] | None:
    """Key `bounds` [levels, ...] by the levels that were `asked` for, each `written` as its answer wants it."""
    if bounds is None:
        return None
    return {f"{level:g}": written(bound) for level, bound in zip(_levels(asked), bounds, strict=True)}
