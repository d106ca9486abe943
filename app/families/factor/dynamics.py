"""How the factors move: x' = transition · x + push · (the index's standardised return) + noise.

Arrays may have leading axes.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from app.core.arrays import Floats
from app.core.errors import Invalid, plural
from app.families.factor.links import Arrays
from app.families.factor.parts import Part
from app.families.factor.schema import FactorParameters, StartingLaw, covariance_of, shaped
from app.inference.latent import Evidence, Path, with_previous


@dataclass(frozen=True)
class Start:
    """A given normal law of F factors, in the period before the first."""

    mean: Floats
    covariance: Floats

    @classmethod
    def read(cls, given: StartingLaw | None, factors: int) -> "Start | None":
        if given is None:
            return None
        if len(given.mean) != factors:
            detail = f"starting_law.mean needs one number a factor, and this model has {plural(factors, 'factor')}"
            raise Invalid("invalid_parameters", detail)
        return cls(np.array(given.mean), covariance_of(given.covariance, factors, "starting_law.covariance", -1e-12))


@dataclass(frozen=True)
class Dynamics:
    """The law of motion of F factors."""

    transition: Floats
    """[..., F, F]"""
    noise: Floats
    """[..., F, F] the covariance of a period's shocks."""
    push: Floats
    """[..., F] how far a standardised return of one moves each factor."""
    start: Start | None = None
    """Without it, the factors start from their stationary law."""

    @classmethod
    def of(cls, arrays: Arrays, start: Start | None = None) -> "Dynamics":
        """Build the dynamics from a full autoregression, or from persistences and a correlation."""
        if "autoregression" in arrays:
            return cls(arrays["autoregression"], arrays["noise_covariance"], arrays["push"], start)
        persistence = arrays["persistence"]
        sds = np.sqrt(1 - persistence**2)
        noise = arrays["correlation"] * sds[..., None] * sds[..., None, :]
        return cls(persistence[..., None] * np.eye(sds.shape[-1]), noise, arrays["push"], start)

    @cached_property
    def blind_noise(self) -> Floats:
        """The covariance of a period's shocks when the last return is not known."""
        return self.noise + self.push[..., None] * self.push[..., None, :]

    def stationary(self, noise: Floats) -> Floats:
        """Return the stationary covariance V under `noise`, which solves V = transition · V · transitionᵀ + noise."""
        entries = noise.shape[-1] ** 2
        leading = noise.shape[:-2]
        kronecker = np.einsum("...ij,...kl->...ikjl", self.transition, self.transition)
        system = np.eye(entries) - kronecker.reshape(*leading, entries, entries)
        return np.linalg.solve(system, noise.reshape(*leading, entries, 1)).reshape(noise.shape)

    def first_law(self) -> tuple[Floats, Floats]:
        """Return the mean and the covariance of the factors in the first period."""
        if self.start is None:
            return np.zeros_like(self.push), self.stationary(self.blind_noise)
        carried = self.transition @ self.start.covariance @ self.transition.swapaxes(-1, -2)
        return self.transition @ self.start.mean, carried + self.blind_noise

    def path(self, leads: Floats) -> Path:
        """Return the law of the factors' path.

        `leads` [T] are the returns that push each period. They are NaN where unknown, as for the first.
        """
        unknown = np.isnan(leads)
        noises = np.where(unknown[:, None, None], self.blind_noise, self.noise)
        shifts = np.outer(np.nan_to_num(leads), self.push)
        shifts[0], noises[0] = self.first_law()
        return Path(self.transition, shifts, noises)

    def expected_log_density(self, evidence: Evidence, leads: Floats) -> Floats:
        """Return the expected log density of the factors' path, up to a constant."""
        # [T, 2F + 1, 2F + 1] the second moments of the factors, their previous values and the return.
        returns = np.nan_to_num(leads)
        cross = (with_previous(evidence.means) * returns[:, None])[:, :, None]
        moments = np.block([[evidence.products, cross], [cross.transpose(0, 2, 1), returns[:, None, None] ** 2]])
        # This takes those three to the period's shock.
        eye = np.broadcast_to(np.eye(self.noise.shape[-1]), self.noise.shape)
        to_shock = np.concatenate([eye, -self.transition, -self.push[..., None]], axis=-1)
        is_first = np.arange(len(leads)) == 0
        first_mean, first_covariance = self.first_law()
        periods_by_noise = (
            (is_first, first_covariance),
            (np.isnan(leads) & ~is_first, self.blind_noise),
            (~np.isnan(leads), self.noise),
        )
        total = np.zeros(self.noise.shape[:-2])
        for periods, noise in periods_by_noise:
            scatter = to_shock @ moments[periods].sum(axis=0) @ to_shock.swapaxes(-1, -2)
            _, log_determinant = np.linalg.slogdet(noise)
            trace = np.einsum("...ii", np.linalg.solve(noise, scatter))
            total -= (periods.sum() * log_determinant + trace) / 2
        # The first period's scatter was taken about zero, and this moves it to that period's mean.
        pull = np.linalg.solve(first_covariance, first_mean[..., None])[..., 0]
        return np.asarray(total + (pull * (evidence.means[0] - first_mean / 2)).sum(axis=-1))


def read_dynamics(given: FactorParameters) -> Arrays:
    """Check the parameters of the dynamics. Return them as `Dynamics.of` takes them."""
    if (given.autoregression is None) == (given.persistence is None):
        raise Invalid("invalid_parameters", "give either persistence, with one entry a factor, or autoregression")
    factors = len(given.autoregression or given.persistence or [])
    given_push = given.index_lead.loadings if given.index_lead else [0] * factors
    push = shaped(given_push, (factors,), "index_lead.loadings")
    if given.persistence is None:
        transition = shaped(given.autoregression, (factors, factors), "autoregression")
        if np.abs(np.linalg.eigvals(transition)).max(initial=0) > 0.9999 or given.correlation is not None:
            raise Invalid("invalid_parameters", "autoregression must be stationary, and comes with noise_covariance")
        noise = covariance_of(given.noise_covariance, factors, "noise_covariance", 1e-10)
        return {"push": push, "autoregression": transition, "noise_covariance": noise}
    given_correlation = np.eye(factors) if given.correlation is None else given.correlation
    correlation = covariance_of(given_correlation, factors, "correlation", 1e-8)
    if np.abs(np.diag(correlation) - 1).max(initial=0) > 1e-9 or given.noise_covariance is not None:
        raise Invalid("invalid_parameters", "persistence comes with a correlation, which has ones on its diagonal")
    return {"push": push, "persistence": np.array(given.persistence, float), "correlation": correlation}


def dynamics_parts(
    factors: int, years: float, periods: int, full: bool, correlated: bool, index: bool, staggered: bool
) -> dict[str, Part]:
    """Return the free parameters of the dynamics, for a fit on some `periods` that each last `years`.

    The prior expects a factor to fade over about a year, and factors to move together. Factors that only their
    persistence tells apart are `staggered`: the search starts each with a shorter memory than the one before.
    """
    usual_persistence = float(np.arctanh(np.exp(-years)))
    scale = 1.5 / periods**0.5
    pairs = [(f, g) for f in range(factors) for g in range(factors) if f != g]
    persistences = [f"the persistence of factor {f}" for f in range(factors)]
    spillovers = [f"the effect of factor {g} on {f}" for f, g in pairs] if full else []
    correlations = [f"the correlation of factors {g} and {f}" for f, g in pairs if g < f] if correlated else []
    pushes = [f"the index's push on factor {f}" for f in range(factors)] if index else []
    return {
        "persistence": Part(
            persistences,
            start=usual_persistence / 3.0 ** np.arange(factors) if staggered else 0.75 * usual_persistence,
            scale=scale,
            lower=-3.0,
            upper=4.5,
            prior_sd=1.0,
            prior_mean=usual_persistence,
        ),
        "spillovers": Part(spillovers, start=0.0, scale=scale, lower=-20.0, upper=20.0, prior_sd=1.0),
        "correlation": Part(
            correlations, start=0.4, scale=2 * scale, lower=-15.0, upper=15.0, prior_sd=2.0, prior_mean=0.5
        ),
        "push": Part(pushes, start=0.0, scale=scale / 2, lower=-5.0, upper=5.0, prior_sd=0.5),
    }


def dynamics_arrays(free: Arrays, full: bool) -> Arrays:
    """Turn values of the free parameters into the arrays that `Dynamics.of` takes.

    Any values give stationary factors, of variance one without the index.
    """
    free_persistence = free["persistence"]
    size = free_persistence.shape[-1]
    eye = np.eye(size)
    # A triangular root with rows of length one gives a correlation matrix.
    root = np.broadcast_to(eye, (*free_persistence.shape, size)).copy()
    if free["correlation"].shape[-1]:
        root[..., np.tri(size, k=-1, dtype=bool)] = free["correlation"]
    root /= np.linalg.norm(root, axis=-1, keepdims=True)
    correlation = root @ root.swapaxes(-1, -2)
    push = free["push"] if free["push"].shape[-1] else np.zeros_like(free_persistence)
    if not full:
        return {"persistence": np.tanh(free_persistence), "correlation": correlation, "push": push}
    lags = np.sinh(free_persistence)[..., None] * eye
    lags[..., eye == 0] = free["spillovers"]
    contraction = np.linalg.solve(np.linalg.cholesky(eye + lags @ lags.swapaxes(-1, -2)), lags)
    transition = root @ contraction @ np.linalg.inv(root)
    noise = correlation - transition @ correlation @ transition.swapaxes(-1, -2)
    return {"autoregression": transition, "noise_covariance": (noise + noise.swapaxes(-1, -2)) / 2, "push": push}
