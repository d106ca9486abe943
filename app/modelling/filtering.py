"""The fold over periods behind daily updates, replays, past states and fits alike."""

from collections import deque
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

from app.core.errors import Conflict
from app.core.schema import Json
from app.modelling.family import Model, first_at_risk
from app.ratings.feed import Feed
from app.ratings.observations import Observations

_FORMAT = 1  # Of a stored checkpoint.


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
        if stored["format"] > _FORMAT:
            detail = f"this model's state was stored in format {stored['format']}, and this release reads {_FORMAT}"
            raise Conflict("newer_format", f"{detail}; upgrade creditcycle")
        return cls(
            number=stored["number"],
            state=model.decode(stored["state"]),
            log_likelihood=stored["log_likelihood"],
            impossible=stored["impossible"],
            last_rated=stored["last_rated"],
        )


def filter_steps(
    model: Model, observations: Observations, position: FilterPosition | None = None
) -> Iterator[FilterPosition]:
    """Yield the position after each period that follows `position`, or from the first in which anyone is at risk."""
    if position is None:
        before = first_at_risk(observations, model.reads_cohorts) - 1
        position = FilterPosition(
            number=before, state=model.start(), log_likelihood=0.0, impossible=0, last_rated=before
        )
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


def fold(model: Model, observations: Observations, position: FilterPosition | None = None) -> FilterPosition | None:
    """Return the position where `filter_steps` ends, or None if nobody has been at risk."""
    for reached in filter_steps(model, observations, position):
        position = reached
    return position


def resume_filter(model: Model, feed: Feed, start: FilterPosition | None, last: int) -> Iterator[FilterPosition]:
    """Yield the filter's positions after `start`, or from the beginning, up to period `last`."""
    if feed.history.first_day is None:
        return
    first = model.period.number(feed.history.first_day) if start is None else start.number + 1
    if first <= last:
        yield from filter_steps(model, feed.observe(first, last), start)


def fold_until(model: Model, feed: Feed, start: FilterPosition | None, last: int) -> FilterPosition | None:
    """Return the position where `resume_filter` ends, or None if nobody has been at risk."""
    reached = deque(resume_filter(model, feed, start, last), maxlen=1)
    return reached[0] if reached else start
