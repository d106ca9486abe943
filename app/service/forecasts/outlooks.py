"""A model's forecast beside the through-the-cycle one, and its stress in a word."""

from datetime import date

from app.core.arrays import Floats
from app.core.schema import absent
from app.families.baselines.ttc import pooled_counterpart
from app.forecasting.cycle import Outlook, TtcComparison
from app.modelling.capabilities import levers_of
from app.modelling.family import Model
from app.ratings.horizons import Horizon
from app.ratings.observations import Observations
from app.service.forecasts.start import Forecast, ForecastStart
from app.service.models.as_of import AsOfQuery, ModelAsOf
from app.store.postgres.database import Database


class OutlookQuery(AsOfQuery):
    horizon: str = "1y"


class OutlookAnswer(Forecast):
    horizon: str
    end: date
    grades: list[str]
    obligors: dict[str, int]
    """By live grade, on the last day of ratings. The `changes` of the portfolio's PD weigh these."""
    empty_grades: list[str]
    """Nobody was ever in these, so their PDs do not come from the portfolio's ratings."""
    stress: float
    """Downgrades and defaults expected in the coming period, as a multiple of through the cycle."""
    level: str
    """`benign` below 0.8, `normal`, `stressed` from 1.25, or `severe` from 2."""
    point_in_time: Outlook
    through_the_cycle: Outlook
    """From the pooled data up to `as_of`."""
    levers: list[str]
    """What a scenario can set."""
    max_periods: int | None = absent()
    """The most periods that this model forecasts ahead, if it has a limit."""


def get(database: Database, name: str, model_name: str, query: OutlookQuery) -> OutlookAnswer:
    horizon = Horizon.parse(query.horizon)
    with database.read() as connection:
        view = ModelAsOf.open(connection, name, model_name, query)
        origin = ForecastStart.of(view, None)
        observations = view.observed()
        obligors = view.feed.history.obligors_on(view.graded_day)[:-1]
    comparison = TtcComparison(view.model, pooled_counterpart(view.model, observations), observations)
    structure = origin.forecast.term_structure([horizon])
    stress = comparison.stress(view.nowcast.state, view.nowcast.still_to_come)
    return OutlookAnswer(
        **dict(origin.header(structure.notices)),
        horizon=str(horizon),
        end=horizon.shift(origin.start),
        grades=list(view.portfolio.scale.grades),
        obligors=dict(zip(view.portfolio.scale.live, obligors.round().astype(int).tolist(), strict=True)),
        empty_grades=_empty_grades(view.model, observations, obligors),
        stress=stress.ratio,
        level=stress.level,
        point_in_time=comparison.outlook(structure),
        through_the_cycle=comparison.through_the_cycle(horizon),
        # Clients take a lever that they do not know for a covariate, so this list holds only what a path can set.
        levers=[lever for lever in levers_of(view.model) if lever != "one_in"],
        max_periods=view.model.max_steps,
    )


def _empty_grades(model: Model, observations: Observations, obligors: Floats) -> list[str]:
    """The fit may have seen obligors that came after `as_of`, and the state some that came after the fit."""
    ever = obligors + observations.exposure.sum(axis=0)[:-1]
    if model.common.evidence:
        ever += [evidence.obligor_years for evidence in model.common.evidence]
    return [grade for grade, size in zip(model.scale.live, ever, strict=True) if size == 0]
