"""Read the audit trail."""

from collections.abc import Sequence

from app.core.callers import caller
from app.core.schema import Id, Json, Label, Strict
from app.service.common.fields import Moment
from app.service.common.paging import Page, PageQuery
from app.service.ledger.listing import BatchId
from app.store import audit, portfolios
from app.store.postgres.database import Database

_NEWEST = 2**63 - 1


class AuditQuery(PageQuery):
    actor: Label | None = None
    action: Label | None = None


class WholeAuditQuery(AuditQuery):
    portfolio: Id | None = None
    """Deleted portfolios of this id are included."""


class AuditEntry(Strict):
    id: int
    at: Moment
    actor: str
    """A key's name, or (local), (environment) or (schedule)."""
    action: str
    portfolio: str | None
    details: Json
    request_id: str | None


def of_portfolio(database: Database, name: str, query: AuditQuery) -> Page[AuditEntry]:
    """Return a page of one portfolio's entries, newest first."""
    with database.read() as connection:
        portfolio = portfolios.get(connection, name)
        entries = audit.page(
            connection,
            last=query.first(BatchId, _NEWEST),
            limit=query.limit + 1,
            portfolio_id=portfolio.id,
            actor=query.actor,
            action=query.action,
        )
    return _page(query, entries)


def of_all(database: Database, query: WholeAuditQuery) -> Page[AuditEntry]:
    """Return a page of all the entries that the caller may see, newest first."""
    caller.get().require("admin", query.portfolio)
    names = [query.portfolio] if query.portfolio else caller.get().portfolios
    with database.read() as connection:
        entries = audit.page(
            connection,
            last=query.first(BatchId, _NEWEST),
            limit=query.limit + 1,
            names=names,
            actor=query.actor,
            action=query.action,
        )
    return _page(query, entries)


def _page(query: PageQuery, entries: Sequence[audit.Entry]) -> Page[AuditEntry]:
    rows, cursor = query.cut(entries, lambda row: row.id)
    return Page[AuditEntry](
        items=[AuditEntry.model_validate(row, from_attributes=True) for row in rows], next_cursor=cursor
    )
