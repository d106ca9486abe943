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
    """A batch in progress."""

    connection: sa.Connection
    sent: IdempotentRequest
    id: int | None = None
    tally: RowTally = field(default_factory=RowTally)
    changed_day: int | None = None
    notices: list[Notice] = field(default_factory=list)
    faults: list[Fault] = field(default_factory=list)
    reading: Reading | None = None

    @abstractmethod
    def owner(self) -> dict[str, Any]:
        """The batch's `created_at`, and the id of its portfolio or series."""

    def take(self, rows: Rows, added: int, unchanged: int, corrected: int) -> None:
        self.tally = RowTally(
            added=added, unchanged=unchanged + rows.repeated, corrected=corrected, skipped=rows.skipped
        )
        self.notices, self.faults, self.reading = list(rows.notices), rows.faults, rows.reading

    def record(self, kind: Kind, **details: Any) -> int:
        sender = {
            "idempotency_key": self.sent.key,
            "content_hash": self.sent.content_hash,
            "sent_by": caller.get().name,
        }
        self.id = ledger.add_batch(
            self.connection, kind=kind, tally=self.tally.model_dump(), **self.owner(), **sender, **details
        )
        owner, named = (
            self.owner(),
            {name: str(value) if isinstance(value, date) else value for name, value in details.items() if value},
        )
        audit.record(
            self.connection,
            f"batch.{kind}",
            owner.get("portfolio_id"),
            owner["created_at"],
            batch=self.id,
            **self.subject(),
            **named,
        )
        return self.id

    def subject(self) -> dict[str, str]:
        """What the audit trail names, other than a portfolio."""
        return {}

    def answer(self, scope: str, through: date | None, dry_run: bool) -> BatchAnswer:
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
            self.sent.remember(self.connection, scope, answer)
        return answer


@dataclass(kw_only=True)
class Batch(PendingBatch):
    portfolio: Portfolio

    def owner(self) -> dict[str, Any]:
        return {"portfolio_id": self.portfolio.id, "created_at": self.portfolio.changed_at}

    def update(self, **changes: Any) -> None:
        self.portfolio = portfolios.update(self.connection, self.portfolio, **changes)


def write_batch(
    database: Database,
    portfolio: str | int,
    sent: IdempotentRequest,
    work: Callable[[Batch], None],
    dry_run: bool = False,
) -> BatchAnswer:
    """The batch, the derived data and the models' new states commit together."""
    with database.write(commit=not dry_run) as connection:
        locked = portfolios.lock(connection, portfolio)
        if not dry_run and (answer := sent.earlier_answer(connection, locked.scope, BatchAnswer)):
            return answer
        batch = Batch(connection=connection, sent=sent, portfolio=locked)
        work(batch)
        batch.update(known_at=locked.changed_at)
        changed = [] if batch.changed_day is None else [batch.changed_day]
        if locked.through != batch.portfolio.through:
            earlier = min(day for day in (locked.through, batch.portfolio.through) if day)
            changed.append(to_day(earlier + timedelta(days=1)))
        if changed and not dry_run:
            refilter_all(connection, batch.portfolio, min(changed))
        return batch.answer(locked.scope, batch.portfolio.through, dry_run)
