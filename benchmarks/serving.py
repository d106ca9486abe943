"""The running service beside its limits. Every process and database here is made for the run."""

import io
import json
import os
import re
import selectors
import socket
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import contextmanager
from datetime import date
from pathlib import Path

import numpy as np
import polars as pl
import psycopg

from app.ratings.periods import to_day
from app.ratings.scales import BUILT_IN
from app.store.postgres.embedded import running_url
from benchmarks.measuring import Row, timed
from tests.support.api import Api
from tests.support.processes import Process, Processes, eventually, run

END = date(2023, 12, 31)
_EMPTY_ROUTE = """
import sys, fastapi, uvicorn
app = fastapi.FastAPI()
@app.get("/")
async def nothing():
    return {}
uvicorn.run(app, fd=int(sys.argv[1]), log_level="error", access_log=False, server_header=False)
"""


@contextmanager
def service(*arguments: str, **env: str) -> Iterator[tuple[Api, Process, Processes, str]]:
    with tempfile.TemporaryDirectory() as folder, Processes(Path(folder)) as processes:
        server = processes.serve("--data-dir", "data", *arguments, env=env)
        api = Api(server.url)
        api.http.timeout = None  # type: ignore[assignment]
        yield api, server, processes, running_url(Path(folder, "data")) or ""


def other_commit() -> str:
    """Return the commit that ours is measured beside. By default it is that of release 0.1.0."""
    return os.environ.get("BESIDE", "cb3b121")


@contextmanager
def other_service() -> Iterator[Api]:
    """Run the other commit, from the repository's history."""
    with tempfile.TemporaryDirectory() as source:
        archive = subprocess.run(
            ["git", "archive", other_commit()], capture_output=True, check=True, cwd=Path(__file__).parents[1]
        )
        subprocess.run(["tar", "-x", "-C", source], input=archive.stdout, check=True)
        with service(PYTHONPATH=source) as (api, *_):
            yield api


def events(obligors: int, years: int, scale: str) -> pl.DataFrame:
    """Ten for each obligor, a grade apart, as a bank's export has them: in order of date."""
    random, grades, stride = np.random.default_rng(0), BUILT_IN[scale].grades, int(36.5 * years)
    days = to_day(END) - stride * np.arange(10)[::-1] - random.integers(stride, size=(obligors, 10))
    filter_steps = random.integers(len(grades) - 1, size=(obligors, 1)) + random.choice([-1, 1], (obligors, 10)).cumsum(
        axis=1
    )
    return pl.select(
        obligor="obligor-" + pl.lit(pl.Series(np.repeat(np.arange(obligors), 10))).cast(pl.String).str.zfill(7),
        date=pl.Series(days.ravel()).cast(pl.Date),
        rating=pl.Series(grades).gather(filter_steps.clip(0, len(grades) - 1).ravel()),
    ).sort("date")


def poll(port: int, path: str, key: str, seconds: float = 3) -> tuple[float, float]:
    """Requests a second and the 99th percentile in milliseconds, on 32 connections that each wait for their answer."""
    request = f"GET {path} HTTP/1.1\r\nHost: 127.0.0.1\r\nAuthorization: Bearer {key}\r\n\r\n".encode()
    waits, ending = [], time.perf_counter() + seconds
    with selectors.DefaultSelector() as ready:
        for _ in range(32):
            connection = socket.create_connection(("127.0.0.1", port))
            ready.register(connection, selectors.EVENT_READ, [time.perf_counter(), b""])
            connection.sendall(request)
        while ready.get_map():
            for (connection, _, _, state), _ in ready.select():
                state[1] += connection.recv(65536)
                head, _, body = state[1].partition(b"\r\n\r\n")
                if body.endswith(b"}") and f"content-length: {len(body)}\r".encode() in head + b"\r":
                    assert head.startswith(b"HTTP/1.1 200"), head
                    waits.append((now := time.perf_counter()) - state[0])
                    state[:] = now, b""
                    if now < ending:
                        connection.sendall(request)
                    else:
                        ready.unregister(connection)
                        connection.close()
    return len(waits) / seconds, 1000 * float(np.quantile(waits, 0.99))


def polling() -> Iterator[Row]:

    with service("--demo") as (api, server, _, url), socket.create_server(("127.0.0.1", 0)) as listening:
        listening.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        key = run("keys", "create", "bench", "--scope", "write", "--rate", 10**6, "--database-url", url).stdout.strip()
        p, port = api.with_key(key).under("/v1/portfolios/demo"), int(server.url.rpartition(":")[2])
        p.calibrated("warm", family="ttc")  # The worker has finished compiling.
        path = f"{p.prefix}/models/regime/default-probabilities?horizons=1y,5y"
        with subprocess.Popen(
            [sys.executable, "-c", _EMPTY_ROUTE, str(listening.fileno())], pass_fds=[listening.fileno()]
        ) as empty:
            rounds = [(poll(port, path, key), poll(listening.getsockname()[1], "/", key)) for _ in range(6)][1:]
            empty.terminate()
        (rates, idle), (bare, _) = (zip(*each, strict=True) for each in zip(*rounds, strict=True))
        yield Row("polling PDs with a key, beside an empty FastAPI route", rates, bare, "a second")
        job = p.job(p.post("/models/busy/calibrations", {"family": "regime", "options": {"starts": 100_000}}, 202))
        eventually(lambda: job.get()["progress"] > 0)
        busy = [poll(port, path, key)[1] for _ in idle]
        assert job.get()["status"] == "running"
        yield Row("the 99th percentile of polls during a calibration, beside idle", busy, idle, "ms")


def upload() -> Iterator[Row]:
    table, own, theirs = events(100_000, 20, "letter"), [], []
    grade = pl.col("rating").replace_strict({name: n for n, name in enumerate(BUILT_IN["letter"].grades)})
    data, bare = table.write_csv().encode(), io.BytesIO()
    # In the order of the index, which is COPY's best case.
    table.sort("obligor", "date").select(
        pl.lit(1).alias("p"), "obligor", "date", pl.lit(1).alias("b"), "rating", grade=grade
    ).write_csv(bare, include_header=False)
    with service("--no-worker") as (api, _, _, url), psycopg.connect(url, autocommit=True) as connection:

        def copy() -> int:
            with connection.cursor() as cursor:
                with cursor.copy("COPY bare FROM STDIN (FORMAT csv)") as stream:
                    stream.write(bare.getbuffer())
                return cursor.rowcount

        for _ in range(3):
            connection.execute("DROP TABLE IF EXISTS bare; CREATE TABLE bare (LIKE events INCLUDING ALL); CHECKPOINT")
            (seconds, answer), (limit, copied) = (
                timed(lambda: api.portfolio("letter").post("/events", data)),
                timed(copy),
            )
            assert answer["added"] == copied == table.height
            own.append(seconds)
            theirs.append(limit)
    yield Row("uploading a million events, beside a bare COPY", own, theirs, "s")


def large() -> Iterator[Row]:
    seconds, memory = {}, {}
    for obligors in (100_000, 1_000_000):
        data = events(obligors, 20, "notched").write_csv().encode()
        for _ in range(2):
            with service("--no-worker") as (api, server, *_):
                p = api.portfolio("notched")
                taken, answer = timed(lambda: p.post("/events", data))  # noqa: B023
                assert (answer["added"], p.get()["obligors"]) == (10 * obligors, obligors)
                peak = re.search(r"VmHWM:\s*(\d+)", Path(f"/proc/{server.pid}/status").read_text())
                seconds.setdefault(obligors, []).append(taken)
                memory.setdefault(obligors, []).append(int(peak[1]) * 1024 / 1e9)  # type: ignore[index]
    yield Row("uploading ten million events on 22 grades, beside one million", *reversed(seconds.values()), "s")
    yield Row("the service's peak memory for ten million events, beside one million", *reversed(memory.values()), "GB")


def backtest() -> Iterator[Row]:
    request = {"models": {"regime": {"family": "regime"}, "factor": {"family": "factor"}}}
    request |= {"start": f"{date.today().year - 10}-01-01"}  # type: ignore[dict-item]
    with service("--demo", "--no-worker") as (api, _, processes, url):
        p, times, results = api.under("/v1/portfolios/demo"), [], set()

        def once() -> None:
            job = p.job(p.post("/backtests", request, 202))
            while (now := job.get())["status"] in ("queued", "running"):
                time.sleep(0.25)
            results.add(json.dumps(now["result"]["models"]))

        for _ in range(2):
            processes.start("worker", "--database-url", url, env={"CREDITCYCLE_THREADS": "1"})
            once()
            times.append([timed(once)[0] for _ in range(3)])
    assert len(results) == 1
    yield Row("a backtest on two one-thread workers, beside one", times[1], times[0], "s", is_race=True)
