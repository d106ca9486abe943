"""Recalibrate a model every month, quarter or year."""

from contextlib import suppress
from datetime import date
from itertools import count
from typing import Literal

import sqlalchemy as sa

from app.core.callers import SCHEDULE, acting_as
from app.core.errors import NotFound
from app.core.schema import Strict
from app.ratings.horizons import Horizon
from app.ratings.periods import Period, to_date, to_day
from app.service.common.clock import today
from app.service.common.fields import Date
from app.service.ledger.portfolios import require_addressable
from app.service.models.activation import Policy
from app.service.models.calibrations import KIND, CalibrationRequest, check_recipe
from app.store import audit, derived, jobs, portfolios, schedules
from app.store.portfolios import Portfolio
from app.store.postgres.database import Database


class ScheduleRequest(Strict):
    every: Literal["month", "quarter", "year"]
    first_run: Date | None = None
    """Later runs fall on the same day of the month. By default the start of the next calendar period, in UTC."""
    calibration: CalibrationRequest
    """Without a `policy`, the default one applies."""


class ScheduleAnswer(ScheduleRequest):
    next_run: date
    last_job: str | None


def put(database: Database, name: str, model: str, request: ScheduleRequest) -> ScheduleAnswer:
    require_addressable(model)
    with database.write() as connection:
        portfolio = portfolios.lock(connection, name)
        checked, _ = check_recipe(connection, derived.history(connection, portfolio), request.calibration)
        every = Period(request.every)
        first = request.first_run or to_date(every.first_day(every.number(to_day(today())) + 1))
        calibration = checked.model_copy(update={"policy": request.calibration.policy or Policy()})
        complete = request.model_copy(update={"first_run": first, "calibration": calibration})
        plan = complete.model_dump(mode="json", by_alias=True)
        earlier = schedules.find(connection, portfolio, model)
        if earlier and earlier.request == plan:  # A retry must not run the fit again.
            return _answer(earlier)
        audit.record(connection, "schedule.put", portfolio.id, portfolio.changed_at, model=model, schedule=plan)
        return _answer(schedules.put(connection, portfolio, model, request=plan, next_run=first))


def get(database: Database, name: str, model: str) -> ScheduleAnswer:
    with database.read() as connection:
        return _answer(_existing(connection, portfolios.get(connection, name), model))


def delete(database: Database, name: str, model: str) -> None:
    with database.write() as connection:
        portfolio = portfolios.lock(connection, name)
        schedules.remove(connection, portfolio, _existing(connection, portfolio, model).model)
        audit.record(connection, "schedule.delete", portfolio.id, portfolio.changed_at, model=model)


def enqueue_due(database: Database) -> None:
    """Every worker calls this. A job and its schedule's next date commit together, so only one of them queues it."""
    now = today()
    with database.read() as connection:
        found = schedules.due(connection, now)
    for seen in found:
        with suppress(NotFound), acting_as(SCHEDULE), database.write() as connection:
            portfolio = portfolios.lock(connection, seen.portfolio_id)
            schedule = _existing(connection, portfolio, seen.model)
            if schedule.next_run <= now:
                plan = schedule.request
                job = jobs.enqueue(connection, portfolio, KIND, plan["calibration"] | {"model": seen.model})
                following = run_after(now, date.fromisoformat(plan["first_run"]), Period(plan["every"]))
                schedules.put(connection, portfolio, seen.model, request=plan, next_run=following, last_job=job.id)


def run_after(day: date, first: date, every: Period) -> date:
    """Counted from the first run, so that a short month does not pull the later ones forward."""
    return next(run for steps in count(1) if (run := Horizon(steps, every).shift(first)) > day)


def _existing(connection: sa.Connection, portfolio: Portfolio, model: str) -> schedules.Schedule:
    if (schedule := schedules.find(connection, portfolio, model)) is None:
        raise NotFound("no_schedule", f'model "{model}" has no schedule')
    return schedule


def _answer(schedule: schedules.Schedule) -> ScheduleAnswer:
    last_job = str(schedule.last_job) if schedule.last_job else None
    return ScheduleAnswer(**schedule.request, next_run=schedule.next_run, last_job=last_job)
