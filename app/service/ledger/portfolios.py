"""Create, describe and delete portfolios."""

from datetime import date
from typing import Literal

from pydantic import Field

from app.core.callers import caller
from app.core.errors import Invalid
from app.core.limits import require_within
from app.core.schema import Id, Label, Strict
from app.ratings.new_scales import new_scale
from app.ratings.periods import Period
from app.service.common.fields import Moment
from app.service.common.idempotency import IdempotentRequest
from app.service.common.paging import Page, PageQuery
from app.service.common.preconditions import require_preconditions
from app.store import checkpoints, derived, jobs, models, portfolios, schedules
from app.store.portfolios import Portfolio
from app.store.postgres.database import Database, wait_for_lock


class OwnScale(Strict):
    grades: list[Label]
    """Best first, default last."""
    aliases: dict[Label, Label] = Field(default={}, max_length=1000)
    """Other spellings, each with the grade that it means, or NR."""


class NewPortfolio(Strict):
    id: Id
    scale: Literal["letter", "notched"] | OwnScale
    period: Period | None = None
    """Set for a portfolio that sends counts: the length of one row's period."""
    description: Label | None = None


class PortfolioAnswer(NewPortfolio):
    grades: list[str]
    holds: Literal["events", "transitions", "defaults"] | None
    """Null for a portfolio of counts that has none yet."""
    first_date: date | None
    through: date | None
    """The day up to which ratings are complete."""
    obligors: int
    """Ever rated; for a portfolio of counts, those at the start of the last period."""
    created_at: Moment
    known_at: Moment
    """When the last batch arrived."""


def create(database: Database, new: NewPortfolio, key: str | None = None) -> PortfolioAnswer:
    caller.get().require("write", new.id)
    require_addressable(new.id)
    if isinstance(new.scale, OwnScale):
        require_within("max_grades", len(new.scale.grades), "the scale has more than {} grades")
    definition = new.scale if isinstance(new.scale, str) else new.scale.model_dump()
    new_scale(definition)
    idempotent = IdempotentRequest.of(key, "portfolio", new)
    scope = f"portfolios of {caller.get().name}"
    with database.write() as connection:
        wait_for_lock(connection, scope)
        earlier = idempotent.earlier_answer(connection, scope, PortfolioAnswer)
        # Once its portfolio is deleted, the first answer would be untrue.
        if earlier and portfolios.page(connection, start="", limit=1, names=[new.id]):
            return earlier
        created = _answer(portfolios.create(connection, new.id, definition, new.period, new.description))
        require_preconditions(f'portfolio "{new.id}"', lambda: None)
        if earlier is None:
            idempotent.remember(connection, scope, created)
        return created


def get(database: Database, name: str) -> PortfolioAnswer:
    with database.read() as connection:
        return _answer(portfolios.get(connection, name))


def page(database: Database, query: PageQuery) -> Page[PortfolioAnswer]:
    """Return a page of the portfolios that the caller may see."""
    with database.read() as connection:
        start = query.first(str, "")
        fetched = portfolios.page(connection, start, limit=query.limit + 1, names=caller.get().portfolios)
    rows, cursor = query.cut(fetched, lambda portfolio: portfolio.name)
    return Page[PortfolioAnswer](items=[_answer(portfolio) for portfolio in rows], next_cursor=cursor)


def delete(database: Database, name: str) -> None:
    """Delete a portfolio and free its id. Its ledger and model versions stay in the database, as the audit trail."""
    with database.write() as connection:
        portfolio = portfolios.lock(connection, name)
        require_portfolio_unchanged(portfolio)
        schedules.remove(connection, portfolio)
        jobs.cancel_all(connection, portfolio)
        for version in models.active_versions(connection, portfolio):
            checkpoints.forget(connection, version)
        derived.clear(connection, portfolio)
        portfolios.mark_deleted(connection, portfolio)


def require_portfolio_unchanged(portfolio: Portfolio) -> None:
    """Check a write's preconditions against a locked portfolio."""
    require_preconditions(f'portfolio "{portfolio.name}"', lambda: _answer(portfolio))


def require_addressable(id: str) -> None:
    """Refuse an id that cannot be part of a URL's path."""
    if id in (".", ".."):
        raise Invalid("invalid_request", f'"{id}" cannot be an id, because HTTP clients remove it from a path')


def _answer(portfolio: Portfolio) -> PortfolioAnswer:
    return PortfolioAnswer.model_validate(
        {
            "id": portfolio.name,
            "scale": portfolio.definition,
            "period": portfolio.period,
            "description": portfolio.description,
            "grades": portfolio.scale.grades,
            "holds": portfolio.layout if portfolio.period else "events",
            "first_date": portfolio.first_day,
            "through": portfolio.through,
            "obligors": portfolio.obligors,
            "created_at": portfolio.created_at,
            "known_at": portfolio.known_at,
        }
    )
