"""Which link, engine and number of factors a fit uses, and which combinations exist."""

import numpy as np

from app.core.errors import Invalid, plural
from app.core.schema import Json
from app.families.factor.designs import cell_groups, moved_kinds
from app.families.factor.dynamics import Start
from app.families.factor.links import CellLink, Link, OrderedProbit, link_named
from app.families.factor.schema import Engine, FactorOptions
from app.ratings.observations import Observations
from app.ratings.scales import Scale
from app.ratings.ttc_prior import ttc_generator

_WHY_NOT: dict[Engine, str] = {
    "grid": "a grid holds only one factor",
    "particle_gpr": "it is the method of He, Khedher and Spreij, for their links; try logit",
    "stepwise": "only two_factor_probit splits into a default part and a migration part",
    "linearised": "the paper linearises only log rates and probits",
}
_BY_GROUP = (CellLink, OrderedProbit)
"""The links with a loading for each group of moves, or for each grade."""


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
    _check_several_loadings(link, engine, options)
    _check_starting_law(options)
    if options.intercepts == "moments" and (isinstance(link, _BY_GROUP) or options.covariates or options.index):
        raise _refusal("intercepts by moments are for default_probit, two_factor_probit and z_shift, without series")
    if (options.components or 0) > len(options.covariates):
        raise _refusal("components cannot outnumber the covariates")
    if options.components and any(covariate.worse for covariate in options.covariates):
        raise _refusal("a principal component has no sign of its own, so `worse` cannot go with components")
    return link, engine


def _check_several_loadings(link: Link, engine: Engine, options: FactorOptions) -> None:
    for name in ("cross_loadings", "loading_tests"):
        if getattr(options, name) and not isinstance(link, _BY_GROUP):
            raise _refusal(
                f"all grades share the loadings of {link.name}; {name} needs intensity, logit or ordered_probit"
            )
    if options.loading_tests and options.factors == 0 and not options.covariates:
        raise _refusal("without a factor or a covariate, loading_tests has nothing to test")
    if options.cross_loadings and (engine == "grid" or options.factors in (0, 1)):
        raise _refusal("cross_loadings needs two or three factors, and so an engine other than grid")
    if options.cross_loadings or (isinstance(options.factors, int) and is_crossed(link, options, options.factors)):
        reason = "only their persistence tells apart factors that drive the same moves"
        if options.autoregression == "full":
            raise _refusal(f"{reason}, so their autoregression must be diagonal")
        if options.starting_law:
            raise _refusal(f"{reason}; fit without starting_law, and then send it with the fitted parameters")


def _check_starting_law(options: FactorOptions) -> None:
    """Unless `factors` is a number, only the fit can tell whether the law has the right size."""
    if law := options.starting_law:
        try:
            Start.read(law, options.factors if isinstance(options.factors, int) else len(law.mean))
        except Invalid as problem:
            raise _refusal(problem.detail) from None


def is_crossed(link: Link, options: FactorOptions, factors: int) -> bool:
    """Say whether each group of moves, or each grade, loads on several factors."""
    return factors > 1 and (options.cross_loadings or isinstance(link, OrderedProbit))


def count_factors(
    link: Link, engine: Engine, scale: Scale, observations: Observations, options: FactorOptions
) -> tuple[int, Json]:
    """Return the number of factors of a fit, and the figures of any PCA that chose it."""
    wanted = options.factors
    counts = link.factor_counts
    if isinstance(link, CellLink):
        kinds = len(moved_kinds(ttc_generator(observations, options.shrinkage)))
        if not kinds:
            raise Invalid("no_data", "nobody moves in these data, so without shrinkage there is nothing to fit")
        if not options.cross_loadings:
            counts = counts[: kinds + 1]
        if isinstance(wanted, int) and wanted not in counts:
            raise _refusal(f"these data have {plural(kinds, 'kind')} of move, too few for {wanted} factors")
    takes_one = engine == "grid" or (isinstance(link, OrderedProbit) and not options.cross_loadings)
    most = 1 if takes_one else counts[-1]
    if wanted == "pca":
        found, figures = factors_by_pca(scale, observations)
        needed = bool(options.index) or engine in ("particle_gpr", "stepwise")
        return min(count for count in counts if count >= min(max(found, needed), most)), {"pca": figures}
    if wanted is None:
        return 2 if options.cross_loadings else most, {}
    return wanted, {}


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
