"""Tardelli (2015) prints no numbers, so its filter is held against closed forms, and the engines against each other."""

from collections.abc import Iterator
from concurrent.futures import Executor
from fractions import Fraction
from functools import partial

import numpy as np
from scipy import linalg, stats

from app.core.arrays import Floats
from app.families.hidden_classes.model import HiddenClasses
from app.modelling.filtering import fold
from app.ratings.observations import Observations
from app.ratings.periods import Period
from app.ratings.scales import custom_scale
from benchmarks.papers.figures import Estimate, Figure, mean_of

TITLE = "Tardelli (2015)"
SCALE = custom_scale(["pool", "D"])
THREE_CLASSES = {
    "classes": ["sound", "fair", "frail"],
    "initial": [0.6, 0.3, 0.1],
    "generator": [[-0.15, 0.12, 0.025, 0.005], [0.1, -0.27, 0.15, 0.02], [0.02, 0.2, -0.34, 0.12], [0, 0, 0, 0]],
    "contagion": 1.5,
}
WITH_EVERYTHING = THREE_CLASSES | {"contagion": [0, 0.5, 1.5, 2], "shocks": {"rate": 0.4, "chance": 0.05}}
ONE_YEAR = [Fraction(1)]


def figures(pool: Executor, quick: bool) -> Iterator[Figure]:
    name = "the largest error in the law of a year's defaults"
    shocked = np.abs(
        law_of_defaults(one_class(0.05, shocks={"rate": 0.8, "chance": 0.1}), 40) - after_shocks(40, 0.05, 0.8, 0.1)
    )
    yield Figure(
        "eq. 6, 19, 20",
        f"{name}, under common shocks",
        0,
        Estimate(shocked.max(), 0),
        highest=1e-10,
        whose="closed form",
    )
    bred = np.abs(law_of_defaults(one_class(0.05, contagion=[0, 4]), 40) - pure_birth(40, 0.05, 4))
    yield Figure(
        "eq. 15, 16",
        f"{name}, if defaults breed defaults",
        0,
        Estimate(bred.max(), 0),
        highest=1e-10,
        whose="closed form",
    )

    steps = [64, 256, 1024, 4096]
    history = simulated(THREE_CLASSES, 12, 4, seed=0)
    errors = [
        abs(one_year_pd(THREE_CLASSES, history, substeps=count) - one_year_pd(THREE_CLASSES, history))
        for count in steps
    ]
    slope = Estimate(np.polyfit(np.log(steps), np.log(errors), 1)[0], 0)
    yield Figure.near(
        "eq. 10", "the discrete chain's error falls as this power of its steps", -1, slope, 0.05, "theory"
    )

    histories = range(8 if quick else 40)
    gaps = mean_of(list(pool.map(partial(gap_to, "exact", WITH_EVERYTHING, 40), histories)))
    yield Figure("eq. 9", "the relative error of `moments` in the one-year PD, 40 firms", None, gaps, highest=0.01)
    gaps = mean_of(list(pool.map(partial(gap_to, "particles", THREE_CLASSES, 1000), histories)))
    yield Figure("eq. 9", "its relative gap to particles, 1,000 firms", None, gaps, highest=0.01)


def one_class(rate: float, **parameters: object) -> dict:
    return {"classes": ["pool"], "initial": [1], "generator": [[-rate, rate], [0, 0]], **parameters}


def law_of_defaults(parameters: dict, firms: int) -> Floats:
    """Return the chances of 0 to `firms` defaults in the year after one without any."""
    model = HiddenClasses(SCALE, Period.YEAR, parameters)
    quiet_year = Observations.of_cohorts(Period.YEAR, 0, np.array([[[firms, 0], [0, 0]]], float), defaults_only=True)
    (count,) = model.default_counts(fold(model, quiet_year).state, ONE_YEAR)
    return np.pad(count.chances, (count.first, firms + 1 - count.first - len(count.chances)))


def after_shocks(firms: int, rate: float, shock_rate: float, chance: float) -> Floats:
    """Given the number of shocks, firms are independent."""
    shocks = np.arange(60)[:, None]
    pds = 1 - np.exp(-rate) * (1 - chance) ** shocks
    return (stats.poisson.pmf(shocks, shock_rate) * stats.binom.pmf(np.arange(firms + 1), firms, pds)).sum(axis=0)


def pure_birth(firms: int, rate: float, weight: float) -> Floats:
    defaults = np.arange(firms + 1)
    births = (firms - defaults) * rate * (1 + weight * defaults / firms)
    return linalg.expm(np.diag(births[:-1], 1) - np.diag(births))[0]


def simulated(parameters: dict, firms: int, years: int, seed: int) -> Observations:
    return HiddenClasses(SCALE, Period.YEAR, parameters).simulate(
        np.array([firms, 0.0]), years, np.random.default_rng(seed)
    )


def one_year_pd(parameters: dict, history: Observations, **options: object) -> float:
    model = HiddenClasses(SCALE, Period.YEAR, parameters, options)
    return float(model.forecast(fold(model, history).state, ONE_YEAR)[0, 0, -1])


def gap_to(engine: str, parameters: dict, firms: int, seed: int) -> float:
    history = simulated(parameters, firms, 6, seed)
    return abs(one_year_pd(parameters, history, engine="moments") / one_year_pd(parameters, history, engine=engine) - 1)
