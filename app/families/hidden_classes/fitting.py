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
# The spread, the log rates down and up, and the entrants' log ratio, from which each search starts.
_STARTS = ((2.0, -1.5, -1.5, -1.5), (2.0, -1.5, -1.5, 1.0), (4.0, -3.0, -1.0, -2.0), (4.0, -0.5, -2.5, -3.0))
_PRIOR_MEAN = np.array([0, 2, -1.5, -1.5, 0, 0])
_PRIOR_SD = np.array([np.inf, 3, 2, 2, 3, 3])
_SIGNIFICANCE = 0.05
_STRIDES_A_YEAR = 4
_DIFFERENCE_STEP = 1e-5
_NO_BETTER = Notice(
    "classes_not_identified",
    "the data cannot tell the classes apart, and none fit better than a constant PD, so one class was fitted",
)


def ladder(vectors: Floats, classes: int) -> Pool:
    """Return the pool that each of the `vectors` [..., 6] of parameters describes."""
    level, spread, down, up, tilt, contagion = np.moveaxis(vectors, -1, 0)[..., None]
    places = np.linspace(-0.5, 0.5, classes) if classes > 1 else np.zeros(1)
    ranks = np.arange(classes)
    rates = np.zeros((*vectors.shape[:-1], classes + 1, classes + 1))
    rates[..., ranks, classes] = np.exp(level + spread * places)
    rates[..., ranks[:-1], ranks[1:]] = np.exp(down)
    rates[..., ranks[1:], ranks[:-1]] = np.exp(up)
    return Pool(
        initial=special.softmax(tilt * ranks, axis=-1), generator=with_diagonal(rates, 0), contagion=contagion[..., 0]
    )


def large_pool_log_likelihood(pool: Pool, observations: Observations) -> Floats:
    """Return the log-likelihood if the classes' shares follow their expected path, and defaults are binomial.

    It is exact for a closed pool without contagion, and free of Monte Carlo noise always.
    """
    shares = pool.initial
    firms = 0.0
    total = np.zeros(pool.contagion.shape)
    strides = int(np.ceil(_STRIDES_A_YEAR * observations.period.years))
    for period in observations:
        if period.rated and (opening := period.opening.sum()) > 0:
            kept = np.minimum(firms / opening, 1)
            shares = kept * shares + (1 - kept) * pool.initial
        after = np.einsum("...i,...ij->...j", shares, pool.matrices(shares, observations.period.years, strides))
        pd = after[..., -1:].clip(1e-300, 1 - 1e-15)
        obligors = int(period.counts.sum())
        defaults = int(period.counts[:, -1].sum())
        shares = after[..., :-1] / after[..., :-1].sum(axis=-1, keepdims=True)
        firms = obligors - defaults if period.rated else firms * (1 - pd)
        total += log_binomial(defaults, obligors, pd[..., 0])
    return total


def fit_pool(
    observations: Observations, options: PoolOptions, build: Callable[[Json, Json], Model], progress: Progress
) -> Fit:
    """Fit the ladder, or one class with a constant PD if the ladder does no better.

    `build` makes a model from parameters and changes to the options.
    """
    period = observations.period
    obligors = observations.counts.sum(axis=(1, 2))
    defaults = observations.counts[:, :, -1].sum(axis=1)
    if not obligors.any():
        raise Invalid("no_data", f"nobody is in the pool at both ends of any {period}; try a shorter period")
    # The prior is needed only where plain frequencies would give a PD of 0 or 1.
    all_or_none = defaults.sum() in (0, obligors.sum())
    pseudo_count = 0.1 * options.shrinkage if all_or_none else 0.0
    pd = (defaults.sum() + pseudo_count) / (obligors.sum() + 2 * pseudo_count)
    rate = min(-np.log1p(-min(pd, 1 - 1e-12)) / period.years, 100.0)
    one_class = {"classes": ["pool"], "initial": [1.0], "generator": [[-rate, rate], [0.0, 0.0]], "contagion": 0.0}
    baseline = float(log_binomial(defaults, obligors, pd).sum())
    diagnostics: Json = {"converged": True, "constant_pd_log_likelihood": baseline}
    notices = []
    if observations.counts.any(axis=(0, 2)).sum() > 1:
        message = "this family ignores grades: all form one pool, and get one PD unless hazard factors set them apart"
        notices.append(Notice("grades_pooled", message))
    if options.classes == 1:
        return Fit(one_class, diagnostics, notices)

    if options.substeps and defaults.max() > options.substeps:
        detail = f"a {period} has {defaults.max():.0f} defaults, and the chain makes at most one jump a step"
        raise Invalid("invalid_options", f"options: {detail}; raise `substeps` well above that, or leave it out")
    if not 0 < defaults.sum() < obligors.sum():
        return Fit(one_class, diagnostics, [*notices, _NO_BETTER])

    def exact_log_likelihood(vector: Floats) -> float:
        position = fold(build(_stored(ladder(vector, options.classes)), {"engine": "exact"}), observations)
        assert position is not None
        return position.log_likelihood

    most_firms = int(observations.opening.sum(axis=1).max())
    is_small = states_below(most_firms + 1, options.classes) <= _EXACT_STATES
    best = _maximise(
        observations,
        options,
        level=np.log(rate),
        exact=exact_log_likelihood if is_small else None,
        progress=sub_progress(progress, 0, 0.5),
    )
    parameters = _stored(ladder(best.x, options.classes))
    log_likelihood, filter_notices = _run_filter(build(parameters, {}), observations, sub_progress(progress, 0.5, 0.5))
    gain = log_likelihood - baseline
    if gain <= 0 and filter_notices:
        message = f"the classes could not be judged, so one class was fitted: {filter_notices[0].message}"
        return Fit(one_class, diagnostics, [*notices, Notice(filter_notices[0].code, message)])

    degrees_of_freedom = 5 if options.contagion else 4
    p_value = float(special.chdtrc(degrees_of_freedom, max(2 * gain, 0)))
    diagnostics |= {"likelihood": "exact" if is_small else "large_pool", "p_value": p_value}
    if gain <= 0:
        return Fit(one_class, diagnostics, [*notices, _NO_BETTER])
    if p_value > _SIGNIFICANCE:
        message = (
            f"the data cannot tell the classes apart: they gain only {gain:.1f} in log-likelihood over a constant PD"
        )
        notices.append(Notice("classes_not_identified", message))
    return Fit(parameters, diagnostics | {"converged": bool(best.success)}, notices)


def _run_filter(model: Model, observations: Observations, progress: Progress) -> tuple[float, list[Notice]]:
    """Return the log-likelihood, and the filter's warnings in any period."""
    log_likelihood = 0.0
    notices = []
    for done, position in enumerate(filter_steps(model, observations), 1):
        log_likelihood = position.log_likelihood
        notices += warnings_of_state(model, position.state)
        progress(done / len(observations))
    return log_likelihood, notices


def _maximise(
    observations: Observations,
    options: PoolOptions,
    *,
    level: float,
    exact: Callable[[Floats], float] | None,
    progress: Progress,
) -> "optimize.OptimizeResult":
    """Maximise the large-pool likelihood from several starts, then the `exact` one, if given, from the best of them.

    `level` is the log default rate of the whole pool.
    """
    # The bounds keep the fastest rate, with full contagion, within what a model may have.
    highest_level = min(level + 2, np.log(16) - 3)
    lowest_level = min(level, highest_level) - 8
    most_contagion = 9 if options.contagion else 0
    bounds = optimize.Bounds([lowest_level, 0, -7, -7, -6, 0], [highest_level, 6, 0.5, 0.5, 6, most_contagion])
    precision = options.shrinkage / DEFAULT_SHRINKAGE / _PRIOR_SD**2
    # The point itself, then a step up and a step down in each parameter, for central differences.
    offsets = np.vstack([np.zeros(6), _DIFFERENCE_STEP * np.eye(6), -_DIFFERENCE_STEP * np.eye(6)])
    scale = 1 / np.sqrt(1 + observations.counts[:, :, -1].sum())  # So that one tolerance suits pools of any size.

    def penalty(vectors: Floats) -> Floats:
        return np.asarray((vectors - _PRIOR_MEAN) ** 2 @ precision / 2)

    def loss(vector: Floats, share_done: float) -> tuple[float, Floats]:
        progress(share_done)
        vectors = vector + offsets
        log_likelihoods = large_pool_log_likelihood(ladder(vectors, options.classes), observations)
        losses = scale * (penalty(vectors) - log_likelihoods)
        return float(losses[0]), (losses[1:7] - losses[7:]) / (2 * _DIFFERENCE_STEP)

    searches = len(_STARTS) + 1
    optima = []
    for done, shape in enumerate(_STARTS):
        start = np.clip([level - 0.3, *shape, 0.3], bounds.lb, bounds.ub)
        optima.append(
            optimize.minimize(
                loss, start, args=(done / searches,), method="L-BFGS-B", jac=True, bounds=bounds, tol=1e-8
            )
        )
    best = min(optima, key=lambda optimum: optimum.fun)
    if exact is None:
        return best

    def exact_loss(vector: Floats) -> float:
        progress(len(_STARTS) / searches)
        return float(penalty(vector)) - exact(vector)

    return optimize.minimize(exact_loss, best.x, method="L-BFGS-B", bounds=bounds, tol=1e-6)


def _stored(pool: Pool) -> Json:
    return {
        "classes": [f"class {n + 1}" for n in range(pool.classes)],
        "initial": pool.initial.tolist(),
        "generator": pool.generator.tolist(),
        "contagion": float(pool.contagion),
    }
