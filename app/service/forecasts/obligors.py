"""Each obligor's grade, with that grade's PDs."""

from datetime import date
from typing import Any, cast

from app.core.errors import NotFound
from app.core.schema import Label, Strict
from app.ratings.horizons import parse_horizons
from app.ratings.periods import to_date
from app.ratings.scales import WITHDRAWN
from app.service.common.paging import Page, PageQuery
from app.service.common.tables import Record
from app.service.forecasts.by_grade import MEASURES, Horizons, PdQuery, forecast, measures_of
from app.service.ledger.uploads import require_events
from app.service.models.as_of import ModelAsOf
from app.store import ledger
from app.store.postgres.database import Database


class ObligorsQuery(PdQuery, PageQuery):
    search: Label | None = None
    """Keep the ids that hold this text, in any case."""


class Obligor(Strict):
    """A withdrawn obligor has no PDs; one in default has a cumulative PD of 1."""

    obligor: str
    grade: str
    rating: str
    """As it was sent."""
    rated_on: date
    cumulative: list[float] | None
    marginal: list[float] | None
    conditional: list[float | None] | None


class ObligorAnswer(Obligor, Horizons):
    pass


class ObligorsAnswer(Page[Obligor], Horizons):
    def records(self) -> list[Record]:
        return self.stamped(
            [
                item.model_dump(exclude=set(MEASURES))
                | {
                    f"{name}_{horizon}": None if item.cumulative is None else getattr(item, name)[h]
                    for name in MEASURES
                    for h, horizon in enumerate(self.horizons)
                }
                for item in self.items
            ]
        )


def page(database: Database, name: str, model_name: str, query: ObligorsQuery) -> ObligorsAnswer:
    found, header = _obligors(database, name, model_name, query, query.first(str, ""), query.limit + 1, query.search)
    items, cursor = query.cut(found, lambda item: item.obligor)
    return ObligorsAnswer(**header, items=list(items), next_cursor=cursor)


def get(database: Database, name: str, model_name: str, id: str, query: PdQuery) -> ObligorAnswer:
    found, header = _obligors(database, name, model_name, query, id, 1)
    if not found or found[0].obligor != id:
        raise NotFound("unknown_obligor", f'obligor "{id}" has no rating by this date')
    return ObligorAnswer(**header, **dict(found[0]))


def _obligors(
    database: Database, name: str, model_name: str, query: PdQuery, first: str, limit: int, search: str | None = None
) -> tuple[list[Obligor], dict[str, Any]]:
    horizons = parse_horizons(query.horizons)
    with database.read() as connection:
        view = ModelAsOf.open(connection, name, model_name, query)
        require_events(view.portfolio)
        found, header = forecast(view, query, horizons)
        rows = ledger.latest_ratings(
            connection, view.portfolio, to_date(cast(int, view.feed.rated_day)), view.rewound_to, first, limit, search
        )
    measures = measures_of(found)
    return [
        Obligor(
            obligor=row.obligor,
            grade=view.portfolio.scale.label(row.grade),
            rating=row.rating,
            rated_on=row.day,
            **{name: None if row.grade == WITHDRAWN else values[row.grade] for name, values in measures.items()},
        )
        for row in rows
    ], header
