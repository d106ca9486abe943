"""The six links: each turns its own parameters into signals that are linear in factors and covariates.

Parameter arrays may have leading axes, so that a fit can try many sets at once. `drivers` [..., D, ...] holds the
loadings of the F factors and then of the covariates, each in the link's shape. `link_parameters` holds the link's other
parameters, by their names in `Link.fields`.
"""

from abc import ABC, abstractmethod
from typing import ClassVar

import numpy as np
from numpy.typing import NDArray
from scipy import special

from app.core.arrays import Floats
from app.core.errors import Invalid, Notice
from app.core.schema import Json
from app.families.factor.responses import NEVER, Ladder, Logit, Poisson, Probit, RatingResponse
from app.families.factor.schema import Engine, FactorParameters, LinkName, shaped
from app.ratings.matrices import read_matrix

Arrays = dict[str, Floats]
FURTHEST = 8.2
"""The threshold that stands for a chance of 0 or 1, since JSON has no infinity."""


class Link(ABC):
    """How factors and covariates bear on the moves among R grades, through S signals."""

    name: ClassVar[LinkName]
    engines: ClassVar[tuple[Engine, ...]]
    factor_counts: ClassVar[tuple[int, ...]] = (0, 1)
    """The numbers of factors that calibration offers."""
    fields: ClassVar[tuple[str, ...]]
    """The names of the link's parameters, other than the loadings."""
    migrates: ClassVar[bool] = True
    usual_engine: ClassVar[Engine] = "laplace"
    response: RatingResponse

    def __init__(self, size: int) -> None:
        self.size = size
        self.live = size - 1

    @property
    @abstractmethod
    def shapes(self) -> dict[str, tuple[int, ...]]:
        """The shape of each of the `fields`, and under "driver" that of one factor's or covariate's loadings."""

    @abstractmethod
    def signals(self, link_parameters: Arrays, drivers: Floats, variance: Floats) -> tuple[Floats, Floats]:
        """Return the signals' intercepts [..., S] and loadings [..., D, S]. `variance` [F, F] is the factors'."""

    def read(
        self, given: FactorParameters, factors: int, covariates: int, notices: list[Notice]
    ) -> tuple[Arrays, Floats]:
        """Check the link's parameters. Return them as `link_parameters` and `drivers`."""
        link_parameters = {name: self._read_field(given, name, notices) for name in self.fields}
        if "thresholds" in link_parameters and (np.diff(link_parameters["thresholds"]) > 0).any():
            raise Invalid("invalid_parameters", "thresholds must fall from the best grade to default")
        if "scales" in link_parameters and link_parameters["scales"].min() < 1e-6:
            raise Invalid("invalid_parameters", "scales must be positive")
        of_covariates = shaped(given.covariate_loadings, (covariates, *self.shapes["driver"]), "covariate_loadings")
        return link_parameters, np.concatenate([self._read_loadings(given, factors), of_covariates])

    def written(self, link_parameters: Arrays, drivers: Floats, factors: int) -> Arrays:
        """Return the arrays as users see them."""
        return link_parameters | {"loadings": drivers[:factors], "covariate_loadings": drivers[factors:]}

    def derived(self, link_parameters: Arrays, drivers: Floats, variance: Floats) -> Json:
        """Return the figures that follow from the parameters, and that banks know."""
        return {}

    def _read_field(self, given: FactorParameters, name: str, notices: list[Notice]) -> Floats:
        return shaped(getattr(given, name), self.shapes[name], name)

    def _read_loadings(self, given: FactorParameters, factors: int) -> Floats:
        return shaped(given.loadings, (factors, *self.shapes["driver"]), "loadings")

    def _grade_ladders(self, targets: int) -> list[Ladder]:
        """Return for each live grade a ladder with one rung for each of the first `targets` grades."""
        return [Ladder(i, [[j] for j in range(targets)]) for i in range(self.live)]

    def _default_ladders(self) -> list[Ladder]:
        """Return for each live grade a ladder of two rungs: survival and default."""
        return [Ladder(i, [list(range(self.live)), [self.live]]) for i in range(self.live)]


def thresholds_of(chances: Floats) -> Floats:
    """Return [..., n − 1] the normal quantile of the chance of each outcome or a worse one.

    `chances` [..., n] has the best outcome first.
    """
    better = chances.cumsum(axis=-1)[..., :-1]
    worse = chances[..., ::-1].cumsum(axis=-1)[..., -2::-1]
    # The quantile of the smaller tail keeps its precision.
    of_smaller_tail = special.ndtri(np.minimum(better, worse) / (better + worse))
    thresholds = np.where(worse < better, of_smaller_tail, -of_smaller_tail)
    return np.minimum.accumulate(thresholds.clip(-FURTHEST, FURTHEST), axis=-1)


def _flatten(rows: Floats) -> Floats:
    """Merge the last two axes."""
    return rows.reshape(*rows.shape[:-2], rows.shape[-2] * rows.shape[-1])


def _masked(values: Floats, keep: NDArray[np.bool_]) -> Floats:
    """Set the values outside `keep` to zero. A zero keeps its value's sign, as in stored parameters."""
    return values * keep


def _systematic_variance(drivers: Floats, variance: Floats) -> Floats:
    """Return the variance that the factors add to a signal."""
    loadings = drivers[..., : len(variance)]
    return np.asarray((loadings @ variance * loadings).sum(axis=-1))


class _OneLoading(Link):
    """All grades share each driver's loading, so that an asset correlation describes them."""

    def derived(self, link_parameters: Arrays, drivers: Floats, variance: Floats) -> Json:
        systematic = float(_systematic_variance(drivers, variance))
        return {"asset_correlation": systematic / (1 + systematic)}

    def _read_loadings(self, given: FactorParameters, factors: int) -> Floats:
        if given.loadings is None and given.asset_correlation is not None and factors == 1:
            return np.sqrt([given.asset_correlation / (1 - given.asset_correlation)])
        return super()._read_loadings(given, factors)


class DefaultProbit(_OneLoading):
    """PD = Φ(intercept + loading · x) (He, Khedher and Spreij, equation 2.7)."""

    name = "default_probit"
    fields = ("intercepts",)
    migrates = False
    usual_engine = "grid"
    engines = ("grid", "laplace", "particle_gpr", "linearised")

    def __init__(self, size: int) -> None:
        super().__init__(size)
        self.response = Probit(size, self._default_ladders(), migrates=False)

    @property
    def shapes(self) -> dict[str, tuple[int, ...]]:
        return {"intercepts": (self.live,), "driver": ()}

    def signals(self, link_parameters: Arrays, drivers: Floats, variance: Floats) -> tuple[Floats, Floats]:
        return link_parameters["intercepts"], drivers[..., None] * np.ones(self.live)


class ZShift(_OneLoading):
    """The chance of a grade or worse is Φ(threshold · √(1 + k²) + k · x), so thresholds are through the cycle."""

    name = "z_shift"
    fields = ("thresholds",)
    engines = ("grid", "laplace", "particle_gpr", "linearised")

    def __init__(self, size: int) -> None:
        super().__init__(size)
        self.response = Probit(size, self._grade_ladders(size))

    @property
    def shapes(self) -> dict[str, tuple[int, ...]]:
        return {"thresholds": (self.live, self.live), "driver": ()}

    def signals(self, link_parameters: Arrays, drivers: Floats, variance: Floats) -> tuple[Floats, Floats]:
        stretch = np.sqrt(1 + _systematic_variance(drivers, variance))[..., None]
        return _flatten(link_parameters["thresholds"]) * stretch, drivers[..., None] * np.ones(self.live**2)

    def derived(self, link_parameters: Arrays, drivers: Floats, variance: Floats) -> Json:
        matrix = self.response.matrices(_flatten(link_parameters["thresholds"])[None], 1)[0]
        return super().derived(link_parameters, drivers, variance) | {"matrix": matrix.tolist()}

    def _read_field(self, given: FactorParameters, name: str, notices: list[Notice]) -> Floats:
        if given.thresholds is None and given.matrix is not None:
            return thresholds_of(read_matrix(given.matrix, self.size, "matrix", notices)[:-1])
        return super()._read_field(given, name, notices)


class TwoFactorProbit(Link):
    """One factor for default, and one for moves among the survivors (He, Khedher and Spreij, equation 2.8)."""

    name = "two_factor_probit"
    fields = ("intercepts", "thresholds")
    factor_counts = (0, 2)
    engines = ("laplace", "particle_gpr", "stepwise", "linearised")

    def __init__(self, size: int) -> None:
        super().__init__(size)
        self.response = Probit(size, self._default_ladders() + self._grade_ladders(self.live))

    @property
    def shapes(self) -> dict[str, tuple[int, ...]]:
        return {"intercepts": (self.live,), "thresholds": (self.live, self.live - 1), "driver": (2,)}

    def signals(self, link_parameters: Arrays, drivers: Floats, variance: Floats) -> tuple[Floats, Floats]:
        intercepts = np.concatenate([link_parameters["intercepts"], _flatten(link_parameters["thresholds"])], axis=-1)
        return intercepts, np.repeat(drivers, [self.live, self.live * (self.live - 1)], axis=-1)

    def written(self, link_parameters: Arrays, drivers: Floats, factors: int) -> Arrays:
        return super().written(link_parameters, drivers, factors) | {"loadings": np.diag(drivers[:factors])}

    def _read_loadings(self, given: FactorParameters, factors: int) -> Floats:
        if factors not in self.factor_counts:
            raise Invalid("invalid_parameters", "two_factor_probit has two factors, or none")
        return np.diag(shaped(given.loadings, (factors,), "loadings")).reshape(factors, 2)


class OrderedProbit(Link):
    """A grade or worse has the chance Φ((threshold − intercept + loading · x) / scale).

    These are Cousin and Kheliouen's equations 8 to 11, with the loadings' sign turned so that larger x is worse.
    A `tail_weight` w turns each distance z = (threshold − intercept) / scale into asinh(w · z) / w, so that the
    chances of far moves fall off much more slowly than a normal law's.
    """

    name = "ordered_probit"
    fields = ("thresholds", "intercepts", "scales")
    factor_counts = (0, 1, 2, 3)
    engines = ("grid", "laplace", "linearised")

    def __init__(self, size: int) -> None:
        super().__init__(size)
        self.response = Probit(size, self._grade_ladders(size))

    @property
    def shapes(self) -> dict[str, tuple[int, ...]]:
        return dict.fromkeys((*self.fields, "driver"), (self.live,))

    def signals(self, link_parameters: Arrays, drivers: Floats, variance: Floats) -> tuple[Floats, Floats]:
        scales = link_parameters["scales"]
        distances = link_parameters["thresholds"][..., None, :] - link_parameters["intercepts"][..., None]
        distances = distances / scales[..., None]
        if "tail_weight" in link_parameters:
            weight = link_parameters["tail_weight"][..., None, None]
            distances = np.arcsinh(weight * distances) / weight
        return _flatten(distances), np.repeat(drivers / scales[..., None, :], self.live, axis=-1)

    def read(
        self, given: FactorParameters, factors: int, covariates: int, notices: list[Notice]
    ) -> tuple[Arrays, Floats]:
        link_parameters, drivers = super().read(given, factors, covariates, notices)
        if given.tail_weight is not None:
            link_parameters["tail_weight"] = np.array(given.tail_weight)
        return link_parameters, drivers


class CellLink(Link):
    """Each move has its own intercept, null where it cannot happen, and its own loadings."""

    fields = ("intercepts",)
    factor_counts = (0, 1, 2, 3)
    response: Poisson | Logit

    @property
    def shapes(self) -> dict[str, tuple[int, ...]]:
        return dict.fromkeys(("intercepts", "driver"), (self.size, self.size))

    def signals(self, link_parameters: Arrays, drivers: Floats, variance: Floats) -> tuple[Floats, Floats]:
        cells = (..., self.response.origin, self.response.target)
        intercepts = np.maximum(link_parameters["intercepts"][cells], NEVER)
        can_happen = intercepts > NEVER
        return intercepts, _masked(drivers[cells], can_happen[..., None, :])

    def written(self, link_parameters: Arrays, drivers: Floats, factors: int) -> Arrays:
        off_diagonal = np.eye(self.size) == 0
        from_live = (np.arange(self.size) < self.live)[:, None]
        can_happen = (link_parameters["intercepts"] > NEVER) & off_diagonal & from_live
        intercepts = np.where(can_happen, link_parameters["intercepts"], np.nan)
        return super().written({"intercepts": intercepts}, _masked(drivers, can_happen), factors)

    def _read_field(self, given: FactorParameters, name: str, notices: list[Notice]) -> Floats:
        return shaped(given.intercepts, self.shapes[name], name, null=NEVER)


class Intensity(CellLink):
    """Log rates per year (Cousin and Kheliouen, equation 2)."""

    name = "intensity"
    engines = ("grid", "laplace", "linearised")

    def __init__(self, size: int) -> None:
        super().__init__(size)
        self.response = Poisson(size)


class MultinomialLogit(CellLink):
    """Log odds against staying (He, Khedher and Spreij, equation 2.9)."""

    name = "logit"
    engines = ("grid", "laplace", "particle_gpr")

    def __init__(self, size: int) -> None:
        super().__init__(size)
        self.response = Logit(size)


_LINK_TYPES: list[type[Link]] = [DefaultProbit, TwoFactorProbit, MultinomialLogit, OrderedProbit, ZShift, Intensity]
LINKS = {link.name: link for link in _LINK_TYPES}


def link_named(name: LinkName, size: int) -> Link:
    """Return a link for a scale of `size` grades, default included."""
    if size < 3 and name in ("two_factor_probit", "ordered_probit"):
        raise Invalid("invalid_options", f"{name} needs at least two live grades")
    return LINKS[name](size)
