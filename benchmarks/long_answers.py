"""How long a poll waits while the service writes a long answer."""

import time
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor

import polars as pl

from benchmarks.measuring import Row, timed
from benchmarks.serving import service
from tests.support.api import Api
from tests.support.processes import eventually


def long_answers() -> Iterator[Row]:
    number = pl.int_range(200_000)
    loans = pl.select(loan=number, grade=pl.lit("BB"), exposure=number + 1, lgd=0.4, maturity=2, discount_rate=0.03)
    data = loans.write_csv()
    with service("--demo", "--no-worker") as (api, *_), ThreadPoolExecutor(1) as pool:
        eventually(lambda: api.raw("GET", "/health/ready").is_success)
        model = api.under("/v1/portfolios/demo/models/regime")
        polled = Api(api.url, model.prefix)

        def longest_poll(accept: str, detail: bool) -> float:
            query = {"detail": detail, "distribution": False}
            answer = pool.submit(model.raw, "POST", "/losses", content=data, params=query, headers={"Accept": accept})
            waits = []
            while not answer.done():
                waits.append(timed(lambda: polled.get("/default-probabilities"))[0])
                time.sleep(0.01)
            answer.result().raise_for_status()
            return 1000 * max(waits)

        longest_poll("application/json", detail=False)  # This compiles the kernels, and puts the poll in memory.
        for accept in ("application/json", "text/csv"):
            listed, unlisted = ([longest_poll(accept, detail) for _ in range(3)] for detail in (True, False))
            yield Row(
                f"the longest poll while 200,000 loans are listed as {accept}, beside unlisted", listed, unlisted, "ms"
            )
