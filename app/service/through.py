"""The rule for `through`, the day up to which a portfolio's events are complete."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from datetime import date

from app.ratings.periods import to_date
from app.store.ledger import Row


@dataclass(frozen=True)
class Through:
    day: date | None = None
    stated: bool = False

    def after_upload(self, stated: date | None, last_event: date | None) -> "Through":
        """Until a sender states it, it is the latest event date. An upload never moves it back."""
        moved_to = stated or (None if self.stated else last_event)
        days = [day for day in (self.day, moved_to) if day]
        return Through(max(days, default=None), self.stated or stated is not None)


def replay_through(standing: Iterable[Row], last_event_day: Callable[[], int | None]) -> Through:
    """From the batches that stand, in order."""
    through = Through()
    for batch in standing:
        if batch.kind == "through":
            through = Through(batch.through, stated=True)
        else:
            through = through.after_upload(batch.through, batch.last_day)
    if through.stated:
        return through
    day = last_event_day()  # A batch's last event may have been retracted since.
    return Through(None if day is None else to_date(day))
