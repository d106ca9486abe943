"""The reports of Nakagawa and Takada (2014, section 5), for any model that has what they need."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from app.core.arrays import Floats
from app.modelling.capabilities import HasIndexLink, HasIntensities
from app.modelling.family import Model
from app.modelling.filtering import filter_steps, fold
from app.ratings.observations import Observations


@dataclass(frozen=True)
class Jump:
    """The default intensities [R − 1] before and after the defaults of one period and grade."""

    number: int
    grade: int
    defaults: int
    before: Floats
    after: Floats


def contagion(model: Model, observations: Observations) -> Iterator[Jump]:
    """Yield how the defaults of each period and grade move every grade's default intensity.

    "Before" knows all else of the period. Defaults in several grades then enter from the best grade down.
    """
    assert isinstance(model, HasIntensities)
    state = model.start()
    for position in filter_steps(model, observations):
        (period,) = observations.between(position.number, position.number)
        if period.moves[:, -1].any():
            moves = period.moves.copy()
            moves[:, -1] = 0
            before = model.default_intensities(model.step(state, replace(period, moves=moves)).state)
            for grade in np.flatnonzero(period.moves[:, -1]).tolist():
                moves[grade, -1] = period.moves[grade, -1]
                after = model.default_intensities(model.step(state, replace(period, moves=moves)).state)
                yield Jump(position.number, grade, int(moves[grade, -1]), before, after)
                before = after
        state = position.state


def index_evidence(model: Model, observations: Observations) -> tuple[float, float]:
    """Return two log Bayes factors for the index, over periods that begin where the filter does.

    The first is for one factor behind ratings and returns, against a separate factor behind each. It is also how much
    more likely the ratings are once the returns are known. The second is against an index with no factor at all, and
    so also credits a drift that has nothing to do with credit.
    """
    assert isinstance(model, HasIndexLink)
    both = _log_likelihood(model, observations)
    ratings = _log_likelihood(model, replace(observations, index_gap=np.zeros(len(observations))))
    without_ratings = replace(
        observations, moves=np.zeros_like(observations.moves), exposure=np.zeros_like(observations.exposure)
    )
    # Nobody is at risk without ratings, so `fold` would never start.
    state = model.start()
    returns = 0.0
    for observation in without_ratings:
        step = model.step(state, observation)
        state = step.state
        returns += step.log_likelihood
    return both - returns - ratings, both - _log_likelihood(model.without_index_link(), observations)


def with_parameters(model: Model, changes: Mapping[str, Any]) -> Model:
    """Return the model with some parameters changed. It keeps its options, and so its PD policy."""
    return type(model)(model.scale, model.period, {**model.parameters, **changes}, model.options.model_dump())


def _log_likelihood(model: Model, observations: Observations) -> float:
    position = fold(model, observations)
    return position.log_likelihood if position else 0.0
