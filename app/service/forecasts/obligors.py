"""Each obligor's grade, with that grade's PDs."""

from datetime import date

from app.core.errors import NotFound
from app.core.schema import Label, Strict, absent
from app.ratings.horizons import parse_horizons
from app.ratings.scales import WITHDRAWN
from app.service.common.paging import Page, PageQuery
from app.service.common.tables import Record
from app.service.forecasts.by_grade import MEASURES, PdQuery, nullable_rows
from app.service.forecasts.start import ForecastStart, Horizons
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
    without_overlay: list[float] | None = absent()
    """The cumulative PDs without the `overlay`."""


class ObligorAnswer(Obligor, Horizons):
    pass


class ObligorsAnswer(Page[Obligor], Horizons):
    def records(self) -> list[Record]:
        measures = (*MEASURES, "without_overlay") if self.overlay else MEASURES
        return self.stamped(
            [
                item.model_dump(exclude=set(measures))
                | {
                    f"{name}_{horizon}": None if item.cumulative is None else getattr(item, name)[h]
                    for name in measures
                    for h, horizon in enumerate(self.horizons)
                }
                for item in self.items
            ]
        )


def page(database: Database, name: str, model_name: str, query: ObligorsQuery) -> ObligorsAnswer:
    header, obligors = _read_obligors(
        database, name, model_name, query, first=query.first(str, ""), limit=query.limit + 1, search=query.search
    )
    items, cursor = query.cut(obligors, lambda item: item.obligor)
    return ObligorsAnswer(**dict(header), items=list(items), next_cursor=cursor)


def get(database: Database, name: str, model_name: str, id: str, query: PdQuery) -> ObligorAnswer:
    header, obligors = _read_obligors(database, name, model_name, query, first=id, limit=1)
    if not obligors or obligors[0].obligor != id:
        raise NotFound("unknown_obligor", f'obligor "{id}" has no rating by this date')
    return ObligorAnswer(**dict(header), **dict(obligors[0]))


def _read_obligors(
    database: Database, name: str, model_name: str, query: PdQuery, *, first: str, limit: int, search: str | None = None
) -> tuple[Horizons, list[Obligor]]:
    horizons = parse_horizons(query.horizons)
    with database.read() as connection:
        view = ModelAsOf.open(connection, name, model_name, query)
        require_events(view.portfolio)
        origin = ForecastStart.of(view, query.start)
        ratings = ledger.latest_ratings(
            connection,
            view.portfolio,
            origin.graded_on,
            known_at=view.rewound_to,
            start=first,
            limit=limit,
            search=search,
        )
    structure = origin.forecast.term_structure(horizons)
    cumulative = nullable_rows(structure.cumulative)
    marginal = nullable_rows(structure.marginal)
    conditional = nullable_rows(structure.conditional)
    without_overlay = structure.cumulative_without_overlay
    obligors = []
    for rating in ratings:
        is_rated = rating.grade != WITHDRAWN
        obligor = Obligor(
            obligor=rating.obligor,
            grade=view.portfolio.scale.label(rating.grade),
            rating=rating.rating,
            rated_on=rating.day,
            cumulative=cumulative[rating.grade] if is_rated else None,
            marginal=marginal[rating.grade] if is_rated else None,
            conditional=conditional[rating.grade] if is_rated else None,
            without_overlay=without_overlay[rating.grade].tolist()
            if is_rated and without_overlay is not None
            else None,
        )
        obligors.append(obligor)
    return origin.header_for(horizons, structure.notices), obligors
