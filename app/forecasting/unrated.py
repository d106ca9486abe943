"""The state of a model whose portfolio has no whole period of ratings yet."""

from dataclasses import dataclass

from app.core.errors import Invalid, Notice
from app.forecasting.nowcast import Nowcast
from app.forecasting.served import ServedForecast
from app.modelling.capabilities import HoldsStates, held_periods
from app.modelling.family import Model
from app.modelling.filtering import FilterPosition
from app.ratings.periods import to_date


@dataclass(frozen=True)
class LongRunNowcast(Nowcast):
    """A state that knows nothing of the cycle. It holds on any day, so it is never predicted and never stale."""

    def ratings_overdue_on(self, day: int) -> bool:
        return False

    def warnings(self) -> list[Notice]:
        finding = f"the portfolio has no whole {self.model.period} of ratings"
        effect = "the forecast starts from the long run, and not today's cycle"
        dating = f"Horizons and dates of maturity count from {to_date(self.day)}, unless you give `start`"
        return [Notice("no_ratings", f"{finding}, so {effect}. {dating}")]

    def forecast(self, start: int | None = None) -> ServedForecast:
        return ServedForecast(self.model, self.state)


def long_run_nowcast(model: Model, day: int) -> Nowcast:
    number = model.period.last_whole(day)
    position = FilterPosition(number, model.long_run_state(), log_likelihood=0.0, impossible=0, last_rated=number)
    return LongRunNowcast(model, position, position.state, day, day)


def dated_nowcast(model: Model, as_of: int) -> Nowcast:
    """Return the last state up to a day, of those that the model's parameters hold."""
    period = model.period
    numbers = held_periods(model)
    number = min(numbers[-1], period.last_whole(as_of))
    if number not in numbers:
        detail = f"the first {period} of this model's default rates ends on {to_date(period.last_day(numbers[0]))}"
        raise Invalid("before_first_period", f"{detail}, so it has no state before that")
    assert isinstance(model, HoldsStates)
    position = FilterPosition(number, model.held_state(number), log_likelihood=0.0, impossible=0, last_rated=number)
    day = period.last_day(number)
    return Nowcast(model, position, position.state, day, day)
