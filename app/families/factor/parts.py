"""What a design is made of: its free parameters in parts, and the loadings that every link has."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace

import numpy as np
from scipy import linalg

from app.core.arrays import Floats, Ints
from app.families.factor.links import Arrays
from app.families.factor.schema import FactorOptions

# At the default shrinkage, the standard deviations of the normal priors.
_SD_LOADING = 1.0
_SD_COVARIATE = 0.5
_SD_AMONG_LOADINGS = 0.2
_SD_AMONG_COVARIATE_LOADINGS = 0.1


@dataclass(frozen=True)
class Part:
    """Some free parameters. A scalar field holds for all of them."""

    labels: list[str]
    start: Floats | float
    scale: Floats | float
    """A rough standard error."""
    lower: Floats | float
    upper: Floats | float
    prior_sd: float = np.inf
    prior_mean: Floats | float = 0.0
    contrasts: Floats | None = None
    """Combinations that are standard normal under the prior."""
    are_log_rates: bool = False
    """Each is the level of some moves, and its `scale` is one over the root of their number."""
    groups: Sequence[str] = ()
    """For loadings, the G grades or groups of moves that have one. The loadings run through them once or more."""
    signs: Floats | None = None
    """[G] 1 for a group that bad times make commoner, and −1 for one that they make rarer."""


@dataclass(frozen=True)
class DesignBasis:
    """What a design is made from."""

    grades: tuple[str, ...]
    pooled: Floats
    """[R, R] the through-the-cycle matrix or generator."""
    events: Floats
    """[R, R] behind it, the prior's included."""
    factors: int
    covariates: list[str]
    options: FactorOptions
    directions: Sequence[int] = ()
    """For each covariate, 1 if it may only raise risk, −1 if it may only lower it, and 0 if it is free."""
    held: Floats | float | None = None
    """For intercepts by moments, the loadings that they are worked out from."""
    crossed: bool = False
    """Every group loads on every factor."""


@dataclass(frozen=True)
class Design:
    parts: dict[str, Part] = field(repr=False)
    parameters: Callable[[Arrays], tuple[Arrays, Floats]]
    """From the parts, with any leading axes, to the link's own arrays and its drivers' loadings."""
    factor_of: Floats | None = None
    """[F, G] marks the factors that drive each group, in a link that has a loading for each of many groups."""


def loading_parts(
    given: DesignBasis, groups: list[str], events: Floats, kinds: Ints, signs: Floats, typical: float
) -> dict[str, Part]:
    """One latent loading a group, bounded so that larger factors are worse, and one for each covariate.

    Groups of one kind are shrunk towards each other.
    """
    same = (kinds[:, None] == kinds).astype(float)
    among = np.eye(len(kinds)) - same / same.sum(axis=1, keepdims=True)
    scale = typical * 2 / np.sqrt(events + 4)
    count = len(given.covariates)
    # An unsigned group holds upgrades, which a rise in risk makes rarer.
    worse = np.where(signs, signs, -1)
    allowed = np.outer(given.directions or np.zeros(count), worse).ravel()
    parts = {
        "covariates": Part(
            [f"the loading of {group} on {name}" for name in given.covariates for group in groups],
            start=0.0,
            scale=np.tile(scale, count),
            lower=np.where(allowed > 0, 0.0, -5),
            upper=np.where(allowed < 0, 0.0, 5),
            prior_sd=_SD_COVARIATE,
            contrasts=np.kron(np.eye(count), among) / _SD_AMONG_COVARIATE_LOADINGS,
            groups=groups,
        )
    }
    if given.factors:
        parts["loadings"] = Part(
            [f"the loading of {group}" for group in groups],
            start=typical * np.where(signs, signs, -0.5),
            scale=np.hypot(scale, 0.03 * typical),
            lower=np.where(signs > 0, 0.0, -5),
            upper=np.where(signs < 0, 0.0, 5),
            prior_sd=_SD_LOADING,
            contrasts=among / _SD_AMONG_LOADINGS,
            groups=groups,
            signs=worse,
        )
    if given.crossed:
        parts["loadings"] = _on_every_factor(parts["loadings"], given.factors)
    return parts


def _on_every_factor(loadings: Part, factors: int) -> Part:
    """Give each group a loading on each factor. One cycle may offset another, so these have no signs."""
    assert loadings.contrasts is not None
    return replace(
        loadings,
        labels=[f"{label} on factor {factor}" for factor in range(factors) for label in loadings.labels],
        start=np.tile(loadings.start, factors) / factors**0.5,
        scale=np.tile(loadings.scale, factors),
        lower=-5.0,
        upper=5.0,
        contrasts=linalg.block_diag(*[loadings.contrasts] * factors),
    )


def drivers_of(free: Arrays, factor_of: Floats) -> Floats:
    """[..., D, G] from the parts. `factor_of` [F, G] marks the factors that drive each group."""
    groups = factor_of.shape[1]
    covariates = _in_rows(free["covariates"], groups)
    if not len(factor_of):
        return covariates
    return np.concatenate([_in_rows(free["loadings"], groups) * factor_of, covariates], axis=-2)


def _in_rows(values: Floats, length: int) -> Floats:
    return values.reshape(*values.shape[:-1], values.shape[-1] // length, length)
