"""A model's forecast beside the through-the-cycle one, and its stress in a word."""

from datetime import date

from app.core.schema import absent
from app.families.baselines.ttc import pooled_counterpart
from app.forecasting.cycle import Outlook, TtcComparison, obligors_by_grade
from app.modelling.capabilities import levers_of
from app.ratings.horizons import Horizon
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
    """By live grade, on the last day of ratings up to `as_of`."""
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
        obligors = view.feed.history.obligors_on(view.graded_day)
    comparison = TtcComparison(view.model, pooled_counterpart(view.model, observations), observations)
    structure = origin.forecast.term_structure([horizon])
    stress = comparison.stress(view.nowcast.state, view.nowcast.still_to_come)
    return OutlookAnswer(
        **dict(origin.header(structure.notices)),
        horizon=str(horizon),
        end=horizon.shift(origin.start),
        grades=list(view.portfolio.scale.grades),
        obligors=obligors_by_grade(view.model, obligors),
        empty_grades=comparison.empty_grades(obligors),
        stress=stress.ratio,
        level=stress.level,
        point_in_time=comparison.outlook(structure),
        through_the_cycle=comparison.through_the_cycle(horizon),
        # Clients take a lever that they do not know for a covariate, so this list holds only what a path can set.
        levers=[lever for lever in levers_of(view.model) if lever != "one_in"],
        max_periods=view.model.max_steps,
    )
