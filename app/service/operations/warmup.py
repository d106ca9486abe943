"""Compile the kernels before the first request or job needs them."""

from collections.abc import Callable
from fractions import Fraction

import numpy as np

from app.families.factor.model import Factor
from app.families.hidden_classes.model import HiddenClasses
from app.families.market_factor.model import MarketFactor
from app.families.regime.cohort import Regime
from app.intake.formats.records import load_json
from app.modelling.calibration import calibrate
from app.modelling.family import Model
from app.modelling.filtering import filter_steps
from app.ratings.history import History
from app.ratings.periods import Period
from app.ratings.scales import own_scale
from app.ratings.simulation import simulate_events

_RATES = [[-3, 2, 1], [2, -4, 2], [0, 0, 0]]
_MARKET = {"generator": _RATES, "loadings": np.ones((3, 3)).tolist(), "mean_reversion": 20, "volatility": 1}
_POOL = {"classes": ["a", "b"], "initial": [0.5, 0.5], "generator": _RATES, "contagion": 1}


def warm_up(fitting: bool, stopping: Callable[[], bool] = lambda: False) -> None:
    """Filter a tiny portfolio with each kernel, and for a worker calibrate on it too."""
    load_json(b"[]")
    scale, days = own_scale(["good", "bad", "D"]), 28
    events = simulate_events(np.array([_RATES] * days, float), 0, np.array([30, 30, 0]), 0.1, np.random.default_rng(0))
    seen = History.of_events(scale, events, days).whole_periods(Period.WEEK)
    models: list[Model] = [
        Regime(scale, Period.WEEK, {"initial": [1], "switching": [[1]], "matrices": [np.eye(3).tolist()]}),
        MarketFactor(scale, Period.WEEK, _MARKET),
        MarketFactor(scale, Period.WEEK, _MARKET, {"engine": "particles", "particles": 10}),
        Factor(
            scale,
            Period.WEEK,
            {"link": "z_shift", "matrix": np.eye(3).tolist(), "loadings": [0.1], "persistence": [0.5]},
        ),
        *(
            HiddenClasses(scale, Period.WEEK, _POOL, {"engine": engine, "particles": 100})
            for engine in ("exact", "particles")
        ),
    ]
    for model in models:
        if stopping():
            return
        for position in filter_steps(model, seen):
            model.describe(position.state)
        model.forecast(position.state, [Fraction(1)])
        model.smooth(seen)
    if fitting:
        calibrate(Regime, scale, seen, {"starts": 1, "max_iterations": 2})
        calibrate(MarketFactor, scale, seen, {})
