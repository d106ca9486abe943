"""Fit a ladder of classes: moves only between neighbours, and default rates that rise by a constant ratio.

The parameters are the log default rate of the middle class, the spread of log default rates from best to worst, the log
rates down and up, the log ratio of neighbouring classes among entrants, the contagion, and the log rate and the log
odds of shocks. Only those that the options ask for are searched.
"""

from collections.abc import Callable, Iterator

import numpy as np
from scipy import optimize, special

from app.core.arrays import Bools, Floats
from app.core.errors import Invalid, Notice
from app.core.progress import Progress, sub_progress
from app.core.schema import Json
from app.families.hidden_classes.pool import Pool
from app.families.hidden_classes.schema import PoolOptions
from app.inference import moments
from app.inference.occupancy import log_binomial, states_below
from app.modelling.capabilities import warnings_of_state
from app.modelling.family import Fit, Model
from app.modelling.filtering import filter_steps, fold
from app.ratings.matrices import with_diagonal
from app.ratings.observations import Observations
from app.ratings.ttc_prior import DEFAULT_SHRINKAGE

_EXACT_STATES = 1500  # Up to this many occupancy vectors, the exact likelihood is the one maximised.
# The spread, the log rates down and up, and the entrants' log ratio, from which each search starts.
_STARTS = ((2.0, -1.5, -1.5, -1.5), (2.0, -1.5, -1.5, 1.0), (4.0, -3.0, -1.0, -2.0), (4.0, -0.5, -2.5, -3.0))
_SHOCKED_SHARES = (0.7, 0.4, 0.15, 0.04)
_PRIOR_MEAN = np.array([0, 2, -1.5, -1.5, 0, 0, -1, -4])
_PRIOR_SD = np.array([np.inf, 3, 2, 2, 3, 3, 2, 3])
_SIGNIFICANCE = 0.05
_DIFFERENCE_STEP = 1e-6
_NO_BETTER = Notice(
    "classes_not_identified",
    "the data cannot tell the classes apart, and none fit better than a constant PD, so one class was fitted",
)


def ladder(vector: Floats, options: PoolOptions) -> Pool:
    """Return the pool that a `vector` of parameters describes."""
    level, spread, down, up, tilt, contagion, log_shock_rate, shock_log_odds = vector
    classes = options.classes
    places = np.linspace(-0.5, 0.5, classes) if classes > 1 else np.zeros(1)
    ranks = np.arange(classes)
    rates = np.zeros((classes + 1, classes + 1))
    rates[ranks, classes] = np.exp(level + spread * places)
    rates[ranks[:-1], ranks[1:]] = np.exp(down)
    rates[ranks[1:], ranks[:-1]] = np.exp(up)
    weights = contagion * np.eye(classes + 1)[classes if options.contagion == "defaults" else classes - 1]
    shocks = (float(np.exp(log_shock_rate)), float(special.expit(shock_log_odds))) if options.shocks else ()
    return Pool(special.softmax(tilt * ranks), with_diagonal(rates, 0), weights, *shocks)


def _free_parameters(options: PoolOptions) -> Bools:
    has_classes = options.classes > 1
    has_contagion = options.contagion == "defaults" or (options.contagion and has_classes)
    return np.array([True, *[has_classes] * 4, has_contagion, *[bool(options.shocks)] * 2], bool)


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
    degrees_of_freedom = _free_parameters(options).sum() - 1
    if not degrees_of_freedom:
        return Fit(one_class, diagnostics, notices)

    if options.substeps and defaults.max() > options.substeps:
        detail = f"a {period} has {defaults.max():.0f} defaults, and the chain makes at most one jump a step"
        raise Invalid("invalid_options", f"options: {detail}; raise `substeps` well above that, or leave it out")
    if not 0 < defaults.sum() < obligors.sum():
        return Fit(one_class, diagnostics, [*notices, _NO_BETTER])

    def exact_log_likelihood(vector: Floats) -> float:
        position = fold(build(_stored(vector, options), {"engine": "exact"}), observations)
        assert position is not None
        return position.log_likelihood

    most_firms = int(observations.opening.sum(axis=1).max())
    # A single class has few vectors, but many jumps between them.
    is_small = states_below(most_firms + 1, max(options.classes, 2)) <= _EXACT_STATES
    best, converged = _maximise(
        observations,
        options,
        level=np.log(rate),
        exact=exact_log_likelihood if is_small else None,
        progress=sub_progress(progress, 0, 0.5),
    )
    parameters = _stored(best, options)
    log_likelihood, filter_notices = _run_filter(build(parameters, {}), observations, sub_progress(progress, 0.5, 0.5))
    gain = log_likelihood - baseline
    if gain <= 0 and filter_notices:
        message = f"the classes could not be judged, so one class was fitted: {filter_notices[0].message}"
        return Fit(one_class, diagnostics, [*notices, Notice(filter_notices[0].code, message)])

    p_value = float(special.chdtrc(degrees_of_freedom, max(2 * gain, 0)))
    diagnostics |= {"likelihood": "exact" if is_small else "large_pool", "p_value": p_value}
    if gain <= 0:
        return Fit(one_class, diagnostics, [*notices, _NO_BETTER])
    if p_value > _SIGNIFICANCE:
        message = (
            f"the data cannot tell the classes apart: they gain only {gain:.1f} in log-likelihood over a constant PD"
        )
        notices.append(Notice("classes_not_identified", message))
    return Fit(parameters, diagnostics | {"converged": converged}, notices)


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
) -> tuple[Floats, bool]:
    """Maximise the large-pool likelihood from several starts, then the `exact` one, if given, from the best of them.

    `level` is the log default rate of the whole pool. Return the best vector, and whether its search converged.
    """
    # The bounds keep the fastest rate, with full contagion, within what a model may have.
    highest_level = min(level + 2, np.log(16) - 3)
    lowest_level = min(level, highest_level) - 8
    lower = np.array([lowest_level, 0, -7, -7, -6, 0, -5, -9])
    upper = np.array([highest_level, 6, 0.5, 0.5, 6, 9, 1.4, 0])
    is_free = _free_parameters(options)
    bounds = optimize.Bounds(lower[is_free], upper[is_free])
    precision = options.shrinkage / DEFAULT_SHRINKAGE / _PRIOR_SD**2
    periods = np.column_stack(
        [
            observations.opening.sum(axis=1),
            observations.counts.sum(axis=(1, 2)),
            observations.counts[:, :, -1].sum(axis=1),
        ]
    )
    scale = 1 / np.sqrt(1 + periods[:, 2].sum())  # So that one tolerance suits pools of any size.

    def whole(free: Floats) -> Floats:
        vector = _PRIOR_MEAN.copy()
        vector[is_free] = free
        return vector

    def large_pool(vector: Floats) -> float:
        pool = ladder(vector, options)
        return moments.log_likelihood(pool.motion, pool.initial, observations.period.years, periods, observations.rated)

    def search(log_likelihood: Callable[[Floats], float], start: Floats, done: int) -> "optimize.OptimizeResult":
        def loss(free: Floats) -> float:
            progress(done / (len(_STARTS) + 1))
            vector = whole(free)
            return float(scale * ((vector - _PRIOR_MEAN) ** 2 @ precision / 2 - log_likelihood(vector)))

        steps = {"eps": _DIFFERENCE_STEP}
        return optimize.minimize(loss, start, method="L-BFGS-B", bounds=bounds, tol=1e-7, options=steps)  # type: ignore[call-overload, no-any-return]

    starts = []
    for shape, (own_level, *shocks) in zip(_STARTS, _shock_starts(periods, observations.period.years), strict=True):
        start = [own_level if options.shocks else level - 0.3, *shape, 0.3, *shocks]
        starts.append(np.clip(start, lower, upper)[is_free])
    best = min((search(large_pool, start, done) for done, start in enumerate(starts)), key=lambda optimum: optimum.fun)
    if exact:
        best = search(exact, best.x, len(_STARTS))
    return whole(best.x), bool(best.success)


def _shock_starts(periods: Floats, years: float) -> Iterator[tuple[float, float, float]]:
    """Yield log rates of default and of shocks, and the log odds of a shock, that take ever fewer periods for shocked.

    In a large pool each size of shock that divides the largest ones is a peak of the likelihood.
    """
    obligors, defaults = periods[periods[:, 1] > 0, 1:].T
    shares = (defaults + 0.5) / (obligors + 1)
    calm = np.quantile(shares, 0.25)
    for shocked in _SHOCKED_SHARES:
        excess = max(np.quantile(shares, 1 - shocked / 2) - calm, calm / 10)
        yield np.log(calm / years), np.log(shocked / years), special.logit(excess)


def _stored(vector: Floats, options: PoolOptions) -> Json:
    pool = ladder(vector, options)
    return {
        "classes": [f"class {n + 1}" for n in range(pool.classes)],
        "initial": pool.initial.tolist(),
        "generator": pool.generator.tolist(),
        "contagion": pool.contagion.tolist() if options.contagion == "defaults" else float(pool.contagion[-2]),
        "shocks": {"rate": pool.shock_rate, "chance": pool.shock_chance} if options.shocks else None,
        "moments": True,
    }
