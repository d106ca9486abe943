"""The parameters and options of `market_factor`."""

from typing import Annotated, Literal

from pydantic import Field

from app.core.schema import Id, Strict
from app.modelling.options import CommonOptions
from app.ratings.ttc_prior import DEFAULT_SHRINKAGE, Shrinkage

SLOWEST_REVERSION = 0.005
"""Per year. Slower than this, a day's noise is too fine for a grid."""


class IndexParameters(Strict):
    series: Id
    sensitivity: Annotated[float, Field(ge=-1e6, le=1e6)]
    """The paper's μ: the index drifts at tanh(−μx) a year."""
    volatility: Annotated[float, Field(ge=1e-4, le=100)]
    """The paper's σ, per √year."""


class MarketParameters(Strict):
    generator: list[list[float]]
    """Rates per year when the factor is zero."""
    loadings: list[list[Annotated[float, Field(ge=-1e6, le=1e6)]]]
    """A rate is multiplied by exp(loading · x). The paper has C↓ above the diagonal, −C↑ below, and C for default."""
    mean_reversion: Annotated[float, Field(ge=SLOWEST_REVERSION, le=1e4)]
    """The paper's κ, per year."""
    volatility: Annotated[float, Field(ge=1e-6, le=1e6)]
    """The paper's c."""
    index: IndexParameters | None = None


class MarketOptions(CommonOptions):
    index: Id | None = None
    """The series to calibrate on."""
    method: Literal["maximum_likelihood", "least_squares"] = "maximum_likelihood"
    shrinkage: Shrinkage = DEFAULT_SHRINKAGE
    engine: Literal["grid", "particles"] = "grid"
    """The filter that serves the model. Calibration and smoothing always use the grid."""
    particles: Annotated[int, Field(ge=10, le=200_000)] = 10_000
    seed: Annotated[int, Field(ge=0, lt=2**63)] = 0
