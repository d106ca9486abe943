"""A backtest is a job with one part for each model and refit. When the last part is done, the job scores them."""

from collections.abc import Sequence
from dataclasses import asdict
from datetime import date
from typing import Annotated, Literal, cast

import numpy as np
import sqlalchemy as sa
from pydantic import Field

from app.core.errors import Invalid, Notice
from app.core.progress import Progress, sub_progress
from app.core.schema import Date, Id, Json, Strict, absent
from app.evaluation.scoreboard import Scoreboard, reference_forecasts
from app.evaluation.scores import ForecastErrors
from app.evaluation.static_pools import scores_by_year_ahead
from app.evaluation.walk_forward import RefitWindow, forecast_window, refit_windows
from app.families.baselines.trailing import Trailing
from app.families.baselines.ttc import Ttc
from app.families.registry import family_named
from app.forecasting.fitting.realised import ForecastCohorts
from app.ratings.cohorts import Cohorts
from app.ratings.feed import Feed
from app.ratings.history import History
from app.ratings.periods import Period, to_date, to_day
from app.ratings.snapshots import snapshot_notices
from app.service.common.fields import Moment
from app.service.common.idempotency import IdempotentRequest
from app.service.common.jobs import JobAnswer, answer, require_room, succeed
from app.service.ledger.deriving import history_known_at
from app.service.ledger.portfolios import require_portfolio_unchanged
from app.service.models.calibrations import Recipe, check_recipe
from app.store import derived, jobs, portfolios, series
from app.store.jobs import Job
from app.store.postgres.database import Database, announce

KIND = "backtest"
PART = "refit"
MAX_REFITS = 2000
BASELINES = Ttc.name, Trailing.name


class BacktestRequest(Strict):
    models: dict[Id, Recipe] = Field(default={}, max_length=20)
    """By names of your choice. `ttc` and `trailing` are always added."""
    start: Date
    """The first period that starts on or after this date is the first to be forecast."""
    end: Date | None = None
    refit: Literal["month", "quarter", "year"] = "year"
    day: Annotated[int, Field(ge=1, le=31)] | None = absent()
    """Forecast each period from this day of the month before it. By default that is the last."""


class _Plan(BacktestRequest):
    """A request with nothing left open, so that every part sees the same data."""

    end: Date
    period: Period
    known_at: Moment

    def refit_windows(self) -> list[RefitWindow]:
        first = self.period.number(to_day(self.start))
        last = self.period.number(to_day(self.end))
        return refit_windows(self.period, first, last, Period(self.refit), self.day)


def submit(database: Database, name: str, request: BacktestRequest, key: str | None = None) -> JobAnswer:
    idempotent = IdempotentRequest.of(key, KIND, request)
    with database.write() as connection:
        portfolio = portfolios.lock(connection, name)
        if earlier := idempotent.earlier_answer(connection, portfolio.scope, JobAnswer):
            return earlier
        require_portfolio_unchanged(portfolio)
        require_room(connection, portfolio)
        history = derived.history(connection, portfolio)
        models = {}
        moments = [portfolio.known_at]
        for label, recipe in request.models.items():
            if label in BASELINES and recipe.family != label:
                raise Invalid("invalid_request", f'models: "{label}" names a baseline; call this model something else')
            try:
                models[label], followed = check_recipe(connection, history, recipe)
            except Invalid as error:
                raise Invalid(error.code, f'model "{label}": {error.detail}', error.faults) from None
            moments += [each.known_at for each in followed]
        period = _scoring_period(history, [cast(Period, recipe.period) for recipe in models.values()], request.day)
        # From within a month, a baseline that could not see its days would be too easy to beat.
        of_baselines = {"provisional": True} if request.day else {}
        models |= {
            name: Recipe(family=name, period=period, options=of_baselines) for name in BASELINES if name not in models
        }
        start, end = _range(history, period, request)
        plan = _Plan(
            models=models,
            start=start,
            end=end,
            refit=request.refit,
            day=request.day,
            period=period,
            known_at=max(moments),
        )
        parts = [{"model": label, "stretch": n} for n in range(len(plan.refit_windows())) for label in models]
        if len(parts) > MAX_REFITS:
            detail = f"this needs {len(parts):,} fits and the limit is {MAX_REFITS:,}; refit less often, or start later"
            raise Invalid("too_many_refits", detail)
        queued = answer(jobs.enqueue_in_parts(connection, portfolio, KIND, plan.model_dump(mode="json"), PART, parts))
        idempotent.remember(connection, portfolio.scope, queued)
        return queued


def _scoring_period(history: History, steps: Sequence[Period], day: int | None) -> Period:
    """Counts do not say who moved within a longer period, so they are scored by their own."""
    period = history.period or max([Period.MONTH, *steps], key=lambda period: period.years)
    if day and not period.months:
        raise Invalid(
            "invalid_request", f"day: counts by {period} are forecast from the end of each {period}; leave it out"
        )
    return period


def _range(history: History, period: Period, request: BacktestRequest) -> tuple[date, date]:
    observations = history.whole_periods(period)
    usable = observations.first + np.flatnonzero(observations.counts.any(axis=(1, 2)))
    first = period.first_whole(to_day(request.start))
    last = period.last_whole(to_day(request.end)) if request.end else observations.last
    scored = usable[(first <= usable) & (usable <= last)]
    if not len(scored) or usable[0] >= first:
        first_date, last_date = observations.dates
        span = f"{first_date} to {last_date}"
        need = "before `start` to fit on" if len(scored) else "between `start` and `end` to forecast"
        raise Invalid("no_data", f"there is no whole {period} of ratings {need}; they run from {span}")
    return to_date(period.first_day(first)), to_date(period.last_day(int(scored[-1])))


def run_part(database: Database, job: Job, progress: Progress) -> None:
    with database.read() as connection:
        plan = _Plan.model_validate(jobs.get(connection, str(job.parent_id)).request)
        label = job.request["model"]
        window = plan.refit_windows()[job.request["stretch"]]
        recipe = plan.models[label]
        history = _history(connection, job, plan)
        family = family_named(recipe.family)
        step = cast(Period, recipe.period)
        inputs = family.inputs_for(family.read_options(history.scale, recipe.options))
        feed = Feed(history, series.reader(connection, plan.known_at), step, inputs)
        try:
            forecasts = forecast_window(family, recipe.options, feed, window, _of_refit(progress, plan, job))
        except Invalid as error:
            detail = f'model "{label}", fitted up to {to_date(window.fit_through)}: {error.detail}'
            raise Invalid(error.code, detail) from None
        calibration = forecasts.calibration
        notices = [*calibration.notices, *snapshot_notices(history, step)]
    result = {
        "forecasts": forecasts.matrices.tolist(),
        "hazards": [[number, hazards.tolist()] for number, hazards in forecasts.hazards.items()],
        "migrates": calibration.model.migrates,
        "refit": _refit(calibration.fit, notices),
    }
    with database.write() as connection:
        succeed(connection, job, result)


def _of_refit(progress: Progress, plan: _Plan, part: Job) -> Progress:
    """Return the `Progress` of one part. They are queued by stretch and then by model, and the scoring comes last."""
    label = part.request["model"]
    refits = len(plan.refit_windows()) * len(plan.models)
    before = part.request["stretch"] * len(plan.models) + list(plan.models).index(label)
    share = 1 / (refits + 1)
    return sub_progress(progress, before * share, share, f"Refit {before + 1} of {refits}: {label}")


def _refit(fit: Json, notices: Sequence[Notice]) -> Json:
    return {name: fit[name] for name in ("from", "to", "converged")} | {"warnings": list(map(asdict, notices))}


def run(database: Database, job: Job, progress: Progress) -> None:
    progress(job.progress, "Scoring the forecasts")
    plan = _Plan.model_validate(job.request)
    planned = plan.refit_windows()
    with database.read() as connection:
        history = _history(connection, job, plan)
        everything = history.whole_periods(plan.period, None, plan.end)
        cohorts = history.cohorts(everything)
        done = sorted(jobs.parts(connection, job.id), key=lambda part: part.request["stretch"])
    parts_by_model = {
        label: [cast(Json, part.result) for part in done if part.request["model"] == label] for label in plan.models
    }
    observations = everything.between(planned[0].first, planned[-1].last)
    errors = {
        label: ForecastErrors(observations, np.concatenate([part["forecasts"] for part in parts]))
        for label, parts in parts_by_model.items()
    }
    without_migration = {label for label, parts in parts_by_model.items() if not parts[0]["migrates"]}
    board = Scoreboard(
        grades=history.scale.live,
        reference=ForecastErrors(observations, reference_forecasts(everything, planned)),
        models=errors,
        blind=frozenset() if observations.defaults_only else frozenset(without_migration),
    )
    result = {
        "grades": list(history.scale.grades),
        "periods": len(board.reference.log()),
        "pd_windows": len(board.reference.pd()),
        "cohorts": cohorts.kind if cohorts else None,
        "models": {
            label: {
                **board.scores(label).model_dump(),
                **_lifetime_scores(parts, cohorts, history.scale.live),
                "refits": [part["refit"] for part in parts],
            }
            for label, parts in parts_by_model.items()
        },
        "comparisons": [comparison.model_dump() for comparison in board.comparisons()],
    }
    with database.write() as connection:
        succeed(connection, job, result)
        announce(connection, job.portfolio)  # Reports that are held in memory lack this backtest.


def _lifetime_scores(parts: Sequence[Json], cohorts: Cohorts | None, grades: Sequence[str]) -> Json:
    """Hold one model's PDs for the years ahead against what became of the cohorts."""
    # A part that an earlier release ran has no hazards.
    hazards = {number: by_grade for part in parts for number, by_grade in part.get("hazards", [])}
    if not hazards or cohorts is None:
        return {"default_rates": [], "years_ahead": []}
    forecasts = ForecastCohorts(cohorts, np.array(list(hazards)) - cohorts.first, np.array(list(hazards.values())))
    return {
        "default_rates": [check.model_dump() for check in forecasts.checks(grades)],
        "years_ahead": [score.model_dump() for score in scores_by_year_ahead(forecasts)],
    }


def _history(connection: sa.Connection, job: Job, plan: _Plan) -> History:
    return history_known_at(connection, portfolios.get(connection, job.portfolio_id), plan.known_at)
