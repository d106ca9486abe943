"""Standardise covariates, reduce them, and carry them forward."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from app.core.arrays import Floats
from app.core.errors import Invalid
from app.core.schema import Json
from app.families.factor.schema import CovariateModel, covariance_of, shaped
from app.ratings.covariates import Covariate

_MOST_PERSISTENT = 0.995
_FEWEST_PAIRS = 4


@dataclass(frozen=True)
class Components:
    """U covariates as C components, each of which follows its own autoregression about zero."""

    mean: Floats
    """[U] of the covariates."""
    sd: Floats
    """[U] of the covariates."""
    weights: Floats
    """[C, U] on the standardised covariates."""
    persistence: Floats
    """[C]"""
    noise: Floats
    """[C, C] the covariance of a period's shocks."""

    @classmethod
    def read(cls, given: CovariateModel | None, count: int) -> "Components":
        """Check the stored model of `count` covariates."""
        if given is None and count == 0:
            return cls(
                mean=np.zeros(0),
                sd=np.zeros(0),
                weights=np.zeros((0, 0)),
                persistence=np.zeros(0),
                noise=np.zeros((0, 0)),
            )
        if given is None or len(given.mean) != count or len(given.sd) != count:
            raise Invalid("invalid_parameters", "covariate_model needs a mean and an sd for each of the covariates")
        size = len(given.persistence)
        weights = shaped(given.components, (size, count), "covariate_model.components")
        noise = covariance_of(given.noise, size, "covariate_model.noise", -1e-12)
        return cls(
            mean=np.array(given.mean),
            sd=np.array(given.sd),
            weights=weights,
            persistence=np.array(given.persistence),
            noise=noise,
        )

    @classmethod
    def fit(cls, values: Floats, covariates: list[Covariate], count: int | None) -> tuple["Components", Json]:
        """Fit `count` principal components, or else one component a covariate. Also return the figures of any PCA.

        `values` [T, U] are those of the fitting range, NaN where missing.
        """
        complete = values[~np.isnan(values).any(axis=1)]
        mean = complete.mean(axis=0)
        sd = complete.std(axis=0)
        for covariate, its_sd, its_mean in zip(covariates, sd, mean, strict=True):
            if its_sd <= 1e-12 * abs(its_mean):
                raise Invalid("constant_covariate", f"{covariate.label} does not vary over the fitting range")
        weights = np.eye(len(mean))
        figures: Json = {}
        if count:
            weights, figures = _principal_components(complete, count)
        persistence, noise = _fit_autoregressions((values - mean) / sd @ weights.T)
        return cls(mean=mean, sd=sd, weights=weights, persistence=persistence, noise=noise), figures

    def of(self, values: Floats) -> Floats:
        """Return the components [..., C] of the covariates' `values` [..., U]."""
        return np.asarray((values - self.mean) / self.sd @ self.weights.T)

    def filled(self, values: Floats | None, expected: Floats) -> Floats:
        """Return the components of one period's `values`. A missing value takes what `expected` [C] implies for it."""
        if values is None or np.isnan(values).all():
            return expected
        if np.isnan(values).any():
            values = np.where(np.isnan(values), self.values_of(expected), values)
        return self.of(values)

    def values_of(self, components: Floats) -> Floats:
        """Return the covariates' values [..., U] that `components` [..., C] imply."""
        return np.asarray(self.mean + self.sd * (components @ np.linalg.pinv(self.weights).T))

    @cached_property
    def own_persistence(self) -> Floats:
        """[U] the share of each covariate's distance from its mean that is left a period later."""
        return np.asarray(np.diag(np.linalg.pinv(self.weights) * self.persistence @ self.weights)).clip(0, 1)

    def aged(self, values: Floats, ages: Floats) -> Floats:
        """Return what is expected of the covariates `ages` [..., U] periods after they had these `values`."""
        return np.where(ages > 0, self.mean + (values - self.mean) * self.own_persistence**ages, values)

    def spread_after(self, ages: Floats) -> Floats:
        """Return the flat covariance of the components, when the covariates were last seen `ages` [U] periods ago."""
        oldest = np.where(self.weights != 0, ages, 0).max(axis=1, initial=0)
        kept = np.outer(self.persistence, self.persistence)
        return np.asarray(self.noise * (1 - kept ** np.minimum.outer(oldest, oldest)) / (1 - kept)).ravel()

    def keeping(self, kept: list[int]) -> tuple["Components", list[int]]:
        """Return the model of the components `kept`, and the positions of the covariates that those still use."""
        used = np.flatnonzero(self.weights[kept].any(axis=0)).tolist()
        reduced = Components(
            mean=self.mean[used],
            sd=self.sd[used],
            weights=self.weights[np.ix_(kept, used)],
            persistence=self.persistence[kept],
            noise=self.noise[np.ix_(kept, kept)],
        )
        return reduced, used

    def written(self) -> Json | None:
        """Return the model as it is stored, or None if there are no covariates."""
        arrays = {
            "mean": self.mean,
            "sd": self.sd,
            "components": self.weights,
            "persistence": self.persistence,
            "noise": self.noise,
        }
        return {name: array.tolist() for name, array in arrays.items()} if len(self.mean) else None


def _principal_components(values: Floats, count: int) -> tuple[Floats, Json]:
    """Return the weights [C, U] of the first components of `values` [T, U], each of variance one, and their figures."""
    variances, directions = np.linalg.eigh(np.atleast_2d(np.corrcoef(values.T)))
    variances = variances[::-1]
    directions = directions[:, ::-1]
    if variances[count - 1] < 1e-9:
        raise Invalid("invalid_options", f"the covariates do not span {count} components; ask for fewer")
    # A direction's sign is arbitrary, so its largest weight is made positive.
    largest = np.abs(directions).argmax(axis=0)
    signs = np.sign(directions[largest, np.arange(len(variances))])
    weights = (directions * signs)[:, :count].T / np.sqrt(variances[:count, None])
    return weights, {"explained_variance": (variances.cumsum() / variances.sum()).tolist()}


def _fit_autoregressions(series: Floats) -> tuple[Floats, Floats]:
    """Return the persistence [C] of each of the `series` [T, C], and the covariance [C, C] of their shocks."""
    complete_pairs = ~np.isnan(series[1:] + series[:-1]).any(axis=1)
    if complete_pairs.sum() < _FEWEST_PAIRS:
        detail = "the covariates have values in too few consecutive periods to be carried forward"
        raise Invalid("missing_covariates", f"{detail}; raise `max_age_days`, or use a longer period")
    before = series[:-1][complete_pairs]
    after = series[1:][complete_pairs]
    slopes = (before * after).sum(axis=0) / np.maximum((before**2).sum(axis=0), 1e-12)
    persistence = slopes.clip(-_MOST_PERSISTENT, _MOST_PERSISTENT)
    shocks = after - persistence * before
    return persistence, shocks.T @ shocks / max(len(shocks), 1)
