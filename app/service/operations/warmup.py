"""Compile the kernels before the first request or job needs them."""

from collections.abc import Callable
from fractions import Fraction

import numpy as np

from app.families.registry import families
from app.intake.formats.records import load_json
from app.modelling.calibration import calibrate
from app.modelling.capabilities import describe_state, smoothed_states
from app.modelling.family import Model
from app.modelling.filtering import filter_steps
from app.ratings.history import History
from app.ratings.observations import Observations
from app.ratings.periods import Period
from app.ratings.scales import custom_scale
from app.ratings.simulation import simulate_events

_SCALE = custom_scale(["good", "bad", "D"])
_GENERATOR = [[-3, 2, 1], [2, -4, 2], [0, 0, 0]]
_DAYS = 28


def warm_up(fitting: bool, stopping: Callable[[], bool] = lambda: False) -> None:
    """Filter a tiny portfolio with the models that each family declares, and for a worker calibrate on it too."""
    load_json(b"[]")
    observations = _tiny_portfolio()
    for family in families().values():
        for parameters, options in family.warm_up.models:
            if stopping():
                return
            _exercise(family(_SCALE, Period.WEEK, parameters, options), observations)
    for family in families().values():
        if fitting and family.warm_up.fit_options is not None:
            calibrate(family, _SCALE, observations, family.warm_up.fit_options)


def _tiny_portfolio() -> Observations:
    generators = np.array([_GENERATOR] * _DAYS, float)
    events = simulate_events(generators, 0, np.array([30, 30, 0]), 0.1, np.random.default_rng(0))
    return History.of_events(_SCALE, events, _DAYS).whole_periods(Period.WEEK)


def _exercise(model: Model, observations: Observations) -> None:
    for position in filter_steps(model, observations):
        describe_state(model, position.state)
    model.forecast(position.state, [Fraction(1)])
    smoothed_states(model, observations)
