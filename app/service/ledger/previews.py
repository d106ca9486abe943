"""How a file of ratings would be read, before there is a portfolio for it."""

from datetime import date
from typing import Annotated, Literal, cast

from pydantic import Field

from app.core.callers import caller
from app.core.errors import Conflict, Fault, Invalid, Notice
from app.core.schema import Id, Label, Strict, parse
from app.intake.histories.priors import require_known_priors
from app.intake.options import Reading
from app.intake.readers.counts import CountOptions
from app.intake.readers.events import EventOptions
from app.intake.readers.sniffing import Ratings, read_ratings
from app.ratings.new_scales import new_scale
from app.ratings.periods import Period, to_date
from app.ratings.scales import scale_of
from app.service.common.clock import today
from app.service.ledger import portfolios
from app.service.ledger.portfolios import NewPortfolio, OwnScale
from app.store.postgres.database import Database


class PreviewQuery(EventOptions, CountOptions):  # type: ignore[misc]
    portfolio: Id | None = None
    """Read it on the scale of this portfolio."""
    scale: Annotated[str, Field(max_length=20_000)] = "letter"
    """Or else on this: `letter`, `notched`, or grades with commas between them, default last."""
    period: Label | None = None
    """For counts that do not show it: a length such as `month`, or the table's own period, such as `2008`."""


class Refusal(Strict):
    code: str
    detail: str
    errors: list[Fault]


class Preview(Strict):
    problem: Refusal | None = None
    """Why an upload would be refused. The other fields are then empty."""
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


def preview(database: Database, data: bytes, query: PreviewQuery) -> Preview:
    """Read a file as an upload would, and store nothing. A refusal is part of the answer, and is not raised."""
    options = query.model_dump(exclude_defaults=True, exclude={"portfolio", "scale"})
    period = None
    if query.period in tuple(Period):  # Otherwise it labels the table's period, and is for the reader.
        period = Period(options.pop("period"))
    try:
        portfolio = _target_portfolio(database, query)
        period = portfolio.period or period
        definition = portfolio.model_dump()["scale"]
        scale = scale_of(definition) if query.portfolio else new_scale(definition)
        ratings = read_ratings(data, options, scale, period=period, today=today())
        if not query.portfolio:  # Its earlier events may date the prior ratings.
            require_known_priors(ratings.rows, stored=None)
        if period or query.portfolio:
            _require_kind(ratings, expected="counts" if period else "events")
    except (Invalid, Conflict) as problem:
        return Preview(problem=Refusal(code=problem.code, detail=problem.detail, errors=problem.faults))

    rows = ratings.rows
    added = rows.frame.height
    if ratings.defaults_only:
        added //= 2  # Each row of the file became two cells: the defaults and the survivors.
    first_date, last_date = _dates(ratings)
    return Preview(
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
