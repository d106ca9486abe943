"""Which cells of the matrix depend on the regime, as the categories that Baum–Welch scales."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from app.core.arrays import Floats, Ints
from app.core.errors import Invalid
from app.inference.baum_welch import Sample
from app.ratings.observations import Observations
from app.ratings.scales import Scale

Transitions = str | tuple[str, str]
_FIXED = -1
_PSEUDO_SWITCHES = 1.0


def read_pair(scale: Scale, pair: tuple[str, str], name: str = "options.transitions") -> tuple[int, int]:
    """Return the origin and the target grade of a move that depends on a regime, which the user knows as `name`."""
    code = "invalid_options" if name.startswith("options") else "invalid_parameters"
    grades = []
    for symbol in pair:
        if (grade := scale.read(symbol)) is None:
            raise Invalid(code, f"{name}: {scale.complaint(symbol)}")
        grades.append(grade)
    origin, target = grades
    if origin == target or origin == scale.default or min(grades) < 0:
        raise Invalid(code, f"{name}: a pair goes from a live grade to another grade")
    return origin, target


@dataclass(frozen=True)
class Cells:
    """The cells of a pooled matrix or generator, sorted into categories that each regime scales by one number."""

    pooled: Floats
    category: Ints
    """[R, R] rising along the rows; negative where every regime has the pooled value."""

    @classmethod
    def of(cls, scale: Scale, pooled: Floats, transitions: Transitions, cohort: bool) -> "Cells":
        """Sort the cells of a `pooled` matrix, or generator unless `cohort`, by the `transitions` that may vary."""
        origin: Ints = np.arange(scale.size)[:, None]
        target: Ints = np.tile(np.arange(scale.size), (scale.size, 1))
        if transitions == "all":
            group = target
        elif transitions == "adjacent":
            group = np.where((target == origin) | (target == origin + 1), target, _FIXED)
        else:
            # All other outcomes of the row share one category, which makes the filter binomial (equation 1).
            assert not isinstance(transitions, str)
            row, column = read_pair(scale, transitions)
            rest = 0 if cohort else _FIXED
            group = np.where(origin == row, np.where(target == column, 1, rest), _FIXED)
        free = (group != _FIXED) & (pooled > 0) & (origin < scale.default)
        category = np.full(pooled.shape, _FIXED)
        row_and_group = origin * scale.size + group
        _, category[free] = np.unique(row_and_group[free], return_inverse=True)
        return cls(pooled, category)

    @cached_property
    def members(self) -> Floats:
        """[R · R, C] ones where a cell belongs to a category."""
        return np.asarray(self.category.ravel()[:, None] == np.arange(self.category.max() + 1), float)

    def sample(self, observations: Observations, shrinkage: float, cohort: bool) -> Sample:
        """Add the observations up by category, as Baum–Welch takes them."""
        members = self.members
        row_of_category = members.argmax(axis=0) // observations.size
        rows, first_categories = np.unique(row_of_category, return_index=True)
        transitions = observations.counts if cohort else observations.moves
        exposed_rows = rows[:0] if cohort else rows  # Multinomial counts need no exposure.
        return Sample(
            counts=transitions.reshape(len(observations), -1) @ members,
            exposure=np.ascontiguousarray(observations.exposure[:, exposed_rows]),
            base=self.pooled.ravel() @ members,
            edges=np.append(first_categories, members.shape[1]),
            shrinkage=float(shrinkage),
            pseudo_switches=_PSEUDO_SWITCHES if shrinkage else 0.0,
        )

    def scaled(self, scales: Floats) -> Floats:
        """Return each regime's table [K, R, R], from the `scales` [K, C] of its categories."""
        # A fixed cell has the category −1, so it picks the last column.
        with_ones = np.column_stack([scales, np.ones(len(scales))])
        return np.asarray(self.pooled * with_ones[:, self.category])
