"""The fold over periods behind daily updates, replays, past states and fits alike."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

from app.families.base import Json, Model, Report, first_at_risk
from app.ratings.observations import Observations

_FORMAT = 1


@dataclass(slots=True)  # Not frozen, for the same reason as Observation.
class Position:
    """Where a model's filter stands after period `number`."""

    number: int
    state: Any
    log_likelihood: float
    impossible: int
    last_rated: int
    """The number of the last period whose ratings were observed."""

    def encode(self, model: Model) -> Json:
        totals = {"log_likelihood": self.log_likelihood, "impossible": self.impossible, "last_rated": self.last_rated}
        return {"format": _FORMAT, "number": self.number, "state": model.encode(self.state), **totals}

    @classmethod
    def decode(cls, model: Model, stored: Json) -> "Position":
        state = model.decode(stored["state"])
        return cls(stored["number"], state, stored["log_likelihood"], stored["impossible"], stored["last_rated"])


def walk(model: Model, seen: Observations, position: Position | None = None) -> Iterator[Position]:
    """The position after each period that follows `position`, or from the first in which anyone is at risk."""
    if position is None:
        before = first_at_risk(seen, model.cohort) - 1
        position = Position(before, model.start(), 0.0, 0, before)
    for observation in seen.between(position.number + 1, seen.last):
        step = model.step(position.state, observation)
        position = Position(
            observation.number,
            step.state,
            position.log_likelihood + step.log_likelihood,
            position.impossible + step.impossible,
            observation.number if observation.rated else position.last_rated,
        )
        yield position


def fold(
    model: Model, seen: Observations, position: Position | None = None, report: Report = lambda _: None
) -> Position | None:
    """Where `walk` ends; None if nobody has been at risk."""
    for done, reached in enumerate(walk(model, seen, position), 1):
        position = reached
        report(done / len(seen))
    return position
