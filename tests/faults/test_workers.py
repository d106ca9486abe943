import signal

import psycopg
import pytest

from app.service.common.jobs import MAX_ATTEMPTS
from tests.support.jobs import BRIEF, ENDLESS, loaded, under_way
from tests.support.locks import WAITING, blocking
from tests.support.processes import eventually, is_running


@pytest.fixture
def worker(processes, steady, url):
    return lambda **env: processes.start("worker", "--database-url", url, env=env)


def attempts(url, job):
    with psycopg.connect(url) as connection:
        return connection.execute("SELECT attempts FROM jobs WHERE id = %s", [job["id"]]).fetchone()[0]


def test_after_a_stop_and_a_kill_in_mid_fit_the_job_finishes_once(steady, worker):
    p = loaded(steady)
    job = p.post("/models/m/calibrations", BRIEF, 202)
    for number, status in ((signal.SIGTERM, "queued"), (signal.SIGKILL, "running")):
        doomed = worker()
        under_way(steady, job)
        fitting = doomed.job_process()
        doomed.send_signal(number)
        doomed.wait(60)
        eventually(lambda fitting=fitting: not is_running(fitting))
        assert steady.job(job).get()["status"] == status
    worker()
    assert steady.finished(job)["status"] == "succeeded"
    assert len(p.all("/models/m/versions")) == 1


def test_a_job_that_never_reports_is_stopped_and_the_queue_moves_on(steady, worker):
    p, running = loaded(steady), worker(CREDITCYCLE_MAX_JOB_SECONDS="4")
    job = p.post("/models/m/calibrations", ENDLESS, 202)
    under_way(steady, job)
    stuck = running.job_process()
    stuck.suspend()  # Like a kernel that never returns, it runs no Python from here on.
    ended = steady.finished(job)
    assert (ended["status"], ended["error_code"]) == ("failed", "timed_out")
    assert "CREDITCYCLE_MAX_JOB_SECONDS" in ended["error"]
    assert not is_running(stuck)
    assert p.calibrated(family="ttc").get()["version"] == 1


def test_a_job_that_crashes_its_process_is_reported_and_a_cancelled_one_is_ended(steady, worker, url):
    p, running = loaded(steady), worker()
    crashing, stuck = (p.post("/models/m/calibrations", ENDLESS, 202) for _ in range(2))
    for attempt in range(1, MAX_ATTEMPTS + 1):
        eventually(lambda attempt=attempt: attempts(url, crashing) == attempt)
        running.job_process().send_signal(signal.SIGSEGV)
    ended = steady.finished(crashing)
    assert (ended["status"], ended["error_code"]) == ("failed", "worker_died")
    assert "signal 11" in ended["error"]

    under_way(steady, stuck)
    with psycopg.connect(url) as connection:  # It must not freeze while it holds its job's row.
        connection.execute("SELECT FROM jobs WHERE id = %s FOR UPDATE", [stuck["id"]])
        running.job_process().suspend()
        eventually(
            lambda: not connection.execute(f"SELECT pg_terminate_backend(pid, 60000) FROM ({WAITING}) w").rowcount
        )
    steady.job(stuck).delete()
    assert p.calibrated(family="ttc").get()["version"] == 1


def test_lost_connections_do_not_use_up_a_job(steady, worker, url):
    p = loaded(steady)
    with blocking(url, "versions") as held:
        job = p.post("/models/m/calibrations", {"family": "ttc"}, 202)
        worker()
        for _ in range(MAX_ATTEMPTS):
            with psycopg.connect(url) as connection:
                connection.execute("SELECT pg_terminate_backend(%s, 60000)", [held()])
    assert steady.finished(job)["status"] == "succeeded"
    assert (attempts(url, job), len(p.all("/models/m/versions"))) == (1, 1)


def test_a_job_that_the_queue_hands_out_again_does_not_run_twice_at_once(steady, worker, url):
    """After an outage a worker's heartbeat is late, and another worker puts its job back into the queue."""
    p, first = loaded(steady), worker()
    job = p.post("/models/m/calibrations", ENDLESS, 202)
    under_way(steady, job)
    worker()
    with psycopg.connect(url, autocommit=True) as connection:
        first.send_signal(signal.SIGSTOP)
        try:
            handed_out = "SELECT attempts FROM procrastinate_jobs WHERE args ->> 'job_id' = %s"
            eventually(lambda: connection.execute(handed_out, [job["id"]]).fetchone()[0] >= 3 or attempts(url, job) > 1)
        finally:
            first.send_signal(signal.SIGCONT)
    assert attempts(url, job) == 1
    steady.job(job).delete()
    assert p.calibrated(family="ttc").get()["version"] == 1
