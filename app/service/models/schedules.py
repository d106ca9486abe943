"""Recalibrate a model every month, quarter or year."""

from contextlib import suppress
from datetime import date
from itertools import count
from typing import Literal

import sqlalchemy as sa

from app.core.callers import SCHEDULE, acting_as
from app.core.errors import NotFound
from app.core.schema import Date, Strict
from app.ratings.horizons import Horizon
from app.ratings.periods import Period, to_date, to_day
from app.service.common.clock import today
from app.service.common.preconditions import require_preconditions
from app.service.ledger.portfolios import require_addressable
from app.service.models.activation import Policy
from app.service.models.calibrations import CalibrationRequest, check_request, enqueue
from app.store import audit, portfolios, schedules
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
    """Create or replace a model's schedule. It is stored with its defaults filled in."""
    require_addressable(model)
    with database.write() as connection:
        portfolio = portfolios.lock(connection, name)
        checked = check_request(connection, portfolio, request.calibration)
        first_run = request.first_run or _start_of_next(Period(request.every))
        calibration = checked.model_copy(update={"policy": request.calibration.policy or Policy()})
        complete = request.model_copy(update={"first_run": first_run, "calibration": calibration})
        plan = complete.model_dump(mode="json", by_alias=True)
        earlier = schedules.find(connection, portfolio, model)
        require_preconditions("the schedule", lambda: _answer(earlier) if earlier else None)
        if earlier and earlier.request == plan:  # A retry must not run the fit again.
            return _answer(earlier)
        audit.record(connection, "schedule.put", portfolio.id, portfolio.changed_at, model=model, schedule=plan)
        return _answer(schedules.put(connection, portfolio, model, request=plan, next_run=first_run))


def get(database: Database, name: str, model: str) -> ScheduleAnswer:
    with database.read() as connection:
        return _answer(_existing(connection, portfolios.get(connection, name), model))


def delete(database: Database, name: str, model: str) -> None:
    with database.write() as connection:
        portfolio = portfolios.lock(connection, name)
        schedule = _existing(connection, portfolio, model)
        require_preconditions("the schedule", lambda: _answer(schedule))
        schedules.remove(connection, portfolio, schedule.model)
        audit.record(connection, "schedule.delete", portfolio.id, portfolio.changed_at, model=model)


def enqueue_due(database: Database) -> None:
    """Queue a calibration for each schedule that is due.

    Every worker calls this. A job and its schedule's next date commit together, so only one of them queues it.
    """
    day = today()
    with database.read() as connection:
        candidates = schedules.due(connection, day)
    for candidate in candidates:
        model = candidate.model
        with suppress(NotFound), acting_as(SCHEDULE), database.write() as connection:
            portfolio = portfolios.lock(connection, candidate.portfolio_id)
            schedule = _existing(connection, portfolio, model)
            if schedule.next_run <= day:  # Another worker may have queued it before the lock was taken.
                plan = schedule.request
                job = enqueue(connection, portfolio, model, plan["calibration"])
                next_run = run_after(day, date.fromisoformat(plan["first_run"]), Period(plan["every"]))
                schedules.put(connection, portfolio, model, request=plan, next_run=next_run, last_job=job.id)


def run_after(day: date, first: date, every: Period) -> date:
    """Return the date of the next run after `day`.

    Runs are counted from the `first`, so that a short month does not pull the later ones forward.
    """
    runs = (Horizon(steps, every).shift(first) for steps in count(1))
    return next(run for run in runs if run > day)


def _start_of_next(period: Period) -> date:
    current = period.number(to_day(today()))
    return to_date(period.first_day(current + 1))


def _existing(connection: sa.Connection, portfolio: Portfolio, model: str) -> schedules.Schedule:
    if (schedule := schedules.find(connection, portfolio, model)) is None:
        raise NotFound("no_schedule", f'model "{model}" has no schedule')
    return schedule


def _answer(schedule: schedules.Schedule) -> ScheduleAnswer:
    last_job = str(schedule.last_job) if schedule.last_job else None
    return ScheduleAnswer(**schedule.request, next_run=schedule.next_run, last_job=last_job)
