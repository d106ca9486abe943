"""A model's hidden state, period by period, day by day or month by month."""

from dataclasses import dataclass
from datetime import date
from typing import Any

import numpy as np

from app.core.arrays import Floats
from app.core.errors import Notice
from app.families.baselines.ttc import pooled_counterpart
from app.forecasting.cycle import TtcComparison, obligors_by_grade
from app.forecasting.nowcast import Nowcast
from app.forecasting.overlay import inclusion_notices
from app.forecasting.timeline import observed_year, period_entry, provisional_entry
from app.modelling.capabilities import smoothed_states
from app.modelling.filtering import filter_steps
from app.ratings.horizons import ONE_YEAR
from app.ratings.matrices import mobility
from app.ratings.observations import Observations
from app.ratings.periods import Period, to_date, to_day
from app.service.forecasts.history_pages import HistoryPage, first_day, page_of
from app.service.forecasts.history_schema import HistoryAnswer, HistoryEntry, HistoryQuery, Year, YearAhead
from app.service.models.as_of import ModelAsOf
from app.store.postgres.database import Database

_MOST_MOVES_A_PAGE = 200_000


def get(database: Database, name: str, model_name: str, query: HistoryQuery) -> HistoryAnswer:
    with database.read() as connection:
        view = ModelAsOf.open(connection, name, model_name, query)
        if query.moves:
            most_periods = _MOST_MOVES_A_PAGE // view.portfolio.scale.size**2
            query = query.model_copy(update={"limit": min(query.limit, most_periods)})
        provenance = view.provenance()
        # Smoothing needs every period. Without it, the filter resumes from a checkpoint before the page.
        first_number = min(view.model.period.number(first_day(query)), view.position.number)
        before = None if query.smoothed else view.checkpoint(first_number - 1)
        observations = view.observed(before)
        page = page_of(view, query, before, observations.first)
        standing = None
        if query.one_year and query.by != "period":
            whole_history = observations if before is None else view.observed()
            standing = _Standing.of(view, page, whole_history)
    model = view.model
    smoothed = smoothed_states(model, observations) if query.smoothed else None
    if smoothed is not None and not any(smoothed):
        provenance.warnings.append(Notice("not_smoothed", f"{model.name} has no smoother; these states are filtered"))

    items = []
    page_end = page.numbers[-1] if page.numbers else observations.first - 1
    for position in filter_steps(model, observations.between(observations.first, page_end), before):
        if position.number in page.numbers:
            entry = period_entry(model, observations, before, position, provenance.as_of, by_move=query.moves)
            if standing or (query.one_year and _ends_a_month(model.period, position.number, provenance.as_of)):
                day = to_day(entry["as_of"])
                nowcast = Nowcast(model, position, position.state, day, rated_day=day)
                observed = observed_year(observations, position.number)
                entry["one_year"] = _year_ahead(nowcast, observed, view.has_matrix, standing)
            hindsight = smoothed[position.number - observations.first] if smoothed else {}
            items.append(HistoryEntry.model_validate(_merged(entry, hindsight)))
        before = position
    for nowcast in page.provisional:
        entry = provisional_entry(nowcast)
        if query.one_year:
            entry["one_year"] = _year_ahead(nowcast, None, view.has_matrix, standing)
        items.append(HistoryEntry.model_validate(entry))
    items.sort(key=lambda item: item.as_of)
    provenance.warnings.extend(inclusion_notices(model, (item.as_of for item in items if item.one_year)))
    return HistoryAnswer(**dict(provenance), items=items, next_cursor=page.next_cursor)


@dataclass(frozen=True)
class _Standing:
    """What the outlook says of its own day, for each of a page's days."""

    comparison: TtcComparison
    obligors_by_day: dict[int, dict[str, int]]

    @classmethod
    def of(cls, view: ModelAsOf, page: HistoryPage, observations: Observations) -> "_Standing | None":
        model = view.model
        days = [min(model.period.last_day(number), view.nowcast.day) for number in page.numbers]
        days += [nowcast.day for nowcast in page.provisional]
        if not days:
            return None
        populations = view.feed.history.obligors_on_each(np.minimum(days, view.graded_day))
        obligors = {
            day: obligors_by_grade(model, population) for day, population in zip(days, populations, strict=True)
        }
        return cls(TtcComparison(model, pooled_counterpart(model, observations), observations), obligors)


def _year_ahead(nowcast: Nowcast, observed: Floats | None, migrates: bool, standing: _Standing | None) -> YearAhead:
    model = nowcast.model
    predicted = nowcast.forecast().dated(to_date(nowcast.day)).matrices([ONE_YEAR.steps(model.period)])[0]
    return YearAhead(
        predicted=_year(predicted, model.scale.live, migrates),
        observed=None if observed is None else _year(observed, model.scale.live, migrates),
        stress=standing and standing.comparison.stress(nowcast.state, nowcast.still_to_come).ratio,
        obligors=standing and standing.obligors_by_day[nowcast.day],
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
