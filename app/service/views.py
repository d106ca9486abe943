"""A model's state as of a date, as it was known at a moment. Every state and forecast route starts here."""

from collections import deque
from dataclasses import dataclass
from datetime import date, datetime, timedelta
from functools import cached_property
from typing import cast

import sqlalchemy as sa

from app.errors import Invalid, Notice, plural
from app.families.base import Model
from app.families.fold import Position
from app.ratings.history import History
from app.ratings.periods import DAYS_A_YEAR, Period, to_date, to_day
from app.schema import Strict
from app.service.filtering import onward
from app.service.through import replay_through
from app.service.wire import Date, Moment, Serial, today
from app.store import checkpoints, derived, ledger, models, portfolios
from app.store.models import Version
from app.store.portfolios import Portfolio

_GRACE_DAYS = 31


class ViewQuery(Strict):
    as_of: Date | None = None
    """Use only observations up to this date."""
    known_at: Moment | None = None
    """Answer as at this moment, before later batches and versions."""
    version: Serial | None = None


class Provenance(Strict):
    model: str
    family: str
    period: Period
    version: int
    known_at: Moment
    """The last change that this answer reflects. Passing it with `version` gives the same numbers again."""
    as_of: date
    """The last day that the state has seen."""
    ratings_through: date
    in_sample: bool
    """The parameters were fitted on data after `as_of`."""
    stale: bool
    """Ratings are overdue by more than two periods and a month."""
    warnings: list[Notice]


@dataclass
class View:
    connection: sa.Connection
    portfolio: Portfolio
    version: Version
    query: ViewQuery

    @classmethod
    def open(cls, connection: sa.Connection, name: str, model_name: str, query: ViewQuery) -> "View":
        portfolio = portfolios.get(connection, name)
        return cls(
            connection, portfolio, models.get(connection, portfolio, model_name, query.version, query.known_at), query
        )

    @cached_property
    def model(self) -> Model:
        return self.version.build(self.portfolio.scale)

    @property
    def rewound_to(self) -> datetime | None:
        """`known_at`, if batches have arrived since then, so that derived data cannot be used."""
        known_at = self.query.known_at
        return known_at if known_at and known_at < self.portfolio.known_at else None

    @cached_property
    def history(self) -> History:
        if self.rewound_to is None:
            return derived.history(self.connection, self.portfolio)
        return history_at(self.connection, self.portfolio, self.rewound_to)

    @property
    def rated_day(self) -> int:
        """The last day whose ratings may be used."""
        if self.history.through is None:
            raise Invalid("no_data", f'portfolio "{self.portfolio.name}" has no ratings yet; upload events or counts')
        return min(self.history.through, to_day(self.query.as_of or date.max))

    @cached_property
    def position(self) -> Position:
        last = self.model.period.last_whole(self.rated_day)
        start = self.checkpoint(last)
        reached = deque(onward(self.model, self.history, start, last), maxlen=1)
        if (position := reached[0] if reached else start) is None:
            detail = f"no whole {self.model.period} with anyone at risk ends by {to_date(self.rated_day)}"
            raise Invalid("before_first_period", f"{detail}, so the model has no state yet")
        return position

    @property
    def as_of(self) -> date:
        return to_date(self.model.period.last_day(self.position.number))

    def checkpoint(self, number: int) -> Position | None:
        """Only active versions have any; others are filtered from the start."""
        return None if self.rewound_to else checkpoints.latest(self.connection, self.version, self.model, number)

    def provenance(self, *notices: Notice) -> Provenance:
        period, position, version = self.model.period, self.position, self.version
        as_of, rated = self.as_of, to_date(period.last_day(position.last_rated))
        now = min(
            today(), self.query.as_of or date.max, self.query.known_at.date() if self.query.known_at else date.max
        )
        warnings = [*version.notices, *notices]
        if position.impossible:
            message = f"the parameters give no chance to {plural(position.impossible, 'observed outcome')}; recalibrate"
            warnings.append(Notice("impossible_events", message))
        changed = self.portfolio.known_at
        if self.rewound_to:
            changed = cast(
                datetime, ledger.last_change(self.connection, ledger.of_portfolio(self.portfolio), self.rewound_to)
            )
        return Provenance(
            model=version.model,
            family=version.family,
            period=period,
            version=version.number,
            known_at=max(changed, version.activated_at or version.created_at),
            as_of=as_of,
            ratings_through=rated,
            in_sample=version.fit is not None and as_of < date.fromisoformat(version.fit["to"]),
            stale=now - rated > timedelta(days=2 * period.years * DAYS_A_YEAR + _GRACE_DAYS),
            warnings=warnings,
        )


def history_at(connection: sa.Connection, portfolio: Portfolio, known_at: datetime | None) -> History:
    """A history counted afresh from the ledger."""
    if portfolio.period is not None:
        rows = ledger.effective_counts(connection, portfolio, known_at=known_at)
        defaults_only = ledger.layout(connection, portfolio, known_at) == "defaults"
        return History.of_counts(portfolio.scale, portfolio.period, rows, defaults_only)
    events = ledger.effective_events(connection, portfolio, known_at=known_at)
    through = replay_through(connection, portfolio, known_at).day
    return History.of_events(portfolio.scale, events, to_day(through) if through else None)
