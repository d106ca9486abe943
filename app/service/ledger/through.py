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
    """A sender has stated the day, so it no longer follows the events' dates."""

    def after_upload(self, stated: date | None, last_event: date | None) -> "Through":
        """Return `through` after an upload, which never moves it back.

        Until a sender states it, it is the latest event date.
        """
        proposed = stated
        if stated is None and not self.stated:
            proposed = last_event
        days = [day for day in (self.day, proposed) if day]
        return Through(max(days, default=None), stated=self.stated or stated is not None)


def replay_through(connection: sa.Connection, portfolio: Portfolio, known_at: datetime | None = None) -> Through:
    """Work `through` out again from the batches that have not been undone."""
    statements = [batch for batch in ledger.standing_batches(connection, portfolio, known_at) if batch.through]
    first_statement = statements[0].id if statements else None
    through = Through(ledger.last_event(connection, portfolio, known_at, before=first_statement))
    for batch in statements:
        if batch.kind == "through":
            through = Through(batch.through, stated=True)
        else:
            through = through.after_upload(batch.through, last_event=None)
    return through
