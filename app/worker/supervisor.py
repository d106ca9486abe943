"""See a job through to its end, whether it crashes, runs away or loses the database."""

import threading
import time
from collections.abc import Callable
from contextlib import closing
from functools import partial
from typing import TypeVar

import structlog

from app.core.errors import Problem, Unavailable, plural
from app.core.limits import limits
from app.service.common import jobs
from app.store.jobs import Job
from app.store.postgres.database import Database
from app.store.postgres.outages import is_outage
from app.worker.claims import Claim
from app.worker.process import JobProcess, Outcome

_POLL_SECONDS = 0.1
_RETRY_SECONDS = 1
_GRACE_SECONDS = 2  # For a cancelled job to stop by itself, which saves starting a new process.
_log = structlog.get_logger()
Result = TypeVar("Result")


class Supervisor:
    """The owner of the job process. Its methods raise `Interrupted` once `stopping` is set."""

    def __init__(self, database: Database, stopping: threading.Event) -> None:
        self._database = database
        self._stopping = stopping
        self._max_job_seconds = limits().max_job_seconds
        self._lock = threading.RLock()
        self._process: JobProcess | None = None

    def ready(self) -> JobProcess:
        """Return the job process, after starting it if it is not alive, or not on the server in use."""
        with self._lock:
            url = self._database.servers.in_use
            if self._process is not None and self._process.alive and self._process.url == url:
                return self._process
            self.close()
            process = self._process = JobProcess(url)
            while (outcome := process.outcome(_POLL_SECONDS)) is None:
                if self._stopping.is_set():
                    self.close()
                    raise jobs.Interrupted
            if outcome is Outcome.DIED:
                raise Unavailable("worker_failed", f"the process for jobs did not start ({process.kill()})")
            return process

    def run(self, id: str) -> None:
        """Attempt a job until it has ended, or raise `Interrupted` to hand it back to the queue."""
        with self._lock:
            while True:
                with closing(self._retry_outages(partial(Claim, self._database, id))) as claim:
                    process = self.ready()
                    job = self._retry_outages(partial(jobs.begin, self._database, id))
                    if job is None:
                        return
                    outcome = self._watch(process, job, claim)
                if outcome is Outcome.DONE:
                    return
                if outcome is Outcome.OUTAGE or self._stopping.is_set():
                    self._retry_outages(partial(jobs.give_back, self._database, job))
                    # After an outage the queue may need to connect anew, which it does only once it has the job back.
                    raise jobs.Interrupted
                self._record_death(process, job)

    def close(self) -> None:
        with self._lock:
            if self._process is not None:
                self._process.kill()
                self._process = None

    def _record_death(self, process: JobProcess, job: Job) -> None:
        ending = process.kill()
        _log.error("a job's process died", job=str(job.id), ending=ending)
        if job.attempts + 1 >= jobs.MAX_ATTEMPTS:
            self._fail(job, jobs.died(f"its process died, last with {ending}"))

    def _watch(self, process: JobProcess, job: Job, claim: Claim) -> Outcome:
        """Run a job once. Kill its process if it runs out of time, or outlasts its cancellation or its claim."""
        if not claim.holds():
            return Outcome.OUTAGE
        process.send(str(job.id))
        deadline = time.monotonic() + self._max_job_seconds
        next_check = time.monotonic() + _GRACE_SECONDS
        wanted = True
        while (outcome := process.outcome(_POLL_SECONDS)) is None:
            if self._stopping.is_set():
                self.close()
                return Outcome.DIED
            if time.monotonic() > deadline:
                self.close()
                _log.error("a job ran out of time", job=str(job.id))
                detail = f"the job was stopped after {plural(self._max_job_seconds, 'second')}; ask for less"
                self._fail(job, Problem("timed_out", f"{detail}, or raise the worker's CREDITCYCLE_MAX_JOB_SECONDS"))
                return Outcome.DONE
            if time.monotonic() > next_check:
                if not wanted:
                    self.close()
                    return Outcome.DONE
                if not claim.holds():
                    self.close()
                    return Outcome.OUTAGE
                wanted = self._is_wanted(job)
                next_check = time.monotonic() + _GRACE_SECONDS
        return outcome

    def _is_wanted(self, job: Job) -> bool:
        try:
            return jobs.is_wanted(self._database, job)
        except Exception as error:
            if not is_outage(error):
                self.close()  # Or its outcome would be taken for the next job's.
                raise
            return True

    def _fail(self, job: Job, problem: Problem) -> None:
        self._retry_outages(partial(jobs.fail, self._database, job, problem))

    def _retry_outages(self, step: Callable[[], Result]) -> Result:
        while True:
            try:
                return step()
            except Exception as error:
                if not is_outage(error):
                    raise
            self._pause()

    def _pause(self) -> None:
        if self._stopping.wait(_RETRY_SECONDS):
            raise jobs.Interrupted
