"""A model's state as of a date, as it was known at a moment. Every state and forecast route starts here."""

from dataclasses import dataclass, replace
from datetime import date, datetime
from functools import cached_property
from typing import cast

import sqlalchemy as sa

from app.core.errors import Invalid, Notice, plural
from app.core.schema import Strict
from app.forecasting.nowcast import Nowcast, Nowcaster
from app.modelling.family import Model, first_at_risk, shows_migration
from app.modelling.filtering import FilterPosition
from app.ratings.feed import FAR_FUTURE, Feed
from app.ratings.observations import Observations
from app.ratings.periods import Period, to_date, to_day
from app.service.common.clock import today
from app.service.common.fields import Date, Moment, Serial
from app.service.ledger.deriving import history_at
from app.store import checkpoints, derived, ledger, models, portfolios, series
from app.store.models import Version
from app.store.portfolios import Portfolio
from app.store.series import Series


class AsOfQuery(Strict):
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
    provisional: bool
    """The state has used a period whose ratings are not complete, so it will be revised as they arrive."""
    ratings_through: date
    in_sample: bool
    """The parameters were fitted on data after `as_of`."""
    stale: bool
    """Ratings are overdue by more than two periods and a month."""
    warnings: list[Notice]


@dataclass
class ModelAsOf:
    connection: sa.Connection
    portfolio: Portfolio
    version: Version
    query: AsOfQuery

    @classmethod
    def open(cls, connection: sa.Connection, name: str, model_name: str, query: AsOfQuery) -> "ModelAsOf":
        portfolio = portfolios.get(connection, name)
        return cls(
            connection, portfolio, models.get(connection, portfolio, model_name, query.version, query.known_at), query
        )

    @cached_property
    def model(self) -> Model:
        return self.version.build(self.portfolio.scale)

    @property
    def rewound_to(self) -> datetime | None:
        """`known_at`, if the portfolio has had batches since then, so that its derived data cannot be used."""
        known_at = self.query.known_at
        return known_at if known_at and known_at < self.portfolio.known_at else None

    @cached_property
    def followed(self) -> list[Series]:
        return [stored for name in self.model.inputs.names if (stored := series.find(self.connection, name))]

    @property
    def latest_batch(self) -> datetime:
        return max([self.portfolio.known_at, *(each.known_at for each in self.followed)])

    @cached_property
    def feed(self) -> Feed:
        if self.rewound_to is None:
            history = derived.history(self.connection, self.portfolio)
        else:
            history = history_at(self.connection, self.portfolio, self.rewound_to)
        if history.through is None:
            raise Invalid("no_data", f'portfolio "{self.portfolio.name}" has no ratings yet; upload events or counts')
        read_series = series.reader(self.connection, self.query.known_at)
        as_of = to_day(self.query.as_of) if self.query.as_of else FAR_FUTURE
        return Feed(history, read_series, self.model.period, self.model.inputs, as_of=as_of)

    @cached_property
    def nowcast(self) -> Nowcast:
        period = self.model.period
        # A stored state of the period that `as_of` cuts has seen the rest of that period.
        number = min(period.number(cast(int, self.feed.last_day())), period.last_whole(self.feed.as_of))
        return Nowcaster(self.model, self.feed, self.checkpoint(number)).on(self.feed.as_of)

    def cut_off_at(self, as_of: date) -> "ModelAsOf":
        return replace(self, query=self.query.model_copy(update={"as_of": as_of}))

    @property
    def position(self) -> FilterPosition:
        """Where the filter stands, before any provisional step."""
        return self.nowcast.position

    @property
    def has_matrix(self) -> bool:
        """Whether the model and the data say anything about migration."""
        return shows_migration(self.model, self.feed.history.defaults_only)

    def checkpoint(self, number: int) -> FilterPosition | None:
        """Only active versions have any, and only as known today; others are filtered from the start."""
        known_at = self.query.known_at
        if known_at and known_at < self.latest_batch:
            return None
        return checkpoints.latest(self.connection, self.version, self.model, number)

    def observed(self, after: FilterPosition | None = None) -> Observations:
        """The periods that the state has filtered, or those of them after a position."""
        last = self.position.number
        if after is not None:
            return self.feed.observe(after.number + 1, last)
        observations = self.feed.observe(self.model.period.number(cast(int, self.feed.history.first_day)), last)
        return observations.between(first_at_risk(observations, self.model.reads_cohorts), last)

    def provenance(self, *notices: Notice) -> Provenance:
        nowcast = self.nowcast
        position = nowcast.position
        version = self.version
        as_of = to_date(nowcast.day)
        known_on = self.query.known_at.date() if self.query.known_at else date.max
        now = min(today(), self.query.as_of or date.max, known_on)
        warnings = [*version.notices, *nowcast.warnings(), *notices]
        if position.impossible:
            message = f"the parameters give no chance to {plural(position.impossible, 'observed outcome')}; recalibrate"
            warnings.append(Notice("impossible_events", message))
        if missing := set(self.model.inputs.names) - {each.name for each in self.followed}:
            warnings.append(Notice("unknown_series", f"there are no ticks yet of {', '.join(sorted(missing))}"))
        return Provenance(
            model=version.model,
            family=version.family,
            period=self.model.period,
            version=version.number,
            known_at=max(*self._last_batches(), version.activated_at or version.created_at),
            as_of=as_of,
            provisional=nowcast.is_provisional,
            ratings_through=to_date(nowcast.rated_day),
            in_sample=version.fit is not None and as_of < date.fromisoformat(version.fit["to"]),
            stale=nowcast.ratings_overdue_on(to_day(now)),
            warnings=warnings,
        )

    def _last_batches(self) -> list[datetime]:
        if self.query.known_at is None:
            return [self.latest_batch]
        owners = ledger.of_portfolio(self.portfolio), *(each.batches for each in self.followed)
        return [at for owner in owners if (at := ledger.last_change(self.connection, owner, self.query.known_at))]
