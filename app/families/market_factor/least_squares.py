"""The paper's calibration: least squares on yearly frequencies (section 4.2.2), and on percentiles (section 4.3)."""

import numpy as np
from scipy import optimize, special

from app.core.arrays import Floats, Ints
from app.core.errors import Invalid, Notice
from app.core.schema import Json
from app.families.market_factor.likelihood import DOWNGRADES, FIRST_DEFAULT, UPGRADES, loading_groups, stored_parameters
from app.families.market_factor.schema import MarketOptions
from app.modelling.family import Fit
from app.ratings.matrices import with_diagonal
from app.ratings.observations import Observations
from app.ratings.periods import Period
from app.ratings.ttc_prior import DEFAULT_SHRINKAGE, ttc_generator

_FEWEST_YEARS = 4
_LOADING_BOUND = 3
_FACTOR_BOUND = 10
_SD_OF_DEFAULT_LOADINGS = 0.25
_PERCENTILES = np.arange(1, 20) / 20
_LIMITS = Notice(
    "least_squares",
    "the percentile fit identifies only sensitivity · volatility / √mean_reversion. The factor's variance was fixed "
    "at one, and mean_reversion comes from the autocorrelation of its yearly values. The fit takes the index's noise "
    "for drift, which overstates the sensitivity. There are no standard errors",
)


def fit_least_squares(observations: Observations, options: MarketOptions) -> Fit:
    """Fit the loadings and one value of the factor a year, then the mean reversion and the index."""
    years, moves, exposure = _yearly_totals(observations)
    pooled = ttc_generator(observations, options.shrinkage)
    groups = loading_groups(observations.size)

    # [Y, G] each group's yearly rate among the grades that it applies to, as observed and as pooled over the cycle.
    applies_to = groups.max(axis=2)
    applies_to[:FIRST_DEFAULT, :-1] = 1
    at_risk = exposure @ applies_to.T
    divisor = np.where(at_risk > 0, at_risk, 1)
    observed = np.tensordot(moves, groups, ((1, 2), (1, 2))) / divisor
    usual = exposure @ (groups * pooled).sum(axis=2).T / divisor
    signs = np.where(np.arange(len(groups)) == UPGRADES, -1, 1)

    # Default loadings are shrunk to that of downgrades or, if there are none, to the worst grade's.
    anchor = DOWNGRADES if usual[:, DOWNGRADES].any() else -1
    noise = np.sqrt(usual.mean(axis=0) / np.maximum(at_risk.mean(axis=0), 1))[FIRST_DEFAULT:]
    prior_weights = noise / _SD_OF_DEFAULT_LOADINGS * (options.shrinkage / DEFAULT_SHRINKAGE) ** 0.5

    def residuals(vector: Floats) -> Floats:
        loadings, factors = np.split(vector, [len(groups)])
        # The pooled rates are means over the cycle, which exceed the rates at a factor of zero.
        fitted = usual * np.exp(np.outer(factors, signs * loadings) - loadings**2 / 2)
        of_frequencies = np.exp(-observed) - np.exp(-fitted)
        of_prior = prior_weights * (loadings[FIRST_DEFAULT:] - loadings[anchor])
        of_scale = np.mean(factors**2) - 1  # This fixes the factor's scale, which the frequencies leave free.
        return np.concatenate([of_frequencies.ravel(), of_prior, [of_scale]])

    stress = (observed - usual) @ signs
    start_factors = stress / max(np.sqrt(np.mean(stress**2)), 1e-12)
    start_loadings = np.where(usual.any(axis=0), 0.3, 0.0)
    start = np.concatenate([start_loadings, start_factors]).clip(-9, 9)
    lower = [0] * len(groups) + [-_FACTOR_BOUND] * len(years)
    upper = [_LOADING_BOUND] * len(groups) + [_FACTOR_BOUND] * len(years)
    solution = optimize.least_squares(
        residuals, start, bounds=(lower, upper), xtol=1e-12, ftol=1e-12, gtol=1e-12, max_nfev=2000
    )
    loadings = signs * solution.x[: len(groups)]
    factors = solution.x[len(groups) :]

    consecutive = np.diff(years) == 1
    persistence = np.clip((factors[1:] * factors[:-1])[consecutive].sum() / len(factors), 0.05, 0.95)
    cell_loadings = np.tensordot(loadings, groups, 1)
    parameters = stored_parameters(
        generator=with_diagonal(pooled * np.exp(-(cell_loadings**2) / 2), 0),
        loadings=loadings,
        reversion=float(-np.log(persistence)),
        index={"series": options.index, **_fit_index(observations)} if options.index else None,
    )
    diagnostics = {
        "converged": bool(solution.status > 0),
        "squared_error": 2 * float(solution.cost),
        "yearly_factors": dict(zip(map(str, years + 1970), factors.tolist(), strict=True)),
    }
    notices = [_LIMITS]
    if np.abs(loadings).max() > 0.999 * _LOADING_BOUND:
        message = f"a loading ran to its bound of {_LOADING_BOUND}: too few events inform it"
        notices.append(Notice("not_identified", message))
    return Fit(parameters, diagnostics, notices)


def _yearly_totals(observations: Observations) -> tuple[Ints, Floats, Floats]:
    """Return the calendar years [Y] that are at least half rated, with their moves [Y, R, R] and exposure [Y, R].

    Years are counted from 1970.
    """
    period = observations.period
    year_of_period = Period.YEAR.number(period.first_day(observations.first + np.arange(len(observations))))
    year_starts = np.flatnonzero(np.diff(year_of_period, prepend=year_of_period[0] - 1))
    rated_time = np.where(observations.exposure.any(axis=1), period.years, 0.0)
    covered = np.add.reduceat(rated_time, year_starts) >= 0.5
    if covered.sum() < _FEWEST_YEARS:
        detail = f"least_squares needs ratings in {_FEWEST_YEARS} calendar years; use maximum_likelihood"
        raise Invalid("no_data", detail)
    moves = np.add.reduceat(observations.moves, year_starts)
    exposure = np.add.reduceat(observations.exposure, year_starts)
    return year_of_period[year_starts][covered], moves[covered], exposure[covered]


def _fit_index(observations: Observations) -> Json:
    """Fit σ to the returns, and μ so that tanh(−μX) has the percentiles of the six-month moving average's growth."""
    has_close = observations.index_gap > 0
    returns = observations.index_return[has_close]
    gaps = observations.index_gap[has_close]
    window = int(np.clip(round(0.5 / gaps.mean()), 1, len(gaps) - 1))
    average = np.convolve(np.exp(returns.cumsum()), np.ones(window), "valid")
    growth = np.diff(np.log(average)) / gaps.mean()
    thresholds = np.quantile(growth, _PERCENTILES).clip(-0.999, 0.999)

    def squared_error(sensitivity: float) -> float:
        return float(((special.ndtr(np.arctanh(thresholds) / sensitivity) - _PERCENTILES) ** 2).sum())

    sensitivity = optimize.minimize_scalar(squared_error, bounds=(1e-4, 10), method="bounded").x
    drift = returns.sum() / gaps.sum()
    volatility = np.std((returns - drift * gaps) / np.sqrt(gaps), ddof=1)
    return {"sensitivity": float(sensitivity), "volatility": max(float(volatility), 1e-3)}
