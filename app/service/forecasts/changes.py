"""Why PDs moved between two answers.

The earlier answer is turned into the later one step by step, and each step's effect is a part:

1. `corrections`: the days that the earlier answer had seen are read as they are known at the later one.
2. `time`: the state goes on to the later day, and sees nothing new.
3. `ratings`, `index` and `covariates`: it sees them. They tell of the same cycle, so no order of them is preferred.
4. `version`: the later version takes over, under the earlier policy.
5. `policy`: so does the later policy, and an overlay begins or ends.
"""

from dataclasses import dataclass, replace
from datetime import UTC, date, datetime, time
from functools import cached_property

import numpy as np

from app.core.arrays import Floats
from app.core.errors import Conflict, NotFound, Notice, Problem
from app.forecasting.attribution import shapley_parts
from app.forecasting.moves import MoveSearch, MovingDay
from app.forecasting.news import KINDS, Kind, Seen, nowcast_having_seen
from app.forecasting.nowcast import Nowcast
from app.forecasting.served import ServedForecast
from app.modelling.filtering import FilterPosition, fold_until
from app.ratings.feed import Feed
from app.ratings.horizons import Horizon
from app.service.forecasts.change_schema import (
    ChangesAnswer,
    ChangesQuery,
    GradeChange,
    Parts,
    PortfolioChange,
    PortfolioParts,
)
from app.service.forecasts.start import ForecastStart
from app.service.models.as_of import AsOfQuery, ModelAsOf
from app.store import models
from app.store.postgres.database import Database


def get(database: Database, name: str, model_name: str, query: ChangesQuery) -> ChangesAnswer:
    horizon = Horizon.parse(query.horizon)
    with database.read() as connection:
        later = ModelAsOf.open(connection, name, model_name, query)
        after = ForecastStart.of(later, None)
        earlier, before = _earlier_end(later, query)
        notices = [*_restated_notices(later, query)]
        obligors_before, obligors_after = (
            end.feed.history.obligors_on(end.graded_day)[:-1] for end in (earlier, later)
        )
        # The earlier version, on the later end's data.
        rerun = later if earlier.version.id == later.version.id else replace(later, version=earlier.version)
        news = _News(earlier, rerun, before.start, horizon)

        structure = after.forecast.term_structure([horizon])
        pds_before, pds_after = before.forecast.pds(horizon), structure.cumulative[:-1, 0]
        under_earlier_policy = _under_policy_of(before.forecast, after.forecast).pds(horizon)
        parts = news.parts() | {"version": under_earlier_policy - news.last, "policy": pds_after - under_earlier_policy}
        days = news.days(obligors_before if obligors_before.any() else obligors_after)
        known_at = max(later.last_change, rerun.last_change)

    grades = {
        grade: GradeChange(
            before=pds_before[n],
            after=pds_after[n],
            change=pds_after[n] - pds_before[n],
            obligors_before=obligors_before[n],
            obligors_after=obligors_after[n],
            parts=Parts(**{name: part[n] for name, part in parts.items()}),
        )
        for n, grade in enumerate(later.portfolio.scale.live)
    }
    return ChangesAnswer(
        **dict(after.header([*structure.notices, *notices]), known_at=known_at),
        since=before.provenance,
        horizon=str(horizon),
        grades=grades,
        portfolio=_of_portfolio(pds_before, pds_after, parts, obligors_before, obligors_after),
        days=days,
    )


def _earlier_end(later: ModelAsOf, query: ChangesQuery) -> tuple[ModelAsOf, ForecastStart]:
    version = query.since_version or (None if query.since_known_at else later.version.number)
    earlier_query = AsOfQuery(as_of=query.since, known_at=query.since_known_at or query.known_at, version=version)
    try:
        view = ModelAsOf.open(later.connection, later.portfolio.name, later.version.model, earlier_query)
        return view, ForecastStart.of(view, None)
    except Problem as problem:
        raise type(problem)(problem.code, f"at the earlier end, {problem.detail}") from None


def _restated_notices(later: ModelAsOf, query: ChangesQuery) -> list[Notice]:
    """Warn a caller who may take the earlier end for what was served at the time, when another version served then."""
    if query.since_known_at or query.since_version or query.version:
        return []
    evening = min(datetime.combine(query.since, time.max, UTC), query.known_at or datetime.max.replace(tzinfo=UTC))
    try:
        serving = models.get(later.connection, later.portfolio, later.version.model, known_at=evening)
    except (NotFound, Conflict):
        return []
    if serving.id == later.version.id:
        return []
    finding = f"both ends are from version {later.version.number}, but version {serving.number} served on {query.since}"
    return [Notice("restated", f"{finding}; to start from what was served, give since_known_at")]


def _under_policy_of(earlier: ServedForecast, later: ServedForecast) -> ServedForecast:
    model = later.model.with_policy(earlier.model.options.pd_policy)
    return replace(later, model=model, overlay=earlier.overlay)


@dataclass
class _News:
    """One version's way from the earlier end's data to the later end's, under the policy of the `reporting_date`."""

    earlier: ModelAsOf
    later: ModelAsOf
    reporting_date: date
    horizon: Horizon

    @cached_property
    def first(self) -> Floats:
        return self._pds(self.earlier.nowcast)

    @cached_property
    def last(self) -> Floats:
        return self._pds(self.later.nowcast)

    def parts(self) -> dict[str, Floats]:
        nothing = np.zeros_like(self.first)
        parts: dict[str, Floats] = dict.fromkeys(["time", *KINDS, "corrections"], nothing)
        if not self._is_filtered:
            return parts | {"ratings": self.last - self.first}
        corrected = self._pds(self._corrected)
        seen_later = Seen.by(self.later.nowcast, self._feed)
        kinds = self._seen.news_until(seen_later)
        day = self.later.nowcast.day

        def pds_with(news: frozenset[Kind]) -> Floats:
            if len(news) == len(kinds):
                return self.last
            if not news and day == self._corrected.day:
                return corrected
            seen = self._seen.with_news(seen_later, news)
            return self._pds(nowcast_having_seen(seen, self.later.model, self._feed, day, self._start))

        without_news = pds_with(frozenset())
        parts |= {"corrections": corrected - self.first, "time": without_news - corrected}
        return parts | {**shapley_parts(kinds, lambda news: pds_with(news) if news else without_news)}

    def days(self, obligors: Floats) -> list[MovingDay]:
        if not self._is_filtered or not obligors.any():
            return []
        has_later_ratings = self.later.nowcast.rated_day > self._seen.ratings
        first = self._seen.ratings if has_later_ratings else self._corrected.day
        search = MoveSearch(self.later.model, self._feed, self._start, obligors / obligors.sum())
        return search.largest(first, self.later.nowcast.day, self.horizon)

    def _pds(self, nowcast: Nowcast) -> Floats:
        return nowcast.forecast().dated(self.reporting_date).pds(self.horizon)

    @property
    def _is_filtered(self) -> bool:
        """Otherwise a state comes from the version itself, and only ratings or default rates can have changed it."""
        return not (self.earlier.lacks_ratings or self.later.lacks_ratings)

    @cached_property
    def _feed(self) -> Feed:
        return self.later.feed.held_in_memory()

    @cached_property
    def _stored(self) -> Seen:
        return Seen.stored_for(self.earlier.nowcast, self.earlier.feed)

    @cached_property
    def _corrected(self) -> Nowcast:
        if self.earlier.query.known_at == self.later.query.known_at:
            return self.earlier.nowcast
        day = min(self.earlier.nowcast.day, self.later.nowcast.day)
        start = self._position_by(min(self._stored.earliest, day))
        return nowcast_having_seen(self._stored, self.later.model, self._feed, day, start)

    @cached_property
    def _seen(self) -> Seen:
        return Seen.by(self._corrected, self._stored.limit(self._feed))

    @cached_property
    def _start(self) -> FilterPosition | None:
        return self._position_by(self._seen.earliest)

    def _position_by(self, day: int) -> FilterPosition | None:
        number = self.later.model.period.last_whole(min(day, self.later.nowcast.rated_day))
        return fold_until(self.later.model, self._feed, self.later.checkpoint(number), number)


def _of_portfolio(
    before: Floats, after: Floats, parts: dict[str, Floats], obligors_before: Floats, obligors_after: Floats
) -> PortfolioChange | None:
    if not obligors_before.any() or not obligors_after.any():
        return None
    mix_before = obligors_before / obligors_before.sum()
    mix_after = obligors_after / obligors_after.sum()
    return PortfolioChange(
        before=mix_before @ before,
        after=mix_after @ after,
        change=mix_after @ after - mix_before @ before,
        obligors_before=obligors_before.sum(),
        obligors_after=obligors_after.sum(),
        parts=PortfolioParts(
            **{name: mix_before @ part for name, part in parts.items()}, mix=(mix_after - mix_before) @ after
        ),
    )
