"""A model's hidden state, period by period or day by day."""

from datetime import date
from typing import Any, Literal

import numpy as np
from pydantic import Field

from app.core.arrays import Floats
from app.core.errors import Conflict, Notice
from app.core.schema import Date, Strict, absent
from app.forecasting.nowcast import Nowcast, nowcasts
from app.forecasting.overlay import inclusion_notices
from app.forecasting.served import ServedForecast
from app.forecasting.timeline import observed_year, period_entry, provisional_entry
from app.modelling.capabilities import smoothed_states
from app.modelling.filtering import FilterPosition, filter_steps
from app.ratings.horizons import ONE_YEAR
from app.ratings.matrices import mobility
from app.ratings.periods import Period, to_date, to_day
from app.service.common.fields import Span
from app.service.common.paging import Page, PageQuery
from app.service.forecasts.summary import Summary
from app.service.models.as_of import AsOfQuery, ModelAsOf, Provenance
from app.store.postgres.database import Database

_MOST_DAYS_A_PAGE = 366
_MOST_DAYS_WITH_FORECASTS = 92
_MOST_MOVES_A_PAGE = 200_000
_EARLIEST = date(1900, 1, 1)
_LATEST = date(2200, 1, 1)


class HistoryQuery(AsOfQuery, Span, PageQuery):
    smoothed: bool = False
    """Add each period's state given all periods up to `as_of`. It looks ahead, so it is no basis for a backtest."""
    one_year: bool = False
    """At each month's end, or on each day if by day, add the one-year forecast and what the following year brought."""
    moves: bool = False
    """Add the predicted and the observed rate of each move. A page then holds at most 200,000 of them."""
    by: Literal["period", "day"] = "period"
    """By day, the provisional states are listed too. A page covers at most 366 days, or 92 with `one_year`."""
    limit: int = Field(10_000, ge=1, le=10_000)


class Rates(Strict):
    """Shares of the period's cohort. `downgrade` stops short of default."""

    downgrade: float
    upgrade: float
    default: float


class MoveRates(Strict):
    """Shares of one grade's cohort, by the grade in which they closed."""

    obligors: int
    predicted: dict[str, float]
    """From the state before the period."""
    observed: dict[str, float]


class Year(Strict):
    mobility_index: float | None
    default_probabilities: dict[str, float | None]


class YearAhead(Strict):
    predicted: Year
    observed: Year | None
    """From the product of the following year's cohort matrices; null if provisional, or until it is complete."""


class _Period(Strict):
    period: str
    as_of: date
    provisional: bool | None = absent()
    """True within an unfinished period, which has no cohort, rates or log-likelihood yet."""
    obligors: int | None
    """In the period's cohort; null where ratings were not observed."""
    observed: Rates | None
    predicted: Rates | None
    """From the state before the period."""
    moves: dict[str, MoveRates] | None = absent()
    """For each grade that had obligors."""
    index_return: float | None = absent()
    one_year: YearAhead | None = absent()
    log_likelihood: float
    """Of this period."""


class HistoryEntry(Summary, _Period):
    pass


class HistoryAnswer(Page[HistoryEntry], Provenance):
    pass


def get(database: Database, name: str, model_name: str, query: HistoryQuery) -> HistoryAnswer:
    with database.read() as connection:
        view = ModelAsOf.open(connection, name, model_name, query)
        if query.moves:
            most_periods = _MOST_MOVES_A_PAGE // view.portfolio.scale.size**2
            query = query.model_copy(update={"limit": min(query.limit, most_periods)})
        provenance = view.provenance()
        # Smoothing needs every period. Without it, the filter resumes from a checkpoint before the page.
        first_number = min(view.model.period.number(_first_day(query)), view.position.number)
        before = None if query.smoothed else view.checkpoint(first_number - 1)
        observations = view.observed(before)
        if query.by == "day":
            days, cursor = _page_of_days(view, query, observations.first if before is None else before.number)
            numbers = _periods_that_end_on(view, days)
            provisional = _provisional_nowcasts(view, days, before)
        else:
            numbers, cursor = _page_of_periods(view, query, observations.first)
            provisional = []
    model = view.model
    smoothed = smoothed_states(model, observations) if query.smoothed else None
    if smoothed is not None and not any(smoothed):
        provenance.warnings.append(Notice("not_smoothed", f"{model.name} has no smoother; these states are filtered"))

    items = []
    page_end = numbers[-1] if numbers else observations.first - 1
    for position in filter_steps(model, observations.between(observations.first, page_end), before):
        if position.number in numbers:
            entry = period_entry(model, observations, before, position, provenance.as_of, by_move=query.moves)
            if query.one_year and (query.by == "day" or _ends_a_month(model.period, position.number, provenance.as_of)):
                observed = observed_year(observations, position.number)
                forecast = ServedForecast(model, position.state).dated(entry["as_of"])
                entry["one_year"] = _year_ahead(forecast, observed, view.has_matrix)
            hindsight = smoothed[position.number - observations.first] if smoothed else {}
            items.append(HistoryEntry.model_validate(_merged(entry, hindsight)))
        before = position
    for nowcast in provisional:
        entry = provisional_entry(nowcast)
        if query.one_year:
            entry["one_year"] = _year_ahead(nowcast.forecast().dated(entry["as_of"]), None, view.has_matrix)
        items.append(HistoryEntry.model_validate(entry))
    items.sort(key=lambda item: item.as_of)
    provenance.warnings.extend(inclusion_notices(model, (item.as_of for item in items if item.one_year)))
    return HistoryAnswer(**dict(provenance), items=items, next_cursor=cursor)


def _first_day(query: HistoryQuery) -> int:
    """Return the first day that the query's dates and its cursor allow."""
    return to_day(max(query.start or _EARLIEST, query.first(Date, _EARLIEST)))


def _page_of_periods(view: ModelAsOf, query: HistoryQuery, first_filtered: int) -> tuple[range, str | None]:
    """Return the numbers of one page's periods, and the cursor of the next."""
    period = view.model.period
    first = max(first_filtered, period.number(_first_day(query)), period.first_whole(to_day(query.start or _EARLIEST)))
    last = min(view.position.number, period.last_whole(to_day(query.end or _LATEST)))
    numbers, cursor = query.cut(range(first, last + 1), lambda number: to_date(period.last_day(number)))
    return range(first, first + len(numbers)), cursor


def _page_of_days(view: ModelAsOf, query: HistoryQuery, first_filtered: int) -> tuple[range, str | None]:
    """Return one page's days, and the cursor of the next."""
    period = view.model.period
    if not view.model.options.provisional and period is not Period.DAY:
        detail = f"this version steps by {period}, so it has no history by day"
        raise Conflict("no_such_report", f"{detail}; that needs the option `provisional`, or a daily model")
    first = max(period.last_day(first_filtered), _first_day(query))
    last = min(view.nowcast.day, to_day(query.end or _LATEST))
    limit = min(query.limit, _MOST_DAYS_WITH_FORECASTS if query.one_year else _MOST_DAYS_A_PAGE)
    days, cursor = query.model_copy(update={"limit": limit}).cut(range(first, last + 1), to_date)
    return range(first, first + len(days)), cursor


def _periods_that_end_on(view: ModelAsOf, days: range) -> range:
    """Return the numbers of the filtered periods whose last day is among some days."""
    period = view.model.period
    return range(period.number(days.start), min(period.last_whole(days.stop - 1), view.position.number) + 1)


def _provisional_nowcasts(view: ModelAsOf, days: range, start: FilterPosition | None) -> list[Nowcast]:
    """Return the nowcast of each of the days on which a provisional step saw something."""
    if not view.model.options.provisional:
        return []
    by_day = zip(days, nowcasts(view.model, view.feed, days, start), strict=True)
    return [nowcast for day, nowcast in by_day if nowcast.is_provisional and nowcast.day == day]


def _year_ahead(forecast: ServedForecast, observed: Floats | None, migrates: bool) -> YearAhead:
    model = forecast.model
    predicted = forecast.matrices([ONE_YEAR.steps(model.period)])[0]
    return YearAhead(
        predicted=_year(predicted, model.scale.live, migrates),
        observed=None if observed is None else _year(observed, model.scale.live, migrates),
    )


def _ends_a_month(period: Period, number: int, as_of: date) -> bool:
    return period.last_day(number) <= to_day(as_of) and period.ends_a_month(number)


def _year(matrix: Floats, live: tuple[str, ...], migrates: bool) -> Year:
    pds = {grade: None if np.isnan(pd) else pd for grade, pd in zip(live, matrix[:, -1].tolist(), strict=False)}
    return Year(
        mobility_index=mobility(matrix) if migrates and None not in pds.values() else None, default_probabilities=pds
    )


def _merged(filtered: Any, smoothed: Any) -> Any:
    """Add the smoothed fields to a state's own, and to those of each of its members."""
    if isinstance(smoothed, list):
        return [_merged(*pair) for pair in zip(filtered, smoothed, strict=True)]
    return filtered | {
        name: _merged(filtered[name], part) if name in filtered else part for name, part in smoothed.items()
    }
