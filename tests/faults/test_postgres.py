"""These need a server of their own to kill, so they always use the built-in one."""

import signal
import time
from concurrent.futures import ThreadPoolExecutor

import psycopg
import pytest

from app.store.postgres.embedded import running_url
from tests.support.api import Api
from tests.support.histories import csv, random_events
from tests.support.jobs import ENDLESS, loaded, under_way
from tests.support.locks import blocking
from tests.support.processes import Processes, eventually, postgres_processes, signal_all

LATE = csv({(f"late-{who}", when): rating for (who, when), rating in random_events(2).items()})


@pytest.fixture(scope="module")
def data_dir(tmp_path_factory):
    return tmp_path_factory.mktemp("data")


@pytest.fixture(scope="module")
def service(data_dir, tmp_path_factory):
    with Processes(tmp_path_factory.mktemp("service")) as processes:
        yield Api(processes.serve("--data-dir", data_dir).url)


def assert_unavailable(response):
    assert (response.status_code, response.json()["code"]) == (503, "database_unavailable")
    assert int(response.headers["retry-after"]) > 0


def until_ready(service):
    eventually(lambda: service.raw("GET", "/health/ready").status_code == 200)


def test_a_kill_loses_nothing_acknowledged_and_the_api_and_worker_recover(service, data_dir, differences):
    p, other, url = loaded(service), loaded(service), running_url(data_dir)
    batches, events = p.all("/batches"), p.all("/events")
    with ThreadPoolExecutor() as pool, blocking(url, "versions") as storing, blocking(url, "tallies") as uploading:
        job = other.post("/models/m/calibrations", {"family": "ttc"}, 202)
        upload = pool.submit(p.raw, "POST", "/events", content=LATE, headers={"Idempotency-Key": "k"})
        storing(), uploading()
        members = postgres_processes(data_dir)
        signal_all(members, signal.SIGSTOP)  # Or a writer could get past the lock of a session that dies first.
        signal_all(members, signal.SIGKILL)
        assert_unavailable(upload.result())
    until_ready(service)
    assert (p.all("/batches"), p.all("/events")) == (batches, events)
    assert p.post("/events", LATE, key="k")["added"] == LATE.count("\n") - 1
    assert service.finished(job)["status"] == "succeeded"
    assert len(other.all("/models/m/versions")) == 1
    assert p.calibrated(family="ttc").get()["version"] == 1
    assert differences(url, p) == []


def test_a_hung_database_gives_503_until_it_wakes(service, data_dir):
    p, members = loaded(service), postgres_processes(data_dir)
    signal_all(members, signal.SIGSTOP)
    try:
        with ThreadPoolExecutor(60) as pool:  # More callers than the service has threads or connections.
            answers = [pool.submit(p.raw, "POST", "/events", content=LATE) for _ in range(59)]
            answers.append(pool.submit(service.raw, "GET", "/health/ready"))
        for answer in answers:
            assert_unavailable(answer.result())
        assert service.get("/health/live") == {"status": "live"}
    finally:
        signal_all(members, signal.SIGCONT)
    until_ready(service)
    assert len(p.all("/batches")) == 1
    assert p.calibrated(family="ttc").get()["version"] == 1


def test_after_an_outage_one_of_two_workers_runs_the_job(service, data_dir, processes):
    url = running_url(data_dir)
    processes.start("worker", "--database-url", url)
    eventually(lambda: "creditcycle_workers 2" in service.raw("GET", "/metrics").text)
    job = loaded(service).post("/models/m/calibrations", ENDLESS, 202)
    under_way(service, job)
    members = postgres_processes(data_dir)
    signal_all(members, signal.SIGSTOP)
    time.sleep(12)  # Long enough for every heartbeat to be late.
    signal_all(members, signal.SIGCONT)
    until_ready(service)

    # Both workers are idle or at the job again by the time that another job has been through the queue.
    under_way(service, job)
    assert loaded(service).calibrated(family="ttc").get()["version"] == 1
    with psycopg.connect(url) as connection:
        eventually(
            lambda: connection.execute("SELECT attempts FROM jobs WHERE id = %s", [job["id"]]).fetchone() == (1,)
        )
    service.job(job).delete()
