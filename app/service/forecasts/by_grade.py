"""Point-in-time matrices and PDs by grade."""

import math
from collections.abc import Sequence
from datetime import date
from typing import Any

from pydantic import Field

from app.core.errors import Conflict
from app.core.schema import Strict, absent
from app.forecasting.term_structure import TermStructure, term_structure
from app.ratings.horizons import Horizon, parse_horizons
from app.service.common.fields import Date
from app.service.common.tables import Record, Tabular, matrix_records
from app.service.forecasts.start import ForecastStart
from app.service.models.as_of import AsOfQuery, ModelAsOf, Provenance
from app.store.postgres.database import Database

MEASURES = ("cumulative", "marginal", "conditional")


class ForecastQuery(AsOfQuery):
    start: Date | None = None
    """A later reporting date. The state is predicted forward to it, and horizons count from it."""


class BandQuery(Strict):
    quantiles: str | None = Field(None, pattern=r"^0?\.[0-9]{1,6}(,0?\.[0-9]{1,6}){0,19}$")
    """Levels such as `0.05,0.95`, for bands over the paths of the hidden state."""

    @property
    def levels(self) -> list[float]:
        return [float(level) for level in self.quantiles.split(",")] if self.quantiles else []


class MatrixQuery(ForecastQuery, BandQuery):
    horizon: str = "1y"


class PdQuery(ForecastQuery):
    horizons: str = "1y"
    """Rising, such as `3m,1y,5y`."""


class GradesQuery(PdQuery, BandQuery):
    pass


class Forecast(Provenance):
    start: date

    def stamped(self, records: list[Record]) -> list[Record]:
        """Rows that still say where they came from once they are saved as a file."""
        stamp = self.model_dump(mode="json", include={"as_of", "version", "known_at", "stale"})
        stamp["warnings"] = " ".join(notice.code for notice in self.warnings)
        return [record | stamp for record in records]


class MatrixAnswer(Forecast, Tabular):
    horizon: str
    end: date
    grades: list[str]
    matrix: list[list[float]]
    quantiles: dict[str, list[list[float]]] | None = absent()
    """By level, each cell's own quantile."""

    def records(self) -> list[Record]:
        return matrix_records(self.grades, self.matrix)


class Horizons(Forecast):
    horizons: list[str]
    ends: list[date]


class PdAnswer(Horizons, Tabular):
    """Each measure has one value a horizon, for each live grade."""

    cumulative: dict[str, list[float]]
    marginal: dict[str, list[float]]
    """The rise from the horizon before."""
    conditional: dict[str, list[float | None]]
    """That rise over survival to the horizon before; null where nobody survives to it."""
    quantiles: dict[str, dict[str, list[float]]] | None = absent()
    """By level, of the cumulative PDs."""

    def records(self) -> list[Record]:
        return self.stamped(
            [
                {
                    "grade": grade,
                    "horizon": horizon,
                    "end": end,
                    **{name: getattr(self, name)[grade][h] for name in MEASURES},
                    **{f"quantile_{level}": pds[grade][h] for level, pds in (self.quantiles or {}).items()},
                }
                for grade in self.cumulative
                for h, (horizon, end) in enumerate(zip(self.horizons, self.ends, strict=True))
            ]
        )


def transition_matrix(database: Database, name: str, model_name: str, query: MatrixQuery) -> MatrixAnswer:
    horizon = Horizon.parse(query.horizon)
    with database.read() as connection:
        view = ModelAsOf.open(connection, name, model_name, query)
        if view.feed.history.defaults_only or not view.model.migrates:
            detail = "this model sees only defaults, which give no transition matrix; ask for default-probabilities"
            raise Conflict("no_transition_matrix", detail)
        found, header = forecast(view, query, [horizon], query.levels)
    del header["horizons"]
    if found.bands is not None:
        header["quantiles"] = {
            f"{level:g}": band[0].tolist() for level, band in zip(query.levels, found.bands, strict=True)
        }
    grades = list(view.portfolio.scale.grades)
    end = header.pop("ends")[0]
    return MatrixAnswer(**header, horizon=str(horizon), end=end, grades=grades, matrix=found.matrices[0].tolist())


def default_probabilities(database: Database, name: str, model_name: str, query: GradesQuery) -> PdAnswer:
    horizons = parse_horizons(query.horizons)
    with database.read() as connection:
        view = ModelAsOf.open(connection, name, model_name, query)
        found, header = forecast(view, query, horizons, query.levels)
    live = view.portfolio.scale.live
    if found.bands is not None:
        pds = zip(query.levels, found.bands[:, :, :-1, -1].transpose(0, 2, 1).tolist(), strict=True)
        header["quantiles"] = {f"{level:g}": dict(zip(live, rows, strict=True)) for level, rows in pds}
    return PdAnswer(
        **header, **{name: dict(zip(live, rows, strict=False)) for name, rows in measures_of(found).items()}
    )


def forecast(
    view: ModelAsOf, query: ForecastQuery, horizons: Sequence[Horizon], levels: Sequence[float] = ()
) -> tuple[TermStructure, dict[str, Any]]:
    origin = ForecastStart.of(view, query.start)
    found = term_structure(origin.future, horizons, levels)
    return found, origin.header(found.notices) | origin.dates(horizons)


def measures_of(found: TermStructure) -> dict[str, Any]:
    return {
        name: [[None if math.isnan(value) else value for value in row] for row in getattr(found, name).tolist()]
        for name in MEASURES
    }
