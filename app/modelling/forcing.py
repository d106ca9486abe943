"""What a scenario fixes about the coming periods."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from app.core.arrays import Floats
from app.core.errors import Invalid, plural
from app.ratings.covariates import Covariate

_MOST_SDS = 10


@dataclass(frozen=True)
class Forcing:
    """The paths that a scenario fixes. A family ignores those that it has no use for.

    Each path has one value a period, from the coming one. After its end the model runs freely from there.
    """

    regimes: Sequence[int] = ()
    factors: Sequence[float | Sequence[float | None]] = ()
    """In standard deviations: one number for all factors, or one for each, with None for those left free."""
    covariates: Mapping[str, Sequence[float]] = field(default_factory=dict)
    """By label."""
    dated: Mapping[Covariate, Sequence[float]] = field(default_factory=dict)
    """The covariates whose paths follow from dated values of their series."""
    one_in: int | None = None
    """The coming year is as bad as one in this many. A family never sees this, since its own paths are searched."""
    seed: int = 0
    """The seed of the sampled paths."""

    def __bool__(self) -> bool:
        return bool(self.regimes or self.factors or self.covariates or self.dated)

    @property
    def periods(self) -> int:
        """The length of the longest path."""
        return max(map(len, [self.regimes, self.factors, *self.covariates.values(), *self.dated.values()]))

    def path_of(self, covariate: Covariate) -> Sequence[float]:
        return self.dated.get(covariate) or self.covariates.get(covariate.label, ())

    def regimes_among(self, count: int) -> Sequence[int]:
        """Return the forced regimes. Refuse any that a model with `count` regimes lacks."""
        if max(self.regimes, default=0) >= count:
            raise Invalid("invalid_scenario", f"regimes: this model's are numbered 0 to {count - 1}")
        return self.regimes

    def factors_within(self, sds: Floats) -> Floats:
        """Return the forced factors [T, F] in their own units, with NaN for a free one.

        `sds` [F] are the standard deviations of the factors' stationary law.
        """
        rows = [row if isinstance(row, Sequence) else [row] * len(sds) for row in self.factors]
        if any(len(row) != len(sds) for row in rows):
            detail = f"this model has {plural(len(sds), 'factor')}; give a number, or a list of that length"
            raise Invalid("invalid_scenario", f"factors: {detail}")
        values = np.array(rows, float).reshape(len(rows), len(sds))
        require_plausible(values, "factors")
        return np.asarray(values * sds)


def require_plausible(standardised: Floats, name: str) -> None:
    """Refuse values, given in standard deviations, that lie so far out that their units must be wrong."""
    furthest = np.abs(np.nan_to_num(standardised)).max(initial=0)
    if furthest > _MOST_SDS:
        detail = f"a value lies {furthest:.3g} standard deviations from the mean, and the limit is {_MOST_SDS}"
        raise Invalid("invalid_scenario", f"{name}: {detail}; check its units")


UNFORCED = Forcing()
