"""A model's state as of a date, as it was known at a moment. Every state and forecast route starts here."""

from dataclasses import dataclass, replace
from datetime import UTC, date, datetime
from functools import cached_property
from typing import cast

import sqlalchemy as sa

from app.core.errors import Invalid, Notice, plural
from app.core.schema import Date, Strict
from app.forecasting.nowcast import Nowcast, Nowcaster
from app.forecasting.unrated import dated_nowcast, long_run_nowcast
from app.modelling.capabilities import held_periods
from app.modelling.family import Model, first_at_risk, shows_migration
from app.modelling.filtering import FilterPosition
from app.ratings.feed import FAR_FUTURE, Feed
from app.ratings.observations import Observations
from app.ratings.periods import Period, to_date, to_day
from app.service.common.clock import today
from app.service.common.fields import Moment, Serial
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
        if history.through is None and not self._stands_alone:
            raise self._no_ratings()
        read_series = series.reader(self.connection, self.query.known_at)
        return Feed(history, read_series, self.model.period, self.model.inputs, as_of=self.last_day_asked)

    @property
    def last_day_asked(self) -> int:
        return to_day(self.query.as_of) if self.query.as_of else FAR_FUTURE

    @property
    def _stands_alone(self) -> bool:
        """The version does not come from the portfolio's ratings, so it can be served without any."""
        return self.version.fit is None or bool(held_periods(self.model))

    @cached_property
    def lacks_ratings(self) -> bool:
        """The version stands alone, and has no whole period of ratings to filter."""
        history = self.feed.history
        period = self.model.period
        if not self._stands_alone:
            return False
        if history.first_day is None or history.through is None:
            return True
        first = period.number(history.first_day)
        if history.period is None:
            # A first rating is exposure from the next day on, and joins the next period's cohort.
            first = first + 1 if self.model.reads_cohorts else period.number(history.first_day + 1)
        last_day = min(history.through, self.feed.as_of) if held_periods(self.model) else history.through
        return period.last_whole(last_day) < first

    @property
    def is_long_run(self) -> bool:
        """Nothing says where the cycle stands, so the state is the same on any day."""
        return self.lacks_ratings and not held_periods(self.model)

    @property
    def present(self) -> date:
        """Today, unless the query looks back."""
        known_on = self.query.known_at.date() if self.query.known_at else date.max
        return min(today(), self.query.as_of or date.max, known_on)

    @property
    def graded_day(self) -> int:
        """The day whose grades the obligors have."""
        rated_day = self.feed.rated_day
        return self.nowcast.day if rated_day is None else rated_day

    def _no_ratings(self) -> Invalid:
        lack = "ratings" if self.portfolio.through is None else f"whole {self.model.period} of ratings"
        return Invalid("no_data", f'portfolio "{self.portfolio.name}" has no {lack} yet; upload events or counts')

    def _unrated_nowcast(self) -> Nowcast:
        """Today's date plays no part, so the same version and `known_at` always give the same answer."""
        if held_periods(self.model):
            return dated_nowcast(self.model, self.feed.as_of)
        day = self.feed.rated_day
        if day is None:
            day = to_day(self.query.as_of or self.version.created_at.astimezone(UTC).date())
        return long_run_nowcast(self.model, day)

    @cached_property
    def nowcast(self) -> Nowcast:
        if self.lacks_ratings:
            return self._unrated_nowcast()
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
        if self.lacks_ratings:
            raise self._no_ratings()
        last = self.position.number
        if after is not None:
            return self.feed.observe(after.number + 1, last)
        observations = self.feed.observe_until(last)
        return observations.between(first_at_risk(observations, self.model.reads_cohorts), last)

    def provenance(self, *notices: Notice) -> Provenance:
        nowcast = self.nowcast
        position = nowcast.position
        version = self.version
        as_of = to_date(nowcast.day)
        warnings = [*version.notices, *nowcast.warnings(), *notices]
        if held_periods(self.model) and not self.lacks_ratings:
            message = "the state comes from the portfolio's own ratings, and no longer from the default rates"
            warnings.append(Notice("own_ratings", message))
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
            known_at=self.last_change,
            as_of=as_of,
            provisional=nowcast.is_provisional,
            ratings_through=to_date(nowcast.rated_day),
            in_sample=version.fit is not None and as_of < date.fromisoformat(version.fit["to"]),
            stale=nowcast.ratings_overdue_on(to_day(self.present)),
            warnings=warnings,
        )

    @property
    def last_change(self) -> datetime:
        """The moment of the last batch or activation that an answer reflects."""
        return max([*self._last_batches(), self.version.activated_at or self.version.created_at])

    def _last_batches(self) -> list[datetime]:
        if self.query.known_at is None:
            return [self.latest_batch]
        owners = ledger.of_portfolio(self.portfolio), *(each.batches for each in self.followed)
        return [at for owner in owners if (at := ledger.last_change(self.connection, owner, self.query.known_at))]
