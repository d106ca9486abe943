"""The fold over periods behind daily updates, replays, past states and fits alike."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

from app.core.progress import Progress
from app.core.schema import Json
from app.modelling.family import Model, first_at_risk
from app.ratings.observations import Observations

_FORMAT = 1


@dataclass(slots=True)  # Not frozen, for the same reason as Observation.
class FilterPosition:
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
    def decode(cls, model: Model, stored: Json) -> "FilterPosition":
        state = model.decode(stored["state"])
        return cls(stored["number"], state, stored["log_likelihood"], stored["impossible"], stored["last_rated"])


def filter_steps(
    model: Model, observations: Observations, position: FilterPosition | None = None
) -> Iterator[FilterPosition]:
    """The position after each period that follows `position`, or from the first in which anyone is at risk."""
    if position is None:
        before = first_at_risk(observations, model.cohort) - 1
        position = FilterPosition(before, model.start(), 0.0, 0, before)
    for observation in observations.between(position.number + 1, observations.last):
        step = model.step(position.state, observation)
        position = FilterPosition(
            observation.number,
            step.state,
            position.log_likelihood + step.log_likelihood,
            position.impossible + step.impossible,
            observation.number if observation.rated else position.last_rated,
        )
        yield position


def fold(
    model: Model,
    observations: Observations,
    position: FilterPosition | None = None,
    progress: Progress = lambda _: None,
) -> FilterPosition | None:
    """Where `filter_steps` ends; None if nobody has been at risk."""
    for done, reached in enumerate(filter_steps(model, observations, position), 1):
        position = reached
        progress(done / len(observations))
    return position
