"""How often `market_factor`'s bands and intervals cover the truth on simulated histories.

usage: uv run python benchmarks/market_factor_coverage.py [REPLICATIONS]
"""

import sys
from collections import defaultdict
from concurrent.futures import ProcessPoolExecutor

import numpy as np

from app.families.market_factor.model import MarketFactor
from app.modelling.calibration import calibrate
from app.modelling.filtering import filter_steps
from app.ratings.periods import Period
from app.ratings.scales import custom_scale

SCALE = custom_scale(["strong", "fair", "weak", "D"])
POPULATION = np.array([600.0, 600, 300, 0])
TRUTH = {
    "generator": [[-0.15, 0.12, 0.025, 0.005], [0.1, -0.27, 0.15, 0.02], [0.02, 0.2, -0.34, 0.12], [0, 0, 0, 0]],
    "loadings": [[0, 0.4, 0.4, 0.5], [-0.3, 0, 0.4, 0.6], [-0.3, -0.3, 0, 0.5], [0, 0, 0, 0]],
    "mean_reversion": 1.8,
    "volatility": 3.6**0.5,
    "index": {"series": "index", "sensitivity": 0.25, "volatility": 0.23},
}
UNFORCED = {
    "generator": [(i, j) for i in range(3) for j in range(4) if i != j],
    "loadings": [(0, 1), (1, 0), (0, 3), (1, 3), (2, 3)],
    "mean_reversion": [()],
    "index": [("sensitivity",), ("volatility",)],
}


def at(tree: object, path: tuple) -> float:
    for step in path:
        tree = tree[step]
    return tree


def replicate(seed: int) -> dict[str, list[bool]]:
    random, covered = np.random.default_rng(seed), defaultdict(list)
    daily = MarketFactor(SCALE, Period.DAY, TRUTH)
    path = daily.draw_path(1096, random)
    for position, truth in list(
        zip(filter_steps(daily, daily.simulate_along(path, POPULATION, random)), path, strict=True)
    )[::30]:
        band = daily.describe(position.state)["factor"]["quantiles"]
        covered["90% band of the factor, 3 years of days"].append(band["0.05"][0] <= truth <= band["0.95"][0])

    seen = MarketFactor(SCALE, Period.MONTH, TRUTH).simulate(POPULATION, 360, random)
    for shrinkage in (0, 5):
        fit = calibrate(MarketFactor, SCALE, seen, {"index": "index", "shrinkage": shrinkage}).fit
        covered[f"converged, shrinkage {shrinkage}"].append(fit["converged"])
        for name, paths in UNFORCED.items():
            for path in paths:
                low, truth, high = (
                    at(tree[name], path) for tree in (fit["intervals"]["lower"], TRUTH, fit["intervals"]["upper"])
                )
                label = f"95% interval of {name}, 30 years of months, shrinkage {shrinkage}"
                covered[label].append(low is not None and low <= truth <= high)
    return covered


if __name__ == "__main__":
    replications = int(sys.argv[1]) if len(sys.argv) > 1 else 200
    with ProcessPoolExecutor() as pool:
        runs = list(pool.map(replicate, range(replications)))
    for label in runs[0]:
        shares = np.array([np.mean(run[label]) for run in runs])
        print(f"{label}: {shares.mean():.1%} ± {shares.std() / replications**0.5:.1%}")
