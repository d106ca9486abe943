"""A particle likelihood with the Laplace proposal, and its maximum after Gaussian-process smoothing."""

import warnings
from collections.abc import Callable

import numpy as np
from scipy import optimize

from app.core.arrays import Floats
from app.inference.laplace import Mode
from app.inference.latent import Likelihood, Path

_REACH = 2.5  # Standard errors, on each side.
_POINTS_A_PARAMETER = 16


def particle_log_likelihood(
    likelihood: Likelihood, path: Path, mode: Mode, particles: int, random: np.random.Generator
) -> float:
    """Estimate the marginal log-likelihood by a particle filter.

    Each step's likelihood is nearly Gaussian about the mode. Particles are drawn by that Gaussian and weighed by the
    rest, and a step's evidence is their mean importance weight.
    """
    points = np.zeros((particles, mode.point.shape[1]))
    logs = np.zeros(particles)
    total = 0.0
    for t, (centre, gradient, curvature) in enumerate(zip(mode.point, mode.gradients, mode.curvatures, strict=True)):
        precision = np.linalg.inv(path.noises[t])
        covariance = np.linalg.inv(precision + curvature)
        expected = points @ path.transition.T + path.shifts[t] - centre
        pulled = expected @ precision + gradient
        means = pulled @ covariance
        # Resampling looks ahead to the Gaussian, so no particle is spent where this step rules it out.
        logs += ((means * pulled).sum(axis=1) - (expected @ precision * expected).sum(axis=1)) / 2
        cumulative = np.exp(logs - logs.max()).cumsum()
        total += logs.max() + np.log(cumulative[-1] / particles) + np.linalg.slogdet(precision @ covariance)[1] / 2
        parents = np.searchsorted(cumulative, (np.arange(particles) + random.random()) * cumulative[-1] / particles)
        shocks = random.standard_normal(means.shape) @ np.linalg.cholesky(covariance).T
        offsets = means[parents.clip(max=particles - 1)] + shocks
        points = centre + offsets
        gaussian_part = ((gradient - offsets @ curvature / 2) * offsets).sum(axis=1)
        logs = likelihood.values(np.full(particles, t), points) - gaussian_part
    return float(total + logs.max() + np.log(np.exp(logs - logs.max()).mean()))


def smoothed_maximum(
    noisy: Callable[[Floats], float],
    centre: Floats,
    covariance: Floats,
    bounds: Floats,
    seed: int,
    progress: Callable[[float], None],
) -> tuple[Floats, bool]:
    """Maximise a Gaussian-process regression on noisy values around a first estimate.

    Return the maximum, and whether it lies inside the region that was sampled.
    """
    from scipy.stats import qmc
    from sklearn.exceptions import ConvergenceWarning
    from sklearn.gaussian_process import GaussianProcessRegressor, kernels

    variances, directions = np.linalg.eigh(covariance)
    axes = directions * np.sqrt(variances.clip(1e-10, 1))

    def to_parameters(unit: Floats) -> Floats:
        return np.asarray(np.clip(centre + axes @ unit, *bounds.T))

    design = _REACH * (2 * qmc.Halton(len(centre), seed=seed).random(_POINTS_A_PARAMETER * len(centre)) - 1)
    values: list[float] = []
    for unit in design:
        progress(len(values) / len(design))
        values.append(noisy(to_parameters(unit)))
    shape = kernels.ConstantKernel(10, (1e-2, 1e5)) * kernels.RBF(5, (1, 100)) + kernels.WhiteKernel(1e-3, (1e-6, 1))
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ConvergenceWarning)  # A nearly quadratic surface puts the kernel at its bounds.
        process = GaussianProcessRegressor(shape, normalize_y=True).fit(design, values)

    def loss(unit: Floats) -> float:
        return -float(process.predict(unit[None])[0])

    best = optimize.minimize(
        loss,
        np.zeros(len(centre)),
        method="Powell",
        bounds=optimize.Bounds(-_REACH, _REACH),
    )
    return to_parameters(best.x), bool(best.success and np.abs(best.x).max() < 0.98 * _REACH)
