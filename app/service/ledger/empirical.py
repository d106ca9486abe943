"""Empirical matrices of a portfolio."""

from datetime import date, timedelta
from typing import Any, Literal

import numpy as np
from pydantic import Field

from app.core.errors import Invalid, Notice
from app.core.schema import Strict, absent
from app.ratings import empirical
from app.ratings.history import History, default_notices
from app.ratings.horizons import ONE_YEAR, Horizon
from app.ratings.matrices import mobility
from app.ratings.observations import Observations
from app.ratings.periods import Period, to_date, to_day
from app.service.common.fields import Span
from app.service.common.tables import NullableRows, Record, Tabular, matrix_records, nullable_rows
from app.store import derived, portfolios
from app.store.postgres.database import Database


class EmpiricalQuery(Span):
    method: Literal["cohort", "duration", "aalen_johansen"] = "cohort"
    period: Period | None = None
    """For `cohort`: the portfolio's, or else a year."""
    horizon: str | None = None
    """For `duration`, 1y unless given. For `aalen_johansen`, a window from `from`, or else back from `to`."""
    confidence: float = Field(0.95, ge=0.5, le=0.9999)


class Intervals(Strict):
    lower: NullableRows
    upper: NullableRows


class DefaultRate(Strict):
    value: float
    lower: float
    upper: float


class EmpiricalAnswer(Tabular):
    method: str
    grades: list[str]
    start: date = Field(alias="from")
    end: date = Field(alias="to")
    period: Period | None = absent()
    horizon: str | None = absent()
    counts: list[list[int]]
    """Cohort counts, or moves with a zero diagonal."""
    exposure: list[float] | None = absent()
    """Obligor-years."""
    generator: NullableRows | None = absent()
    generator_intervals: Intervals | None = absent()
    matrix: NullableRows | None
    """A row with nobody at risk is null. So is the whole matrix where only defaults were counted."""
    intervals: Intervals | None
    default_probabilities: dict[str, DefaultRate | None]
    confidence: float
    mobility_index: float | None
    defaults_left_out: int
    warnings: list[Notice]

    def records(self) -> list[Record]:
        if self.matrix is not None:
            return matrix_records(self.grades, self.matrix)
        blank = dict.fromkeys(DefaultRate.model_fields)
        return [
            {"grade": grade, **(dict(rate) if rate else blank)} for grade, rate in self.default_probabilities.items()
        ]


def get(database: Database, name: str, query: EmpiricalQuery) -> EmpiricalAnswer:
    with database.read() as connection:
        return estimate(derived.history(connection, portfolios.get(connection, name)), query)


def estimate(history: History, query: EmpiricalQuery) -> EmpiricalAnswer:
    cohort, notices = query.method == "cohort", list[Notice]()
    horizon = None if query.horizon is None else Horizon.parse(query.horizon)
    if query.period and not cohort and query.period != (history.period or Period.DAY):
        raise Invalid("invalid_request", f"`period` is for method=cohort; {query.method} takes a `horizon`")
    period = query.period or history.period or (Period.YEAR if cohort else Period.DAY)
    own: dict[str, Any]
    if cohort:
        if horizon and horizon.steps(period) != 1:
            raise Invalid(
                "invalid_request", f"a cohort matrix spans one {period}; set `period`, or use method=duration"
            )
        observations = history.whole_periods(period, query.start, query.end)
        found, own = empirical.cohort(observations, query.confidence), {"period": period}
    else:
        observations = history.whole_periods(period, query.start, query.end)
        if query.method == "duration":
            horizon = horizon or ONE_YEAR
            found = empirical.duration(observations, float(horizon.years), query.confidence)
        else:
            observations = _window(history, observations, horizon, query, notices)
            found = empirical.aalen_johansen(observations, query.confidence)
        rates = empirical.intensities(observations, query.confidence)
        own = {"horizon": horizon and str(horizon), "exposure": observations.exposure.sum(axis=0).tolist()}
        if not history.defaults_only:
            own |= {"generator": nullable_rows(rates.value), "generator_intervals": _intervals(rates)}

    own |= {"from": to_date(period.first_day(observations.first)), "to": to_date(period.last_day(observations.last))}
    grades, empty = history.scale.grades, np.isnan(found.value[:, -1])
    if empty.any():
        message = f"nobody was at risk in {', '.join(np.array(grades)[empty])}, so there is no estimate from there"
        notices.append(Notice("nobody_at_risk", message))
    defaults = zip(grades[:-1], empty, found.value[:, -1], found.lower[:, -1], found.upper[:, -1], strict=False)
    whole = not history.defaults_only
    return EmpiricalAnswer(
        **own,
        method=query.method,
        grades=list(grades),
        counts=(observations.counts if cohort else observations.moves).sum(axis=0).astype(int).tolist(),
        matrix=nullable_rows(found.value) if whole else None,
        intervals=_intervals(found) if whole else None,
        default_probabilities={
            grade: None if none else DefaultRate(value=value, lower=lower, upper=upper)
            for grade, none, value, lower, upper in defaults
        },
        confidence=query.confidence,
        mobility_index=mobility(found.value) if whole and not empty.any() else None,
        defaults_left_out=observations.left_out(cohort),
        warnings=notices + default_notices(observations, cohort),
    )


def _window(
    history: History, observations: Observations, horizon: Horizon | None, query: EmpiricalQuery, notices: list[Notice]
) -> Observations:
    """Aalen–Johansen describes one stretch of time, so a horizon picks a stretch of that length."""
    period, day = observations.period, timedelta(days=1)
    if horizon is not None:
        first, last = to_date(period.first_day(observations.first)), to_date(period.last_day(observations.last))
        if query.start is not None:
            start = to_date(period.first_day(period.first_whole(to_day(query.start))))
            end = horizon.shift(start - day)
        else:
            start, end = horizon.shift(last, -1) + day, last
        if start < first or end > last:
            raise Invalid("no_data", f"the ratings from {first} to {last} do not span {start} to {end}")
        if query.start and query.end and end < last:
            notices.append(Notice("window_shortened", f"the horizon ends on {end}, so later ratings were not used"))
        observations = history.whole_periods(period, start, end)
    if not observations.rated.all():
        missing = period.label(observations.first + int(np.argmin(observations.rated)))
        raise Invalid("no_data", f"Aalen–Johansen needs every period of its window, and {missing} has no counts")
    return observations


def _intervals(found: empirical.Estimate) -> Intervals:
    return Intervals(lower=nullable_rows(found.lower), upper=nullable_rows(found.upper))
