"""The rule for `through`, the day up to which a portfolio's events are complete."""

from dataclasses import dataclass
from datetime import date, datetime

import sqlalchemy as sa

from app.store import ledger
from app.store.portfolios import Portfolio


@dataclass(frozen=True)
class Through:
    day: date | None = None
    stated: bool = False

    def after_upload(self, stated: date | None, last_event: date | None) -> "Through":
        """Until a sender states it, it is the latest event date. An upload never moves it back."""
        moved_to = stated or (None if self.stated else last_event)
        days = [day for day in (self.day, moved_to) if day]
        return Through(max(days, default=None), self.stated or stated is not None)


def replay_through(connection: sa.Connection, portfolio: Portfolio, known_at: datetime | None = None) -> Through:
    """From the batches that stand."""
    statements = [batch for batch in ledger.standing_batches(connection, portfolio, known_at) if batch.through]
    through = Through(ledger.last_event(connection, portfolio, known_at, statements[0].id if statements else None))
    for batch in statements:
        through = Through(batch.through, True) if batch.kind == "through" else through.after_upload(batch.through, None)
    return through
