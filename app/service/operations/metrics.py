"""The figures that monitoring reads, of the portfolios that the caller may see."""

from collections.abc import Iterator
from contextlib import suppress
from datetime import UTC, datetime
from functools import lru_cache
from typing import NamedTuple

from app.core.callers import caller
from app.core.errors import Problem
from app.service.common.clock import today
from app.service.forecasts import outlooks
from app.store import jobs, models, portfolios
from app.store.postgres.database import Database

MEANINGS = {
    "jobs": "Unfinished jobs; a backtest counts each refit.",
    "workers": "Workers with a recent heartbeat.",
    "job_wait_seconds": "How long the oldest queued job has waited.",
    "jobs_failed_last_day": "Jobs that failed in the last 24 hours.",
    "data_age_days": "Days since the portfolio's ratings were last complete.",
    "last_batch_age_seconds": "Time since the portfolio's last batch.",
    "model_stress": "Expected downgrades and defaults, as a multiple of through the cycle.",
    "model_stale": "1 if the model's ratings are long overdue.",
}
_MOST_PORTFOLIOS = 100_000


class Gauge(NamedTuple):
    name: str
    labels: dict[str, str]
    value: float


def read(database: Database) -> Iterator[Gauge]:
    """Yield the gauges of the job queue, then those of each portfolio and its active models."""
    with database.read() as connection:
        visible = portfolios.page(connection, start="", limit=_MOST_PORTFOLIOS, names=caller.get().portfolios)
        queue = jobs.load(connection, [portfolio.id for portfolio in visible])
        workers = jobs.live_workers(connection)
        active = {portfolio.id: models.active_versions(connection, portfolio) for portfolio in visible}
    now = datetime.now(UTC)
    yield from (Gauge("jobs", {"status": status}, getattr(queue, status)) for status in jobs.UNFINISHED)
    yield Gauge("workers", {}, workers)
    yield Gauge("job_wait_seconds", {}, (now - queue.oldest).total_seconds() if queue.oldest else 0)
    yield Gauge("jobs_failed_last_day", {}, queue.failed)
    for portfolio in visible:
        labels = {"portfolio": portfolio.name}
        yield Gauge("last_batch_age_seconds", labels, (now - portfolio.known_at).total_seconds())
        if portfolio.through:
            yield Gauge("data_age_days", labels, (today() - portfolio.through).days)
        for version in active[portfolio.id]:
            with suppress(Problem):  # It has no state yet.
                stamp = (portfolio.changed_at, today())
                stress, stale = _stress_and_staleness(database, portfolio.name, version.model, stamp)
                yield Gauge("model_stress", labels | {"model": version.model}, stress)
                yield Gauge("model_stale", labels | {"model": version.model}, stale)


@lru_cache(maxsize=10_000)
def _stress_and_staleness(database: Database, portfolio: str, model: str, stamp: object) -> tuple[float, bool]:
    """Return a model's stress, and whether it is stale.

    They are cached until the `stamp` changes, as it does with every write that can move a model.
    """
    outlook = outlooks.get(database, portfolio, model, outlooks.OutlookQuery())
    return outlook.stress, outlook.stale
