"""What a model's state has seen of each kind of input, and the state that it would have had without some of them."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, replace
from datetime import date
from typing import Literal

from app.forecasting.nowcast import Nowcast, Nowcaster
from app.modelling.family import Model
from app.modelling.filtering import FilterPosition
from app.ratings.covariates import Covariate
from app.ratings.feed import FAR_FUTURE, Feed, Input
from app.ratings.periods import to_day

Kind = Literal["ratings", "index", "covariates"]
KINDS: tuple[Kind, ...] = ("ratings", "index", "covariates")
_NEVER = to_day(date(1800, 1, 1))


@dataclass(frozen=True)
class Seen:
    """The last day of the ratings, and the day of each input's last value."""

    ratings: int
    series: Mapping[Input, int]
    index: str | None
    """A covariate that is made of this series, such as its volatility, counts as news of the index."""

    @classmethod
    def by(cls, nowcast: Nowcast, feed: Feed) -> "Seen":
        """Return what was public on a nowcast's day."""
        days = {each: _last_day(feed, each, nowcast.day - _lag(each)) for each in feed.inputs.all}
        return cls(nowcast.rated_day, days, feed.inputs.index)

    @classmethod
    def stored_for(cls, nowcast: Nowcast, feed: Feed) -> "Seen":
        """Return the ratings that a nowcast has seen, and all that its feed holds of the series, public or not."""
        days = {each: _last_day(feed, each, FAR_FUTURE) for each in feed.inputs.all}
        return cls(nowcast.rated_day, days, feed.inputs.index)

    @property
    def earliest(self) -> int:
        return min([self.ratings, *self.series.values()])

    def news_until(self, later: "Seen") -> list[Kind]:
        """Return the kinds of input of which more is seen later."""
        return [kind for kind in KINDS if self.with_news(later, [kind]) != self]

    def with_news(self, later: "Seen", kinds: Collection[Kind]) -> "Seen":
        series = {each: later.series[each] if self.kind_of(each) in kinds else day for each, day in self.series.items()}
        return replace(self, ratings=later.ratings if "ratings" in kinds else self.ratings, series=series)

    def kind_of(self, given: Input) -> Kind:
        return "covariates" if isinstance(given, Covariate) and given.series != self.index else "index"

    def limit(self, feed: Feed) -> Feed:
        """Return the feed as if nothing later had been sent."""
        through = min(self.ratings, feed.history.through or self.ratings)
        return replace(feed, history=replace(feed.history, through=through), series_until=self.series)


def nowcast_having_seen(seen: Seen, model: Model, feed: Feed, day: int, start: FilterPosition | None) -> Nowcast:
    """Return the state on a day, had only so much been seen. `start` is a position that has seen no more."""
    return Nowcaster(model, seen.limit(feed), start).on(day, even_without_news=True)


def _lag(given: Input) -> int:
    return (given.lag_days or 0) if isinstance(given, Covariate) else 0


def _last_day(feed: Feed, given: Input, until: int) -> int:
    close = feed.latest_close(given, until)
    return close[0] if close else _NEVER
