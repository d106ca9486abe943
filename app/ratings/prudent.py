"""The most prudent estimates of PDs.

They are those of Pluto and Tasche (2005), "Estimating probabilities of default for low default portfolios".
If PDs rise with worse grades, a grade's PD is highest where all worse grades share it. So its bound is the upper
confidence bound of that grade and all worse ones, pooled.
"""

import numpy as np
from scipy import optimize, special

from app.core.arrays import Floats

_FACTOR = np.linspace(-8, 8, 4001)
_FACTOR_WEIGHTS = special.softmax(-(_FACTOR**2) / 2)


def most_prudent_pds(obligor_years: Floats, defaults: Floats, confidence: float, correlation: float = 0.0) -> Floats:
    """Return [L] the upper bounds of the one-year PDs, from the data [L] of each live grade, the best first.

    With an asset `correlation`, all the obligor-years share one normal factor, as if they were of one year (the
    paper's section 4). The bound is 1 where nobody survived in a grade or a worse one.
    """
    pooled_defaults = np.cumsum(defaults[::-1])[::-1]
    pooled_survivors = np.cumsum(obligor_years[::-1])[::-1] - pooled_defaults
    pools = zip(pooled_defaults, pooled_survivors, strict=True)
    return np.array([_upper_bound(*pool, confidence, correlation) for pool in pools])


def _upper_bound(defaults: float, survivors: float, confidence: float, correlation: float) -> float:
    """Return the PD under which so few defaults have a chance of 1 − `confidence`."""
    if survivors <= 0:
        return 1.0
    if not correlation:
        return float(special.betaincinv(defaults + 1, survivors, confidence))

    def excess_chance_of_more(threshold: float) -> float:
        pds = special.ndtr((threshold - correlation**0.5 * _FACTOR) / (1 - correlation) ** 0.5)
        return float(_FACTOR_WEIGHTS @ special.betainc(defaults + 1, survivors, pds)) - confidence

    return float(special.ndtr(optimize.brentq(excess_chance_of_more, -40, 40)))
