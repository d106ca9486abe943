"""Tables 1 to 7 of He, Khedher and Spreij (2024): fits to simulated histories of 150 periods.

The paper's figures are over 1,000 histories. With 400 of ours, a mean may miss by 0.18 standard deviations, which is
three standard errors of the difference. A spread may miss by 15%, and a gap of Table 5 by 30%. With fewer histories,
all three widen as that standard error does.
"""

import math
from collections.abc import Iterator, Sequence
from concurrent.futures import Executor
from functools import partial

import numpy as np
from scipy.special import ndtri

from app.core.arrays import Floats
from app.core.progress import no_progress
from app.families.factor.model import Factor
from app.families.factor.schema import FactorOptions
from app.families.shared.simulation import draw_cohorts
from app.ratings.observations import Observations
from app.ratings.periods import Period
from app.ratings.scales import custom_scale
from benchmarks.papers.figures import Estimate, Figure, mean_of, sd_of

TITLE = "He, Khedher and Spreij (2024)"
SCALE = custom_scale(["P1", "P2", "P3", "D"])
PERIODS = 150
# The long-run PDs and the obligors of each grade, and the survivors' chances of P2 or worse and of P3.
MANY_DEFAULTS = np.array([0.01, 0.04, 0.1]), np.array([100_000.0, 10_000, 5000, 0])
FEW_DEFAULTS = np.array([0.001, 0.004, 0.01]), np.array([5000.0, 1000, 500, 0])
WORSE_OR_EQUAL = np.array([[0.15, 0.05], [0.8, 0.2], [0.9, 0.7]])

NAMES = ("default persistence", "migration persistence", "default loading", "migration loading", "correlation")
TRUTH = np.array([0.7, 0.8, 0.3, 0.2, 0.4])
SHORT_MEMORY = np.array([0.3, 0.4, 0.3, 0.2, 0.4])
# The paper's means, and then its standard deviations.
TABLE_1 = np.array([[0.6768, 0.7732, 0.2962, 0.1976, 0.3998], [0.0550, 0.0493, 0.0264, 0.0217, 0.0705]])
TABLE_2 = np.array([[0.6767, 0.7732, 0.2985, 0.2002, 0.3994], [0.0551, 0.0494, 0.0086, 0.0080, 0.0705]])
TABLE_3 = np.array([[0.2887, 0.3998, 0.2962, 0.1976, 0.3998], [0.0685, 0.0703, 0.0182, 0.0133, 0.0702]])
TABLE_4 = np.array([[0.6775, 0.7709, 0.2901, 0.1897, 0.3947], [0.0585, 0.0528, 0.0277, 0.0226, 0.0703]])
TABLE_6 = np.array([[0.6720, 0.2903], [0.0634, 0.0290]])
TABLE_7 = np.array([[0.7211, 0.5518], [0.0714, 0.0993]])
TABLE_5 = np.array([0.0153, 0.0174, 0.0058, 0.0065, 0.007])
"""The paper prints the persistences' gaps under the loadings, and the loadings' under the persistences.

We do not reproduce its 0.0049 for the correlation. Fits to 200 factor paths that are seen without noise give 0.007.
"""


def figures(pool: Executor, quick: bool) -> Iterator[Figure]:
    histories = range(100 if quick else 400)
    # The paper's main table has all its histories in a quick run too.
    joint = two_factor_estimates(pool, range(400), TRUTH)
    yield from errors("Table 1", NAMES, joint, TRUTH, TABLE_1)

    rescaled = two_factor_estimates(pool, histories, TRUTH, rescaled=True)
    yield from moments("Table 2", NAMES, rescaled, TABLE_2)

    short = two_factor_estimates(pool, histories, SHORT_MEMORY)
    # All but the first of the printed means repeat figures of Table 1.
    means = np.append(TABLE_3[0, 0], means_from_true_factors(SHORT_MEMORY)[1:])
    yield from moments("Table 3", NAMES, short, np.array([means, TABLE_3[1]]), misprinted=NAMES[1:])

    stepwise = two_factor_estimates(pool, histories, TRUTH, "stepwise")
    yield from errors("Table 4", NAMES, stepwise, TRUTH, TABLE_4)
    for name, gaps, target in zip(NAMES, np.abs(stepwise - joint[: len(stepwise)]).T, TABLE_5, strict=True):
        whose = "from the true factors; the paper has 0.0049" if name == "correlation" else "columns swapped"
        tolerance = 0.3 * widening(len(gaps)) * target
        yield Figure.near("Table 5", f"{name}: mean gap of `stepwise`", target, mean_of(gaps), tolerance, whose)

    yield from particle_figures(pool, range(10 if quick else 50))


def particle_figures(pool: Executor, histories: range) -> Iterator[Figure]:
    names = ("persistence", "loading")
    many = np.array(list(pool.map(partial(one_factor_fits, MANY_DEFAULTS, 0.3), histories)))
    yield from moments("Table 6", names, many[:, 0], TABLE_6)
    few = np.array(list(pool.map(partial(one_factor_fits, FEW_DEFAULTS, 0.6), histories)))
    # The paper searches a coarse grid, and reports a bias. So ours need only be as near to the truth.
    yield from errors("Table 7", names, few[:, 0], np.array([0.7, 0.6]), TABLE_7, may_be_smaller=True)
    for name, gaps, sd in zip(names, np.abs(few[:, 0] - few[:, 1]).T, TABLE_7[1], strict=True):
        yield Figure("Table 7", f"{name}: mean gap to the exact `grid`", None, mean_of(gaps), highest=0.18 * sd)


def widening(histories: int) -> float:
    """Return the standard error of a difference from the paper, relative to that with 400 histories."""
    return math.sqrt((1 / histories + 1 / 1000) / (1 / 400 + 1 / 1000))


def moments(
    where: str, names: Sequence[str], estimates: Floats, table: Floats, misprinted: Sequence[str] = ()
) -> Iterator[Figure]:
    """Compare the means and the standard deviations of `estimates` [histories, parameters] with a table."""
    wider = widening(len(estimates))
    for name, ours, (mean, sd) in zip(names, estimates.T, table.T, strict=True):
        whose = "misprinted; from the true factors" if name in misprinted else ""
        yield Figure.near(where, f"{name}: mean", mean, mean_of(ours), 0.18 * wider * sd, whose)
        yield Figure.near(where, f"{name}: sd", sd, sd_of(ours), 0.15 * wider * sd)


def errors(
    where: str, names: Sequence[str], estimates: Floats, truth: Floats, table: Floats, may_be_smaller: bool = False
) -> Iterator[Figure]:
    """Compare the root mean squared errors of `estimates` [histories, parameters] with those that a table implies."""
    share = 0.15 * widening(len(estimates))
    for name, misses, target in zip(names, (estimates - truth).T, np.hypot(table[0] - truth, table[1]), strict=True):
        square = mean_of(misses**2)
        ours = Estimate(math.sqrt(square.value), square.error / (2 * math.sqrt(square.value)))
        lowest = -math.inf if may_be_smaller else (1 - share) * target
        yield Figure(where, f"{name}: root mean squared error", target, ours, lowest, (1 + share) * target)


def factor_paths(truth: Floats, count: int, random: np.random.Generator) -> Floats:
    """Return [T, count, 2] paths of the two factors, which start from their stationary law."""
    persistence, correlation = truth[:2], truth[4]
    sds = np.sqrt(1 - persistence**2)
    noise = np.array([[1, correlation], [correlation, 1]]) * np.outer(sds, sds)
    paths = random.multivariate_normal(np.zeros(2), noise, (PERIODS, count))
    paths[0] = random.multivariate_normal(np.zeros(2), noise / (1 - np.outer(persistence, persistence)), count)
    for t in range(1, PERIODS):
        paths[t] += persistence * paths[t - 1]
    return paths


def means_from_true_factors(truth: Floats) -> Floats:
    """Return the mean estimates of someone who sees the signals without noise, and takes their sample moments."""
    paths = factor_paths(truth, 20_000, np.random.default_rng(0))
    paths -= paths.mean(axis=0)
    persistence = (paths[1:] * paths[:-1]).sum(axis=0) / (paths[:-1] ** 2).sum(axis=0)
    shocks = paths[1:] - persistence * paths[:-1]
    correlation = shocks.prod(axis=2).mean(axis=0) / shocks.std(axis=0).prod(axis=1)
    return np.column_stack([persistence, truth[2:4] * paths.std(axis=0), correlation]).mean(axis=0)


def two_factor_estimates(
    pool: Executor, seeds: range, truth: Floats, engine: str = "laplace", rescaled: bool = False
) -> Floats:
    """Return [histories, 5] one engine's estimates."""
    return np.concatenate(list(pool.map(partial(two_factor_fits, truth, [engine], rescaled=rescaled), seeds)))


def two_factor_fits(truth: Floats, engines: Sequence[str], seed: int, rescaled: bool = False) -> Floats:
    """Return [engines, 5] the estimates on one history of section 4.3.

    Table 2 says that it rescales the noise, but its spreads are those of paths `rescaled` to a sample variance of one.
    """
    pds, population = MANY_DEFAULTS
    parameters = {
        "link": "two_factor_probit",
        "intercepts": (ndtri(pds) * np.hypot(1, truth[2])).tolist(),
        "thresholds": (ndtri(WORSE_OR_EQUAL) * np.hypot(1, truth[3])).tolist(),
        "loadings": truth[2:4].tolist(),
        "persistence": truth[:2].tolist(),
    }
    model = Factor(SCALE, Period.MONTH, parameters)
    random = np.random.default_rng(seed)
    path = factor_paths(truth, 1, random)[:, 0]
    if rescaled:
        path /= path.std(axis=0, ddof=1)
    matrices = model.link.response.matrices(model.intercepts + path @ model.loadings, Period.MONTH.years)
    history = draw_cohorts(Period.MONTH, matrices / matrices.sum(axis=2, keepdims=True), population, random)
    return fits(history, "two_factor_probit", engines, seed)


def one_factor_fits(portfolio: tuple[Floats, Floats], loading: float, seed: int) -> Floats:
    """Return [2, 2] the estimates of `particle_gpr` and of `grid` on one history of section 4.4."""
    pds, population = portfolio
    intercepts = (ndtri(pds) * np.hypot(1, loading)).tolist()
    parameters = {"link": "default_probit", "intercepts": intercepts, "loadings": [loading], "persistence": [0.7]}
    history = Factor(SCALE, Period.MONTH, parameters).simulate(population, PERIODS, np.random.default_rng(seed))
    return fits(history, "default_probit", ["particle_gpr", "grid"], seed)


def fits(history: Observations, link: str, engines: Sequence[str], seed: int) -> Floats:
    """Fit as the paper does: without a prior, and with intercepts by moments."""
    estimates = []
    for engine in engines:
        options = FactorOptions(link=link, engine=engine, shrinkage=0, intercepts="moments", seed=seed)
        fitted = Factor.estimate(SCALE, history, options, no_progress)
        estimates.append([*fitted["persistence"], *fitted["loadings"], *fitted["correlation"][0][1:]])
    return np.array(estimates)
