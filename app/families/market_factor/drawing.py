"""Draw the parameters of `market_factor`: the cycle's from Laplace's approximation, and each cell's own rate."""

import math

import numpy as np

from app.core.progress import Progress
from app.core.schema import Json
from app.families.market_factor.likelihood import Likelihood, loading_groups, stored_parameters
from app.families.market_factor.schema import MarketOptions
from app.inference.normal_draws import NormalDraws
from app.ratings.matrices import with_diagonal
from app.ratings.observations import Observations
from app.ratings.rate_draws import PooledRates


class Posterior:
    """A version does not store its fit's curvature, so this finds the maximum again."""

    def __init__(self, observations: Observations, options: MarketOptions, progress: Progress) -> None:
        self._likelihood = likelihood = Likelihood(observations, options)
        _, scales, bounds = likelihood.search_space()
        is_log_rate = np.arange(len(scales)) < len(likelihood.block_row)
        self._normal = NormalDraws(likelihood.maximise(progress), scales, bounds, is_log_rate)
        self._rates = PooledRates(observations, cohort=False, shrinkage=options.shrinkage)

    def draw(self, random: np.random.Generator) -> Json:
        likelihood = self._likelihood
        parts = likelihood.split(self._normal.draw(random, self._rates.cycle_stretch(random)))
        pooled = self._rates.draw(random, with_cycle=False)
        over_pooled = np.divide(
            likelihood.rates_of(parts), likelihood.pooled, out=np.ones_like(pooled), where=likelihood.pooled > 0
        )
        loadings = np.zeros(len(loading_groups(len(pooled))))
        loadings[likelihood.used_groups] = parts.loadings
        index = None
        if series := likelihood.options.index:
            index = {"series": series, "sensitivity": float(parts.index[0]), "volatility": math.exp(parts.index[1])}
        generator = with_diagonal(pooled * over_pooled, 0)
        return stored_parameters(generator, loadings, math.exp(parts.log_reversion), index)
