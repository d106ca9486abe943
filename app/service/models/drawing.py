"""A calibration with `parameter_draws` is a job in parts.

Its first part fits the version, and adds a part for each lot of draws. When the last is done, the job itself stores
the version together with its draws.
"""

import math
from dataclasses import asdict, replace
from datetime import datetime
from typing import cast

import sqlalchemy as sa

from app.core.callers import Caller, acting_as
from app.core.errors import Invalid, Notice
from app.core.progress import Progress, sub_progress
from app.core.schema import Json
from app.families.registry import family_named
from app.forecasting.fitting.draws import draw_versions
from app.forecasting.fitting.version import cohorts_to_fit
from app.modelling.calibration import fitting_range
from app.modelling.family import Model
from app.ratings.feed import Feed
from app.ratings.periods import Period
from app.ratings.scales import Scale
from app.service.common.jobs import succeed
from app.service.ledger.deriving import history_known_at
from app.service.models import calibrations
from app.service.models.calibrations import Fitted
from app.store import jobs, portfolios, series
from app.store.jobs import Job
from app.store.postgres.database import Database

DRAWS_PART = "draws"
_DRAWS_A_PART = 25
"""A part finds a factor model's maximum anew, which costs far more than a draw."""


def run_fit(database: Database, job: Job, progress: Progress) -> None:
    with database.read() as connection:
        parent = jobs.get(connection, str(job.parent_id))
    wanted = parent.request["parameter_draws"]
    fitted = calibrations.fit(database, parent, sub_progress(progress, 0, _share_of_a_part(wanted)))
    lots = [
        {"fit": str(job.id), "first": first, "count": min(_DRAWS_A_PART, wanted - first)}
        for first in range(0, wanted, _DRAWS_A_PART)
    ]
    result = {
        "parameters": fitted.model.parameters,
        "options": fitted.model.options.model_dump(mode="json"),
        "fit": fitted.figures,
        "warnings": [asdict(notice) for notice in fitted.notices],
        "ratings_known_at": fitted.ratings_known_at.isoformat(),
        "series_known_at": fitted.series_known_at.isoformat(),
    }
    with acting_as(Caller(job.created_by, "write")), database.write() as connection:
        portfolio = portfolios.get(connection, job.portfolio_id)
        jobs.lock(connection, job)
        jobs.add_parts(connection, portfolio, parent.id, DRAWS_PART, lots)
        succeed(connection, job, result)


def run_draws(database: Database, job: Job, progress: Progress) -> None:
    """Draw from the data that the fit saw, whatever has been sent since."""
    with database.read() as connection:
        parent = jobs.get(connection, str(job.parent_id))
        if parent.status not in jobs.UNFINISHED:  # Its parts' results are gone.
            return
        request = calibrations.request_of(parent)
        portfolio = portfolios.get(connection, job.portfolio_id)
        fitted = _fitted(parent, portfolio.scale, cast(Json, jobs.get(connection, job.request["fit"]).result))
        model = fitted.model
        history = history_known_at(connection, portfolio, fitted.ratings_known_at)
        read_series = series.reader(connection, fitted.series_known_at)
        feed = Feed(history, read_series, model.period, model.inputs_for(model.options))
        observations = feed.for_fitting(request.start, request.end)
        filtered = replace(feed, inputs=model.inputs).observe_until(fitting_range(type(model), observations).last)
        cohorts = cohorts_to_fit(type(model), request.options, history, observations)
    numbers = range(job.request["first"], job.request["first"] + job.request["count"])
    draws: list[Json | None] = []

    wanted = parent.request["parameter_draws"]
    share = _share_of_a_part(wanted)
    parts_before = 1 + numbers.start // _DRAWS_A_PART
    of_this_part = sub_progress(progress, parts_before * share, share)
    # A new stage costs a commit, so it names the lot and not each draw.
    stage = f"Drawing parameters, {numbers.start + 1} to {numbers.stop} of {wanted}"

    def report(_done: float, _stage: str | None = None) -> None:
        """Count whole draws, whatever the work on one says of itself."""
        of_this_part(len(draws) / len(numbers), stage)

    report(0)
    for draw in draw_versions(model, observations, cohorts, numbers, report, filtered):
        draws.append(draw)
        report(0)
    with database.write() as connection:
        succeed(connection, job, {"draws": draws})


def _share_of_a_part(wanted: int) -> float:
    """The fit, each lot of the `wanted` draws and the storing count alike towards the job's progress."""
    return 1 / (math.ceil(wanted / _DRAWS_A_PART) + 2)


def run(database: Database, job: Job, progress: Progress) -> None:
    """Do a calibration's own work: all of it, or the storing of what its parts have made."""
    request = calibrations.request_of(job)
    if not request.parameter_draws:
        calibrations.store(database, job, calibrations.fit(database, job, progress))
        return
    with database.read() as connection:
        if jobs.get(connection, str(job.id)).status not in jobs.UNFINISHED:
            return
        fitted, attempts = _gathered(connection, job)
    draws, notices = successful(attempts)
    fitted = fitted._replace(figures=fitted.figures | {"parameter_draws": len(draws)}, notices=fitted.notices + notices)
    calibrations.store(database, job, fitted, draws)


def successful(attempts: list[Json | None]) -> tuple[list[Json], list[Notice]]:
    """Return the draws that did not fail, with a warning if any did. Refuse them if most did."""
    draws = [draw for draw in attempts if draw is not None]
    failures = len(attempts) - len(draws)
    finding = f"{failures} of {len(attempts)} parameter draws gave no valid model"
    if failures > len(draws):
        raise Invalid("draws_failed", f"{finding}; these data say too little of this one, so try a simpler family")
    if failures:
        return draws, [Notice("draws_failed", f"{finding} and were left out, so intervals may be too narrow")]
    return draws, []


def _gathered(connection: sa.Connection, job: Job) -> tuple[Fitted, list[Json | None]]:
    """Return the parts' fit and their draws."""
    portfolio = portfolios.get(connection, job.portfolio_id)
    fit, *lots = sorted(jobs.parts(connection, job.id), key=lambda part: part.request.get("first", -1))
    fitted = _fitted(job, portfolio.scale, cast(Json, fit.result))
    return fitted, [draw for lot in lots for draw in cast(Json, lot.result)["draws"]]


def _fitted(job: Job, scale: Scale, result: Json) -> Fitted:
    """Read the `result` of a calibration's first part."""
    family = family_named(job.request["family"])
    model: Model = family(scale, Period(job.request["period"]), result["parameters"], result["options"])
    return Fitted(
        model,
        figures=result["fit"],
        notices=[Notice(**warning) for warning in result["warnings"]],
        ratings_known_at=datetime.fromisoformat(result["ratings_known_at"]),
        series_known_at=datetime.fromisoformat(result["series_known_at"]),
    )
