"""How the factors move: x' = transition · x + push · (the index's standardised return) + noise.

Arrays may have leading axes.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from app.core.arrays import Floats
from app.core.errors import Invalid
from app.families.factor.designs import Part
from app.families.factor.links import Arrays
from app.families.factor.schema import FactorParameters, covariance_of, shaped
from app.inference.latent import Evidence, Path, with_previous


@dataclass(frozen=True)
class Dynamics:
    transition: Floats
    noise: Floats
    push: Floats

    @classmethod
    def of(cls, arrays: Arrays) -> "Dynamics":
        if "autoregression" in arrays:
            return cls(arrays["autoregression"], arrays["noise_covariance"], arrays["push"])
        persistence = arrays["persistence"]
        sds = np.sqrt(1 - persistence**2)
        noise = arrays["correlation"] * sds[..., None] * sds[..., None, :]
        return cls(persistence[..., None] * np.eye(sds.shape[-1]), noise, arrays["push"])

    @cached_property
    def blind_noise(self) -> Floats:
        """When the last return is not known."""
        return self.noise + self.push[..., None] * self.push[..., None, :]

    def stationary(self, noise: Floats) -> Floats:
        size = noise.shape[-1]
        both = np.einsum("...ij,...kl->...ikjl", self.transition, self.transition)
        system = np.eye(size * size) - both.reshape(*noise.shape[:-2], size * size, size * size)
        return np.linalg.solve(system, noise.reshape(*noise.shape[:-2], size * size, 1)).reshape(noise.shape)

    def path(self, leads: Floats) -> Path:
        """`leads` [T] are the returns that push each period; NaN where unknown, as for the first."""
        unknown = np.isnan(leads)
        noises = np.where(unknown[:, None, None], self.blind_noise, self.noise)
        noises[0] = self.stationary(self.blind_noise)
        return Path(self.transition, np.outer(np.nan_to_num(leads), self.push), noises)

    def expected_log_density(self, evidence: Evidence, leads: Floats) -> Floats:
        """Of the path, up to a constant."""
        known = np.nan_to_num(leads)
        cross = (with_previous(evidence.means) * known[:, None])[:, :, None]
        moments = np.block([[evidence.products, cross], [cross.transpose(0, 2, 1), known[:, None, None] ** 2]])
        eye = np.broadcast_to(np.eye(self.noise.shape[-1]), self.noise.shape)
        shocks = np.concatenate([eye, -self.transition, -self.push[..., None]], axis=-1)
        first, total = np.arange(len(leads)) == 0, np.zeros(self.noise.shape[:-2])
        classes = (
            (first, self.stationary(self.blind_noise)),
            (np.isnan(leads) & ~first, self.blind_noise),
            (~np.isnan(leads), self.noise),
        )
        for steps, noise in classes:
            spread = shocks @ moments[steps].sum(axis=0) @ shocks.swapaxes(-1, -2)
            total -= (
                steps.sum() * np.linalg.slogdet(noise)[1] + np.einsum("...ii", np.linalg.solve(noise, spread))
            ) / 2
        return total


def read_dynamics(given: FactorParameters) -> Arrays:
    if (given.autoregression is None) == (given.persistence is None):
        raise Invalid("invalid_parameters", "give either persistence, with one entry a factor, or autoregression")
    factors = len(given.autoregression or given.persistence or [])
    arrays = {
        "push": shaped(
            given.index_lead.loadings if given.index_lead else [0] * factors, (factors,), "index_lead.loadings"
        )
    }
    if given.persistence is None:
        transition = shaped(given.autoregression, (factors, factors), "autoregression")
        if np.abs(np.linalg.eigvals(transition)).max(initial=0) > 0.9999 or given.correlation is not None:
            raise Invalid("invalid_parameters", "autoregression must be stationary, and comes with noise_covariance")
        return arrays | {
            "autoregression": transition,
            "noise_covariance": covariance_of(given.noise_covariance, factors, "noise_covariance", 1e-10),
        }
    correlation = covariance_of(
        np.eye(factors) if given.correlation is None else given.correlation, factors, "correlation", 1e-8
    )
    if np.abs(np.diag(correlation) - 1).max(initial=0) > 1e-9 or given.noise_covariance is not None:
        raise Invalid("invalid_parameters", "persistence comes with a correlation, which has ones on its diagonal")
    return arrays | {"persistence": np.array(given.persistence, float), "correlation": correlation}


def dynamics_parts(
    factors: int, years: float, periods: int, full: bool, correlated: bool, index: bool
) -> dict[str, Part]:
    """The prior expects a factor to fade over about a year, and factors to move together."""
    usual, scale = float(np.arctanh(np.exp(-years))), 1.5 / periods**0.5
    pairs = [(f, g) for f in range(factors) for g in range(factors) if f != g]
    return {
        "persistence": Part(
            [f"the persistence of factor {f}" for f in range(factors)], 0.75 * usual, scale, -3.0, 4.5, 1.0, usual
        ),
        "spillovers": Part(
            [f"the effect of factor {g} on {f}" for f, g in pairs if full], 0.0, scale, -20.0, 20.0, 1.0
        ),
        "correlation": Part(
            [f"the correlation of factors {g} and {f}" for f, g in pairs if g < f and correlated],
            0.4,
            2 * scale,
            -15.0,
            15.0,
            2.0,
            0.5,
        ),
        "push": Part(
            [f"the index's push on factor {f}" for f in range(factors) if index], 0.0, scale / 2, -5.0, 5.0, 0.5
        ),
    }


def dynamics_arrays(free: Arrays, full: bool) -> Arrays:
    """Any values of the parts give stationary factors, of variance one without the index."""
    raw = free["persistence"]
    size, eye = raw.shape[-1], np.eye(raw.shape[-1])
    root = np.broadcast_to(eye, (*raw.shape, size)).copy()
    if free["correlation"].shape[-1]:
        root[..., np.tri(size, k=-1, dtype=bool)] = free["correlation"]
    root /= np.linalg.norm(root, axis=-1, keepdims=True)
    correlation, push = root @ root.swapaxes(-1, -2), free["push"] if free["push"].shape[-1] else np.zeros_like(raw)
    if not full:
        return {"persistence": np.tanh(raw), "correlation": correlation, "push": push}
    lags = np.sinh(raw)[..., None] * eye
    lags[..., eye == 0] = free["spillovers"]
    contraction = np.linalg.solve(np.linalg.cholesky(eye + lags @ lags.swapaxes(-1, -2)), lags)
    transition = root @ contraction @ np.linalg.inv(root)
    noise = correlation - transition @ correlation @ transition.swapaxes(-1, -2)
    return {"autoregression": transition, "noise_covariance": (noise + noise.swapaxes(-1, -2)) / 2, "push": push}
