"""The backtest of a version's own settings: the latest that was run, and the request that would run one."""

from dataclasses import dataclass
from datetime import date, datetime
from typing import Any, cast

from app.core.errors import Invalid
from app.core.schema import Json, Strict, absent
from app.families.registry import family_named
from app.modelling.capabilities import held_periods
from app.modelling.options import PdPolicy
from app.ratings.periods import DAYS_A_YEAR, Period, to_date, to_day
from app.ratings.scales import Scale
from app.service.common.fields import Moment
from app.service.models.as_of import ModelAsOf
from app.service.models.calibrations import Recipe
from app.service.validation.backtests import BASELINES, KIND, BacktestRequest
from app.store import jobs
from app.store.jobs import Job

_SHARE_BEFORE_START = 0.4
_FEWEST_MONTHS_FITTED = 24
_FEWEST_MONTHS_FORECAST = 12
_MOST_YEARS_FORECAST = 10


class SettingDifference(Strict):
    setting: str
    """`family`, `period` or the name of an option."""
    backtest: Any
    version: Any


class OtherBacktest(Strict):
    """It ran under the model's name, but is no evidence on this version."""

    job: str
    label: str
    finished_at: Moment
    differences: list[SettingDifference]
    """Of another family, only that. It may be empty for a version that was not fitted to the portfolio's ratings."""


class BacktestStatus(Strict):
    job: str | None
    """The latest backtest that had this version's family, period and options, and had succeeded by `known_at`."""
    label: str | None = absent()
    """The name under which that job holds them."""
    other: OtherBacktest | None = absent()
    """Without such a job, the latest backtest under the model's name."""
    outdated: bool
    """That backtest ends a year or more before the ratings."""
    request: Json | None
    """The body that runs such a backtest at `POST /v1/portfolios/{portfolio}/backtests`."""
    reason: str | None
    """Why there is no `request`."""


@dataclass(frozen=True)
class OwnBacktest:
    job: Job
    label: str
    """The name under which the job holds the version's settings."""

    @property
    def result(self) -> Json:
        return cast(Json, self.job.result)

    @property
    def scores(self) -> Json:
        """The part of the result that is about the version's settings."""
        return cast(Json, self.result["models"][self.label])

    @property
    def finished_at(self) -> datetime:
        return cast(datetime, self.job.finished_at)

    @property
    def end(self) -> date:
        return date.fromisoformat(self.job.request["end"])


def is_fitted_here(view: ModelAsOf) -> bool:
    """Say whether the version was fitted to the portfolio's ratings, as a backtest's models are."""
    return view.version.fit is not None and not held_periods(view.model)


def latest(view: ModelAsOf) -> OwnBacktest | None:
    """Find the backtest. One that forecasts beyond `as_of` does not count."""
    if not is_fitted_here(view):
        return None
    scale = view.portfolio.scale
    own = _settings(_recipe(view), scale)
    for id, plan in _succeeded(view):
        for label, recipe in plan["models"].items():
            if recipe["family"] == view.version.family and _settings(Recipe(**recipe), scale) == own:
                return OwnBacktest(jobs.get(view.connection, id), label)
    return None


def latest_namesake(view: ModelAsOf) -> OtherBacktest | None:
    """Find the latest backtest under the model's name, and say how its settings differ from the version's."""
    name = view.version.model
    labels = [_label(name)]
    if name in BASELINES and view.version.family == name:
        labels.append(name)
    for id, plan in _succeeded(view):
        if label := next((each for each in labels if each in plan["models"]), None):
            job = jobs.get(view.connection, id)
            differences = _differences(Recipe(**plan["models"][label]), _recipe(view), view.portfolio.scale)
            finished_at = cast(datetime, job.finished_at)
            return OtherBacktest(job=str(job.id), label=label, finished_at=finished_at, differences=differences)
    return None


def status(view: ModelAsOf, backtest: OwnBacktest | None, other: OtherBacktest | None) -> BacktestStatus:
    request = reason = None
    try:
        request = _request(view).model_dump(mode="json", exclude_none=True, exclude={"refit"})
    except Invalid as problem:
        reason = problem.detail
    outdated = backtest is not None and (view.feed.rated_day or 0) - to_day(backtest.end) >= int(DAYS_A_YEAR)
    return BacktestStatus(
        job=backtest and str(backtest.job.id),
        label=backtest and backtest.label,
        other=other,
        outdated=outdated,
        request=request,
        reason=reason,
    )


def _succeeded(view: ModelAsOf) -> list[tuple[str, Json]]:
    """List the id and the plan of each backtest that ends by `as_of`, the latest first."""
    backtests = jobs.succeeded(view.connection, view.portfolio, KIND, view.query.known_at)
    return [(id, plan) for id, plan in backtests if date.fromisoformat(plan["end"]) <= (view.query.as_of or date.max)]


def _label(name: str) -> str:
    """Return the name under which a model is backtested. Those of the baselines are taken."""
    return f"{name}-version" if name in BASELINES else name


def _differences(backtested: Recipe, own: Recipe, scale: Scale) -> list[SettingDifference]:
    if backtested.family != own.family:
        return [SettingDifference(setting="family", backtest=backtested.family, version=own.family)]
    theirs = _settings(backtested, scale)
    ours = _settings(own, scale)
    return [
        SettingDifference(setting=name, backtest=theirs.get(name), version=ours.get(name))
        for name in theirs | ours
        if theirs.get(name) != ours.get(name)
    ]


def _recipe(view: ModelAsOf) -> Recipe:
    """Return the version's settings. Only an explicit `false` keeps a new fit from being provisional by default."""
    model = view.model
    options = model.options.model_dump(mode="json", exclude={"pd_policy": {"overlay"}})
    if model.provisional_by_default:
        options["provisional"] = bool(model.options.provisional)
    return Recipe(family=model.name, period=model.period, options=options)


def _settings(recipe: Recipe, scale: Scale) -> Json:
    """Spell out a recipe's defaults, so that two ways of writing the same settings are equal.

    A backtest never applies an overlay, so that does not count.
    """
    family = family_named(recipe.family)
    options = family.read_options(scale, recipe.options)
    defaults = {
        "provisional": family.provisional_by_default if options.provisional is None else options.provisional,
        "term_structure": options.term_structure or family.default_term_structure,
        "pd_policy": (options.pd_policy or PdPolicy()).model_dump(exclude={"overlay"}),
    }
    return {"period": recipe.period, **options.model_dump(mode="json"), **defaults}


def _request(view: ModelAsOf) -> BacktestRequest:
    """Forecast about the last three fifths of the ratings, from a new year if the fit then has enough."""
    if not is_fitted_here(view):
        detail = "this version was not fitted to the portfolio's ratings, and a backtest would fit other parameters"
        raise Invalid("no_backtest", detail)
    history = view.feed.history
    first = Period.MONTH.first_whole(history.first_day or 0)
    last = Period.MONTH.last_whole(view.feed.rated_day or 0)
    start = max(
        int(first + _SHARE_BEFORE_START * (last - first)) // 12 * 12,
        (last // 12 - _MOST_YEARS_FORECAST + 1) * 12,
        first + _FEWEST_MONTHS_FITTED,
    )
    if last - start + 1 < _FEWEST_MONTHS_FORECAST:
        raise Invalid("no_backtest", "the ratings span less than three years: two to fit on, and one to forecast")
    label = _label(view.version.model)
    return BacktestRequest(
        models={label: _recipe(view)}, start=to_date(Period.MONTH.first_day(start)), end=view.query.as_of
    )
