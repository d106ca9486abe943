"""What every write to a portfolio's ledger does: lock, record a batch, derive, refilter, answer."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, field
from datetime import date, timedelta
from typing import Any, Literal

import sqlalchemy as sa

from app.core.callers import caller
from app.core.errors import Fault, Notice
from app.core.schema import Strict
from app.intake.options import Reading, Rows
from app.ratings.periods import to_day
from app.service.common.fields import Moment
from app.service.common.idempotency import IdempotentRequest
from app.service.ledger.portfolios import require_portfolio_unchanged
from app.service.models.refiltering import refilter_all
from app.store import audit, ledger, portfolios
from app.store.portfolios import Portfolio
from app.store.postgres.database import Database

Kind = Literal["events", "counts", "ticks", "retraction", "undo", "through"]


class RowTally(Strict):
    """What became of the rows."""

    added: int = 0
    unchanged: int = 0
    corrected: int = 0
    skipped: int = 0


class BatchAnswer(RowTally):
    batch: int | None
    """Null for a dry run."""
    through: date | None
    known_at: Moment | None
    warnings: list[Notice]
    errors: list[Fault]
    """The first of the rows that `invalid=skip` left out."""
    reading: Reading | None


@dataclass(kw_only=True)
class PendingBatch(ABC):
    """A batch that is being written, to a portfolio or to a series."""

    connection: sa.Connection
    request: IdempotentRequest
    id: int | None = None
    tally: RowTally = field(default_factory=RowTally)
    changed_day: int | None = None
    """The first day whose data the batch changed."""
    notices: list[Notice] = field(default_factory=list)
    faults: list[Fault] = field(default_factory=list)
    reading: Reading | None = None

    @abstractmethod
    def owner(self) -> dict[str, Any]:
        """Return the batch's `created_at`, and the id of its portfolio or series."""

    def report_rows(self, rows: Rows, *, added: int, unchanged: int, corrected: int) -> None:
        """Keep for the answer how an upload was read, and what became of its rows."""
        self.tally = RowTally(
            added=added, unchanged=unchanged + rows.repeated, corrected=corrected, skipped=rows.skipped
        )
        self.notices = list(rows.notices)
        self.faults = rows.faults
        self.reading = rows.reading

    def record(self, kind: Kind, **details: Any) -> int:
        """Add the batch to the ledger and to the audit trail. Return its id."""
        owner = self.owner()
        self.id = ledger.add_batch(
            self.connection,
            kind=kind,
            tally=self.tally.model_dump(),
            idempotency_key=self.request.key,
            content_hash=self.request.content_hash,
            sent_by=caller.get().name,
            **owner,
            **details,
        )
        audit_details = {
            name: str(value) if isinstance(value, date) else value for name, value in details.items() if value
        }
        audit.record(
            self.connection,
            f"batch.{kind}",
            portfolio_id=owner.get("portfolio_id"),
            at=owner["created_at"],
            batch=self.id,
            **self.subject(),
            **audit_details,
        )
        return self.id

    def subject(self) -> dict[str, str]:
        """Return what the audit trail names, other than a portfolio."""
        return {}

    def answer(self, scope: str, through: date | None, dry_run: bool) -> BatchAnswer:
        """Return the answer to the request. Unless this is a dry run, also store it for a retry."""
        answer = BatchAnswer(
            **self.tally.model_dump(),
            batch=None if dry_run else self.id,
            through=through,
            known_at=None if dry_run else self.owner()["created_at"],
            warnings=self.notices,
            errors=self.faults,
            reading=self.reading,
        )
        if not dry_run:
            self.request.remember(self.connection, scope, answer)
        return answer


@dataclass(kw_only=True)
class Batch(PendingBatch):
    """A batch that is being written to a portfolio."""

    portfolio: Portfolio

    def owner(self) -> dict[str, Any]:
        return {"portfolio_id": self.portfolio.id, "created_at": self.portfolio.changed_at}

    def update(self, **changes: Any) -> None:
        self.portfolio = portfolios.update(self.connection, self.portfolio, **changes)


def write_batch(
    database: Database,
    portfolio: str | int,
    request: IdempotentRequest,
    work: Callable[[Batch], None],
    *,
    dry_run: bool = False,
) -> BatchAnswer:
    """Do `work` under the portfolio's lock. The batch, the derived data and the models' new states commit together."""
    with database.write(commit=not dry_run) as connection:
        before = portfolios.lock(connection, portfolio)
        if not dry_run and (answer := request.earlier_answer(connection, before.scope, BatchAnswer)):
            return answer
        require_portfolio_unchanged(before)
        batch = Batch(connection=connection, request=request, portfolio=before)
        work(batch)
        batch.update(known_at=before.changed_at)
        first_day = _first_day_to_refilter(before, batch)
        if first_day is not None and not dry_run:
            refilter_all(connection, batch.portfolio, first_day)
        return batch.answer(before.scope, batch.portfolio.through, dry_run)


def _first_day_to_refilter(before: Portfolio, batch: Batch) -> int | None:
    """Return the first day whose data changed, or that a move of `through` made complete or incomplete."""
    days = []
    if batch.changed_day is not None:
        days.append(batch.changed_day)
    if before.through != batch.portfolio.through:
        earlier_through = min(day for day in (before.through, batch.portfolio.through) if day)
        days.append(to_day(earlier_through + timedelta(days=1)))
    return min(days, default=None)
