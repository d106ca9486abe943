"""How the time and memory of a projection grow with the loans."""

import re
from collections.abc import Iterator
from functools import partial
from pathlib import Path

import numpy as np
import polars as pl

from benchmarks.measuring import Row, in_turn
from benchmarks.serving import service
from tests.support.processes import eventually

_GRADES = np.array(["AAA", "AA", "A", "BBB", "BB", "B", "CCC"])
_SCENARIOS = """[
    {"name": "base", "weight": 0.6},
    {"name": "adverse", "weight": 0.3, "regimes": [1, 1, 1, 1], "step": "1q"},
    {"name": "severe", "weight": 0.1, "regimes": [1, 1, 1], "step": "1y"}]"""
_OPTIONS = {"horizon": "13q", "amortisation": "annuity", "ccf": 0.75, "prepayment": 0.05, "staging": "lifetime"}


def _tape(count: int) -> str:
    """No two loans have the same terms, so none can be grouped."""
    random = np.random.default_rng(0)
    grades = random.integers(0, len(_GRADES), count)
    columns = {
        "loan": np.arange(count),
        "grade": _GRADES[grades],
        "original_grade": _GRADES[(grades - random.integers(0, 2, count)).clip(0)],
        "exposure": random.uniform(1e3, 1e6, count).round(2),
        "undrawn": random.uniform(0, 1e5, count).round(2),
        "lgd": random.uniform(0.1, 0.9, count).round(4),
        "maturity": random.uniform(0.5, 30, count).round(4),
        "interest_rate": random.uniform(0.02, 0.12, count).round(5),
    }
    return pl.DataFrame(columns).write_csv()


def projections() -> Iterator[Row]:
    with service("--demo", "--no-worker") as (api, server, *_):
        eventually(lambda: api.raw("GET", "/health/ready").is_success)
        model = api.under("/v1/portfolios/demo/models/regime")

        def project(tape: str) -> None:
            model.call("POST", "/projections", 200, _OPTIONS, files={"file": tape}, data={"scenarios": _SCENARIOS})

        (large, small), _ = in_turn([partial(project, _tape(count)) for count in (200_000, 20_000)], rounds=3)
        peak = re.search(r"VmHWM:\s*(\d+)", Path(f"/proc/{server.pid}/status").read_text())
    assert peak
    yield Row("projecting 200,000 loans under three scenarios over 13 quarters, beside 20,000", large, small, "ms")
    yield Row("the service's peak memory for those, beside the limit", [int(peak[1]) * 1024 / 1e9], [1.0], "GB")
