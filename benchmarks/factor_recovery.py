"""Repeat the experiments behind Tables 1, 4, 6 and 7 of He, Khedher and Spreij (2024).

usage: uv run python benchmarks/factor_recovery.py [REPLICATIONS FOR TABLES 1 AND 4] [FOR TABLES 6 AND 7]
"""

import sys
from concurrent.futures import ProcessPoolExecutor
from functools import partial

import numpy as np
from scipy.special import ndtri

from app.families.factor.model import Factor
from app.modelling.calibration import calibrate
from app.ratings.periods import Period
from app.ratings.scales import custom_scale

SCALE = custom_scale(["P1", "P2", "P3", "D"])
PERIODS = 150
HIGH = np.array([0.01, 0.04, 0.1]), np.array([100_000.0, 10_000, 5000, 0])
LOW = np.array([0.001, 0.004, 0.01]), np.array([5000.0, 1000, 500, 0])
WORSE_OR_EQUAL = np.array([[0.15, 0.05], [0.8, 0.2], [0.9, 0.7]])
TRUTH = {"a_d": 0.7, "a_p": 0.8, "k_d": 0.3, "k_p": 0.2, "rho": 0.4}
# The paper's averages and standard deviations.
TWO_FACTORS = {
    "Table 1, laplace": ([0.6768, 0.7732, 0.2962, 0.1976, 0.3998], [0.0550, 0.0493, 0.0264, 0.0217, 0.0705]),
    "Table 4, stepwise": ([0.6775, 0.7709, 0.2901, 0.1897, 0.3947], [0.0585, 0.0528, 0.0277, 0.0226, 0.0703]),
}
ONE_FACTOR = {
    "Table 6, high default": (HIGH, 0.3, [0.6720, 0.2903], [0.0634, 0.0290]),
    "Table 7, low default": (LOW, 0.6, [0.7211, 0.5518], [0.0714, 0.0993]),
}


def estimates(parameters: dict, population: np.ndarray, engines: list[str], seed: int) -> list[list[float]]:
    seen = Factor(SCALE, Period.MONTH, parameters).simulate(population, PERIODS, np.random.default_rng(seed))
    found = []
    for engine in engines:
        options = {"link": parameters["link"], "engine": engine, "shrinkage": 0, "intercepts": "moments", "seed": seed}
        fitted = calibrate(Factor, SCALE, seen, options).model.parameters
        found.append([*fitted["persistence"], *fitted["loadings"], *fitted["correlation"][0][1:]])
    return found


def seeing_the_factors() -> list[float]:
    """The errors of sample moments of the true factors, about their known mean: no sampling of obligors, no filter."""
    persistence, loadings = np.array([TRUTH["a_d"], TRUTH["a_p"]]), np.array([TRUTH["k_d"], TRUTH["k_p"]])
    paths = np.random.default_rng(0).standard_normal((PERIODS, 20_000, 2))
    for t in range(1, PERIODS):
        paths[t] = persistence * paths[t - 1] + np.sqrt(1 - persistence**2) * paths[t]
    misses = (paths[1:] * paths[:-1]).sum(axis=0) / (paths[:-1] ** 2).sum(axis=0) - persistence
    misses = np.hstack([misses, loadings * (np.sqrt((paths**2).mean(axis=0)) - 1)])
    return np.sqrt((misses**2).mean(axis=0)).round(4).tolist()


def two_factors(pool: ProcessPoolExecutor, replications: int) -> None:
    parameters = {
        "link": "two_factor_probit",
        "intercepts": (ndtri(HIGH[0]) * np.hypot(1, TRUTH["k_d"])).tolist(),
        "thresholds": (ndtri(WORSE_OR_EQUAL) * np.hypot(1, TRUTH["k_p"])).tolist(),
        "loadings": [TRUTH["k_d"], TRUTH["k_p"]],
        "persistence": [TRUTH["a_d"], TRUTH["a_p"]],
        "correlation": [[1, TRUTH["rho"]], [TRUTH["rho"], 1]],
    }
    print("a_d, a_p, k_d and k_p from the true factors: root mean square errors", *seeing_the_factors())
    runs = np.array(
        list(pool.map(partial(estimates, parameters, HIGH[1], ["laplace", "stepwise"]), range(replications)))
    )
    for n, (title, (means, sds)) in enumerate(TWO_FACTORS.items()):
        print(f"{title}: root mean square error, ours ± Monte Carlo error, and the paper's")
        for k, (name, truth) in enumerate(TRUTH.items()):
            squares = (runs[:, n, k] - truth) ** 2
            error = squares.std() / (2 * np.sqrt(squares.mean() * replications))
            print(
                f"  {name}: {np.sqrt(squares.mean()):.4f} ± {error:.4f}, {np.hypot(means[k] - truth, sds[k]):.4f}",
                flush=True,
            )


def one_factor(pool: ProcessPoolExecutor, replications: int) -> None:
    for title, ((pds, population), loading, means, sds) in ONE_FACTOR.items():
        intercepts = (ndtri(pds) * np.hypot(1, loading)).tolist()
        parameters = {"link": "default_probit", "intercepts": intercepts, "loadings": [loading], "persistence": [0.7]}
        runs = np.array(
            list(pool.map(partial(estimates, parameters, population, ["particle_gpr", "grid"]), range(replications)))
        )
        print(f"{title}: average (sd) of particle_gpr, of the grid, and of the paper; mean distance of our two")
        for k, name in enumerate(("a", "k")):
            ours = ", ".join(f"{runs[:, n, k].mean():.4f} ({runs[:, n, k].std():.4f})" for n in range(2))
            print(
                f"  {name}: {ours}, {means[k]:.4f} ({sds[k]:.4f}); {np.abs(runs[:, 0, k] - runs[:, 1, k]).mean():.4f}",
                flush=True,
            )


if __name__ == "__main__":
    with ProcessPoolExecutor() as workers:
        two_factors(workers, int(sys.argv[1]) if len(sys.argv) > 1 else 400)
        one_factor(workers, int(sys.argv[2]) if len(sys.argv) > 2 else 50)
