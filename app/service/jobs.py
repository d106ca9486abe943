"""Jobs: their status, their cancelling, and how a worker runs one."""

import threading
import time
from collections.abc import Callable, Mapping
from typing import Literal

import sqlalchemy as sa
import structlog

from app.callers import caller
from app.errors import Conflict, NotFound, Problem, TooMany
from app.families.base import Json, Report
from app.limits import require_within
from app.schema import Strict
from app.service.wire import Moment, Page, PageQuery
from app.store import audit, jobs, portfolios
from app.store.database import Database
from app.store.jobs import Job
from app.store.portfolios import Portfolio

MAX_ATTEMPTS = 3
_REPORT_SECONDS = 0.25
_log = structlog.get_logger()

Runner = Callable[[Database, Job, Report], None]
"""Does a job's work, and calls `succeed` in the transaction that stores it."""


class JobQuery(PageQuery):
    kind: Literal["calibration", "backtest"] | None = None


class JobAnswer(Strict):
    id: str
    kind: str
    portfolio: str
    request: Json
    status: Literal["queued", "running", "succeeded", "failed", "cancelled"]
    progress: float
    """From 0 to 1."""
    error: str | None
    error_code: str | None
    result: Json | None
    created_by: str
    created_at: Moment
    started_at: Moment | None
    finished_at: Moment | None


class Interrupted(Exception):
    """The worker is stopping, so the job goes back into the queue."""


class _Settled(Exception):
    """The job was cancelled, or another worker finished it."""


def get(database: Database, id: str) -> JobAnswer:
    with database.read() as connection:
        job = _visible(connection, id)
    if job.status == "succeeded":
        # The caller asks for the result next, perhaps before the worker's notification has reached this process.
        database.on_change(job.portfolio)
    return answer(job)


def page(database: Database, name: str, query: JobQuery) -> Page[JobAnswer]:
    with database.read() as connection:
        found = jobs.page(
            connection, portfolios.get(connection, name), query.first(str, "") or None, query.limit + 1, query.kind
        )
    rows, cursor = query.cut(found, lambda job: str(job.id))
    return Page[JobAnswer](items=[answer(job) for job in rows], next_cursor=cursor)


def cancel(database: Database, id: str) -> JobAnswer:
    """Once this returns, the job will store nothing."""
    with database.write() as connection:
        if jobs.finish(connection, job := _visible(connection, id), "cancelled"):
            audit.record(connection, "job.cancel", job.portfolio_id, job=str(job.id))
        job = jobs.get(connection, id)
    if job.status != "cancelled":
        raise Conflict("job_finished", f"the job has already {job.status}")
    return answer(job)


def require_room(connection: sa.Connection, portfolio: Portfolio) -> None:
    waiting = jobs.load(connection, [portfolio.id]).requested
    require_within("max_queued_jobs", waiting + 1, "the portfolio has {} unfinished jobs already", TooMany)


def _visible(connection: sa.Connection, id: str) -> Job:
    """Another portfolio's job looks like none at all."""
    if not caller.get().sees((job := jobs.get(connection, id)).portfolio):
        raise NotFound("unknown_job", f'there is no job "{id}"')
    return job


def answer(job: Job) -> JobAnswer:
    return JobAnswer(**{name: getattr(job, name) for name in JobAnswer.model_fields} | {"id": str(job.id)})


def succeed(connection: sa.Connection, job: Job, result: Json) -> None:
    """Raises, and so rolls the work back, unless the job is still wanted. So a job that runs twice counts once."""
    if not jobs.finish(connection, job, "succeeded", progress=1, result=result):
        raise _Settled


def run(database: Database, id: str, runners: Mapping[str, Runner], stopping: Callable[[], bool]) -> None:
    with database.write() as connection:
        job = jobs.get(connection, id)
        if job.attempts >= MAX_ATTEMPTS:
            error = f"the worker died {job.attempts} times while running this job; it may need more memory"
            jobs.finish(connection, job, "failed", error=error, error_code="worker_died")
        if not jobs.begin_attempt(connection, job):
            return
    try:
        runners[job.kind](database, job, _reporter(database, job, stopping))
    except _Settled:
        pass
    except Interrupted:
        with database.write() as connection:
            jobs.change(connection, job.id, status="queued", progress=0, attempts=job.attempts)
        raise
    except sa.exc.OperationalError:
        raise  # The database is away, which is not the job's fault; the queue retries it.
    except Exception as error:
        if not isinstance(error, Problem):
            _log.exception("job crashed", job=id)
            error = Problem("internal_error", f"the job crashed with {type(error).__name__}; see the worker's log")
        with database.write() as connection:
            jobs.finish(connection, job, "failed", error=error.detail, error_code=error.code)


def _reporter(database: Database, job: Job, stopping: Callable[[], bool]) -> Report:
    """Stores progress a few times a second, and stops the work when the job is no longer wanted."""
    lock, due, wanted = threading.Lock(), 0.0, True

    def report(progress: float) -> None:
        nonlocal due, wanted
        if stopping():
            raise Interrupted
        with lock:
            if wanted and time.monotonic() >= due:
                with database.write() as connection:
                    wanted = jobs.advance(connection, job.id, min(progress, 0.99))
                due = time.monotonic() + _REPORT_SECONDS
        if not wanted:
            raise _Settled

    return report
