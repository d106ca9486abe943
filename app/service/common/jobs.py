"""Jobs: their status, their cancelling, and how a worker runs one."""

import threading
import time
from collections.abc import Callable, Mapping
from typing import Literal

import sqlalchemy as sa
import structlog

from app.core.callers import caller
from app.core.errors import Conflict, NotFound, Problem, TooMany
from app.core.limits import require_within
from app.core.progress import Progress
from app.core.schema import Json, Strict
from app.service.common.fields import Moment
from app.service.common.paging import Page, PageQuery
from app.service.common.preconditions import require_preconditions
from app.store import audit, jobs, portfolios
from app.store.jobs import Job
from app.store.portfolios import Portfolio
from app.store.postgres.database import Database
from app.store.postgres.outages import is_outage

MAX_ATTEMPTS = 3
_REPORT_SECONDS = 0.25
_log = structlog.get_logger()

Runner = Callable[[Database, Job, Progress], None]
"""A runner does a job's work, and calls `succeed` in the transaction that stores it.

Users see only a part's parent, so the part reports the progress and the stage of the parent.
"""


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
    stage: str | None = None
    """What a running job is doing, in words that are for people and may change."""


class Interrupted(Exception):
    """This worker is stopping, has lost the database or finds the job taken, so the job goes back into the queue."""


class _AlreadyEnded(Exception):
    """The job was cancelled, or another worker finished it."""


def get(database: Database, id: str) -> JobAnswer:
    with database.read() as connection:
        job = _visible_job(connection, id)
    if job.status == "succeeded":
        # The caller asks for the result next, perhaps before the worker's notification has reached this process.
        database.on_change(job.portfolio)
    return answer(job)


def page(database: Database, name: str, query: JobQuery) -> Page[JobAnswer]:
    with database.read() as connection:
        portfolio = portfolios.get(connection, name)
        start = query.first(str, "") or None
        fetched = jobs.page(connection, portfolio, start, limit=query.limit + 1, kind=query.kind)
    rows, cursor = query.cut(fetched, lambda job: str(job.id))
    return Page[JobAnswer](items=[answer(job) for job in rows], next_cursor=cursor)


def cancel(database: Database, id: str) -> JobAnswer:
    """Cancel a job. Once this returns, the job will store nothing."""
    with database.write() as connection:
        job = _visible_job(connection, id)
        jobs.lock(connection, job)
        require_preconditions("the job", lambda: answer(jobs.get(connection, id)))
        if jobs.finish(connection, job, "cancelled"):
            audit.record(connection, "job.cancel", job.portfolio_id, job=str(job.id))
        job = jobs.get(connection, id)
    if job.status != "cancelled":
        raise Conflict("job_finished", f"the job has already {job.status}")
    return answer(job)


def require_room(connection: sa.Connection, portfolio: Portfolio) -> None:
    """Refuse a further job if the portfolio has as many unfinished ones as it may."""
    waiting = jobs.load(connection, [portfolio.id]).requested
    require_within("max_queued_jobs", waiting + 1, "the portfolio has {} unfinished jobs already", TooMany)


def _visible_job(connection: sa.Connection, id: str) -> Job:
    """Return a job. To a caller who may not see its portfolio, it looks like no job at all."""
    job = jobs.get(connection, id)
    if not caller.get().sees(job.portfolio):
        raise NotFound("unknown_job", f'there is no job "{id}"')
    return job


def answer(job: Job) -> JobAnswer:
    fields = {name: getattr(job, name) for name in JobAnswer.model_fields}
    fields["id"] = str(job.id)
    if job.status != "running":
        fields["stage"] = None
    return JobAnswer(**fields)


def succeed(connection: sa.Connection, job: Job, result: Json) -> None:
    """Mark a job as succeeded.

    If the job has already ended, this raises and so rolls the work back. A job that runs twice thus counts once.
    """
    if not jobs.finish(connection, job, "succeeded", progress=1, result=result):
        raise _AlreadyEnded


def run(database: Database, id: str, runners: Mapping[str, Runner]) -> None:
    """Do the work of an attempt that has begun. An outage escapes, since it is not the job's fault."""
    with database.read() as connection:
        job = jobs.get(connection, id)
    try:
        runners[job.kind](database, job, _reporter(database, job))
    except _AlreadyEnded:
        pass
    except Problem as problem:
        fail(database, job, problem)
    except Exception as error:
        if is_outage(error):
            raise
        _log.exception("job crashed", job=id)
        fail(database, job, Problem("internal_error", "the job crashed; the worker's log has the cause"))


def begin(database: Database, id: str) -> Job | None:
    """Count an attempt, and return the job as it was before. Return None if it has ended."""
    with database.write() as connection:
        job = jobs.get(connection, id)
        if job.attempts >= MAX_ATTEMPTS:
            problem = died("its worker died")
            jobs.finish(connection, job, "failed", error=problem.detail, error_code=problem.code)
        return job if jobs.begin_attempt(connection, job) else None


def give_back(database: Database, job: Job) -> None:
    """Queue a job again. The attempt, which a stop or an outage cut short, does not count."""
    with database.write() as connection:
        jobs.uncount_attempt(connection, job)
        if jobs.try_claim(connection, str(job.id)):  # Otherwise another worker has begun it already.
            jobs.change(connection, job.id, status="queued", progress=0, stage=None)


def fail(database: Database, job: Job, problem: Problem) -> None:
    with database.write() as connection:
        jobs.finish(connection, job, "failed", error=problem.detail, error_code=problem.code)


def died(how: str) -> Problem:
    """Return the problem of a job that has used up its attempts. `how` says what ended the last one."""
    return Problem("worker_died", f"the job was tried {MAX_ATTEMPTS} times and {how}; it may need more memory")


def is_wanted(database: Database, job: Job) -> bool:
    """Say whether a job is still unfinished, so that its work is worth carrying on."""
    with database.read() as connection:
        return jobs.get(connection, str(job.id)).status in jobs.UNFINISHED


def _reporter(database: Database, job: Job) -> Progress:
    """Return a `Progress` that is stored a few times a second, and stops the work once the job is no longer wanted.

    A new stage is stored at once, since a long silence may follow it.
    """
    lock = threading.Lock()
    next_report = 0.0
    stored_stage = None
    wanted = True

    def progress(done: float, stage: str | None = None) -> None:
        nonlocal next_report, stored_stage, wanted
        with lock:
            is_new_stage = stage is not None and stage != stored_stage
            if wanted and (is_new_stage or time.monotonic() >= next_report):
                with database.write() as connection:
                    wanted = jobs.advance(connection, job.parent_id or job.id, min(done, 0.99), stage)
                stored_stage = stage or stored_stage
                next_report = time.monotonic() + _REPORT_SECONDS
        if not wanted:
            raise _AlreadyEnded

    return progress
