"""What a file holds and how it would be read, before there is a portfolio or a series for it."""

from datetime import date
from typing import Annotated, Any, Literal, cast

from pydantic import Field

from app.core.callers import caller
from app.core.errors import Conflict, Fault, Invalid, Notice
from app.core.schema import Id, Label, Strict, absent, parse
from app.intake.histories.priors import require_known_priors
from app.intake.options import Reading
from app.intake.readers.counts import CountOptions
from app.intake.readers.events import EventOptions
from app.intake.readers.recognising import FileKind, recognise
from app.intake.readers.sniffing import Ratings, read_ratings
from app.ratings.new_scales import new_scale
from app.ratings.periods import Period, to_date
from app.ratings.scales import BUILT_IN, Scale, scale_of
from app.service.common.clock import today
from app.service.ledger import other_previews, portfolios
from app.service.ledger.other_previews import SeriesPreview
from app.service.ledger.portfolios import NewPortfolio, OwnScale
from app.store.postgres.database import Database

_LOAD_MODEL = "send it to POST /v1/portfolios/{portfolio}/models/{model}/versions, or use `creditcycle load-model`"
_PUBLISHED = {
    "matrix": "the file looks like a published transition matrix: it has shares, and no numbers of obligors. "
    f"To make a model of it, {_LOAD_MODEL}. To load it as counts, add a column `obligors`",
    "default_rates": "the file looks like a table of default rates by grade, without numbers of obligors. "
    f"To make a model of it, {_LOAD_MODEL}. If it holds other figures by date, such as spreads, read it as series",
}


class PreviewQuery(EventOptions, CountOptions):  # type: ignore[misc]
    kind: Literal["any", "ratings", "counts", "series", "scenarios", "tape"] | None = None
    """What to read the file as. `any` recognises that. By default it is read as ratings or counts."""
    portfolio: Id | None = None
    """Read it on the scale of this portfolio."""
    scale: Annotated[str, Field(max_length=20_000)] = "letter"
    """Or else on this: `letter`, `notched`, or grades with commas between them, default last."""
    period: Label | None = None
    """For counts that do not show it: a length such as `month`, or the table's own period, such as `2008`."""
    time: Label | None = None
    """For series and scenarios: the column of dates, if its name is unusual."""
    value: Label | None = None
    """For a single series: the column of values."""


class Refusal(Strict):
    code: str
    detail: str
    errors: list[Fault]


class Preview(Strict):
    kind: FileKind | None = None
    """What the file was read as, or null if that could not be told."""
    problem: Refusal | None = None
    """Why an upload would be refused. The fields below are then empty."""
    scale: Literal["letter", "notched"] | OwnScale | None = None
    period: Period | None = None
    """These two are what a portfolio for the file needs."""
    holds: Literal["events", "transitions", "defaults"] | None = None
    added: int = 0
    unchanged: int = 0
    skipped: int = 0
    """As for an empty portfolio."""
    first_date: date | None = None
    last_date: date | None = None
    reading: Reading | None = None
    warnings: list[Notice] = Field(default=[])
    errors: list[Fault] = Field(default=[])
    has_notches: bool = False
    """Its ratings have notches, such as BBB+ or Ba1, which the scale `notched` keeps and `letter` folds."""
    series: list[SeriesPreview] | None = absent()
    """With the layout `wide` they go to `POST /v1/series`. Otherwise there is one, which is sent as ticks."""
    scenarios: list[str] | None = absent()
    """Their names."""


def preview(database: Database, data: bytes, query: PreviewQuery) -> Preview:
    """Read a file as an upload would, and store nothing. A refusal is part of the answer, and is not raised."""
    options = query.model_dump(exclude_defaults=True, exclude={"kind", "portfolio", "scale"})
    kind: FileKind | None = None if query.kind == "any" else query.kind
    try:
        portfolio = _target_portfolio(database, query)
        definition = portfolio.model_dump()["scale"]
        scale = scale_of(definition) if query.portfolio else new_scale(definition)
        if query.kind == "any":
            kind = recognise(data, options, scale, today())
        match kind:
            case "matrix" | "default_rates":
                raise Invalid("published_table", _PUBLISHED[kind])
            case "series":
                return Preview(kind=kind, **vars(other_previews.of_series(data, options)))
            case "scenarios":
                return Preview(kind=kind, **vars(other_previews.of_scenarios(data, options)))
            case "tape":
                return Preview(kind=kind, **vars(other_previews.of_tape(data, options, scale)))
            case _:
                return _of_ratings(data, options, query, portfolio, scale)
    except (Invalid, Conflict) as problem:
        return Preview(kind=kind, problem=Refusal(code=problem.code, detail=problem.detail, errors=problem.faults))


def _of_ratings(
    data: bytes, options: dict[str, Any], query: PreviewQuery, portfolio: NewPortfolio, scale: Scale
) -> Preview:
    period = None
    if query.period in tuple(Period):  # Otherwise it labels the table's period, and is for the reader.
        period = Period(options.pop("period"))
    period = portfolio.period or period
    ratings = read_ratings(data, options, scale, period=period, today=today(), must_be_counts=query.kind == "counts")
    if query.kind == "ratings" and ratings.period:
        raise Invalid("invalid_request", "kind: the file holds counts by period, and no rows of single obligors")
    if not query.portfolio:  # Its earlier events may date the prior ratings.
        require_known_priors(ratings.rows, stored=None)
    if period or query.portfolio:
        _require_kind(ratings, expected="counts" if period else "events")

    rows = ratings.rows
    added = rows.frame.height
    if ratings.defaults_only:
        added //= 2  # Each row of the file became two cells: the defaults and the survivors.
    first_date, last_date = _dates(ratings)
    return Preview(
        kind="counts" if ratings.period else "ratings",
        has_notches=_has_notches(rows.reading),
        scale=portfolio.scale,
        period=ratings.period,
        holds=_holds(ratings),
        added=added,
        unchanged=rows.repeated,
        skipped=rows.skipped,
        first_date=first_date,
        last_date=last_date,
        reading=rows.reading,
        warnings=rows.notices,
        errors=rows.faults,
    )


def _target_portfolio(database: Database, query: PreviewQuery) -> NewPortfolio:
    """Return the portfolio that the query names, or else the definition of one on the query's scale."""
    if query.portfolio:
        caller.get().require("read", query.portfolio)
        return portfolios.get(database, query.portfolio)
    scale: str | dict[str, list[str]] = query.scale
    if "," in query.scale:
        scale = {"grades": [grade.strip() for grade in query.scale.split(",")]}
    return parse(NewPortfolio, {"id": "new", "scale": scale}, "")


def _require_kind(ratings: Ratings, expected: Literal["events", "counts"]) -> None:
    actual = "counts" if ratings.period else "events"
    if actual != expected:
        raise Conflict(f"holds_{expected}", f"the file holds {actual}, and the portfolio or `period` is for {expected}")


def _has_notches(reading: Reading) -> bool:
    notched = BUILT_IN["notched"]
    grades = [notched.read(rating) for rating in reading.grades]
    if None in grades:
        return False
    return any(notched.label(cast(int, grade)).endswith(("+", "-")) for grade in grades)


def _holds(ratings: Ratings) -> Literal["events", "transitions", "defaults"]:
    if ratings.period is None:
        return "events"
    return "defaults" if ratings.defaults_only else "transitions"


def _dates(ratings: Ratings) -> tuple[date | None, date | None]:
    """Return the first and the last date that the ratings cover."""
    frame = ratings.rows.frame
    if frame.is_empty():
        return None, None
    period = ratings.period or Period.DAY
    numbers = frame["number" if ratings.period else "day"]
    first_day = period.first_day(cast(int, numbers.min()))
    last_day = period.last_day(cast(int, numbers.max()))
    return to_date(first_day), to_date(last_day)
