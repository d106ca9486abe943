import gzip
import select
import socket
from concurrent.futures import ThreadPoolExecutor, wait
from contextlib import contextmanager

import psycopg
import pytest

from benchmarks.memory import BESIDE_THE_BUDGET, Load, Watchdog, send_at_once
from tests.support.api import Api
from tests.support.histories import csv, random_events
from tests.support.models import EXAMPLES
from tests.support.processes import Processes, eventually

HEAD = b"obligor,date,rating\n"
ROW = b"a,2020-01-01,A\n"
PREVIEW = "/v1/files/preview"
BUDGET = 1 << 30


@pytest.fixture(scope="module")
def url(new_database):
    return new_database()


@pytest.fixture(scope="module")
def narrow(url, tmp_path_factory):
    """A service with one slot and little memory."""
    limits = {"HEAVY_REQUESTS": 1, "MEMORY_BYTES": BUDGET // 4, "READ_SECONDS": 2}
    with Processes(tmp_path_factory.mktemp("narrow")) as processes:
        env = {f"CREDITCYCLE_MAX_{name}": str(value) for name, value in limits.items()}
        yield Api(processes.serve("--no-worker", "--database-url", url, env=env).url)


@pytest.fixture(scope="module")
def p(narrow):
    portfolio = narrow.portfolio()
    portfolio.post("/events", csv(random_events(6)))
    portfolio.model(EXAMPLES["regime"])
    return portfolio


@contextmanager
def posting(api, path, body, length):
    """Send a request by hand, and read nothing of its answer."""
    with socket.socket() as connection:
        connection.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 4096)
        connection.settimeout(30)
        connection.connect(("127.0.0.1", int(api.url.rpartition(":")[2])))
        head = f"POST {api.prefix}{path} HTTP/1.1\r\nHost: 127.0.0.1\r\nContent-Length: {length}\r\n\r\n"
        connection.sendall(head.encode() + body)
        yield connection


@pytest.mark.parametrize("kind", ["chunked", "packed"])
def test_an_upload_that_does_not_declare_its_weight_waits_for_a_slot(narrow, p, url, kind):
    rows = HEAD + ROW * 100_000
    content = iter([rows[:10], rows[10:]]) if kind == "chunked" else gzip.compress(rows)
    with ThreadPoolExecutor() as pool, psycopg.connect(url) as locking:
        locking.execute("LOCK TABLE tallies")
        holder = pool.submit(p.get, "/models/m/history", limit=len(kind))
        eventually(lambda: locking.execute("SELECT count(*) FROM pg_locks WHERE NOT granted").fetchone()[0])
        upload = pool.submit(narrow.raw, "POST", PREVIEW, content=content)
        assert narrow.raw("POST", PREVIEW, content=iter([HEAD, ROW])).json()["added"] == 1  # A small one is light.
        assert not wait([upload], 3).done
        locking.rollback()
        assert holder.result()["items"]
        assert upload.result().json()["unchanged"] == 99_999


def test_a_forecast_waits_for_a_slot_only_if_it_asks_for_intervals(p, url):
    path = "/models/m/default-probabilities"
    with ThreadPoolExecutor() as pool, psycopg.connect(url) as locking:
        locking.execute("LOCK TABLE parameter_draws")
        holder = pool.submit(p.get, path, 409, intervals="0.5")
        eventually(lambda: locking.execute("SELECT count(*) FROM pg_locks WHERE NOT granted").fetchone()[0])
        # None of these waits for the slot, and none reads the draws.
        assert p.get(path, horizons="2y")["cumulative"]
        assert p.all("/models")
        assert p.post("/events", "obligor,date,rating\nlate,2020-05-05,fair")["added"] == 1
        history = pool.submit(p.get, "/models/m/history", limit=2)
        assert not wait([history], 1).done
        locking.rollback()
        assert holder.result()["code"] == "no_parameter_draws"
        assert history.result()["items"]


def test_what_cannot_fit_the_memory_is_refused_on_every_route_and_frees_its_share(narrow, p):
    rows = HEAD + ROW * 2_000_000
    refusals = [
        narrow.raw("POST", PREVIEW, content=rows),
        narrow.raw("POST", PREVIEW, files={"file": ("rows.csv", rows)}),
        p.raw("POST", "/events", content=gzip.compress(rows)),
        p.raw("POST", "/models/m/losses", content=b'{"exposures": [' + b"[]," * 2_000_000 + b"[]]}"),
        narrow.raw("POST", "/v1/series/s/ticks", content=b"time,value\n" + b"2020-01-01,1\n" * 2_000_000),
    ]
    for refusal in refusals:
        assert refusal.status_code == 413
        assert "CREDITCYCLE_MAX_MEMORY_BYTES" in refusal.json()["detail"]
    assert narrow.post(PREVIEW, HEAD + ROW * 200_000)["added"] == 1


def test_a_caller_that_stops_sending_loses_its_slot(narrow):
    with posting(narrow, PREVIEW, HEAD, length=10**7) as connection:
        assert connection.recv(100).startswith(b"HTTP/1.1 408")
        assert narrow.post(PREVIEW, gzip.compress(HEAD + ROW))["added"] == 1


def test_a_caller_that_only_trickles_loses_its_slot_too(narrow):
    with posting(narrow, PREVIEW, HEAD, length=10**7) as connection:
        bytes_sent = 0
        while not select.select([connection], [], [], 0.3)[0]:
            bytes_sent += connection.send(b"a")
            assert bytes_sent < 100
        assert connection.recv(100).startswith(b"HTTP/1.1 408")


def test_a_caller_that_stops_reading_loses_its_slot(narrow, p):
    loans = b"grade,exposure,lgd,maturity,discount_rate\n" + b"fair,1000,0.4,2,0.03\n" * 100_000
    with posting(p, "/models/m/losses?distribution=false", loans, len(loans)) as connection:
        assert connection.recv(100).startswith(b"HTTP/1.1 200")
        assert narrow.post(PREVIEW, gzip.compress(HEAD + ROW))["added"] == 1


def test_uploads_that_would_not_fit_together_take_turns_under_a_cap(processes, url):
    """This is benchmarks/memory.py in small."""
    server = processes.serve("--no-worker", "--database-url", url, env={"CREDITCYCLE_MAX_MEMORY_BYTES": str(BUDGET)})
    cells = b",x" * 100
    names = b"".join(b",c%d" % n for n in range(100))
    rows = HEAD.strip() + names + b"\n" + (ROW.strip() + cells + b"\n") * 250_000
    with Watchdog(server.pid, BUDGET + BESIDE_THE_BUDGET) as watchdog:
        statuses = send_at_once(server.url, Load("many columns", PREVIEW, rows))
    assert watchdog.peak < BUDGET + BESIDE_THE_BUDGET
    assert statuses == {200: 4}
