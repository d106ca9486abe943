"""Kill an API, a worker and Postgres at random under load, then check that nothing was lost.

    python -m benchmarks.soak [--kills 60] [--seed 0]

A second API and a second worker are never killed, and their memory is watched. Everything runs in a temporary folder.
"""

import argparse
import itertools
import signal
import sys
import tempfile
import threading
import time
from collections import Counter, defaultdict
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from pathlib import Path
from typing import Any

import httpx
import numpy as np
import psutil
import psycopg

from app.core.errors import Unavailable
from app.store.postgres.embedded import EmbeddedPostgres, running_url
from tests.support.api import GRADES, Api
from tests.support.histories import DAY, START, csv, random_events
from tests.support.models import EXAMPLES, market_model
from tests.support.processes import Process, Processes, eventually, postgres_processes, run, signal_all

PORTFOLIOS = ("first", "second")
TARGETS = ("API", "worker", "Postgres", "Postgres's main process", "one process of Postgres")
SHARES = (0.3, 0.3, 0.2, 0.1, 0.1)
ROWS, OBLIGORS, DAYS = 50, 2000, 900
MOST_GROWTH = 0.05
FIT = {"family": "regime", "period": "week", "options": {"regimes": 2, "starts": 40}}
STORED = """
    SELECT idempotency_key, id,
        (SELECT count(*) FROM events WHERE batch_id = id) + (SELECT count(*) FROM ticks WHERE batch_id = id)
    FROM batches
"""


class Service:
    """The processes, all of them this script's own."""

    def __init__(self, processes: Processes, postgres: EmbeddedPostgres) -> None:
        self.processes, self.postgres = processes, postgres
        self.apis = [processes.until_serving(api) for api in (self._api(), self._api())]
        self.workers = [self._worker(number) for number in range(2)]
        eventually(lambda: self._alive_file(0).exists() and self._alive_file(1).exists())

    def kill(self, target: str, random: np.random.Generator) -> None:
        """Return once it is back."""
        if target == "API":
            self.apis[1].kill()
            self.apis[1] = self.processes.until_serving(self._api())
        elif target == "worker":
            self.workers[1].kill()
            self.workers[1].wait()
            self.workers[1] = self._worker(1)
            eventually(self._alive_file(1).exists)
        else:
            members = postgres_processes(self.postgres.data_dir)
            some = members[:1] if "main" in target else [members[random.integers(1, len(members))]]
            signal_all(members if target == "Postgres" else some, signal.SIGKILL)
            time.sleep(0.5)
            eventually(self._postgres_is_back)

    def memory(self) -> dict[str, float]:
        """Resident MiB. The job process is replaced now and then, when its job has been finished elsewhere."""
        watched = {"API": self.apis[0], "worker": self.workers[0], "job process": self.workers[0].job_process()}
        found = {}
        for name, process in watched.items():
            with suppress(psutil.NoSuchProcess):
                if process is not None:
                    found[name] = psutil.Process(process.pid).memory_info().rss / 2**20
        return found

    def _postgres_is_back(self) -> bool:
        with suppress(Unavailable):  # The old server's last processes are still leaving.
            self.postgres.keep_alive()
        return running_url(self.postgres.data_dir) is not None

    def _api(self) -> Process:
        return self.processes.start("serve", "--port", "0", "--no-worker", "--database-url", self.postgres.url)

    def _worker(self, number: int) -> Process:
        alive = self._alive_file(number)
        alive.unlink(missing_ok=True)
        return self.processes.start("worker", "--database-url", self.postgres.url, "--alive-file", alive)

    def _alive_file(self, number: int) -> Path:
        return self.processes.folder / f"alive-{number}"


class Load:
    """Callers that retry as the manual tells them to. Any answer but a success or a 503 ends the run."""

    def __init__(self, service: Service, http: httpx.Client) -> None:
        self.service, self.http = service, http
        self.stopping = threading.Event()
        self.acknowledged: dict[str, tuple[int, int]] = {}
        self.jobs: list[str] = []
        self.retried: list[str] = []
        self._numbers = itertools.count()

    def repeat(self, step: Callable[[np.random.Generator], object], random: np.random.Generator) -> None:
        while not self.stopping.wait(0.1):
            step(random)

    def send_events(self, random: np.random.Generator) -> None:
        who, days = random.choice(OBLIGORS, ROWS, replace=False), random.integers(DAYS, size=ROWS).tolist()
        ratings = random.choice(GRADES, ROWS, p=[0.35, 0.35, 0.28, 0.02])
        rows = {(f"o{n}", START + day * DAY): rating for n, day, rating in zip(who, days, ratings, strict=True)}
        self._write(random, f"/v1/portfolios/{random.choice(PORTFOLIOS)}/events", csv(rows))

    def send_ticks(self, random: np.random.Generator) -> None:
        days = random.choice(DAYS, 5, replace=False).tolist()
        rows = "".join(f"{START + day * DAY},{random.normal(100, 1):.2f}\n" for day in days)
        self._write(random, "/v1/series/index/ticks", "time,value\n" + rows)

    def calibrate(self, random: np.random.Generator) -> None:
        path = f"/v1/portfolios/{PORTFOLIOS[0]}/models/fitted/calibrations"
        id = self._call(random, "POST", path, json=FIT, headers={"Idempotency-Key": f"job-{len(self.jobs)}"})["id"]
        self.jobs.append(id)
        while self._call(random, "GET", f"/v1/jobs/{id}")["status"] in ("queued", "running"):
            time.sleep(0.5)

    def poll(self, random: np.random.Generator) -> None:
        self._call(random, "GET", f"/v1/portfolios/{random.choice(PORTFOLIOS)}/models/regime/default-probabilities")

    def _write(self, random: np.random.Generator, path: str, text: str) -> None:
        key = f"batch-{next(self._numbers)}"
        answer = self._call(random, "POST", path, content=text, headers={"Idempotency-Key": key})
        self.acknowledged[key] = answer["batch"], text.count("\n") - 1

    def _call(self, random: np.random.Generator, method: str, path: str, **request: Any) -> Any:
        def attempt() -> httpx.Response | None:
            try:
                response = self.http.request(method, self.service.apis[random.integers(2)].url + path, **request)
            except httpx.TransportError:
                self.retried.append("no answer")
                return None
            if response.status_code == 503 and "retry-after" in response.headers:
                self.retried.append("503")
                return None
            return response

        return eventually(attempt).raise_for_status().json()


def prepare(api: Api) -> None:
    for seed, name in enumerate(PORTFOLIOS):
        api.post("/v1/portfolios", {"id": name, "scale": {"grades": GRADES}}, 201)
        portfolio = api.under(f"/v1/portfolios/{name}")
        portfolio.post("/events", csv(random_events(seed, OBLIGORS, DAYS)))
        portfolio.model(EXAMPLES["regime"], "regime")
        portfolio.model(market_model("week"), "market")


def disturb(service: Service, load: Load, kills: int, seed: int) -> dict[str, list[float]]:
    """Run the load through the kills, and return the memory before each."""
    steps = [*[load.send_events] * 3, load.send_ticks, load.calibrate, load.poll]
    random, memory, killed = np.random.default_rng(seed), defaultdict(list), Counter[str]()
    with ThreadPoolExecutor(len(steps)) as pool:
        callers = list(map(pool.submit, itertools.repeat(load.repeat), steps, random.spawn(len(steps))))
        try:
            for target in random.choice(TARGETS, kills, p=SHARES).tolist():
                time.sleep(random.uniform(0.5, 2.5))
                if any(caller.done() for caller in callers):
                    break
                for name, size in service.memory().items():
                    memory[name].append(size)
                service.kill(target, random)
                killed[target] += 1
        finally:
            load.stopping.set()
    for caller in callers:
        caller.result()
    print(f"{killed.total()} kills: {dict(killed)}; retries: {dict(Counter(load.retried))}")
    return memory


def check(url: str, load: Load, memory: dict[str, list[float]]) -> bool:
    with psycopg.connect(url) as connection:
        stored = [(key, (id, rows)) for key, id, rows in connection.execute(STORED) if key is not None]
        jobs = Counter(status for (status,) in connection.execute("SELECT coalesce(error_code, status) FROM jobs"))
        versions = connection.execute("SELECT FROM versions WHERE fit IS NOT NULL").rowcount
    lost, stray = load.acknowledged.items() - set(stored), set(stored) - load.acknowledged.items()
    print(f"{len(load.acknowledged)} batches acknowledged: {len(lost)} lost, {len(stray)} partial or repeated")
    print(f"{len(load.jobs)} jobs: {dict(jobs)}, with {versions} versions")
    verified = run("verify", "--database-url", url)
    print(verified.stdout + verified.stderr, end="")
    flat = True
    for name, sizes in memory.items():
        _, early, _, late = (np.median(quarter) for quarter in np.array_split(sizes, 4))
        print(f"{name}: {early:.0f} MiB in the second quarter, {late:.0f} MiB in the last")
        flat &= bool(late <= early * (1 + MOST_GROWTH))
    # A job whose worker is killed three times fails, as promised.
    once = versions == jobs["succeeded"] and jobs.total() == len(load.jobs) == versions + jobs["worker_died"]
    return not (lost or stray or verified.returncode) and once and flat


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--kills", type=int, default=60)
    parser.add_argument("--seed", type=int, default=0)
    options, started = parser.parse_args(), time.monotonic()
    if options.kills < 4:
        parser.error("--kills must be at least 4")
    with (
        tempfile.TemporaryDirectory() as folder,
        EmbeddedPostgres(Path(folder, "data")) as postgres,
        Processes(Path(folder)) as processes,
        httpx.Client(timeout=60, trust_env=False) as http,
    ):
        service = Service(processes, postgres)
        prepare(Api(service.apis[0].url))
        load = Load(service, http)
        try:
            memory = disturb(service, load, options.kills, options.seed)
        except Exception:
            print(*(process.output[-3000:] for process in service.apis + service.workers), sep="\n", file=sys.stderr)
            raise
        passed = check(postgres.url, load, memory)
    print(f"{'passed' if passed else 'FAILED'} in {time.monotonic() - started:.0f} s")
    sys.exit(not passed)


if __name__ == "__main__":
    main()
