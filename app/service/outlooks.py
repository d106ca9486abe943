"""A model's forecast beside the through-the-cycle one, and its stress in a word."""

from datetime import date

from app.ratings.horizons import Horizon
from app.risk.cycle import Outlook, Yardstick
from app.risk.term_structure import term_structure
from app.service.forecasts import Forecast
from app.service.origins import Origin
from app.service.views import View, ViewQuery
from app.store.database import Database


class OutlookQuery(ViewQuery):
    horizon: str = "1y"


class OutlookAnswer(Forecast):
    horizon: str
    end: date
    grades: list[str]
    stress: float
    """Downgrades and defaults expected in the coming period, as a multiple of through the cycle."""
    level: str
    """`benign` below 0.8, `normal`, `stressed` from 1.25, or `severe` from 2."""
    point_in_time: Outlook
    through_the_cycle: Outlook
    """From the pooled data up to `as_of`."""
    levers: list[str]
    """What a scenario can set."""


def get(database: Database, name: str, model_name: str, query: OutlookQuery) -> OutlookAnswer:
    horizon = Horizon.parse(query.horizon)
    with database.read() as connection:
        view = View.open(connection, name, model_name, query)
        origin, seen = Origin.of(view, None), view.observed()
    yardstick, now = Yardstick.of(view.model, seen), term_structure(origin.future, [horizon])
    stress, level = yardstick.stress(origin.future.state)
    return OutlookAnswer(
        **origin.header(now.notices),
        horizon=str(horizon),
        end=horizon.shift(origin.start),
        grades=list(view.portfolio.scale.grades),
        stress=stress,
        level=level,
        point_in_time=yardstick.outlook(now),
        through_the_cycle=yardstick.through_the_cycle(horizon),
        levers=list(view.model.levers),
    )
