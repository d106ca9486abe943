"""A model's hidden state, now and period by period."""

from datetime import date
from typing import Any

import numpy as np
from pydantic import Field

from app.core.arrays import Floats
from app.core.errors import Notice
from app.core.schema import Strict, absent
from app.forecasting.served import ServedForecast
from app.forecasting.timeline import observed_year, period_entry
from app.modelling.capabilities import describe_state, smoothed_states
from app.modelling.family import Model, shows_migration
from app.modelling.filtering import FilterPosition, filter_steps
from app.ratings.horizons import ONE_YEAR
from app.ratings.matrices import mobility
from app.ratings.observations import Observations
from app.ratings.periods import Period, to_date, to_day
from app.service.common.fields import Date, Span
from app.service.common.paging import Page, PageQuery
from app.service.forecasts.summary import Summary
from app.service.models.as_of import AsOfQuery, ModelAsOf, Provenance
from app.store.postgres.database import Database


class StateAnswer(Summary, Provenance):
    log_likelihood: float
    """Of every period filtered."""
    impossible_events: int
    """Observed outcomes to which the parameters gave no chance. Their likelihood was floored."""


class HistoryQuery(AsOfQuery, Span, PageQuery):
    smoothed: bool = False
    """Add each period's state given all periods up to `as_of`. It looks ahead, so it is no basis for a backtest."""
    one_year: bool = False
    """At each month's end, add the one-year forecast and what the following year brought."""
    limit: int = Field(10_000, ge=1, le=10_000)


class Rates(Strict):
    """Shares of the period's cohort. `downgrade` stops short of default."""

    downgrade: float
    upgrade: float
    default: float


class Year(Strict):
    mobility_index: float | None
    default_probabilities: dict[str, float | None]


class YearAhead(Strict):
    predicted: Year
    observed: Year | None
    """From the product of the following year's cohort matrices; null until that year is complete."""


class _Period(Strict):
    period: str
    as_of: date
    obligors: int | None
    """In the period's cohort; null where ratings were not observed."""
    observed: Rates | None
    predicted: Rates | None
    """From the state before the period."""
    index_return: float | None = absent()
    one_year: YearAhead | None = absent()
    log_likelihood: float
    """Of this period."""


class HistoryEntry(Summary, _Period):
    pass


class HistoryAnswer(Page[HistoryEntry], Provenance):
    pass


def state(database: Database, name: str, model_name: str, query: AsOfQuery) -> StateAnswer:
    with database.read() as connection:
        view = ModelAsOf.open(connection, name, model_name, query)
        return StateAnswer(
            **dict(view.provenance()),
            **describe_state(view.model, view.nowcast.state),
            log_likelihood=view.position.log_likelihood,
            impossible_events=view.position.impossible,
        )


def history(database: Database, name: str, model_name: str, query: HistoryQuery) -> HistoryAnswer:
    with database.read() as connection:
        view = ModelAsOf.open(connection, name, model_name, query)
        provenance = view.provenance()
        first, last = _wanted_periods(query, view.model.period, view.position.number)
        # Smoothing needs every period. Without it, the filter resumes from the checkpoint before the page.
        before = None if query.smoothed else view.checkpoint(min(first, view.position.number) - 1)
        observations = view.observed(before)
    model = view.model
    smoothed = smoothed_states(model, observations) if query.smoothed else None
    if smoothed is not None and not any(smoothed):
        provenance.warnings.append(Notice("not_smoothed", f"{model.name} has no smoother; these states are filtered"))
    numbers, cursor = query.cut(
        range(max(first, observations.first), last + 1), lambda number: to_date(model.period.last_day(number))
    )

    items = []
    page_end = numbers[-1] if numbers else observations.first - 1
    for position in filter_steps(model, observations.between(observations.first, page_end), before):
        if position.number >= first:
            entry = period_entry(model, observations, before, position, provenance.as_of)
            if query.one_year and _ends_a_month(model.period, position.number, provenance.as_of):
                entry["one_year"] = _year_ahead(model, position, observations)
            hindsight = smoothed[position.number - observations.first] if smoothed else {}
            items.append(HistoryEntry.model_validate(_merged(entry, hindsight)))
        before = position
    return HistoryAnswer(**dict(provenance), items=items, next_cursor=cursor)


def _wanted_periods(query: HistoryQuery, period: Period, last_filtered: int) -> tuple[int, int]:
    """Return the numbers of the first and the last period that the query's dates and its cursor allow."""
    first_by_date = period.first_whole(to_day(query.start or date(1900, 1, 1)))
    first_by_cursor = period.number(to_day(query.first(Date, date(1900, 1, 1))))
    last_by_date = period.last_whole(to_day(query.end or date(2200, 1, 1)))
    return max(first_by_date, first_by_cursor), min(last_filtered, last_by_date)


def _year_ahead(model: Model, position: FilterPosition, observations: Observations) -> YearAhead:
    predicted = ServedForecast(model, position.state).matrices([ONE_YEAR.steps(model.period)])[0]
    observed = observed_year(observations, position.number)
    migrates = shows_migration(model, observations.defaults_only)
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
