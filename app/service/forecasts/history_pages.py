"""Which periods and provisional states one page of a history holds."""

from collections.abc import Sequence
from datetime import date
from typing import NamedTuple

from app.core.errors import Conflict
from app.core.schema import Date
from app.forecasting.nowcast import Nowcast, nowcasts
from app.modelling.filtering import FilterPosition
from app.ratings.periods import Period, to_date, to_day
from app.service.forecasts.history_schema import HistoryQuery
from app.service.models.as_of import ModelAsOf

_MOST_DAYS_A_PAGE = 366
_MOST_DAYS_WITH_FORECASTS = 92
_EARLIEST = date(1900, 1, 1)
_LATEST = date(2200, 1, 1)


class HistoryPage(NamedTuple):
    numbers: Sequence[int]
    """Of filtered periods, rising."""
    provisional: list[Nowcast]
    next_cursor: str | None


def first_day(query: HistoryQuery) -> int:
    """Return the first day that the query's dates and its cursor allow."""
    return to_day(max(query.start or _EARLIEST, query.first(Date, _EARLIEST)))


def page_of(view: ModelAsOf, query: HistoryQuery, before: FilterPosition | None, first_filtered: int) -> HistoryPage:
    """`before` is a position of the filter ahead of the page, and `first_filtered` the period that follows it."""
    if query.by == "day":
        return _by_day(view, query, before, first_filtered)
    if query.by == "month":
        return _by_month(view, query, first_filtered)
    return _by_period(view, query, first_filtered)


def _by_period(view: ModelAsOf, query: HistoryQuery, first_filtered: int) -> HistoryPage:
    period = view.model.period
    first = max(first_filtered, period.number(first_day(query)), period.first_whole(to_day(query.start or _EARLIEST)))
    last = min(view.position.number, period.last_whole(to_day(query.end or _LATEST)))
    numbers, cursor = query.cut(range(first, last + 1), lambda number: to_date(period.last_day(number)))
    return HistoryPage(numbers, [], cursor)


def _by_day(view: ModelAsOf, query: HistoryQuery, before: FilterPosition | None, first_filtered: int) -> HistoryPage:
    period = view.model.period
    if not view.model.options.provisional and period is not Period.DAY:
        detail = f"this version steps by {period}, so it has no history by day"
        raise Conflict("no_such_report", f"{detail}; that needs the option `provisional`, or a daily model")
    first = max(period.last_day(first_filtered if before is None else before.number), first_day(query))
    last = min(view.nowcast.day, to_day(query.end or _LATEST))
    limit = min(query.limit, _MOST_DAYS_WITH_FORECASTS if query.one_year else _MOST_DAYS_A_PAGE)
    days, cursor = query.model_copy(update={"limit": limit}).cut(range(first, last + 1), to_date)
    last_number = min(period.last_whole(first + len(days) - 1), view.position.number)
    provisional = [nowcast for day, nowcast in _provisional_nowcasts(view, days, before) if nowcast.day == day]
    return HistoryPage(range(period.number(first), last_number + 1), provisional, cursor)


def _by_month(view: ModelAsOf, query: HistoryQuery, first_filtered: int) -> HistoryPage:
    period = view.model.period
    latest = view.nowcast.day
    last_filtered = view.position.number
    number_by_day = {
        min(period.last_day(number), latest): number
        for number in range(first_filtered, last_filtered + 1)
        if period.ends_a_month(number) or number == last_filtered
    }
    filtered_until = period.last_day(last_filtered)
    later_months = range(Period.MONTH.number(filtered_until + 1), Period.MONTH.number(latest) + 1)
    later_days = [min(Period.MONTH.last_day(month), latest) for month in later_months if latest > filtered_until]
    wanted = range(first_day(query), to_day(query.end or _LATEST) + 1)
    days, cursor = query.cut([day for day in (*number_by_day, *later_days) if day in wanted], to_date)
    provisional = [
        nowcast
        for day, nowcast in _provisional_nowcasts(view, [day for day in days if day > filtered_until], view.position)
        if Period.MONTH.number(nowcast.day) == Period.MONTH.number(day)
    ]
    return HistoryPage([number_by_day[day] for day in days if day in number_by_day], provisional, cursor)


def _provisional_nowcasts(
    view: ModelAsOf, days: Sequence[int], before: FilterPosition | None
) -> list[tuple[int, Nowcast]]:
    """Return each of the days whose nowcast is provisional, with that nowcast. It is of the last day with news."""
    if not view.model.options.provisional:
        return []
    by_day = zip(days, nowcasts(view.model, view.feed, days, before), strict=True)
    return [(day, nowcast) for day, nowcast in by_day if nowcast.is_provisional]
