"""Fit a ladder of classes: moves only between neighbours, and default rates that rise by a constant ratio.

The parameters are the log default rate of the middle class, the spread of log default rates from best to worst, the log
rates down and up, the log ratio of neighbouring classes among entrants, and the contagion.
"""

from collections.abc import Callable

import numpy as np
from scipy import optimize, special

from app.core.arrays import Floats
from app.core.errors import Invalid, Notice
from app.core.progress import Progress, sub_progress
from app.core.schema import Json
from app.families.hidden_classes.engines import log_binomial
from app.families.hidden_classes.pool import Pool
from app.families.hidden_classes.schema import PoolOptions
from app.inference.occupancy import states_below
from app.modelling.capabilities import warnings_of_state
from app.modelling.family import Fit, Model
from app.modelling.filtering import filter_steps, fold
from app.ratings.matrices import with_diagonal
from app.ratings.observations import Observations
from app.ratings.ttc_prior import DEFAULT_SHRINKAGE

_EXACT_STATES = 1500  # Up to this many occupancy vectors, the exact likelihood is the one maximised.
_STARTS = ((2.0, -1.5, -1.5, -1.5), (2.0, -1.5, -1.5, 1.0), (4.0, -3.0, -1.0, -2.0), (4.0, -0.5, -2.5, -3.0))
_PRIOR_MEAN, _PRIOR_SD = np.array([0, 2, -1.5, -1.5, 0, 0]), np.array([np.inf, 3, 2, 2, 3, 3])
_SIGNIFICANCE = 0.05
_STRIDES_A_YEAR = 4
_STEP = 1e-5


def ladder(vectors: Floats, classes: int) -> Pool:
    level, spread, down, up, tilt, contagion = np.moveaxis(vectors, -1, 0)[..., None]
    places = np.linspace(-0.5, 0.5, classes) if classes > 1 else np.zeros(1)
    rates, ranks = np.zeros((*vectors.shape[:-1], classes + 1, classes + 1)), np.arange(classes)
    rates[..., ranks, classes] = np.exp(level + spread * places)
    rates[..., ranks[:-1], ranks[1:]], rates[..., ranks[1:], ranks[:-1]] = np.exp(down), np.exp(up)
    return Pool(special.softmax(tilt * ranks, axis=-1), with_diagonal(rates, 0), contagion[..., 0])


def large_pool_log_likelihood(pool: Pool, observations: Observations) -> Floats:
    """The classes' shares follow their expected path, and defaults are binomial given those.

    It is exact for a closed pool without contagion, and free of Monte Carlo noise always.
    """
    shares, firms, total = pool.initial, 0.0, np.zeros(pool.contagion.shape)
    strides = int(np.ceil(_STRIDES_A_YEAR * observations.period.years))
    for period in observations:
        if period.rated and (opening := period.opening.sum()) > 0:
            kept = np.minimum(firms / opening, 1)
            shares = kept * shares + (1 - kept) * pool.initial
        after = np.einsum("...i,...ij->...j", shares, pool.matrices(shares, observations.period.years, strides))
        pd, obligors, defaults = (
            after[..., -1:].clip(1e-300, 1 - 1e-15),
            int(period.counts.sum()),
            int(period.counts[:, -1].sum()),
        )
        shares = after[..., :-1] / after[..., :-1].sum(axis=-1, keepdims=True)
        firms = obligors - defaults if period.rated else firms * (1 - pd)
        total += log_binomial(defaults, obligors, pd[..., 0])
    return total


def fit_pool(
    observations: Observations, options: PoolOptions, build: Callable[[Json, Json], Model], progress: Progress
) -> Fit:
    """`build` makes a model from parameters and changes to the options."""
    obligors, defaults = observations.counts.sum(axis=(1, 2)), observations.counts[:, :, -1].sum(axis=1)
    if not obligors.any():
        raise Invalid(
            "no_data", f"nobody is in the pool at both ends of any {observations.period}; try a shorter period"
        )
    # The prior is needed only where plain frequencies would give a PD of 0 or 1.
    imagined = 0.1 * options.shrinkage * (defaults.sum() in (0, obligors.sum()))
    pd = (defaults.sum() + imagined) / (obligors.sum() + 2 * imagined)
    rate = min(-np.log1p(-min(pd, 1 - 1e-12)) / observations.period.years, 100.0)
    constant = {"classes": ["pool"], "initial": [1.0], "generator": [[-rate, rate], [0.0, 0.0]], "contagion": 0.0}
    baseline = float(log_binomial(defaults, obligors, pd).sum())
    figures: Json = {"converged": True, "constant_pd_log_likelihood": baseline}
    notices = []
    if observations.counts.any(axis=(0, 2)).sum() > 1:
        notices.append(Notice("grades_pooled", "this family ignores grades: all form one pool, and get one PD"))
    if options.classes == 1:
        return Fit(constant, figures, notices)

    if options.substeps and defaults.max() > options.substeps:
        detail = (
            f"a {observations.period} has {defaults.max():.0f} defaults, and the chain makes at most one jump a step"
        )
        raise Invalid("invalid_options", f"options: {detail}; raise `substeps` well above that, or leave it out")

    def exactly(vector: Floats) -> float:
        position = fold(build(_written(ladder(vector, options.classes)), {"engine": "exact"}), observations)
        assert position is not None
        return position.log_likelihood

    gain, degrees = 0.0, 4 + options.contagion
    if 0 < defaults.sum() < obligors.sum():
        small = states_below(int(observations.opening.sum(axis=1).max()) + 1, options.classes) <= _EXACT_STATES
        best = _maximise(
            observations, options, np.log(rate), exactly if small else None, sub_progress(progress, 0, 0.5)
        )
        model = build(_written(ladder(best.x, options.classes)), {})
        likelihood, troubles = _filtered(model, observations, sub_progress(progress, 0.5, 0.5))
        gain = likelihood - baseline
        if gain <= 0 and troubles:
            message = f"the classes could not be judged, so one class was fitted: {troubles[0].message}"
            return Fit(constant, figures, [*notices, Notice(troubles[0].code, message)])
        figures |= {
            "likelihood": "exact" if small else "large_pool",
            "p_value": float(special.chdtrc(degrees, max(2 * gain, 0))),
        }
    if gain <= 0:
        message = (
            "the data cannot tell the classes apart, and none fit better than a constant PD, so one class was fitted"
        )
        return Fit(constant, figures, [*notices, Notice("classes_not_identified", message)])
    if figures["p_value"] > _SIGNIFICANCE:
        message = (
            f"the data cannot tell the classes apart: they gain only {gain:.1f} in log-likelihood over a constant PD"
        )
        notices.append(Notice("classes_not_identified", message))
    return Fit(_written(ladder(best.x, options.classes)), figures | {"converged": bool(best.success)}, notices)


def _filtered(model: Model, observations: Observations, progress: Progress) -> tuple[float, list[Notice]]:
    """The log-likelihood, and the filter's warnings in any period."""
    likelihood, notices = 0.0, []
    for done, position in enumerate(filter_steps(model, observations), 1):
        likelihood = position.log_likelihood
        notices += warnings_of_state(model, position.state)
        progress(done / len(observations))
    return likelihood, notices


def _maximise(
    observations: Observations,
    options: PoolOptions,
    level: float,
    exact: Callable[[Floats], float] | None,
    progress: Progress,
) -> "optimize.OptimizeResult":
    # The bounds keep the fastest rate, with full contagion, within what a model may have.
    top = min(level + 2, np.log(16) - 3)
    bounds = optimize.Bounds([min(level, top) - 8, 0, -7, -7, -6, 0], [top, 6, 0.5, 0.5, 6, 9 * options.contagion])
    precision = options.shrinkage / DEFAULT_SHRINKAGE / _PRIOR_SD**2
    nudges = np.vstack([np.zeros(6), _STEP * np.eye(6), -_STEP * np.eye(6)])
    scale = 1 / np.sqrt(1 + observations.counts[:, :, -1].sum())  # So that one tolerance suits pools of any size.

    def penalty(vectors: Floats) -> Floats:
        return np.asarray((vectors - _PRIOR_MEAN) ** 2 @ precision / 2)

    def loss(vector: Floats, piece_progress: Progress) -> tuple[float, Floats]:
        piece_progress(0)
        losses = scale * (
            penalty(vector + nudges) - large_pool_log_likelihood(ladder(vector + nudges, options.classes), observations)
        )
        return float(losses[0]), (losses[1:7] - losses[7:]) / (2 * _STEP)

    found = []
    for n, start in enumerate(_STARTS):
        first, piece_progress = (
            np.clip([level - 0.3, *start, 0.3], bounds.lb, bounds.ub),
            sub_progress(progress, n / (len(_STARTS) + 1), 0),
        )
        found.append(optimize.minimize(loss, first, (piece_progress,), "L-BFGS-B", jac=True, bounds=bounds, tol=1e-8))
    best = min(found, key=lambda result: result.fun)
    if exact is None:
        return best

    def exact_loss(vector: Floats) -> float:
        progress(len(_STARTS) / (len(_STARTS) + 1))
        return float(penalty(vector)) - exact(vector)

    return optimize.minimize(exact_loss, best.x, method="L-BFGS-B", bounds=bounds, tol=1e-6)


def _written(pool: Pool) -> Json:
    return {
        "classes": [f"class {n + 1}" for n in range(pool.classes)],
        "initial": pool.initial.tolist(),
        "generator": pool.generator.tolist(),
        "contagion": float(pool.contagion),
    }
