"""Standardise covariates, reduce them, and carry them forward."""

from dataclasses import dataclass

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
    sd: Floats
    weights: Floats
    """[C, U]"""
    persistence: Floats
    noise: Floats

    @classmethod
    def read(cls, given: CovariateModel | None, count: int) -> "Components":
        if given is None and count == 0:
            return cls(np.zeros(0), np.zeros(0), np.zeros((0, 0)), np.zeros(0), np.zeros((0, 0)))
        if given is None or len(given.mean) != count or len(given.sd) != count:
            raise Invalid("invalid_parameters", "covariate_model needs a mean and an sd for each of the covariates")
        size = len(given.persistence)
        weights = shaped(given.components, (size, count), "covariate_model.components")
        noise = covariance_of(given.noise, size, "covariate_model.noise", -1e-12)
        return cls(np.array(given.mean), np.array(given.sd), weights, np.array(given.persistence), noise)

    @classmethod
    def fit(cls, values: Floats, covariates: list[Covariate], count: int | None) -> tuple["Components", Json]:
        """`values` [T, U] are those of the fitting range, NaN where missing. Also give the figures of any PCA."""
        known = values[~np.isnan(values).any(axis=1)]
        mean, sd = known.mean(axis=0), known.std(axis=0)
        for covariate, spread, level in zip(covariates, sd, mean, strict=True):
            if spread <= 1e-12 * abs(level):
                raise Invalid("constant_covariate", f"{covariate.label} does not vary over the fitting range")
        weights, figures = np.eye(len(mean)), {}
        if count:
            variances, directions = np.linalg.eigh(np.atleast_2d(np.corrcoef(known.T)))
            variances, directions = variances[::-1], directions[:, ::-1]
            if variances[count - 1] < 1e-9:
                raise Invalid("invalid_options", f"the covariates do not span {count} components; ask for fewer")
            signs = np.sign(directions[np.abs(directions).argmax(axis=0), np.arange(len(mean))])
            weights = (directions * signs)[:, :count].T / np.sqrt(variances[:count, None])
            figures = {"explained_variance": (variances.cumsum() / variances.sum()).tolist()}
        series = (values - mean) / sd @ weights.T
        pairs = ~np.isnan(series[1:] + series[:-1]).any(axis=1)
        if pairs.sum() < _FEWEST_PAIRS:
            detail = "the covariates have values in too few consecutive periods to be carried forward"
            raise Invalid("missing_covariates", f"{detail}; raise `max_age_days`, or use a longer period")
        before, after = series[:-1][pairs], series[1:][pairs]
        persistence = ((before * after).sum(axis=0) / np.maximum((before**2).sum(axis=0), 1e-12)).clip(
            -_MOST_PERSISTENT, _MOST_PERSISTENT
        )
        shocks = after - persistence * before
        return cls(mean, sd, weights, persistence, shocks.T @ shocks / max(len(shocks), 1)), figures

    def of(self, values: Floats) -> Floats:
        return np.asarray((values - self.mean) / self.sd @ self.weights.T)

    def filled(self, values: Floats | None, expected: Floats) -> Floats:
        """The components of one period's `values`, in which a missing one takes what `expected` implies for it."""
        if values is None or np.isnan(values).all():
            return expected
        return self.of(
            np.where(np.isnan(values), self.values_of(expected), values) if np.isnan(values).any() else values
        )

    def values_of(self, components: Floats) -> Floats:
        return np.asarray(self.mean + self.sd * (components @ np.linalg.pinv(self.weights).T))

    def keeping(self, kept: list[int]) -> tuple["Components", list[int]]:
        """Some of the components, and the covariates that those still use."""
        used = np.flatnonzero(self.weights[kept].any(axis=0)).tolist()
        weights, noise = self.weights[np.ix_(kept, used)], self.noise[np.ix_(kept, kept)]
        return Components(self.mean[used], self.sd[used], weights, self.persistence[kept], noise), used

    def written(self) -> Json | None:
        arrays = {
            "mean": self.mean,
            "sd": self.sd,
            "components": self.weights,
            "persistence": self.persistence,
            "noise": self.noise,
        }
        return {name: array.tolist() for name, array in arrays.items()} if len(self.mean) else None
