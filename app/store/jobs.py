"""Jobs as users see them. Procrastinate's queue, in the same database, only carries their ids to a worker."""

import uuid
from collections.abc import Sequence
from typing import Any

import procrastinate
import sqlalchemy as sa

from app.errors import NotFound
from app.store.database import driver
from app.store.portfolios import Portfolio
from app.store.tables import jobs, portfolios

TASK = "run_job"
Job = sa.Row[*tuple[Any, ...]]
UNFINISHED = ("queued", "running")
_QUEUE = procrastinate.App(connector=procrastinate.SyncPsycopgConnector())
_JOBS = sa.select(jobs, portfolios.c.name.label("portfolio")).join(portfolios)


def enqueue(connection: sa.Connection, portfolio: Portfolio, kind: str, request: dict[str, Any]) -> Job:
    """The job and its place in the queue commit together."""
    id = uuid.uuid4()
    fresh = {"status": "queued", "progress": 0, "attempts": 0, "created_at": sa.func.clock_timestamp()}
    connection.execute(jobs.insert().values(id=id, portfolio_id=portfolio.id, kind=kind, request=request, **fresh))
    _QUEUE.configure_task(TASK, connection=driver(connection)).defer(job_id=str(id))
    return get(connection, str(id))


def get(connection: sa.Connection, id: str) -> Job:
    try:
        job = connection.execute(_JOBS.where(jobs.c.id == uuid.UUID(id))).first()
    except ValueError:
        job = None
    if job is None:
        raise NotFound("unknown_job", f'there is no job "{id}"')
    return job


def page(connection: sa.Connection, portfolio: Portfolio, start: str | None, limit: int) -> Sequence[Job]:
    """Newest first."""
    query = _JOBS.where(jobs.c.portfolio_id == portfolio.id)
    if start is not None:
        first = get(connection, start)
        query = query.where(sa.tuple_(jobs.c.created_at, jobs.c.id) <= (first.created_at, first.id))
    return connection.execute(query.order_by(jobs.c.created_at.desc(), jobs.c.id.desc()).limit(limit)).all()


def begin_attempt(connection: sa.Connection, id: uuid.UUID) -> bool:
    return change(connection, id, status="running", attempts=jobs.c.attempts + 1, started_at=sa.func.now())


def finish(connection: sa.Connection, id: uuid.UUID, status: str, **values: Any) -> bool:
    return change(connection, id, status=status, finished_at=sa.func.clock_timestamp(), **values)


def advance(connection: sa.Connection, id: uuid.UUID, progress: float) -> bool:
    return change(connection, id, progress=sa.func.greatest(jobs.c.progress, progress))


def change(connection: sa.Connection, id: uuid.UUID, **values: Any) -> bool:
    """False if the job has already finished or been cancelled, in which case nothing changes."""
    statement = jobs.update().where(jobs.c.id == id, jobs.c.status.in_(UNFINISHED)).values(**values)
    return connection.execute(statement).rowcount == 1


def cancel_all(connection: sa.Connection, portfolio: Portfolio) -> None:
    unfinished = jobs.update().where(jobs.c.portfolio_id == portfolio.id, jobs.c.status.in_(UNFINISHED))
    connection.execute(unfinished.values(status="cancelled", finished_at=sa.func.clock_timestamp()))
