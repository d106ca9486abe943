"""Each obligor's grade, with that grade's PDs."""

from collections.abc import Sequence
from datetime import date
from typing import Annotated, Literal

from pydantic import Field

from app.core.complaints import described
from app.core.errors import Invalid, NotFound
from app.core.schema import Date, Label, Strict, absent
from app.forecasting.term_structure import TermStructure
from app.ratings.horizons import parse_horizons
from app.ratings.scales import WITHDRAWN, Scale
from app.service.common.paging import Page, PageQuery
from app.service.common.tables import Record
from app.service.forecasts.by_grade import MEASURES, PdQuery, nullable_rows
from app.service.forecasts.start import ForecastStart, Horizons
from app.service.ledger.uploads import require_events
from app.service.models.as_of import ModelAsOf
from app.store import obligors
from app.store.obligors import Selection, Standing
from app.store.postgres.database import Database

_STATUS = "(live|defaulted|withdrawn)"
_STATUSES = described(rf"^{_STATUS}(,{_STATUS}){{0,2}}$", "live, defaulted or withdrawn, or several with commas")
_LAST_CHANGE = {"grade_since", "previous_grade"}
_Rank = Annotated[int, Field(gt=-(2**31), lt=2**31)]


class ObligorsQuery(PdQuery, PageQuery):
    obligor: Label | None = None
    """Keep only this id. The list is empty if it has no rating by the date."""
    search: Label | None = None
    """Keep the ids that hold this text, in any case."""
    grade: Label | None = None
    """Keep the obligors in this grade."""
    status: Annotated[str, Field(pattern=_STATUSES)] | None = None
    """Keep those that are `live`, `defaulted` or `withdrawn`. `live,defaulted` leaves out only the withdrawn."""
    downgraded_since: Date | None = None
    """Keep those whose last change of grade was a downgrade or a default, on this day or later."""
    sort: Literal["id", "risk", "latest"] = "id"
    """`risk` puts the highest PD over the first horizon first, and `latest` the latest `grade_since`."""


class Obligor(Strict):
    """A withdrawn obligor has no PDs; one in default has a cumulative PD of 1."""

    obligor: str
    grade: str
    rating: str
    """As it was sent."""
    rated_on: date
    grade_since: date
    """The day on which it entered this grade. An affirmation moves only `rated_on`."""
    previous_grade: str | None
    """The grade that it then left, or null if it has had no other."""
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
        rows = self.stamped(
            [
                item.model_dump(exclude={*measures, *_LAST_CHANGE})
                | {
                    f"{name}_{horizon}": None if item.cumulative is None else getattr(item, name)[h]
                    for name in measures
                    for h, horizon in enumerate(self.horizons)
                }
                for item in self.items
            ]
        )
        # These come last, so that a spreadsheet which reads the other columns by their places keeps working.
        return [row | item.model_dump(include=_LAST_CHANGE) for row, item in zip(rows, self.items, strict=True)]


def page(database: Database, name: str, model_name: str, query: ObligorsQuery) -> ObligorsAnswer:
    with database.read() as connection:
        view = ModelAsOf.open(connection, name, model_name, query)
        origin, structure, header = _forecast(view, query)
        selection = Selection(
            obligor=query.obligor,
            search=query.search,
            grades=_chosen_grades(query, view.portfolio.scale),
            downgraded_since=query.downgraded_since,
            grade_order=_riskiest_first(structure) if query.sort == "risk" else None,
            latest_first=query.sort == "latest",
        )
        fetched = _standings(view, origin, selection, start=_page_start(query), limit=query.limit + 1)
    rows, cursor = query.cut(fetched, lambda row: row.obligor if query.sort == "id" else (row.rank, row.obligor))
    return ObligorsAnswer(**dict(header), items=_with_pds(rows, view.portfolio.scale, structure), next_cursor=cursor)


def get(database: Database, name: str, model_name: str, id: str, query: PdQuery) -> ObligorAnswer:
    with database.read() as connection:
        view = ModelAsOf.open(connection, name, model_name, query)
        origin, structure, header = _forecast(view, query)
        rows = _standings(view, origin, Selection(obligor=id), start=None, limit=1)
    if not rows:
        raise NotFound("unknown_obligor", f'obligor "{id}" has no rating by this date')
    (obligor,) = _with_pds(rows, view.portfolio.scale, structure)
    return ObligorAnswer(**dict(header), **dict(obligor))


def _forecast(view: ModelAsOf, query: PdQuery) -> tuple[ForecastStart, TermStructure, Horizons]:
    horizons = parse_horizons(query.horizons)
    require_events(view.portfolio)
    origin = ForecastStart.of(view, query.start)
    structure = origin.forecast.term_structure(horizons)
    return origin, structure, origin.header_for(horizons, structure.notices)


def _standings(
    view: ModelAsOf, origin: ForecastStart, selection: Selection, start: tuple[int, str] | None, limit: int
) -> list[Standing]:
    return obligors.page(
        view.connection, view.portfolio, origin.graded_on, view.rewound_to, selection, start=start, limit=limit
    )


def _page_start(query: ObligorsQuery) -> tuple[int, str] | None:
    if query.cursor is None:
        return None
    if query.sort == "id":
        return 0, query.first(str, "")
    return query.first(tuple[_Rank, str], (0, ""))


def _chosen_grades(query: ObligorsQuery, scale: Scale) -> list[int] | None:
    """Return the grades that both `status` and `grade` allow, or None if neither is given."""
    if query.status is None and query.grade is None:
        return None
    of_status = {"live": range(scale.default), "defaulted": [scale.default], "withdrawn": [WITHDRAWN]}
    statuses = query.status.split(",") if query.status else of_status
    allowed = [grade for status in statuses for grade in of_status[status]]
    if query.grade is None:
        return allowed
    if query.grade not in (*scale.grades, scale.label(WITHDRAWN)):
        advice = f"its grades are {', '.join(scale.grades)}. In a URL, write + as %2B"
        raise Invalid("invalid_request", f'grade: "{query.grade}" is not on this scale; {advice}')
    return [grade for grade in allowed if scale.label(grade) == query.grade]


def _riskiest_first(structure: TermStructure) -> list[int]:
    """Order the grades by their PDs over the first horizon, which need not rise along the scale."""
    pds = structure.cumulative[:, 0]
    grades = sorted(range(len(pds)), key=lambda grade: (pds[grade], grade), reverse=True)
    return [*grades, WITHDRAWN]


def _with_pds(rows: Sequence[Standing], scale: Scale, structure: TermStructure) -> list[Obligor]:
    cumulative = nullable_rows(structure.cumulative)
    marginal = nullable_rows(structure.marginal)
    conditional = nullable_rows(structure.conditional)
    without_overlay = structure.cumulative_without_overlay
    items = []
    for row in rows:
        is_rated = row.grade != WITHDRAWN
        obligor = Obligor(
            obligor=row.obligor,
            grade=scale.label(row.grade),
            rating=row.rating,
            rated_on=row.rated_on,
            grade_since=row.grade_since,
            previous_grade=None if row.previous_grade is None else scale.label(row.previous_grade),
            cumulative=cumulative[row.grade] if is_rated else None,
            marginal=marginal[row.grade] if is_rated else None,
            conditional=conditional[row.grade] if is_rated else None,
            without_overlay=without_overlay[row.grade].tolist() if is_rated and without_overlay is not None else None,
        )
        items.append(obligor)
    return items
