"""What a new user waits for, by the README's commands in a fresh clone. Downloads come from uv's cache."""

import os
import subprocess
import tempfile
import time
from collections.abc import Iterator
from datetime import date
from pathlib import Path

from app.service.operations import demo
from benchmarks.measuring import timed
from tests.support.api import Api
from tests.support.processes import Processes, environment


def first_use() -> Iterator[str]:
    with tempfile.TemporaryDirectory() as folder, Processes(Path(folder)) as processes:
        subprocess.run(
            ["git", "clone", "--quiet", Path(__file__).parents[1], clone := Path(folder, "clone")], check=True
        )
        uv = [os.environ.get("UV", "uv"), "run", "--quiet", "--no-dev", "--project", str(clone), "creditcycle"]
        own = {"UV_PROJECT_ENVIRONMENT": str(clone / ".venv"), "VIRTUAL_ENV": "", "PYTHONPATH": ""}
        for name in ("a fresh clone to the demo's first forecast", "a second start to the same"):
            started = time.perf_counter()
            server = processes.start(
                *uv[1:], "serve", "--demo", "--port", 0, "--data-dir", "data", command=uv[0], env=own
            )
            p = Api(processes.until_serving(server).url, "/v1/portfolios/demo")
            p.get("/models/regime/default-probabilities")
            yield f"| {name} | {time.perf_counter() - started:.1f} s | | | |"
            p.calibrated(family="ttc")
            server.terminate()
            server.wait()
        (file := Path(folder, "demo.csv")).write_bytes(demo.simulate(date.today())[0])
        seconds, _ = timed(
            lambda: subprocess.run([*uv, "analyze", file], env=environment(**own), capture_output=True, check=True)
        )
        yield f"| `analyze` on the demo's events | {seconds:.1f} s | | | |"
