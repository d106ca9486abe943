"""Send the service more than its memory could hold at once, and kill it if it outgrows the stated amount.

usage: uv run python -m benchmarks.memory [MAX_MEMORY_BYTES in MiB]

The cap is a watchdog on the resident memory of the API and its decoders, so it needs no rights over cgroups. The files
grow with the budget, so that a small budget makes a quick run.
"""

import gzip
import io
import sys
import tempfile
import threading
from collections import Counter
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

import httpx
import numpy as np
import polars as pl
import psutil

from app.store.postgres.embedded import EmbeddedPostgres
from benchmarks.serving import events
from tests.support.api import Api
from tests.support.processes import Processes, eventually

BESIDE_THE_BUDGET = 1 << 30
"""What docs/operations.md tells operators to allow for the process itself."""
_HEAD = b"obligor,date,rating\n"
_AT_ONCE = 4


class Watchdog:
    """Kills a process once it and its decoders hold more than `cap` bytes, as a container's limit would."""

    def __init__(self, pid: int, cap: int) -> None:
        self.peak = 0
        self._process = psutil.Process(pid)
        self._cap = cap
        self._done = threading.Event()
        self._thread = threading.Thread(target=self._watch)

    def __enter__(self) -> "Watchdog":
        self._thread.start()
        return self

    def __exit__(self, *_: object) -> None:
        self._done.set()
        self._thread.join()

    def resident(self) -> int:
        total = self._process.memory_info().rss
        for child in self._process.children():
            with suppress(psutil.Error):
                if "app.intake.formats.binary" in child.cmdline():
                    total += child.memory_info().rss
        return int(total)

    def _watch(self) -> None:
        while self.peak <= self._cap:
            if self._done.wait(0.02):
                return
            self.peak = max(self.peak, self.resident())
        self._process.kill()


@dataclass(frozen=True)
class Load:
    name: str
    path: str
    data: bytes
    chunked: bool = False


def loads(budget: int) -> Iterator[Load]:
    """Yield files of which each needs about half the budget, and then some that no budget should be spent on."""
    preview = "/v1/files/preview"
    table = events(budget // 7000, 20, "letter")
    text = table.write_csv().encode()
    yield Load("CSV", preview, text)
    yield Load("CSV in chunks", preview, text, chunked=True)
    yield Load("CSV in gzip", preview, gzip.compress(text, 1))
    yield Load("JSON", preview, table.head(budget // 2000).write_json().encode())
    parquet = io.BytesIO()
    table.write_parquet(parquet)
    yield Load("Parquet", preview, parquet.getvalue())
    number = pl.int_range(budget // 2000)
    loans = pl.select(loan=number, grade=pl.lit("BB"), exposure=number + 1, lgd=0.4, maturity=2, discount_rate=0.03)
    yield Load("losses", "/v1/portfolios/p/models/m/losses?distribution=false", loans.write_csv().encode())
    yield Load("JSON of empty lists", preview, b"[" + b"[]," * (budget // 100) + b"[]]")
    yield Load("a 200 MB cell in gzip", preview, gzip.compress(_HEAD + b"a,2020-01-01," + b"B" * 200_000_000))
    yield Load("equal rows in gzip", preview, gzip.compress(_HEAD + b"a,2020-01-01,A\n" * 6_500_000))


def send_at_once(url: str, load: Load) -> Counter[int]:
    """Count the statuses of several equal requests. A broken connection counts as 0."""

    def send(_: int) -> int:
        pieces = (load.data[start : start + (1 << 20)] for start in range(0, len(load.data), 1 << 20))
        headers = {} if load.chunked else {"Content-Length": str(len(load.data))}
        try:
            with httpx.stream(
                "POST", url + load.path, content=pieces, headers=headers, timeout=None, trust_env=False
            ) as answer:
                for _piece in answer.iter_raw():
                    pass
                return answer.status_code
        except httpx.TransportError:
            return 0

    with ThreadPoolExecutor(_AT_ONCE) as pool:
        return Counter(pool.map(send, range(_AT_ONCE)))


def _prepare(api: Api) -> None:
    eventually(lambda: api.raw("GET", "/health/ready").is_success)
    api.post("/v1/portfolios", {"id": "p", "scale": "letter"}, 201)
    portfolio = api.under("/v1/portfolios/p")
    portfolio.post("/events", _HEAD + b"a,2015-01-01,A\nb,2021-01-01,A")
    matrix = 0.99 * np.eye(8)
    matrix[:, -1] += 0.01
    portfolio.model({"family": "ttc", "period": "year", "parameters": {"matrix": matrix.tolist()}})


def main() -> None:
    budget = int(sys.argv[1]) << 20 if len(sys.argv) > 1 else 8 << 30
    cap = budget + BESIDE_THE_BUDGET
    with (
        tempfile.TemporaryDirectory() as folder,
        EmbeddedPostgres(Path(folder)) as postgres,  # It is ours, so it stops even if the service is killed.
        Processes(Path(folder)) as processes,
    ):
        setting = {"CREDITCYCLE_MAX_MEMORY_BYTES": str(budget)}
        server = processes.serve("--no-worker", "--database-url", postgres.url, env=setting)
        api = Api(server.url)
        _prepare(api)
        print(f"| {_AT_ONCE} at once | MB each | statuses | peak, as a share of {cap >> 20:,} MiB |")
        print("| --- | --- | --- | --- |")
        for load in loads(budget):
            with Watchdog(server.pid, cap) as watchdog:
                statuses = send_at_once(api.url, load)
            answers = ", ".join(f"{count} × {status}" for status, count in sorted(statuses.items()))
            print(f"| {load.name} | {len(load.data) / 1e6:.1f} | {answers} | {watchdog.peak / cap:.0%} |", flush=True)
            if watchdog.peak > cap:
                sys.exit("the service outgrew its cap, and was killed")


if __name__ == "__main__":
    main()
