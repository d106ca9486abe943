"""How a file of ratings would be read, before there is a portfolio for it."""

from datetime import date
from typing import Annotated, Literal, cast

from pydantic import Field

from app.core.callers import caller
from app.core.errors import Conflict, Fault, Invalid, Notice
from app.core.schema import Id, Label, Strict, parse
from app.intake.options import Reading
from app.intake.readers.counts import CountOptions
from app.intake.readers.events import EventOptions
from app.intake.readers.sniffing import read_ratings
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
    options = query.model_dump(exclude_defaults=True, exclude={"portfolio", "scale"})
    length = Period(options.pop("period")) if query.period in tuple(Period) else None
    try:
        if query.portfolio:
            caller.get().require("read", query.portfolio)
            wanted: NewPortfolio = portfolios.get(database, query.portfolio)
        else:
            own = {"grades": [grade.strip() for grade in query.scale.split(",")]}
            wanted = parse(NewPortfolio, {"id": "new", "scale": own if "," in query.scale else query.scale}, "")
        length = wanted.period or length
        found = read_ratings(data, options, scale_of(wanted.model_dump()["scale"]), length, today())
        if bool(found.period) != bool(length) and (length or query.portfolio):
            held = ("counts", "events") if found.period else ("events", "counts")
            raise Conflict(
                f"holds_{held[1]}", f"the file holds {held[0]}, and the portfolio or `period` is for {held[1]}"
            )
    except (Invalid, Conflict) as problem:
        return Preview(problem=Refusal(code=problem.code, detail=problem.detail, errors=problem.faults))
    rows, period, dates = found.rows, found.period, {}
    if rows.frame.height:
        column = rows.frame["number" if period else "day"]
        first, last, unit = cast(int, column.min()), cast(int, column.max()), period or Period.DAY
        dates = {"first_date": to_date(unit.first_day(first)), "last_date": to_date(unit.last_day(last))}
    return Preview.model_validate(
        {
            "scale": wanted.scale,
            "period": period,
            "reading": rows.reading,
            "warnings": rows.notices,
            "errors": rows.faults,
        }
        | {"holds": "events" if period is None else "defaults" if found.defaults_only else "transitions"}
        | {"added": rows.frame.height // (1 + found.defaults_only), "unchanged": rows.repeated, "skipped": rows.skipped}
        | dates
    )
