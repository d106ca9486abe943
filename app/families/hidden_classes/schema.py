"""The parameters and options of `hidden_classes`."""

from typing import Annotated, Literal

from pydantic import Field

from app.core.schema import Label, Strict, absent
from app.modelling.options import CommonOptions
from app.ratings.ttc_prior import DEFAULT_SHRINKAGE, Shrinkage

MAX_CLASSES = 8
Weight = Annotated[float, Field(ge=0, le=100)]


class Shocks(Strict):
    """Common shocks, in which many firms default at once."""

    rate: Annotated[float, Field(ge=1e-6, le=5)]
    """Per year."""
    chance: Annotated[float, Field(gt=0, le=1)]
    """A shock takes each firm with this chance, whatever its class."""


class PoolParameters(Strict):
    classes: Annotated[list[Label], Field(min_length=1, max_length=MAX_CLASSES)]
    """Best first."""
    initial: list[float]
    """[d] the law of a firm that enters."""
    generator: list[list[float]]
    """[d + 1][d + 1] per year, with default last."""
    contagion: Weight | Annotated[list[Weight], Field(max_length=MAX_CLASSES + 1)] = 0.0
    """Downward rates are multiplied by 1 + contagion · (the weakest class's share of the survivors).

    A list has a weight for each class's share, and a last one for the share of all firms that has defaulted.
    """
    shocks: Shocks | None = absent()
    moments: bool | None = absent()
    """A pool that is too large for the exact engine runs on `moments`, and not on particles. A calibration sets it."""


class PoolOptions(CommonOptions):
    classes: Annotated[int, Field(ge=1, le=MAX_CLASSES)] = 3
    """To fit."""
    contagion: bool | Literal["defaults"] = True
    """Whether to fit it by the weakest class's share, or else by the share that has defaulted."""
    shocks: bool | None = absent()
    """Fit common shocks."""
    shrinkage: Shrinkage = DEFAULT_SHRINKAGE
    engine: Literal["auto", "exact", "particles", "moments"] = "auto"
    substeps: Annotated[int, Field(ge=1, le=100_000)] | None = None
    """Use the paper's discrete-time chain, with this many steps a period. It needs the exact engine."""
    particles: Annotated[int, Field(ge=100, le=200_000)] = 2000
    seed: Annotated[int, Field(ge=0, lt=2**63)] = 0


class Occupancy(Strict):
    """The size of each hidden class at the end of the last period."""

    classes: list[str]
    mean: list[float]
    sd: list[float]
    engine: Literal["closed_form", "exact", "particles", "moments"]
    standard_error: list[float] | None = absent()
    """Of `mean`, by Monte Carlo."""
    effective_particles: float | None = absent()


class PoolSummary(Strict):
    occupancy: Occupancy | None = absent()
