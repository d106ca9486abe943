"""Compile the kernels before the first request or job needs them."""

import numpy as np

from app.families.calibration import calibrate
from app.families.regime.cohort import Regime
from app.ratings.history import History
from app.ratings.matrices import with_diagonal
from app.ratings.periods import Period
from app.ratings.scales import own_scale
from app.ratings.simulation import simulate_events


def warm_up(fitting: bool) -> None:
    """Filter a tiny portfolio, and for a worker calibrate on it too."""
    scale, days = own_scale(["good", "bad", "D"]), 70
    generators = np.tile(with_diagonal(np.array([[0, 2, 1], [2, 0, 2], [0, 0, 0.0]]), 0), (days, 1, 1))
    events = simulate_events(generators, 0, np.array([30, 30, 0]), 0.1, np.random.default_rng(0))
    seen = History.of_events(scale, events, days).whole_periods(Period.WEEK)
    if fitting:
        calibrate(Regime, scale, seen, {"starts": 1, "max_iterations": 2})
    model = Regime(scale, Period.WEEK, {"initial": [1], "switching": [[1]], "matrices": [np.eye(3).tolist()]})
    model.step(model.start(), next(iter(seen)))
    model.smooth(seen)
