"""The days on which a model's state moved most, and what arrived on them."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from datetime import date
from fractions import Fraction
from itertools import pairwise

import numpy as np

from app.core.arrays import Floats
from app.core.schema import Strict, absent
from app.forecasting.news import Seen
from app.forecasting.nowcast import Nowcast, nowcasts
from app.forecasting.origin import Origin
from app.modelling.capabilities import with_fewer_paths
from app.modelling.family import Model
from app.modelling.filtering import FilterPosition
from app.ratings.feed import Feed
from app.ratings.horizons import Horizon
from app.ratings.matrices import KINDS, kind_masks
from app.ratings.periods import Period, to_date

_DAYS_NAMED = 5
_DAYS_SHORTLISTED = 10
_MOST_DAYS_SEARCHED = 366
_MONTHS_SEARCHED = 12
Move = tuple[Nowcast, Nowcast]
"""A state, and the next one that has seen more."""


class Published(Strict):
    date: date
    value: float


class MovingDay(Strict):
    """What arrived is all that the state saw for the first time. For a model of whole periods, that is a period's."""

    date: date
    change: float
    """Of the portfolio's PD, at a fixed mix of grades."""
    downgrades: int
    """Short of default."""
    upgrades: int
    defaults: int
    index_return: float | None = absent()
    """The log return since the last close that was seen before."""
    covariates: dict[str, Published] | None = absent()
    """By series, the latest value that became public."""


@dataclass(frozen=True)
class MoveSearch:
    model: Model
    feed: Feed
    start: FilterPosition | None
    """A position of the filter whose period has ended by the first day."""
    shares: Floats
    """[L] the portfolio's mix of live grades."""

    def largest(self, first: int, last: int, horizon: Horizon) -> list[MovingDay]:
        """Return the days after `first` that moved the portfolio's PD most, the largest move first."""
        search = replace(self, feed=self.feed.held_in_memory())
        if last - first <= _MOST_DAYS_SEARCHED:
            days = list(range(first, last + 1))
        else:
            days = search._days_of_liveliest_months(first, last)
        moves = search._ranked(search._moves(days))
        # Where the days that were searched leave a gap, the move across it is no day's.
        searched = set(days)
        shortlist = [move for move in moves if move[1].day - 1 in searched or not self._steps_daily]
        described = [search._described(move, horizon) for move in shortlist[:_DAYS_SHORTLISTED]]
        return sorted((day for day in described if day.change), key=lambda day: -abs(day.change))[:_DAYS_NAMED]

    @property
    def _steps_daily(self) -> bool:
        model = self.model
        return bool(model.options.provisional or model.inputs.beyond_ratings or not model.period.months)

    def _days_of_liveliest_months(self, first: int, last: int) -> list[int]:
        months = np.arange(Period.MONTH.number(first), Period.MONTH.number(last))
        ends = sorted({first, *(Period.MONTH.first_day(months + 1) - 1).tolist(), last})
        if not self._steps_daily:
            return ends
        liveliest = self._ranked(self._moves(ends))[:_MONTHS_SEARCHED]
        return sorted({day for before, after in liveliest for day in range(before.day, after.day + 1)})

    def _moves(self, days: Sequence[int]) -> Iterator[Move]:
        by_day = {nowcast.day: nowcast for nowcast in nowcasts(self.model, self.feed, days, self.start)}
        return pairwise(by_day.values())

    def _ranked(self, moves: Iterable[Move]) -> list[Move]:
        """Order moves by the change of the coming period's default rate, which costs far less than a whole PD."""
        rough_model = with_fewer_paths(self.model)
        rates: dict[int, float] = {}

        def rate(nowcast: Nowcast) -> float:
            if nowcast.day not in rates:
                matrix = Origin(rough_model, nowcast.state, nowcast.still_to_come).forecast([Fraction(1)])[0]
                rates[nowcast.day] = float(self.shares @ matrix[:-1, -1])
            return rates[nowcast.day]

        return sorted(moves, key=lambda move: -abs(rate(move[1]) - rate(move[0])))

    def _described(self, move: Move, horizon: Horizon) -> MovingDay:
        before, after = move
        seen_before, seen_after = Seen.by(before, self.feed), Seen.by(after, self.feed)
        by_kind = dict(
            zip(KINDS, np.tensordot(kind_masks(self.model.scale.size), self._rating_moves(move)), strict=True)
        )
        return MovingDay(
            date=to_date(after.day),
            change=self.shares @ (after.forecast().pds(horizon) - before.forecast().pds(horizon)),
            downgrades=round(by_kind["downgrade"]),
            upgrades=round(by_kind["upgrade"]),
            defaults=round(by_kind["default"]),
            index_return=self._index_return(seen_before, seen_after),
            covariates=self._published(seen_before, seen_after) or None,
        )

    def _rating_moves(self, move: Move) -> Floats:
        """Return [R, R] the moves of the days whose ratings the later state has seen and the earlier has not."""
        history = self.feed.history
        period = history.period or Period.DAY
        first, last = period.number(move[0].rated_day + 1), period.last_whole(move[1].rated_day)
        size = history.scale.size
        return np.asarray(history.tallies_from(period, first).between(first, last).cells[:, :size, :size].sum(axis=0))

    def _index_return(self, before: Seen, after: Seen) -> float | None:
        index = self.feed.inputs.index
        if index is None or before.series[index] == after.series[index]:
            return None
        earlier, later = (self.feed.latest_close(index, seen.series[index]) for seen in (before, after))
        return float(np.log(later[1] / earlier[1])) if earlier and later else None

    def _published(self, before: Seen, after: Seen) -> dict[str, Published]:
        published = {}
        for covariate in self.feed.inputs.covariates:
            day = after.series[covariate]
            is_news = after.kind_of(covariate) == "covariates" and day != before.series[covariate]
            if is_news and (close := self.feed.latest_close(covariate, day)):
                published[covariate.series] = Published(date=to_date(day), value=close[1])
        return published
