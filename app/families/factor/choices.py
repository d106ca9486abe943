"""Which link, engine and number of factors a fit uses, and which combinations exist."""

import numpy as np

from app.core.errors import Invalid
from app.core.schema import Json
from app.families.factor.designs import cell_groups
from app.families.factor.links import CellLink, Link, link_named
from app.families.factor.schema import Engine, FactorOptions
from app.ratings.observations import Observations
from app.ratings.scales import Scale

_WHY_NOT: dict[Engine, str] = {
    "grid": "a grid holds only one factor",
    "particle_gpr": "its Gaussian process can search only a few loadings, and this link has many",
    "stepwise": "only two_factor_probit splits into a default part and a migration part",
    "linearised": "the paper linearises only log rates and probits",
}


def check_options(scale: Scale, options: FactorOptions, defaults_only: bool) -> tuple[Link, Engine]:
    """Return the link and the engine of a fit. Refuse what cannot be fitted, with the reason."""
    link = link_named(options.link or ("default_probit" if defaults_only else "intensity"), scale.size)
    if defaults_only and link.migrates and link.name != "intensity":
        raise _refusal(f"{link.name} models migration, and this portfolio counts only defaults; use default_probit")
    check_drift(link, options)
    if options.smooth_grades and link.name == "ordered_probit":
        raise _refusal("ordered_probit has no rates by cell for smooth_grades to smooth")
    engine = options.engine or link.usual_engine
    if engine not in link.engines:
        raise _refusal(
            f"{link.name} has no engine {engine}: {_WHY_NOT[engine]}. Its engines are {', '.join(link.engines)}"
        )
    if isinstance(options.factors, int):
        if options.factors not in link.factor_counts:
            raise _refusal(f"{link.name} takes {' or '.join(map(str, link.factor_counts))} factors")
        if engine == "grid" and options.factors > 1:
            raise _refusal(f"{_WHY_NOT['grid']}; use the engine laplace")
        if options.factors == 0 and (options.index or engine in ("particle_gpr", "stepwise")):
            raise _refusal("this engine, and `index`, need a latent factor; give the index as a covariate instead")
    if options.autoregression == "full" and engine in ("stepwise", "particle_gpr"):
        raise _refusal(f"{engine} fits a diagonal autoregression only")
    if options.intercepts == "moments" and ("particle_gpr" not in link.engines or options.covariates or options.index):
        raise _refusal("intercepts by moments are for default_probit, two_factor_probit and z_shift, without series")
    if (options.components or 0) > len(options.covariates):
        raise _refusal("components cannot outnumber the covariates")
    if options.components and any(covariate.worse for covariate in options.covariates):
        raise _refusal("a principal component has no sign of its own, so `worse` cannot go with components")
    return link, engine


def check_drift(link: Link, options: FactorOptions) -> None:
    if options.drift and not isinstance(link, CellLink):
        raise _refusal("only the links intensity and logit can drift")
    if options.half_life and not options.drift:
        raise _refusal("half_life is that of the drift, so it needs drift; the factors fade by their own persistence")


def factors_by_pca(scale: Scale, observations: Observations) -> tuple[int, Json]:
    """Count the principal components of the transition series that stand out from sampling noise.

    Each series is a group's Pearson residual, of variance one without a cycle. Noise alone then gives eigenvalues up
    to (1 + √(series / periods))², and a fifth more is allowed for a short sample.
    """
    at_risk = observations.exposure.any(axis=1)
    moves = observations.moves[at_risk]
    exposure = observations.exposure[at_risk]
    masks = np.array(list(cell_groups(scale.grades, "bands").values()))
    observed = np.tensordot(moves, masks, ((1, 2), (1, 2)))
    rates = moves.sum(axis=0) / np.maximum(exposure.sum(axis=0), 1e-300)[:, None]
    expected = exposure @ (masks * rates).sum(axis=2).T
    used = observed.sum(axis=0) >= 10
    residuals = (observed - expected)[:, used] / np.sqrt(np.maximum(expected[:, used], 1e-9))
    variances = np.linalg.eigvalsh(residuals.T @ residuals / len(residuals))[::-1]
    noise = 1.2 * (1 + np.sqrt(used.sum() / len(residuals))) ** 2
    return int((variances > noise).sum()), {"eigenvalues": variances.tolist(), "noise_level": float(noise)}


def _refusal(detail: str) -> Invalid:
    return Invalid("invalid_options", f"options: {detail}")
