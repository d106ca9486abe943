"""The reports of Nakagawa and Takada (2014, section 5), for any model that has what they need."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from app.core.arrays import Floats
from app.core.errors import Invalid
from app.inference import grid
from app.modelling.capabilities import HasIndexLink, HasIntensities
from app.modelling.family import Model
from app.modelling.filtering import filter_steps
from app.ratings.observations import Observations

_POINTS = 201
_TAIL = 1e-6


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


def index_evidence(model: Model, observations: Observations) -> Floats:
    """Return two log Bayes factors for the index [2, T], up to each of some periods that begin where the filter does.

    The first is for one factor behind ratings and returns, against a separate factor behind each. It is also how much
    more likely the ratings are once the returns are known. The second is against an index with no factor at all, and
    so also credits a drift that has nothing to do with credit.
    """
    assert isinstance(model, HasIndexLink)
    without_ratings = replace(
        observations, moves=np.zeros_like(observations.moves), exposure=np.zeros_like(observations.exposure)
    )
    both = _log_likelihoods(model, observations)
    apart = _log_likelihoods(model, without_index(observations)) + _log_likelihoods(model, without_ratings)
    return np.array([both - apart, both - _log_likelihoods(model.without_index_link(), observations)])


def without_index(observations: Observations) -> Observations:
    return replace(observations, index_gap=np.zeros(len(observations)))


def distribution_functions(laws: Sequence[grid.Law]) -> tuple[Floats, Floats]:
    """Return evenly spaced values [N] that span some laws of a factor, and each law's chance of each or less."""
    ends = [grid.quantiles(law, np.array([_TAIL, 1 - _TAIL])) for law in laws]
    values = np.linspace(np.min(ends), np.max(ends), _POINTS)
    return values, np.array([grid.distribution(law, values) for law in laws])


def with_parameters(model: Model, changes: Mapping[str, Any]) -> Model:
    """Return the model with some parameters changed. It keeps its options, and so its PD policy."""
    return type(model)(model.scale, model.period, {**model.parameters, **changes}, model.options.model_dump())


def with_value(model: Model, parameter: str, value: float) -> Model:
    """Return the model with one number changed, which is named by its path, such as `index.volatility`."""
    numbers = list(_paths_of_numbers(model.parameters))
    if parameter not in numbers:
        raise Invalid("invalid_request", f'parameter: "{parameter}" is not one of {", ".join(numbers)}')
    name, _, inner = parameter.partition(".")
    try:
        return with_parameters(model, {name: model.parameters[name] | {inner: value} if inner else value})
    except Invalid as problem:
        raise Invalid("invalid_request", f"values: with {value:g}, {problem.detail}") from None


def _paths_of_numbers(parameters: Mapping[str, Any]) -> Iterator[str]:
    for name, value in parameters.items():
        if isinstance(value, float):
            yield name
        elif isinstance(value, dict):
            yield from (f"{name}.{inner}" for inner, each in value.items() if isinstance(each, float))


def _log_likelihoods(model: Model, observations: Observations) -> Floats:
    """Return [T] the log-likelihood up to each period. Unlike `filter_steps`, it starts even if nobody is at risk."""
    state = model.start()
    by_period = []
    for observation in observations:
        state, log_likelihood, _ = model.step(state, observation)
        by_period.append(log_likelihood)
    return np.cumsum(by_period)
