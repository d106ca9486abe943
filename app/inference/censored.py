"""One autoregressive factor behind several series, whose values may be known only to lie beyond a bound.

    value[t, s] = level[s] + loading · x[t] + noise[s] · e[t, s]

The factor x and the errors e are standard normal. The likelihood is summed over a grid of x, and its gradient comes
from the smoothed law of x, by Fisher's identity.
"""

from dataclasses import dataclass

import numpy as np
from scipy import optimize, special

from app.core.arrays import Floats

_GRID = np.linspace(-6, 6, 161)
_LEAST_NOISE = 0.1
"""The grid resolves no finer an error than this share of the series' usual spread."""
_MOST_NOISE = 50.0
_LOADINGS = (0.005, 3.0)
_PERSISTENCES = (0.0, 0.995)
_TINY = 1e-300


@dataclass(frozen=True)
class Censored:
    """Arrays [T, S] by period and series."""

    values: Floats
    """NaN where nothing was seen."""
    sides: Floats
    """0 for an exact value, 1 where the true one lies below it, and −1 where it lies above."""


@dataclass(frozen=True)
class FactorFit:
    loading: float
    persistence: float
    means: Floats
    sds: Floats
    """[T] of the factor in each period, given the periods up to it."""
    log_likelihood: float
    converged: bool
    at_bound: bool
    """The loading or the persistence ended at the edge of its range."""


@dataclass(frozen=True)
class Evaluation:
    log_likelihood: float
    gradient: Floats
    filtered: Floats
    """[T, grid]"""


def fit_factor(data: Censored) -> FactorFit:
    """Maximise the likelihood. A single series cannot tell its errors from the factor, so they are the least."""
    count = data.values.shape[1]
    spread = np.clip(np.median(np.nanstd(data.values, axis=0)), 0.01, 2)
    noises = np.log(spread) + np.log([_LEAST_NOISE, _MOST_NOISE if count > 1 else _LEAST_NOISE])
    bounds = np.array([np.log(_LOADINGS), _PERSISTENCES, *[(-20, 20)] * count, *[noises] * count])
    start = np.array([np.log(spread), 0.5, *np.nanmean(data.values, axis=0), *[min(np.log(spread), noises[1])] * count])

    def objective(point: Floats) -> tuple[float, Floats]:
        evaluation = evaluate(point, data)
        return -evaluation.log_likelihood, -evaluation.gradient

    found = optimize.minimize(
        objective,
        start,
        jac=True,
        method="L-BFGS-B",
        bounds=optimize.Bounds(bounds[:, 0], bounds[:, 1]),
        options={"maxiter": 500, "ftol": 1e-12},
    )
    best = evaluate(found.x, data)
    means = best.filtered @ _GRID
    return FactorFit(
        loading=float(np.exp(found.x[0])),
        persistence=float(found.x[1]),
        means=means,
        sds=np.sqrt((best.filtered * (_GRID - means[:, None]) ** 2).sum(axis=1)),
        log_likelihood=best.log_likelihood,
        converged=bool(found.success),
        at_bound=bool(np.isclose(found.x[:2, None], bounds[:2], atol=1e-6).any()),
    )


def evaluate(point: Floats, data: Censored) -> Evaluation:
    """`point` holds the log loading, the persistence, each series' level, and each one's log noise."""
    loading, persistence = np.exp(point[0]), point[1]
    levels, log_noises = np.split(point[2:], 2)
    sds = np.exp(log_noises)
    errors = ((data.values - levels)[..., None] - loading * _GRID) / sds[:, None]
    is_seen = ~np.isnan(errors)
    errors = np.nan_to_num(errors)
    is_exact = is_seen & (data.sides == 0)[..., None]
    is_bounded = is_seen & ~is_exact

    log_normal = -(errors**2) / 2 - np.log(2 * np.pi) / 2
    terms = np.where(is_exact, log_normal - np.log(sds)[:, None], 0)
    slopes = np.where(is_exact, -errors, 0)
    sides = np.broadcast_to(data.sides[..., None], errors.shape)[is_bounded]
    terms[is_bounded] = special.log_ndtr(sides * errors[is_bounded])
    slopes[is_bounded] = sides * np.exp(log_normal[is_bounded] - terms[is_bounded])

    transition, transition_slopes = _transition(persistence)
    log_likelihood, filtered, smoothed, moves = _forward_backward(terms.sum(axis=1), transition)
    weights = smoothed[:, None, :]
    by_level = -(weights * slopes).sum(axis=(0, 2)) / sds
    by_noise = -(weights * (slopes * errors + is_exact)).sum(axis=(0, 2))
    by_loading = -loading * ((weights * slopes * _GRID).sum(axis=(0, 2)) / sds).sum()
    gradient = np.array([by_loading, (moves * transition_slopes).sum(), *by_level, *by_noise])
    return Evaluation(log_likelihood, gradient, filtered)


def _transition(persistence: float) -> tuple[Floats, Floats]:
    """Return the chances of moving between the grid's points, and the derivatives of their logarithms."""
    variance = 1 - persistence**2
    shocks = _GRID - persistence * _GRID[:, None]
    transition = special.softmax(-(shocks**2) / (2 * variance), axis=1)
    slopes = shocks * _GRID[:, None] / variance - persistence * (shocks / variance) ** 2
    return transition, slopes - (transition * slopes).sum(axis=1, keepdims=True)


def _forward_backward(log_densities: Floats, transition: Floats) -> tuple[float, Floats, Floats, Floats]:
    """Return the log-likelihood, the filtered and the smoothed laws [T, grid], and the expected moves [grid, grid]."""
    predicted = np.empty_like(log_densities)
    filtered = np.empty_like(log_densities)
    law = special.softmax(-(_GRID**2) / 2)
    log_likelihood = 0.0
    for period, log_density in enumerate(log_densities):
        predicted[period] = np.maximum(law, _TINY)
        joint = np.log(predicted[period]) + log_density
        weights = np.exp(joint - joint.max())
        filtered[period] = weights / weights.sum()
        log_likelihood += float(joint.max() + np.log(weights.sum()))
        law = filtered[period] @ transition
    smoothed = filtered.copy()
    for period in range(len(filtered) - 2, -1, -1):
        smoothed[period] *= transition @ (smoothed[period + 1] / predicted[period + 1])
    moves = transition * (filtered[:-1].T @ (smoothed[1:] / predicted[1:]))
    return log_likelihood, filtered, smoothed, moves
