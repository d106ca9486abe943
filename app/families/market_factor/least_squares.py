"""The paper's calibration: least squares on yearly frequencies (section 4.2.2), and on percentiles (section 4.3)."""

import numpy as np
from scipy import optimize, special

from app.core.arrays import Floats
from app.core.errors import Invalid, Notice
from app.core.schema import Json
from app.families.market_factor.likelihood import loading_groups, stored
from app.families.market_factor.schema import MarketOptions
from app.modelling.family import Fit
from app.ratings.matrices import with_diagonal
from app.ratings.observations import Observations
from app.ratings.periods import Period
from app.ratings.ttc_prior import DEFAULT_SHRINKAGE, ttc_generator

_FEWEST_YEARS = 4
_LOADING_BOUND = 3
_SD_OF_DEFAULT_LOADINGS = 0.25
_PERCENTILES = np.arange(1, 20) / 20
_LIMITS = Notice(
    "least_squares",
    "the percentile fit identifies only sensitivity · volatility / √mean_reversion. The factor's variance was fixed "
    "at one, and mean_reversion comes from the autocorrelation of its yearly values. The fit takes the index's noise "
    "for drift, which overstates the sensitivity. There are no standard errors",
)


def fit_least_squares(observations: Observations, options: MarketOptions) -> Fit:
    years = Period.YEAR.number(observations.period.first_day(observations.first + np.arange(len(observations))))
    firsts = np.flatnonzero(np.diff(years, prepend=years[0] - 1))
    covered = np.add.reduceat(observations.exposure.any(axis=1) * observations.period.years, firsts) >= 0.5
    if covered.sum() < _FEWEST_YEARS:
        raise Invalid(
            "no_data", f"least_squares needs ratings in {_FEWEST_YEARS} calendar years; use maximum_likelihood"
        )
    moves, exposure = (
        np.add.reduceat(observations.moves, firsts)[covered],
        np.add.reduceat(observations.exposure, firsts)[covered],
    )
    generator, groups = ttc_generator(observations, options.shrinkage), loading_groups(observations.size)

    # Each group's yearly rate among the grades that it applies to, as observed and at a factor of zero.
    rows = groups.max(axis=2)
    rows[:2, :-1] = 1
    at_risk = exposure @ rows.T
    known = at_risk > 0
    observed = np.tensordot(moves, groups, ((1, 2), (1, 2))) / np.where(known, at_risk, 1)
    usual = exposure @ (groups * generator).sum(axis=2).T / np.where(known, at_risk, 1)
    signs = np.where(np.arange(len(groups)) == 1, -1, 1)

    noise = np.sqrt(usual.mean(axis=0) / np.maximum(at_risk.mean(axis=0), 1))[2:]
    pull = noise / _SD_OF_DEFAULT_LOADINGS * (options.shrinkage / DEFAULT_SHRINKAGE) ** 0.5

    def misses(vector: Floats) -> Floats:
        loadings, factors = vector[: len(groups)], vector[len(groups) :]
        # The pooled rates are means over the cycle, which exceed the rates at a factor of zero.
        fitted = usual * np.exp(np.outer(factors, signs * loadings) - loadings**2 / 2)
        pulled = pull * (loadings[2:] - loadings[0 if usual[:, 0].any() else -1])
        # The last term fixes the factor's scale, which the frequencies leave free.
        return np.concatenate([(np.exp(-observed) - np.exp(-fitted)).ravel(), pulled, [np.mean(factors**2) - 1]])

    worse = (observed - usual) @ signs
    start = np.concatenate([0.3 * usual.any(axis=0), worse / max(np.sqrt(np.mean(worse**2)), 1e-12)]).clip(-9, 9)
    bounds = [0] * len(groups) + [-10] * len(worse), [_LOADING_BOUND] * len(groups) + [10] * len(worse)
    found = optimize.least_squares(misses, start, bounds=bounds, xtol=1e-12, ftol=1e-12, gtol=1e-12, max_nfev=2000)
    loadings, factors = signs * found.x[: len(groups)], found.x[len(groups) :]
    neighbours = np.diff(years[firsts][covered]) == 1
    persistence = np.clip((factors[1:] * factors[:-1])[neighbours].sum() / len(factors), 0.05, 0.95)
    diagnostics = {
        "converged": bool(found.status > 0),
        "squared_error": 2 * float(found.cost),
        "yearly_factors": dict(zip(map(str, years[firsts][covered] + 1970), factors.tolist(), strict=True)),
    }
    index = {"series": options.index, **_fit_index(observations)} if options.index else None
    generator = with_diagonal(generator * np.exp(-(np.tensordot(loadings, groups, 1) ** 2) / 2), 0)
    notices = [_LIMITS]
    if np.abs(loadings).max() > 0.999 * _LOADING_BOUND:
        notices.append(
            Notice("not_identified", f"a loading ran to its bound of {_LOADING_BOUND}: too few events inform it")
        )
    return Fit(stored(generator, loadings, float(-np.log(persistence)), index), diagnostics, notices)


def _fit_index(observations: Observations) -> Json:
    """σ from the returns, and μ so that tanh(−μX) has the percentiles of the six-month moving average's growth."""
    returns, gaps = (
        observations.index_return[observations.index_gap > 0],
        observations.index_gap[observations.index_gap > 0],
    )
    window = int(np.clip(round(0.5 / gaps.mean()), 1, len(gaps) - 1))
    average = np.convolve(np.exp(returns.cumsum()), np.ones(window), "valid")
    growth = np.diff(np.log(average)) / gaps.mean()
    thresholds = np.quantile(growth, _PERCENTILES).clip(-0.999, 0.999)

    def miss(sensitivity: float) -> float:
        return float(((special.ndtr(np.arctanh(thresholds) / sensitivity) - _PERCENTILES) ** 2).sum())

    sensitivity = optimize.minimize_scalar(miss, bounds=(1e-4, 10), method="bounded").x
    volatility = np.std((returns - returns.sum() / gaps.sum() * gaps) / np.sqrt(gaps), ddof=1)
    return {"sensitivity": float(sensitivity), "volatility": max(float(volatility), 1e-3)}
