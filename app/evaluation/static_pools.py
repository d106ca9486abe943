"""Score lifetime PDs against static pools: each grade's own past default rates, by year ahead."""

import numpy as np

from app.core.arrays import Floats
from app.core.schema import Strict
from app.forecasting.fitting.realised import ForecastCohorts
from app.modelling.likelihoods import SCORING_FLOOR
from app.ratings.cohorts import Cohorts

_PRIOR_DEFAULTS = 0.5


class YearAheadScore(Strict):
    year: int
    cohorts: int
    """Those that were followed into this year."""
    log_score_gain: float
    """Over static pools. Overlapping cohorts are weighted so that an obligor counts about once a year."""


def scores_by_year_ahead(forecasts: ForecastCohorts) -> list[YearAheadScore]:
    cohorts = forecasts.cohorts
    periods_a_year = cohorts.periods_a_year
    periods = forecasts.hazards.shape[2]
    pools = np.array([static_pools(cohorts.known_before(cohorts.first + c)) for c in forecasts.positions.tolist()])
    gains = _log_scores(forecasts, forecasts.hazards) - _log_scores(forecasts, pools[:, :, :periods])
    scores = []
    for year in range(periods // periods_a_year):
        its_periods = slice(year * periods_a_year, (year + 1) * periods_a_year)
        if followed := int(forecasts.at_risk[:, :, its_periods].any(axis=(1, 2)).sum()):
            gain = gains[its_periods].sum() / forecasts.cohorts_a_year
            scores.append(YearAheadScore(year=year + 1, cohorts=followed, log_score_gain=gain))
    return scores


def static_pools(past: Cohorts) -> Floats:
    """Return [L, K] each grade's default rate in each period ahead, pooled over the year in which that period lies.

    Each rate has half a default more: at the portfolio's mean rate in the first year, and later at the grade's own rate
    of the year before. So a year that the cohorts have hardly reached keeps the rates of the last that they have.
    """
    periods_a_year = past.periods_a_year
    year_starts = np.arange(0, past.periods_followed, periods_a_year)
    # In each year ahead, a default is in up to a year's worth of cohorts, and should count once.
    repeats = np.clip(len(past) - year_starts, 1, periods_a_year)
    at_risk = np.add.reduceat(past.at_risk.sum(axis=0), year_starts, axis=1) / repeats
    defaults = np.add.reduceat(past.defaults.sum(axis=0), year_starts, axis=1) / repeats
    rates = np.full(len(at_risk), (defaults[:, 0].sum() + _PRIOR_DEFAULTS) / (at_risk[:, 0].sum() + 1))
    by_year = []
    for year in range(len(year_starts)):
        rates = (defaults[:, year] + _PRIOR_DEFAULTS) / (at_risk[:, year] + _PRIOR_DEFAULTS / rates)
        by_year.append(rates)
    return np.repeat(np.transpose(by_year), periods_a_year, axis=1)


def _log_scores(forecasts: ForecastCohorts, hazards: Floats) -> Floats:
    """Return [K] the binomial log-likelihood of each period ahead, under `hazards` [N, L, K]."""
    hazards = hazards.clip(SCORING_FLOOR, 1 - SCORING_FLOOR)
    survivors = forecasts.at_risk - forecasts.defaults
    return np.asarray((forecasts.defaults * np.log(hazards) + survivors * np.log1p(-hazards)).sum(axis=(0, 1)))
