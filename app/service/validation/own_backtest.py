"""The backtest of a version's own settings: the latest that was run, and the request that would run one."""

from dataclasses import dataclass
from datetime import date, datetime
from typing import cast

from app.core.errors import Invalid
from app.core.schema import Json, Strict
from app.families.registry import family_named
from app.modelling.capabilities import held_periods
from app.modelling.options import PdPolicy
from app.ratings.periods import DAYS_A_YEAR, Period, to_date, to_day
from app.ratings.scales import Scale
from app.service.models.as_of import ModelAsOf
from app.service.models.calibrations import Recipe
from app.service.validation.backtests import BASELINES, KIND, BacktestRequest
from app.store import jobs
from app.store.jobs import Job

_SHARE_BEFORE_START = 0.4
_FEWEST_MONTHS_FITTED = 24
_FEWEST_MONTHS_FORECAST = 12
_MOST_YEARS_FORECAST = 10


class BacktestStatus(Strict):
    job: str | None
    """The latest backtest that had this version's family, period and options, and had succeeded by `known_at`."""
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
    for id, plan in jobs.succeeded(view.connection, view.portfolio, KIND, view.query.known_at):
        if date.fromisoformat(plan["end"]) > (view.query.as_of or date.max):
            continue
        for label, recipe in plan["models"].items():
            if recipe["family"] == view.version.family and _settings(Recipe(**recipe), scale) == own:
                return OwnBacktest(jobs.get(view.connection, id), label)
    return None


def status(view: ModelAsOf, backtest: OwnBacktest | None) -> BacktestStatus:
    request = reason = None
    try:
        request = _request(view).model_dump(mode="json", exclude_none=True, exclude={"refit"})
    except Invalid as problem:
        reason = problem.detail
    outdated = backtest is not None and (view.feed.rated_day or 0) - to_day(backtest.end) >= int(DAYS_A_YEAR)
    return BacktestStatus(job=backtest and str(backtest.job.id), outdated=outdated, request=request, reason=reason)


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
    name = view.version.model
    label = f"{name}-version" if name in BASELINES else name
    return BacktestRequest(
        models={label: _recipe(view)}, start=to_date(Period.MONTH.first_day(start)), end=view.query.as_of
    )
