from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from functools import partial

import numpy as np
import psycopg
import pytest
import sqlalchemy as sa

from app.service.operations import demo
from app.store.postgres.database import CHANNEL, Database
from tests.support.api import Api
from tests.support.histories import DAY, START, csv, random_events
from tests.support.jobs import ENDLESS, loaded, under_way
from tests.support.models import EXAMPLES, market_model
from tests.support.processes import Processes, eventually

LISTENERS = f"FROM pg_stat_activity WHERE application_name = '{CHANNEL}' AND datname = current_database()"


@pytest.fixture(scope="module")
def shared_url(new_database):
    return new_database()


@pytest.fixture(scope="module")
def replicas(shared_url, tmp_path_factory):
    """Two APIs and two workers, all started at once on an empty database."""
    with Processes(tmp_path_factory.mktemp("replicas")) as processes:
        database = ("--database-url", shared_url)
        servers = [processes.start("serve", "--port", "0", "--demo", "--no-worker", *database) for _ in range(2)]
        for _ in range(2):
            processes.start("worker", *database)
        yield [Api(processes.until_serving(server).url) for server in servers]


def agreed(replicas, path):
    def answer():
        first, second = (replica.get(path) for replica in replicas)
        return first == second and first

    return eventually(answer, 20)


def test_simultaneous_starts_migrate_and_load_the_demo_once(replicas):
    for path in ("/v1/portfolios/demo/batches", f"/v1/series/{demo.SERIES}/batches"):
        assert len(agreed(replicas, path)["items"]) == 1
    eventually(lambda: replicas[0].raw("GET", "/v1/portfolios/demo/models/auto").status_code == 200, 300)
    assert len(agreed(replicas, "/v1/portfolios/demo/jobs")["items"]) == 1
    for model in (*demo.MODELS, "auto"):
        assert len(agreed(replicas, f"/v1/portfolios/demo/models/{model}/versions")["items"]) == 1


def test_two_workers_run_two_jobs_at_once(replicas):
    p = loaded(replicas[0])
    jobs = [replica.post(f"{p.prefix}/models/m/calibrations", ENDLESS, 202) for replica in replicas]
    assert [under_way(replicas[1], job)["status"] for job in jobs] == ["running"] * 2
    for job in jobs:
        replicas[0].job(job).delete()
    p.calibrated(family="ttc")
    assert agreed(replicas, f"{p.prefix}/models/m/state")["version"] == 1


def test_a_replica_that_cannot_listen_serves_nothing_stale(replicas, shared_url, url):
    p = loaded(replicas[0])
    path, name = f"{p.model(EXAMPLES['regime']).prefix}/state", sa.make_url(shared_url).database

    def write(through):
        agreed(replicas, path)
        p.post("/events", "[]", through=through)
        assert agreed(replicas, path)["as_of"] == through

    write("2022-07-31")
    with psycopg.connect(shared_url, autocommit=True) as inside, psycopg.connect(url, autocommit=True) as outside:
        outside.execute(f"ALTER DATABASE {name} ALLOW_CONNECTIONS false")  # The pools keep the connections they have.
        try:
            assert inside.execute(f"SELECT pg_terminate_backend(pid, 60000) {LISTENERS}").rowcount == 2
            write("2022-08-31")
        finally:
            outside.execute(f"ALTER DATABASE {name} ALLOW_CONNECTIONS true")
        eventually(lambda: inside.execute(f"SELECT {LISTENERS}").rowcount == 2)
    assert agreed(replicas, path)["as_of"] == "2022-08-31"
    write("2022-09-30")


def test_many_writers_on_both_leave_what_a_replay_gives(replicas, shared_url, differences):
    random, portfolios = np.random.default_rng(0), [loaded(replica) for replica in replicas]
    events, levels = list(random_events(8, days=400).items()), 100 * np.exp(random.normal(0, 0.01, 400).cumsum())
    writes = []
    for p, order in zip(portfolios, ("ab", "ba"), strict=True):
        for series in order:  # Each follows both series, so that locks are wanted in every order.
            for status in (201, 200):
                p.put(f"/models/{series}", market_model("week", series), status)
            writes += [("PUT", f"{p.prefix}/models/{series}/active", {"json": {"version": n}}) for n in (1, 2, 1)]
        writes += [("POST", f"{p.prefix}/events", {"content": csv(dict(events[n::5]))}) for n in range(5)]
        corrections = [csv(dict.fromkeys(dict(events[n::20]), "weak")) for n in range(3)]
        writes += [("POST", f"{p.prefix}/events", {"content": rows}) for rows in corrections]
    for series in "ab":
        for first in range(8):
            rows = "time,value\n" + "".join(f"{START + n * DAY},{levels[n]:.2f}\n" for n in range(first, 400, 8))
            writes.append(("POST", f"/v1/series/{series}/ticks", {"content": rows}))
    calls = [partial(replicas[n % 2].raw, method, path, **body) for n, (method, path, body) in enumerate(writes)]
    with ThreadPoolExecutor(8) as pool:
        answers = list(pool.map(lambda n: calls[n](), random.permutation(len(calls))))
    assert [answer.text for answer in answers if answer.status_code != 200] == []
    for p in portfolios:
        assert differences(shared_url, p) == []
        assert agreed(replicas, f"{p.prefix}/models/a/state")["log_likelihood"] < 0


def test_commits_wait_for_the_disk_whatever_the_database_is_set_to(new_database):
    url = new_database()
    with psycopg.connect(url) as connection:
        connection.execute(f"ALTER DATABASE {connection.info.dbname} SET synchronous_commit = off")
    with closing(Database(url)) as database, database.write() as connection:
        assert connection.exec_driver_sql("SHOW synchronous_commit").scalar() == "on"
