"""Jobs as users see them. Procrastinate's queue, in the same database, only carries their ids to a worker.

A job may have parts, which are jobs too, and is then their parent. It joins the queue when they have all succeeded, and
any other ending of one of them ends them all. Whoever changes more than one row locks the parent's row first.
"""

import uuid
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime, timedelta
from typing import Any

import procrastinate
import sqlalchemy as sa

from app.core.callers import caller
from app.core.errors import NotFound
from app.core.schema import Json
from app.store import audit
from app.store.portfolios import Portfolio
from app.store.postgres.database import driver, try_lock
from app.store.tables import jobs, portfolios

TASK = "run_job"
STALLED_SECONDS = 10
"""A worker without a heartbeat for so long counts as dead."""
UNFINISHED = ("queued", "running")
_QUEUE = procrastinate.App(connector=procrastinate.SyncPsycopgConnector())
_JOBS = sa.select(jobs, portfolios.c.name.label("portfolio")).join(portfolios)


@dataclass(frozen=True)
class Job:
    """A job or a part of one, as it stood when it was read."""

    id: uuid.UUID
    portfolio_id: int
    portfolio: str
    parent_id: uuid.UUID | None
    """The job of which this is a part, if it is one."""
    kind: str
    request: Json
    status: str
    progress: float
    attempts: int
    created_by: str
    error: str | None
    error_code: str | None
    result: Json | None
    created_at: datetime
    started_at: datetime | None
    finished_at: datetime | None
    stage: str | None
    """What it was last said to be doing."""


@dataclass(frozen=True)
class QueueLoad:
    """How much work some portfolios have in the queue."""

    queued: int
    running: int
    """In this count and in `queued`, a job with parts is counted by its parts."""
    requested: int
    """The unfinished jobs as users requested them, without their parts."""
    failed: int
    """The jobs that failed in the last day, without their parts."""
    oldest: datetime | None
    """When the job that has waited longest was created."""


def enqueue(connection: sa.Connection, portfolio: Portfolio, kind: str, request: Json) -> Job:
    """Add a job. It commits together with its place in the queue."""
    id = _add(connection, portfolio, kind, request)
    _defer(connection, id)
    return get(connection, str(id))


def enqueue_in_parts(
    connection: sa.Connection, portfolio: Portfolio, kind: str, request: Json, part_kind: str, requests: Sequence[Json]
) -> Job:
    """Add a job with a part for each of the `requests`."""
    id = _add(connection, portfolio, kind, request)
    add_parts(connection, portfolio, id, part_kind, requests)
    return get(connection, str(id))


def add_parts(
    connection: sa.Connection, portfolio: Portfolio, parent: uuid.UUID, kind: str, requests: Sequence[Json]
) -> None:
    """Add parts to a new job, or to one whose unfinished part is about to succeed.

    The parts yield to other jobs, so that a long backtest holds up no plain calibration.
    """
    for request in requests:
        _defer(connection, _add(connection, portfolio, kind, request, parent), priority=-1)


def _add(
    connection: sa.Connection, portfolio: Portfolio, kind: str, request: Json, parent: uuid.UUID | None = None
) -> uuid.UUID:
    id = uuid.uuid4()
    statement = jobs.insert().values(
        id=id,
        portfolio_id=portfolio.id,
        parent_id=parent,
        kind=kind,
        request=request,
        status="queued",
        progress=0,
        attempts=0,
        created_by=caller.get().name,
        created_at=sa.func.clock_timestamp(),
    )
    connection.execute(statement)
    if parent is None:
        audit.record(
            connection, f"{kind}.request", portfolio.id, portfolio.changed_at, job=str(id), model=request.get("model")
        )
    return id


def _defer(connection: sa.Connection, id: uuid.UUID, priority: int = 0) -> None:
    _QUEUE.configure_task(TASK, connection=driver(connection), priority=priority).defer(job_id=str(id))


def parts(connection: sa.Connection, id: uuid.UUID) -> list[Job]:
    return _fetch(connection, _JOBS.where(jobs.c.parent_id == id))


def get(connection: sa.Connection, id: str) -> Job:
    try:
        matches = _fetch(connection, _JOBS.where(jobs.c.id == uuid.UUID(id)))
    except ValueError:
        matches = []
    if not matches:
        raise NotFound("unknown_job", f'there is no job "{id}"')
    return matches[0]


def page(connection: sa.Connection, portfolio: Portfolio, start: str | None, limit: int, kind: str | None) -> list[Job]:
    """Return a portfolio's jobs without their parts, newest first, from the job `start`."""
    query = _JOBS.where(
        jobs.c.portfolio_id == portfolio.id,
        jobs.c.parent_id.is_(None),
        sa.true() if kind is None else jobs.c.kind == kind,
    )
    if start is not None:
        first = get(connection, start)
        query = query.where(sa.tuple_(jobs.c.created_at, jobs.c.id) <= (first.created_at, first.id))
    return _fetch(connection, query.order_by(jobs.c.created_at.desc(), jobs.c.id.desc()).limit(limit))


def succeeded(
    connection: sa.Connection, portfolio: Portfolio, kind: str, known_at: datetime | None
) -> list[tuple[str, Json]]:
    """Return the id and the request of each job of a kind that had succeeded by a moment, the last to finish first."""
    query = sa.select(jobs.c.id, jobs.c.request).filter_by(portfolio_id=portfolio.id, kind=kind, status="succeeded")
    if known_at is not None:
        query = query.where(jobs.c.finished_at <= known_at)
    return [(str(id), request) for id, request in connection.execute(query.order_by(jobs.c.finished_at.desc()))]


def _fetch(connection: sa.Connection, query: sa.Select[*tuple[Any, ...]]) -> list[Job]:
    return [Job(**row._asdict()) for row in connection.execute(query)]


def load(connection: sa.Connection, portfolio_ids: Sequence[int]) -> QueueLoad:
    """Count the unfinished and the recently failed jobs of some portfolios."""
    top_level = jobs.c.parent_id.is_(None)
    queued = jobs.c.status == "queued"
    unfinished = jobs.c.status.in_(UNFINISHED)
    failed_lately = (jobs.c.status == "failed") & (jobs.c.finished_at > sa.func.now() - timedelta(days=1))
    # A job with parts runs only through them.
    has_no_parts = ~sa.exists().where(jobs.alias("part").c.parent_id == jobs.c.id)
    count = sa.func.count()
    query = sa.select(
        count.filter(queued, has_no_parts).label("queued"),
        count.filter(jobs.c.status == "running", has_no_parts).label("running"),
        count.filter(top_level, unfinished).label("requested"),
        count.filter(top_level, failed_lately).label("failed"),
        sa.func.min(jobs.c.created_at).filter(queued).label("oldest"),
    )
    query = query.select_from(jobs).where(jobs.c.portfolio_id.in_(portfolio_ids), unfinished | failed_lately)
    return QueueLoad(**connection.execute(query).one()._asdict())


def live_workers(connection: sa.Connection) -> int:
    """Count the workers whose last heartbeat is recent."""
    workers = sa.table("procrastinate_workers", sa.column("last_heartbeat"))
    is_recent = workers.c.last_heartbeat > sa.func.now() - timedelta(seconds=STALLED_SECONDS)
    return connection.execute(sa.select(sa.func.count()).where(is_recent)).scalar_one()


def try_claim(connection: sa.Connection, id: str) -> bool:
    """Take the sole right to run a job, until the transaction ends. Return False if another worker has it."""
    return try_lock(connection, f"job {id}")


def uncount_attempt(connection: sa.Connection, job: Job) -> None:
    """Take back the attempt that began on a job as it then was."""
    fewer = sa.func.greatest(jobs.c.attempts - 1, job.attempts)
    connection.execute(jobs.update().where(jobs.c.id == job.id).values(attempts=fewer))


def begin_attempt(connection: sa.Connection, job: Job) -> bool:
    """Mark a job and its parent as running, and count the attempt. Return False if the job has already ended."""
    running = {"status": "running", "started_at": sa.func.coalesce(jobs.c.started_at, sa.func.now())}
    if job.parent_id:
        change(connection, job.parent_id, **running)
    return change(connection, job.id, attempts=jobs.c.attempts + 1, **running)


def lock(connection: sa.Connection, job: Job) -> None:
    """Lock a job, or its parent if it is a part."""
    connection.execute(sa.select(jobs.c.id).where(jobs.c.id == (job.parent_id or job.id)).with_for_update())


def finish(connection: sa.Connection, job: Job, status: str, **values: Any) -> bool:
    """End a job with a `status`. Return False if it had already ended."""
    top_level_id = job.parent_id or job.id
    now = sa.func.clock_timestamp()
    lock(connection, job)
    if not change(connection, job.id, status=status, finished_at=now, **values):
        return False
    if job.parent_id and status == "succeeded":
        _count_part(connection, job.parent_id)
        return True
    change(connection, top_level_id, status=status, finished_at=now, **values)
    _cancel(connection, jobs.c.parent_id == top_level_id)
    connection.execute(jobs.update().where(jobs.c.parent_id == top_level_id).values(result=None))
    return True


def _count_part(connection: sa.Connection, parent_id: uuid.UUID) -> None:
    """Advance a parent by the part that has just succeeded, and queue it if that was the last."""
    query = sa.select(sa.func.count().filter(jobs.c.status == "succeeded"), sa.func.count())
    succeeded, total = connection.execute(query.where(jobs.c.parent_id == parent_id)).one()
    advance(connection, parent_id, succeeded / (total + 1))
    if succeeded == total:
        _defer(connection, parent_id)


def advance(connection: sa.Connection, id: uuid.UUID, progress: float, stage: str | None = None) -> bool:
    """Raise a job's progress, and name its stage if one is given. Return False if the job has already ended."""
    furthest = sa.func.greatest(jobs.c.progress, progress)
    return change(connection, id, progress=furthest, stage=stage or jobs.c.stage)


def change(connection: sa.Connection, id: uuid.UUID, **values: Any) -> bool:
    """Update an unfinished job. Return False, and change nothing, if it has already ended."""
    statement = jobs.update().where(jobs.c.id == id, jobs.c.status.in_(UNFINISHED)).values(**values)
    return connection.execute(statement).rowcount == 1


def cancel_all(connection: sa.Connection, portfolio: Portfolio) -> None:
    for level in (jobs.c.parent_id.is_(None), jobs.c.parent_id.is_not(None)):
        _cancel(connection, level & (jobs.c.portfolio_id == portfolio.id))


def _cancel(connection: sa.Connection, condition: sa.ColumnElement[bool]) -> None:
    unfinished = jobs.update().where(condition, jobs.c.status.in_(UNFINISHED))
    connection.execute(unfinished.values(status="cancelled", finished_at=sa.func.clock_timestamp()))
