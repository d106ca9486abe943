"""A model's state on the last day that it has seen: the filter's, and any provisional steps on top of it.

Provisional steps are never stored. Each answer takes them anew from the data, so they cannot depend on the order in
which the data arrived.
"""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from fractions import Fraction
from typing import Any, NamedTuple, cast

from app.core.errors import Invalid, Notice
from app.forecasting.served import ServedForecast
from app.modelling.capabilities import StepsProvisionally, warnings_of_state
from app.modelling.family import Model
from app.modelling.filtering import FilterPosition, fold_until
from app.ratings.feed import Feed
from app.ratings.periods import DAYS_A_YEAR, to_date
from app.ratings.unfinished import SoFar, UnfinishedRatings

_GRACE_DAYS = 31


@dataclass(frozen=True)
class Nowcast:
    model: Model
    position: FilterPosition
    """Where the filter stands, before any provisional step."""
    state: Any
    day: int
    """The last day seen. The state is that of this day's period."""
    rated_day: int
    """The last day whose ratings were seen."""
    so_far: SoFar | None = None
    """What the last provisional step saw, if there was one."""

    @property
    def is_provisional(self) -> bool:
        return self.so_far is not None

    @property
    def still_to_come(self) -> Fraction:
        """The share of a provisional state's period that is still to come."""
        return self.model.period.remaining(self.day) if self.is_provisional else Fraction(0)

    def ratings_overdue_on(self, day: int) -> bool:
        """Say whether the ratings end more than two periods and a month before a day."""
        return day - self.rated_day > 2 * self.model.period.years * DAYS_A_YEAR + _GRACE_DAYS

    def index_only_notice(self) -> Notice:
        message = f"the ratings end on {to_date(self.rated_day)}, and the state has followed only the index since"
        return Notice("index_only", f"{message}; for the state at that date, give it as as_of or --as-of")

    def warnings(self) -> list[Notice]:
        """Return what a user of this state should know."""
        notices = warnings_of_state(self.model, self.position.state)
        if self.is_provisional and self.ratings_overdue_on(self.day):
            return [*notices, self.index_only_notice()]
        return notices

    def forecast(self, start: int | None = None) -> ServedForecast:
        """Return what is served from the end of the last day seen, or of a later one.

        Beyond its own period, the state is predicted over whole periods only.
        """
        model = self.model
        period = model.period
        start = self.day if start is None else start
        number = period.number(self.day)
        if period.number(start) == number:
            remaining = period.remaining(start)
            predicted = self.still_to_come - remaining if self.is_provisional else Fraction(0)
            return ServedForecast(model, self.state, remaining, predicted=predicted)
        state = self.state
        last_whole = period.last_whole(start)
        for later in range(number + 1, last_whole + 1):
            state = model.predict(state, later)
        return ServedForecast(model, state, predicted=self.still_to_come + last_whole - number)


class _Passed(NamedTuple):
    """A period that has ended without complete ratings, and the provisional state after it."""

    number: int
    state: Any


class Nowcaster:
    """Makes a model's nowcasts for rising days. It keeps what one day has read for the next."""

    def __init__(self, model: Model, feed: Feed, start: FilterPosition | None = None) -> None:
        """`start` is a position of the filter whose period has ended by the first day, if one is at hand."""
        self.model = model
        self.feed = feed
        self._completed = start
        self._ratings: UnfinishedRatings | None = None
        self._last_passed: _Passed | None = None

    def on(self, day: int, *, even_without_news: bool = False) -> Nowcast:
        """Return the nowcast from the observations up to a day.

        It is that of the last day seen. `even_without_news`, it steps on to the day itself. That must then be a day
        on which the model could have a state.
        """
        model = self.model
        period = model.period
        feed = replace(self.feed, as_of=min(day, self.feed.as_of))
        rated_day = cast(int, feed.rated_day)
        last_day = cast(int, feed.last_day())
        if even_without_news and not model.options.provisional:
            last_day = day
        self._completed = fold_until(model, feed, self._completed, period.last_whole(last_day))
        # A filter that follows closes beyond the ratings also steps into the period that the last close cuts.
        position = fold_until(model, feed, self._completed, period.number(last_day))
        if position is None:
            detail = f"no whole {period} with anyone at risk ends by {to_date(rated_day)}"
            raise Invalid("before_first_period", f"{detail}, so the model has no state yet")
        filtered = Nowcast(model, position, position.state, last_day, period.last_day(position.last_rated))
        if not model.options.provisional:
            return filtered
        return self._provisional(filtered, feed, day if even_without_news else feed.last_close() or last_day)

    def _provisional(self, filtered: Nowcast, feed: Feed, until: int) -> Nowcast:
        """Step through the periods after the filter's last, up to the last day with ratings or to `until`."""
        model = self.model
        assert isinstance(model, StepsProvisionally)
        period = model.period
        first = filtered.position.number + 1
        ratings_end = cast(int, feed.rated_day)
        ratings = self._ratings_by_day(first) if ratings_end > filtered.day else None
        day = max(filtered.day, until)
        if ratings:
            day = max(day, ratings_end)
        if day == filtered.day:
            return filtered

        resumed = self._last_passed or _Passed(filtered.position.number, filtered.state)
        state = resumed.state
        last = period.number(day)
        for observation in replace(feed, as_of=day).observe(resumed.number + 1, last):
            has_passed = observation.number < last
            so_far = SoFar(observation, elapsed=1.0 if has_passed else float(1 - period.remaining(day)))
            if ratings and observation.number == first:
                so_far = ratings.added_to(so_far, ratings_end)
            state = model.step_provisionally(state, so_far)
            if has_passed:
                self._last_passed = _Passed(observation.number, state)
        rated_day = ratings_end if ratings else filtered.rated_day
        return replace(filtered, state=state, day=day, rated_day=rated_day, so_far=so_far)

    def _ratings_by_day(self, number: int) -> UnfinishedRatings | None:
        """Return the ratings of an unfinished period, unless the portfolio holds counts or snapshots."""
        history = self.feed.history
        if history.period:
            return None
        if self._ratings is None or self._ratings.number != number:
            self._ratings = UnfinishedRatings(history, self.model.period, number)
        return None if self._ratings.arrivals.are_snapshots else self._ratings


def nowcasts(model: Model, feed: Feed, days: Iterable[int], start: FilterPosition | None = None) -> Iterator[Nowcast]:
    """Yield the nowcast of each of many rising days."""
    nowcaster = Nowcaster(model, feed.held_in_memory(), start)
    return map(nowcaster.on, days)
