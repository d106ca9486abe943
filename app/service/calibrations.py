"""Calibrate a model in the background."""

from dataclasses import asdict

from pydantic import Field

from app.families.base import Json, Report
from app.families.calibration import calibrate
from app.families.registry import DEFAULT_FAMILY, family_named
from app.ratings.periods import Period
from app.schema import Label
from app.service.jobs import JobAnswer, answer, succeed
from app.service.models import add_version, period_for
from app.service.portfolios import require_addressable
from app.service.receipts import Sent
from app.service.wire import Span
from app.store import derived, jobs, portfolios
from app.store.database import Database
from app.store.jobs import Job

KIND = "calibration"


class CalibrationRequest(Span):
    family: Label = DEFAULT_FAMILY
    period: Period | None = None
    """The portfolio's, or else the family's usual one."""
    options: Json = Field(default={})
    """See GET /v1/families. With none, the recommended settings run."""
    activate: bool = True


def submit(
    database: Database, name: str, model_name: str, request: CalibrationRequest, key: str | None = None
) -> JobAnswer:
    require_addressable(model_name)
    family = family_named(request.family)
    sent = Sent.of(key, KIND, model_name, request)
    with database.write() as connection:
        portfolio = portfolios.lock(connection, name)
        if earlier := sent.earlier_answer(connection, portfolio.scope, JobAnswer):
            return earlier
        family.read_options(portfolio.scale, request.options)
        period = period_for(connection, portfolio, family, request.period)
        stored = request.model_dump(mode="json", by_alias=True) | {"model": model_name, "period": period.value}
        queued = answer(jobs.enqueue(connection, portfolio, KIND, stored))
        sent.remember(connection, portfolio.scope, queued)
        return queued


def run(database: Database, job: Job, report: Report) -> None:
    """The fit holds no lock and no transaction, so uploads carry on beside it."""
    request = CalibrationRequest.model_validate({name: value for name, value in job.request.items() if name != "model"})
    assert request.period is not None
    with database.read() as connection:
        portfolio = portfolios.get(connection, job.portfolio_id)
        seen = derived.history(connection, portfolio).whole_periods(request.period, request.start, request.end)
    found = calibrate(family_named(request.family), portfolio.scale, seen, request.options, report)
    with database.write() as connection:
        portfolio = portfolios.lock(connection, portfolio.id)
        version = add_version(
            connection, portfolio, job.request["model"], found.model, found.fit, found.notices, request.activate
        )
        warnings = [asdict(notice) for notice in found.notices]
        succeed(
            connection, job, {"model": version.model, "version": version.number, "fit": found.fit, "warnings": warnings}
        )
