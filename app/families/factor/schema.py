"""The parameters and options of `factor`."""

from collections.abc import Mapping
from datetime import date
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import BeforeValidator, Field, model_validator

from app.core.arrays import Floats
from app.core.errors import Invalid
from app.core.schema import Id, Strict, absent
from app.families.shared.fading import HalfLife
from app.modelling.options import CommonOptions
from app.ratings.covariates import Covariate
from app.ratings.ttc_prior import DEFAULT_SHRINKAGE, Shrinkage, SmoothGrades

LinkName = Literal["default_probit", "two_factor_probit", "logit", "ordered_probit", "z_shift", "intensity"]
Engine = Literal["grid", "laplace", "particle_gpr", "stepwise", "linearised"]
Covariates = Annotated[
    list[Annotated[Covariate, BeforeValidator(lambda given: {"series": given} if isinstance(given, str) else given)]],
    Field(max_length=30),
]
Nested = list[Any]
"""Numbers, nested as the link says."""
MAX_FACTORS = 6
_LARGEST = 1e3
SHARED_FIELDS = {
    "link",
    "loadings",
    "covariate_loadings",
    "index_lead",
    "covariates",
    "covariate_model",
    "known_states",
    "starting_law",
}
"""The parameters that every link has."""


class IndexLead(Strict):
    series: Id
    mean: float
    sd: Annotated[float, Field(ge=1e-9)]
    """Of a period's log return."""
    loadings: list[float]
    """[F] how far a return one standard deviation above its mean pushes each factor in the next period."""


class CovariateModel(Strict):
    mean: list[float]
    sd: list[Annotated[float, Field(gt=0)]]
    """Of each covariate, over the fitting range."""
    components: list[list[float]]
    """[C][covariates] turn the standardised covariates into those that the loadings apply to."""
    persistence: list[Annotated[float, Field(gt=-1, lt=1)]]
    noise: list[list[float]]
    """The autoregression that carries those forward, and the covariance of its noise."""


class KnownStates(Strict):
    """The one factor in consecutive periods, each as filtered from the default rates up to it."""

    through: Annotated[date, Field(ge=date(1900, 1, 1), le=date(2199, 12, 31))]
    """A day in the last period."""
    means: list[Annotated[float, Field(ge=-8, le=8)]] = Field(min_length=1, max_length=6000)
    sds: list[Annotated[float, Field(ge=1e-4, le=8)]]

    @model_validator(mode="after")
    def _one_sd_a_mean(self) -> Self:
        if len(self.sds) != len(self.means):
            raise ValueError("means and sds must be equally long")
        return self


class StartingLaw(Strict):
    """The factors' normal law in the period before the first with ratings (He, Khedher and Spreij's a₀ and P₀)."""

    mean: list[Annotated[float, Field(ge=-8, le=8)]] = Field(min_length=1, max_length=MAX_FACTORS)
    covariance: list[list[Annotated[float, Field(ge=-64, le=64)]]]
    """Zeros say that the factors are known."""


class FactorParameters(Strict):
    link: LinkName | None = None
    """`options.link`, unless given."""
    intercepts: Nested | None = None
    thresholds: Nested | None = None
    scales: Nested | None = None
    tail_weight: Annotated[float, Field(ge=1e-3, le=10)] | None = absent()
    """`ordered_probit`: the larger, the likelier are far moves. Without it the tails are normal."""
    loadings: Nested | None = None
    covariate_loadings: Nested | None = None
    matrix: list[list[float]] | None = None
    """`z_shift`: the through-the-cycle matrix, which can stand in for `thresholds`."""
    asset_correlation: Annotated[float, Field(ge=0, lt=1)] | None = None
    """k² / (1 + k²) for the loading k. It can stand in for the loading of one factor."""
    persistence: list[Annotated[float, Field(ge=-0.9999, le=0.9999)]] | None = Field(None, max_length=MAX_FACTORS)
    correlation: list[list[float]] | None = None
    """Of the factors' noises. None unless given."""
    autoregression: list[list[float]] | None = Field(None, max_length=MAX_FACTORS)
    noise_covariance: list[list[float]] | None = None
    """These two replace `persistence` and `correlation` in a full autoregression."""
    index_lead: IndexLead | None = None
    covariates: Covariates = Field(default=[])
    covariate_model: CovariateModel | None = None
    known_states: KnownStates | None = absent()
    """Forecasts start from these until the portfolio has a whole period of ratings."""
    starting_law: StartingLaw | None = absent()
    """`options.starting_law`, unless given. Without either, the factors start from their stationary law."""


class FactorOptions(CommonOptions):
    link: LinkName | None = None
    """`intensity`, or `default_probit` for a portfolio of default counts."""
    engine: Engine | None = None
    """`grid` for the default probit, and otherwise `laplace`."""
    factors: Annotated[int, Field(ge=0, le=3)] | Literal["pca"] | None = None
    """Unless given, one for `ordered_probit`, two with `cross_loadings`, and otherwise as many as the link allows."""
    cross_loadings: bool = False
    """`intensity` and `logit`: let every move load on every factor, as every grade does in `ordered_probit`."""
    starting_law: StartingLaw | None = absent()
    """It is given and not fitted. Without it, the factors start from their stationary law."""
    autoregression: Literal["diagonal", "full"] = "diagonal"
    grouping: Literal["kinds", "bands", "cells"] = "bands"
    """`intensity` and `logit`: the moves that share a loading."""
    intercepts: Literal["likelihood", "moments"] = "likelihood"
    index: Id | None = None
    """A series whose return pushes the factors of the next period."""
    drift: bool = False
    """`intensity` and `logit`: let each cell's level follow its own recent moves."""
    half_life: HalfLife | None = absent()
    """The years in which half of the drift fades from a forecast. Without it, today's drift holds for ever."""
    covariates: Covariates = Field(default=[])
    """Each a series' name, or an object."""
    components: Annotated[int, Field(ge=1)] | None = None
    """Reduce the covariates to this many principal components."""
    selection: Literal["all", "stepwise"] = "all"
    significance: Annotated[float, Field(gt=0, lt=1)] = 0.05
    """Stepwise selection drops the weakest covariate while its p-value is above this."""
    loading_tests: bool = False
    """Test whether each group of moves, or each grade of `ordered_probit`, follows the cycle. Each test is a refit."""
    shrinkage: Shrinkage = DEFAULT_SHRINKAGE
    smooth_grades: SmoothGrades = False
    paths: Annotated[int, Field(ge=64, le=2048)] = 2048
    """The paths of the factors over which a forecast is averaged."""
    particles: Annotated[int, Field(ge=10, le=100_000)] = 1000
    seed: Annotated[int, Field(ge=0, lt=2**63)] = 0


def check_extras(link: LinkName, given: FactorParameters, written: Mapping[str, Any]) -> None:
    """Refuse a parameter of another link, and one that contradicts the parameter for which it can stand in."""
    stands_in_for = {"matrix": given.thresholds, "asset_correlation": given.loadings}
    for field, value in given.model_dump(exclude=SHARED_FIELDS, exclude_none=True).items():
        if field not in written:
            detail = f"the link {link} has no such parameter"
            raise Invalid("invalid_parameters", f"parameters.{field}: {detail}")
        if stands_in_for.get(field) is None:
            continue
        if np.shape(value) != np.shape(written[field]) or np.abs(np.subtract(value, written[field])).max() > 1e-6:
            detail = "does not follow from the others; leave one of them out"
            raise Invalid("invalid_parameters", f"parameters.{field} {detail}")


def shaped(values: Any, shape: tuple[int, ...], name: str, null: float | None = None) -> Floats:
    """A user's nested lists as an array. `null` is what a null entry means, where one is allowed."""
    try:
        array = np.array([] if values is None else values, float)
    except (TypeError, ValueError, OverflowError):
        array = np.full(1, np.inf)
    if array.size == 0 and 0 in shape:
        return np.zeros(shape)
    if null is not None:
        array = np.where(np.isnan(array), null, array)
    if array.shape != shape or not (np.abs(array) <= _LARGEST).all():
        wanted = "".join(f"[{length}]" for length in shape)
        raise Invalid("invalid_parameters", f"{name} must be {wanted} numbers, none beyond ±{_LARGEST:g}")
    return array


def covariance_of(values: Any, size: int, name: str, least: float) -> Floats:
    matrix = shaped(values, (size, size), name)
    if np.abs(matrix - matrix.T).max(initial=0) > 1e-9 or np.linalg.eigvalsh(matrix).min(initial=1) < least:
        raise Invalid("invalid_parameters", f"{name} must be symmetric and positive definite")
    return matrix
