"""Cousin and Kheliouen (2016) print only results on private data.

So their tests and their models of several factors are held against simulations, within three standard errors. Their
comparison of four models is repeated on S&P's monthly counts, where its figures are reported and have no target.
"""

import math
from collections.abc import Iterator
from concurrent.futures import Executor
from functools import partial, reduce
from pathlib import Path

import numpy as np

from app.core.arrays import Floats
from app.core.progress import no_progress
from app.core.schema import Json
from app.families.factor.model import Factor
from app.families.factor.schema import FactorOptions
from app.intake.formats.files import open_table
from app.intake.readers.sniffing import read_ratings
from app.intake.readers.ticks import TickOptions, read_ticks
from app.modelling.calibration import calibrate
from app.modelling.filtering import filter_steps
from app.ratings.feed import Feed
from app.ratings.history import History
from app.ratings.matrices import mobility
from app.ratings.observations import Observations
from app.ratings.periods import Period
from app.ratings.scales import custom_scale, scale_of
from app.ratings.series import Closes
from app.service.common.clock import today
from benchmarks.papers.figures import Estimate, Figure, mean_of

TITLE = "Cousin and Kheliouen (2016)"
DATA = Path(__file__).parents[3] / "shared" / "data"
SCALE = custom_scale(["upper", "lower", "D"])
POPULATION = np.array([20_000.0, 20_000, 0])
LEVEL = 0.05

RATES = {"link": "intensity", "intercepts": [[None, -2, -4], [-2, None, -2.5], [None, None, None]]}
PROBIT = {"link": "ordered_probit", "thresholds": [0, -1], "intercepts": [0.9, -0.45], "scales": [0.5, 0.25]}
ONE_COVARIATE = {
    "covariates": ["driver"],
    "covariate_model": {"mean": [0], "sd": [1], "components": [[1]], "persistence": [0.5], "noise": [[0.75]]},
    "loadings": [],
    "persistence": [],
}
# In each of these, the moves from upper to lower, or all moves of upper, do not follow the cycle.
NULLS = {
    "Table 9": RATES | ONE_COVARIATE | {"covariate_loadings": [[[0, 0, 0.4], [-0.3, 0, 0.4], [0, 0, 0]]]},
    "Table 12": PROBIT | ONE_COVARIATE | {"covariate_loadings": [[0, 0.05]]},
    "Table 16": RATES | {"loadings": [[[0, 0, 0.4], [-0.3, 0, 0.4], [0, 0, 0]]], "persistence": [0.7]},
    "Table 18": PROBIT | {"loadings": [[0, 0.05]], "persistence": [0.7]},
}
SLOW_AND_FAST = {
    "intensity": RATES
    | {
        "loadings": [[[0, 0.4, 0.2], [-0.3, 0, 0.1], [0, 0, 0]], [[0, 0.2, 0.4], [-0.1, 0, 0.4], [0, 0, 0]]],
        "persistence": [0.8, 0.2],
    },
    "ordered_probit": PROBIT | {"loadings": [[0.1, 0.02], [0.04, 0.05]], "persistence": [0.8, 0.2]},
}

COVARIATES = [
    {"series": "sp500", "transform": "log_return", "span": 12, "delay": 0},
    {"series": "industrial_production", "transform": "log_return", "span": 12, "delay": 0},
    {"series": "unemployment", "transform": "difference", "span": 12, "delay": 0},
    {"series": "vix", "delay": 0},
    {"series": "baa_spread", "delay": 0},
]
OBSERVED = {"factors": 0, "covariates": COVARIATES}
COMPARED = {
    "no factor": {"link": "intensity", "factors": 0},
    "intensity, observed": {"link": "intensity", "grouping": "cells", **OBSERVED},
    "intensity, latent": {"link": "intensity", "grouping": "cells", "factors": 1},
    "the paper's probit, observed": {"link": "ordered_probit", "shrinkage": 0, **OBSERVED},
    "the paper's probit, latent": {"link": "ordered_probit", "shrinkage": 0},
    "probit with fitted tails, observed": {"link": "ordered_probit", **OBSERVED},
    "probit with fitted tails, latent": {"link": "ordered_probit"},
}


def figures(pool: Executor, quick: bool) -> Iterator[Figure]:
    histories = range(100 if quick else 1000)
    tolerance = 3 * math.sqrt(LEVEL * (1 - LEVEL) / len(histories))
    for table, truth in NULLS.items():
        rejected = np.less(list(pool.map(partial(null_p_value, truth), histories)), LEVEL)
        name = "how often a true zero is rejected at 5%"
        yield Figure(table, name, LEVEL, mean_of(rejected), max(LEVEL - tolerance, 0), LEVEL + tolerance, "theory")

    for where, link in (("eq. 20, 23 to 28", "intensity"), ("eq. 32 to 37", "ordered_probit")):
        ratios = np.array(list(pool.map(partial(covariance_ratios, link), range(20 if quick else 100))))
        # Over 400 periods, the slow factor's sample variance is up to 3% too low, with a relative sd of 0.15.
        allowed = 0.03 + 3 * 0.15 / math.sqrt(len(ratios))
        for name, ours in zip(("covariance", "covariance a period apart"), map(mean_of, ratios.T), strict=True):
            yield Figure.near(where, f"two factors: the signals' {name} over the true one", 1, ours, allowed, "theory")

    if not (DATA / "sp_monthly_counts.csv").exists():
        print("| 5.5 | not run: the comparison of the models needs ../shared/data/sp_monthly_counts.csv | | | | |")
        return
    for model, misses in zip(COMPARED, pool.map(yearly_misses, COMPARED.values()), strict=True):
        for name, value in misses.items():
            yield Figure("5.5", f"{model}: {name}", None, Estimate(value, 0))


def simulated(truth: Json, periods: int, seed: int) -> Observations:
    return Factor(SCALE, Period.MONTH, truth).simulate(POPULATION, periods, np.random.default_rng(seed))


def options_for(truth: Json, **more: object) -> Json:
    """Return the options of a plain maximum-likelihood fit of the model that has the parameters `truth`."""
    drivers = {"factors": len(truth["persistence"]), "covariates": truth.get("covariates", [])}
    return {"link": truth["link"], "grouping": "cells", "shrinkage": 0, **drivers, **more}


def null_p_value(truth: Json, seed: int) -> float:
    options = FactorOptions(**options_for(truth, loading_tests=True))
    fit = Factor.calibrate(SCALE, simulated(truth, 96, seed), options, no_progress)
    return fit.diagnostics["loading_tests"][0]["p_value"]


def signal_covariances(parameters: Json) -> Floats:
    """Return [2, S, S] the signals' covariance within a period and a period apart, which no rotation changes."""
    loadings = Factor(SCALE, Period.MONTH, parameters).loadings
    return np.array([loadings.T * np.power(parameters["persistence"], lag) @ loadings for lag in (0, 1)])


def covariance_ratios(link: str, seed: int) -> Floats:
    """Return [2] the slopes of the fitted `signal_covariances` on the true ones."""
    truth = SLOW_AND_FAST[link]
    options = FactorOptions(**options_for(truth, cross_loadings=True))
    fitted = signal_covariances(Factor.estimate(SCALE, simulated(truth, 400, seed), options, no_progress))
    true = signal_covariances(truth)
    return (fitted * true).sum(axis=(1, 2)) / (true**2).sum(axis=(1, 2))


def yearly_misses(options: Json) -> dict[str, float]:
    """Fit S&P's counts, and compare each year's implied matrix with the realised one, in sample as in section 5.5.

    A month's implied matrix is that at its own covariates and its filtered factor. A year's is the product of twelve.
    """
    scale = scale_of("letter")
    ratings = read_ratings((DATA / "sp_monthly_counts.csv").read_bytes(), {}, scale, Period.MONTH, today())
    history = History.of_counts(scale, Period.MONTH, ratings.rows.frame, ratings.defaults_only)
    inputs = Factor.inputs_for(FactorOptions(**options))
    series = {name: _closes(name) for name in inputs.names}
    feed = Feed(history, lambda name, first, last: series[name].covering(first, last), Period.MONTH, inputs)
    months = feed.for_fitting()
    model = calibrate(Factor, scale, months, options).model

    factors = np.array([position.state.mean for position in filter_steps(model, months)])
    drivers = np.hstack([factors, model.components.of(months.driving)])
    implied = _by_year(model.link.response.matrices(model.intercepts + drivers @ model.loadings, Period.MONTH.years))
    counts = months.counts.copy()
    counts[:, -1, -1] = 1
    realised = _by_year(counts / counts.sum(axis=2, keepdims=True))
    pd_misses = (implied - realised)[:, scale.live.index("BBB") : -1, -1]
    mobility_misses = np.subtract(list(map(mobility, implied)), list(map(mobility, realised)))
    return {
        "root mean squared miss of the one-year PDs of BBB to CCC": float(np.sqrt((pd_misses**2).mean())),
        "root mean squared miss of the mobility index": float(np.sqrt((mobility_misses**2).mean())),
    }


def _closes(name: str) -> Closes:
    table = open_table((DATA / f"{name}.csv").read_bytes(), TickOptions())
    return Closes.of_ticks(read_ticks(table, TickOptions(), False, today()).frame)


def _by_year(monthly: Floats) -> Floats:
    return np.array([reduce(np.matmul, monthly[first : first + 12]) for first in range(0, len(monthly) - 11, 12)])
