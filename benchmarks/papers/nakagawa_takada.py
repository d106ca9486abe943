"""What can be repeated of Nakagawa and Takada (2014), whose rating events are private, and checks of its filter."""

from collections.abc import Iterator
from concurrent.futures import Executor
from functools import reduce
from operator import getitem

import numpy as np

from app.core.arrays import Floats
from app.families.market_factor.model import MarketFactor
from app.forecasting.reports import contagion, with_value
from app.modelling.calibration import calibrate
from app.modelling.family import Model
from app.modelling.filtering import filter_steps
from app.ratings.matrices import kind_masks, with_diagonal
from app.ratings.observations import Observations
from app.ratings.periods import Period
from app.ratings.scales import custom_scale
from benchmarks.papers.figures import Figure, mean_of, ratio_of

TITLE = "Nakagawa and Takada (2014)"

# The default intensities of grades 3, 4 and 5 before and after each default, in percent (Table 6).
TABLE_6 = np.array(
    [
        [[0.160, 4.576, 10.575], [0.177, 4.872, 11.183]],
        [[0.143, 4.235, 9.859], [0.176, 4.819, 11.063]],
        [[0.176, 4.819, 11.063], [0.217, 5.479, 12.406]],
        [[0.175, 4.786, 10.992], [0.205, 5.273, 11.983]],
        [[0.151, 4.362, 10.118], [0.184, 4.944, 11.315]],
    ]
)
FIVE_GRADES = custom_scale(["1", "2", "3", "4", "5", "D"])
# The loadings are those of Table 3, and the dynamics those of Table 4. The rates and the obligors are ours.
_LOADINGS = np.tensordot([2.3673, -4.0739, 0], kind_masks(6), 1)
_LOADINGS[:5, 5] = [1.7102, 4.6344, 5.4332, 3.3367, 2.9750]
_RATES = np.tensordot([0.05, 0.03, 0], kind_masks(6), 1) * (np.eye(6, k=1) + np.eye(6, k=-1))
_RATES[:5, 5] = [0.00002, 0.0006, 0.0015, 0.04, 0.1]
AS_PUBLISHED = {
    "generator": with_diagonal(_RATES, 0).tolist(),
    "loadings": _LOADINGS.tolist(),
    "mean_reversion": 1.8548,
    "volatility": 0.1814,
    "index": {"series": "index", "sensitivity": 2.7142, "volatility": 0.2291},
}
JAPANESE_FIRMS = np.array([100.0, 280, 200, 30, 10, 0])
# Each parameter of Figures 6 to 9, with the value at which the filter moves more, and the one at which it moves less.
LIVELIER_AND_CALMER = {
    "index.volatility": (0.1, 0.3),
    "index.sensitivity": (4, 1),
    "mean_reversion": (0.5, 3),
    "volatility": (0.3, 0.1),
}

SCALE = custom_scale(["strong", "fair", "weak", "D"])
POPULATION = np.array([600.0, 600, 300, 0])
TRUTH = {
    "generator": [[-0.15, 0.12, 0.025, 0.005], [0.1, -0.27, 0.15, 0.02], [0.02, 0.2, -0.34, 0.12], [0, 0, 0, 0]],
    "loadings": [[0, 0.4, 0.4, 0.5], [-0.3, 0, 0.4, 0.6], [-0.3, -0.3, 0, 0.5], [0, 0, 0, 0]],
    "mean_reversion": 1.8,
    "volatility": 3.6**0.5,
    "index": {"series": "index", "sensitivity": 0.25, "volatility": 0.23},
}
FREE_PARAMETERS = {
    "generator": [(i, j) for i in range(3) for j in range(4) if i != j],
    "loadings": [(0, 1), (1, 0), (0, 3), (1, 3), (2, 3)],
    "mean_reversion": [()],
    "index": [("sensitivity",), ("volatility",)],
}
PARTICLES = (100, 1000, 10_000)


def figures(pool: Executor, quick: bool) -> Iterator[Figure]:
    histories = range(40 if quick else 200)
    slopes = mean_of(list(pool.map(convergence_rate, histories[: len(histories) // 5])))
    yield Figure.near("3.3", "the particles' error falls as this power of their number", -0.5, slopes, 0.07, "theory")
    covered = mean_of(list(pool.map(band_coverage, histories)))
    yield Figure.near("3", "the share of days on which the 90% band holds the factor", 0.9, covered, 0.025, "theory")
    for name, shares in zip(FREE_PARAMETERS, np.transpose(list(pool.map(interval_coverage, histories))), strict=True):
        # They come from the likelihood's curvature, so they are only approximate.
        lowest = 0.9 - 2 * (0.95 * 0.05 / len(histories)) ** 0.5
        yield Figure(
            "4", f"the share of 95% intervals that hold `{name}`", 0.95, mean_of(shares), lowest, whose="theory"
        )

    published = np.log(TABLE_6[:, 1] / TABLE_6[:, 0]).sum(axis=0)
    jumps = np.array(list(pool.map(log_jumps, histories[: len(histories) // 5])))
    for column, grade in enumerate("34"):
        target = published[column] / published[2]
        name = f"a default's jump of grade {grade}'s log intensity, over grade 5's"
        yield Figure.near("Table 6", name, target, ratio_of(jumps[:, column], jumps[:, 2]), 0.04 * target)

    moves = np.array(list(pool.map(liveliness, histories[: len(histories) // 5])))
    for n, (parameter, (livelier, calmer)) in enumerate(LIVELIER_AND_CALMER.items()):
        name = f"the filter's daily moves with `{parameter}` at {livelier}, over those at {calmer}"
        yield Figure(f"Figure {6 + n}", name, None, ratio_of(moves[:, n, 0], moves[:, n, 1]), lowest=1)


def _means(model: Model, observations: Observations) -> Floats:
    return np.array([each.state.weights @ each.state.points for each in filter_steps(model, observations)])


def convergence_rate(seed: int) -> float:
    """Return the slope of the log error of the factor's mean in the log number of particles."""
    exact = MarketFactor(SCALE, Period.DAY, TRUTH)
    observations = exact.simulate(POPULATION, 120, np.random.default_rng(seed))
    means = _means(exact, observations)
    errors = []
    for particles in PARTICLES:
        options = ({"engine": "particles", "particles": particles, "seed": 8 * seed + run} for run in range(8))
        misses = [_means(MarketFactor(SCALE, Period.DAY, TRUTH, each), observations) - means for each in options]
        errors.append(np.sqrt(np.mean(np.square(misses))))
    return float(np.polyfit(np.log(PARTICLES), np.log(errors), 1)[0])


def band_coverage(seed: int) -> float:
    """Look at every thirtieth day of three years."""
    random = np.random.default_rng(seed)
    model = MarketFactor(SCALE, Period.DAY, TRUTH)
    path = model.draw_path(1096, random)
    positions = list(filter_steps(model, model.simulate_along(path, POPULATION, random)))
    bands = [model.describe(position.state)["factor"]["quantiles"] for position in positions[::30]]
    return float(
        np.mean([band["0.05"][0] <= true <= band["0.95"][0] for band, true in zip(bands, path[::30], strict=True)])
    )


def interval_coverage(seed: int) -> list[float]:
    """Fit thirty years of months with the default options."""
    observations = MarketFactor(SCALE, Period.MONTH, TRUTH).simulate(POPULATION, 360, np.random.default_rng(seed))
    intervals = calibrate(MarketFactor, SCALE, observations, {"index": "index"}).fit["intervals"]

    def is_covered(*path: str | int) -> bool:
        low, true, high = (reduce(getitem, path, tree) for tree in (intervals["lower"], TRUTH, intervals["upper"]))
        return low is not None and low <= true <= high

    return [float(np.mean([is_covered(name, *path) for path in paths])) for name, paths in FREE_PARAMETERS.items()]


def _three_years_as_published(seed: int) -> tuple[Model, Observations]:
    model = MarketFactor(FIVE_GRADES, Period.DAY, AS_PUBLISHED)
    return model, model.simulate(JAPANESE_FIRMS, 1096, np.random.default_rng(seed))


def log_jumps(seed: int) -> Floats:
    """Return the summed jumps of the log default intensities of grades 3, 4 and 5."""
    jumps = contagion(*_three_years_as_published(seed))
    return sum((np.log(jump.after / jump.before)[2:] for jump in jumps), np.zeros(3))


def liveliness(seed: int) -> list[list[float]]:
    """Return the standard deviation of the filtered mean's daily change, at each value of each parameter."""
    model, observations = _three_years_as_published(seed)
    return [
        [float(np.diff(_means(with_value(model, parameter, value), observations)).std()) for value in values]
        for parameter, values in LIVELIER_AND_CALMER.items()
    ]
