"""How fast what the last months showed fades from a forecast."""

from typing import Annotated

import numpy as np
from pydantic import Field
from scipy import special

from app.core.arrays import Floats

HalfLife = Annotated[float, Field(ge=1e-3, le=1e3, description="The years in which half of a recent excess fades.")]

# From a month to three years. A history of a few cycles cannot show that anything lasts longer.
_HALF_LIVES = np.geomspace(1 / 12, 3, 15)
_SHARES = np.linspace(0, 1, 11)
_YEARS_AHEAD = 5
_MOST_LAGS = 16


def retained(years: float, half_life: float) -> float:
    """Return the share of an excess that is left after some years."""
    return float(0.5 ** (years / half_life))


def fit_fading(multiples: Floats, observed: Floats, expected: Floats, years: float) -> tuple[Floats, float]:
    """Return for K kinds of move the share [K] of a multiple that carries over, and the half-life of that share.

    `multiples` [T, K] are those known at each period's end, and `observed` and `expected` [T, K] are each period's
    moves. A multiple m forecasts the factor 1 + share · retained · (m − 1) for each later period. The estimates are
    the posterior means, under even priors on the shares and on the logarithm of the half-life.
    """
    scores = _log_scores(multiples, observed, expected, years, _SHARES)
    by_half_life = special.softmax(special.logsumexp(scores, axis=1).sum(axis=1))
    shares = by_half_life @ (_SHARES @ special.softmax(scores, axis=1))
    return shares, _mean_half_life(by_half_life)


def fit_half_life(multiples: Floats, observed: Floats, expected: Floats, years: float) -> float:
    """Return the half-life of multiples that carry over whole, being shrunk already."""
    scores = _log_scores(multiples, observed, expected, years, np.ones(1))
    return _mean_half_life(special.softmax(scores.sum(axis=(1, 2))))


def _mean_half_life(chances: Floats) -> float:
    return float(np.exp(chances @ np.log(_HALF_LIVES)))


def _log_scores(multiples: Floats, observed: Floats, expected: Floats, years: float, shares: Floats) -> Floats:
    """Return [half-lives, shares, K] the Poisson log score of each rule's forecasts, up to five years ahead.

    The distances ahead are spread evenly in their logarithm, and averaged, so that each move counts once.
    """
    furthest = max(min(round(_YEARS_AHEAD / years), len(multiples) // 2), 1)
    lags = np.unique(np.geomspace(1, furthest, _MOST_LAGS).round().astype(int))
    scores = np.zeros((len(_HALF_LIVES), len(shares), multiples.shape[1]))
    for lag in lags.tolist():
        deviations = multiples[:-lag] - 1
        carried = np.outer(0.5 ** ((lag - 1) * years / _HALF_LIVES), shares)[:, :, None]
        scores -= carried * (deviations * expected[lag:]).sum(axis=0)
        for kind in np.flatnonzero(observed[lag:].any(axis=0)):
            moves = observed[lag:, kind]
            scores[:, :, kind] += np.log1p(carried * deviations[moves > 0, kind]) @ moves[moves > 0]
    return scores / len(lags)
