"""Take jobs from the queue until told to stop."""

import asyncio
import signal
import threading
from collections.abc import Iterable
from contextlib import closing, suppress
from pathlib import Path

import procrastinate
import psycopg
import sqlalchemy as sa
import structlog
from procrastinate.manager import JobManager

from app.service.common import jobs
from app.service.models import schedules
from app.store.jobs import STALLED_SECONDS, TASK
from app.store.postgres.database import Database
from app.store.postgres.listener import notifications_arrive
from app.worker.connections import queue_connector
from app.worker.supervisor import Supervisor

_HEARTBEAT_SECONDS = 2
_RETRY_SECONDS = 1
_STOP_SECONDS = 6
_log = structlog.get_logger()


class _SteadyHeartbeat(JobManager):
    """Procrastinate's heartbeat ends with its first error, while its worker carries on and looks dead.

    This one beats on. Once its job is over the worker then starts anew, so that a job whose end the outage kept it
    from recording is rescued.
    """

    _outage: procrastinate.exceptions.ConnectorException | None = None

    async def update_heartbeat(self, worker_id: int) -> None:
        # A worker that starts after an outage removes the rows of those whose heartbeat is late.
        beat_or_return = """
            INSERT INTO procrastinate_workers (id) OVERRIDING SYSTEM VALUE VALUES (%(id)s)
            ON CONFLICT (id) DO UPDATE SET last_heartbeat = now()
        """
        try:
            await self.connector.execute_query_async(beat_or_return, id=worker_id)
        except procrastinate.exceptions.ConnectorException as error:
            self._outage = error

    async def fetch_job(self, queues: Iterable[str] | None, worker_id: int) -> procrastinate.jobs.Job | None:
        if self._outage:
            raise self._outage
        return await super().fetch_job(queues, worker_id)


def work(database: Database, alive_file: Path | None = None) -> None:
    """Run until SIGINT or SIGTERM. A job in progress then goes back into the queue.

    `alive_file` is touched whenever the worker has just reached the database, for a health check to look at.
    """
    stopping = threading.Event()
    with closing(Supervisor(database, stopping)) as supervisor, suppress(jobs.Interrupted):
        asyncio.run(_until_stopped(database, supervisor, stopping, alive_file))


async def _until_stopped(
    database: Database, supervisor: Supervisor, stopping: threading.Event, alive_file: Path | None
) -> None:
    running = asyncio.create_task(_outlast_outages(database, supervisor, stopping, alive_file))
    for number in (signal.SIGINT, signal.SIGTERM):
        asyncio.get_running_loop().add_signal_handler(number, stopping.set)
    while not running.done():
        # The queue's libraries can swallow a cancellation that comes while they are connecting, so it is repeated.
        if stopping.is_set():
            running.cancel()
        await asyncio.wait([running], timeout=_STOP_SECONDS if stopping.is_set() else 0.1)
    if not running.cancelled():
        running.result()


async def _outlast_outages(
    database: Database, supervisor: Supervisor, stopping: threading.Event, alive_file: Path | None
) -> None:
    """Take jobs until stopped. Procrastinate's worker exits when the database goes away, so it is started again."""
    await asyncio.to_thread(supervisor.ready)
    while not stopping.is_set():
        try:
            # This also sees the database return at once, where the queue's pool waits ever longer between its tries.
            is_notified = await asyncio.to_thread(notifications_arrive, database.servers)
            await _take_jobs(database, _queue(database, supervisor), alive_file, is_notified)
        except (procrastinate.exceptions.ConnectorException, psycopg.Error) as error:
            _log.warning("the database is away", error=str(error.__cause__ or error))
        await asyncio.sleep(_RETRY_SECONDS)


def _queue(database: Database, supervisor: Supervisor) -> procrastinate.App:
    queue = procrastinate.App(connector=queue_connector(database.servers))
    queue.job_manager = _SteadyHeartbeat(queue.connector)

    # The queue retries a job that a stop cut short. The job's own count of attempts caps the retries.
    @queue.task(name=TASK, retry=procrastinate.RetryStrategy(wait=_RETRY_SECONDS))
    def run_job(job_id: str) -> None:
        try:
            supervisor.run(job_id)
        except jobs.Interrupted:
            _log.info("job returned to the queue", job=job_id)
            raise

    return queue


async def _take_jobs(database: Database, queue: procrastinate.App, alive_file: Path | None, is_notified: bool) -> None:
    """Run the queue's worker. Without notifications it finds new jobs by polling alone."""
    async with queue.open_async():
        rescuer = asyncio.create_task(_rescue_stalled_jobs(queue, alive_file))
        scheduler = asyncio.create_task(_follow_schedules(database))
        try:
            await queue.run_worker_async(
                install_signal_handlers=False,
                update_heartbeat_interval=_HEARTBEAT_SECONDS,
                stalled_worker_timeout=STALLED_SECONDS,
                fetch_job_polling_interval=_RETRY_SECONDS,
                listen_notify=is_notified,
                delete_jobs="successful",
            )
        finally:
            rescuer.cancel()
            scheduler.cancel()


async def _follow_schedules(database: Database) -> None:
    while True:
        try:
            await asyncio.to_thread(schedules.enqueue_due, database)
        except (sa.exc.SQLAlchemyError, psycopg.Error, procrastinate.exceptions.ConnectorException) as error:
            _log.warning("schedules could not be read", error=str(error.__cause__ or error))
        await asyncio.sleep(_HEARTBEAT_SECONDS)


async def _rescue_stalled_jobs(queue: procrastinate.App, alive_file: Path | None) -> None:
    """Put the jobs of killed workers back into the queue. This runs beside jobs, and needs no slot of its own."""
    while True:
        with suppress(procrastinate.exceptions.ConnectorException):  # Another worker got there first, or an outage.
            for job in await queue.job_manager.get_stalled_jobs(seconds_since_heartbeat=STALLED_SECONDS):
                await queue.job_manager.retry_job(job)
            if alive_file:
                alive_file.touch()
        await asyncio.sleep(_HEARTBEAT_SECONDS)
