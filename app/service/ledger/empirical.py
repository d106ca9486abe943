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
    """Estimate a history's transition matrix by the query's method, with confidence intervals."""
    is_cohort = query.method == "cohort"
    horizon = None if query.horizon is None else Horizon.parse(query.horizon)
    period = _period(history, query, horizon)
    observations = history.whole_periods(period, query.start, query.end)
    notices: list[Notice] = []
    method_fields: dict[str, Any]
    if is_cohort:
        matrix = empirical.cohort(observations, query.confidence)
        method_fields = {"period": period}
    else:
        if query.method == "duration":
            horizon = horizon or ONE_YEAR
            matrix = empirical.duration(observations, float(horizon.years), query.confidence)
        else:
            observations = _window(history, observations, query, horizon=horizon, notices=notices)
            matrix = empirical.aalen_johansen(observations, query.confidence)
        method_fields = {
            "horizon": str(horizon) if horizon else None,
            "exposure": observations.exposure.sum(axis=0).tolist(),
        }
        if not history.defaults_only:
            generator = empirical.intensities(observations, query.confidence)
            method_fields["generator"] = nullable_rows(generator.value)
            method_fields["generator_intervals"] = _intervals(generator)

    grades = history.scale.grades
    is_empty = np.isnan(matrix.value[:, -1])
    if is_empty.any():
        message = f"nobody was at risk in {', '.join(np.array(grades)[is_empty])}, so there is no estimate from there"
        notices.append(Notice("nobody_at_risk", message))
    first_date, last_date = observations.dates
    dates: dict[str, Any] = {"from": first_date, "to": last_date}
    transitions = observations.counts if is_cohort else observations.moves
    shows_migration = not history.defaults_only
    return EmpiricalAnswer(
        **method_fields,
        **dates,
        method=query.method,
        grades=list(grades),
        counts=transitions.sum(axis=0).astype(int).tolist(),
        matrix=nullable_rows(matrix.value) if shows_migration else None,
        intervals=_intervals(matrix) if shows_migration else None,
        default_probabilities={grade: _default_rate(matrix, row) for row, grade in enumerate(grades[:-1])},
        confidence=query.confidence,
        mobility_index=mobility(matrix.value) if shows_migration and not is_empty.any() else None,
        defaults_left_out=observations.left_out(is_cohort),
        warnings=notices + default_notices(observations, is_cohort),
    )


def _period(history: History, query: EmpiricalQuery, horizon: Horizon | None) -> Period:
    """Return the period by which to count. Refuse a period or a horizon that the method cannot use."""
    if query.method == "cohort":
        period = query.period or history.period or Period.YEAR
        if horizon and horizon.steps(period) != 1:
            detail = f"a cohort matrix spans one {period}; set `period`, or use method=duration"
            raise Invalid("invalid_request", detail)
        return period
    period = history.period or Period.DAY
    if query.period and query.period != period:
        raise Invalid("invalid_request", f"`period` is for method=cohort; {query.method} takes a `horizon`")
    return period


def _window(
    history: History,
    observations: Observations,
    query: EmpiricalQuery,
    *,
    horizon: Horizon | None,
    notices: list[Notice],
) -> Observations:
    """Return the one stretch of time that Aalen–Johansen describes. A horizon picks a stretch of that length."""
    period = observations.period
    if horizon is not None:
        one_day = timedelta(days=1)
        first, last = observations.dates
        if query.start is not None:
            start = to_date(period.first_day(period.first_whole(to_day(query.start))))
            end = horizon.shift(start - one_day)
        else:
            start = horizon.shift(last, -1) + one_day
            end = last
        if start < first or end > last:
            raise Invalid("no_data", f"the ratings from {first} to {last} do not span {start} to {end}")
        if query.start and query.end and end < last:
            notices.append(Notice("window_shortened", f"the horizon ends on {end}, so later ratings were not used"))
        observations = history.whole_periods(period, start, end)
    if not observations.rated.all():
        missing = period.label(observations.first + int(np.argmin(observations.rated)))
        raise Invalid("no_data", f"Aalen–Johansen needs every period of its window, and {missing} has no counts")
    return observations


def _default_rate(matrix: empirical.Estimate, row: int) -> DefaultRate | None:
    """Return one grade's default rate with its interval, or None if nobody was at risk there."""
    if np.isnan(matrix.value[row, -1]):
        return None
    return DefaultRate(value=matrix.value[row, -1], lower=matrix.lower[row, -1], upper=matrix.upper[row, -1])


def _intervals(table: empirical.Estimate) -> Intervals:
    return Intervals(lower=nullable_rows(table.lower), upper=nullable_rows(table.upper))
