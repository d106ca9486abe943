"""How often the 90% `intervals` cover the true one-year PD on simulated histories.

usage: uv run python benchmarks/interval_coverage.py [REPLICATIONS [CASE ...]]

Each replication simulates a history from known parameters, and fits a family with its default options. The true PD is
the one-year PD that the known parameters give after filtering that same history.
"""

import sys
from fractions import Fraction

import numpy as np

from app.core.arrays import Floats
from app.families.registry import families
from app.forecasting.fitting.draws import draw_versions
from app.forecasting.fitting.version import fit_version
from app.forecasting.intervals import bounds_of, drawn_model
from app.forecasting.served import ServedForecast
from app.modelling.family import Model
from app.modelling.filtering import fold
from app.ratings.matrices import kind_masks, with_diagonal
from app.ratings.observations import Observations
from app.ratings.periods import Period
from app.ratings.scales import custom_scale

SCALE = custom_scale(["thin", "middle", "thick", "D"])
POPULATION = np.array([100.0, 600, 400, 0])
# Rates a year. The thin grade has one default in five years, and the thick one 32 a year.
RATES = np.array([[0, 0.1, 0.01, 0.002], [0.04, 0, 0.1, 0.01], [0.005, 0.12, 0, 0.08], [0, 0, 0, 0]])
YEARS = (3, 10)
DRAWS = 39  # The 90% interval then runs from the second smallest to the second largest.


def monthly(downgrades: float, upgrades: float, defaults: float) -> list[list[float]]:
    """Return a month's matrix, at some multiples of the rates."""
    multiples = np.tensordot([downgrades, upgrades, defaults], kind_masks(SCALE.size), 1)
    return with_diagonal(RATES * multiples / 12, 1).tolist()


TRUTHS = {
    "ttc": {"matrix": monthly(1, 1, 1)},
    # Calm lasts for 33 months on average, and stress for 11.
    "regime": {
        "initial": [0.75, 0.25],
        "switching": [[0.97, 0.03], [0.09, 0.91]],
        "matrices": [monthly(0.7, 1.1, 0.6), monthly(1.9, 0.7, 2.2)],
    },
    # One factor for each kind of move. Half of a shock fades in seven to ten months.
    "factor": {
        "link": "intensity",
        "intercepts": [[np.log(rate) if rate else None for rate in row] for row in RATES],
        "loadings": (kind_masks(SCALE.size) * np.array([0.4, -0.25, 0.5])[:, None, None]).tolist(),
        "persistence": [0.92, 0.9, 0.93],
        "correlation": [[1, 0.5, 0.7], [0.5, 1, 0.4], [0.7, 0.4, 1]],
    },
}
CASES = {
    "ttc": ("ttc", "ttc"),
    "regime": ("regime", "regime"),
    "factor": ("factor", "factor"),
    "cyclical": ("regime", "ttc"),
}
"""The family that makes the data, and the one that is fitted. In `cyclical` the true PD is the long-run one."""


def one_year_pds(model: Model, state: object) -> Floats:
    return ServedForecast(model, state).matrices([Fraction(12)])[0, :-1, -1]


def filtered_pds(model: Model, history: Observations) -> Floats:
    return one_year_pds(model, fold(model, history).state)


def replicate(case: str, years: int, seed: int) -> Floats:
    """Return [4, grades] the true PDs, the served ones, and the two ends of their intervals."""
    source, fitted = CASES[case]
    truth = families()[source](SCALE, Period.MONTH, TRUTHS[source])
    history = truth.simulate(POPULATION, 12 * years, np.random.default_rng([years, seed]))
    true_pds = filtered_pds(truth, history) if source == fitted else one_year_pds(truth, truth.long_run_state())
    family = families()[fitted]
    model = fit_version(family, SCALE, history, None, {}).model
    # Each replication has draws of its own, so that no one set of random numbers decides the coverage.
    draws = draw_versions(model, history, None, range(seed * DRAWS, (seed + 1) * DRAWS))
    by_draw = np.array([filtered_pds(drawn_model(family, draw, model), history) for draw in draws])
    return np.array([true_pds, filtered_pds(model, history), *bounds_of(by_draw, [0.05, 0.95])])


def report(case: str, years: int, replications: int) -> None:
    true, served, lower, upper = np.stack([replicate(case, years, seed) for seed in range(replications)], axis=1)
    for grade, name in enumerate(SCALE.live):
        too_low = np.mean(upper[:, grade] < true[:, grade])
        too_high = np.mean(lower[:, grade] > true[:, grade])
        covered = 1 - too_low - too_high
        error = (covered * (1 - covered) / replications) ** 0.5
        holds_served = np.mean((lower <= served) & (served <= upper), axis=0)[grade]
        print(
            f"{case:8} {years:2} years, {name:6}: covered {covered:6.1%} ± {error:.1%}, too low {too_low:5.1%}, "
            f"too high {too_high:5.1%}, upper over lower {np.median(upper / lower, axis=0)[grade]:4.1f}, "
            f"holds the served PD {holds_served:.0%}",
            flush=True,
        )


if __name__ == "__main__":
    for case in sys.argv[2:] or CASES:
        for years in YEARS:
            report(case, years, replications=int(sys.argv[1]) if len(sys.argv) > 1 else 200)
