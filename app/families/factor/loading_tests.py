"""Likelihood-ratio tests of which moves or grades follow the cycle (Cousin and Kheliouen, Tables 9, 12, 16, 18)."""

from collections.abc import Iterator, Sequence

import numpy as np
from scipy import special

from app.core.arrays import Floats, Ints
from app.core.progress import Progress, sub_progress
from app.core.schema import Json
from app.families.factor.links import OrderedProbit
from app.families.factor.objective import Objective
from app.inference.maximise import Maximum, maximise

_NO_GAIN = 1e-4
"""A statistic that the search cannot tell from zero."""


def loading_tests(
    objective: Objective, point: Floats, bounds: Floats, covariates: Sequence[str], progress: Progress
) -> list[Json]:
    """Refit with each group's loadings held at zero. `point` is the fit's maximum within its `bounds` [P, 2].

    The prior that pulls groups towards each other is left out. It would reject a zero on the other groups' evidence.
    """
    objective = objective.without_contrasts()
    hypotheses = list(_hypotheses(objective, bounds, covariates))
    share = 1 / (len(hypotheses) + 1)

    def refit(start: Floats, within: Floats, done: int) -> Maximum:
        return maximise(objective, start, objective.scales, within, sub_progress(progress, done * share, share), False)

    full = refit(point, bounds, 0)
    tests = []
    for done, (group, driver, zeros) in enumerate(hypotheses, 1):
        restricted = bounds.copy()
        restricted[zeros] = 0
        statistic = max(2 * (full.value - refit(full.point, restricted, done).value), 0)
        p_value = _p_value(statistic, len(zeros), has_sign=bool((bounds[zeros] == 0).any()))
        tests.append(
            {"group": group, "driver": driver, "statistic": statistic, "degrees": len(zeros), "p_value": p_value}
        )
    return tests


def _hypotheses(objective: Objective, bounds: Floats, covariates: Sequence[str]) -> Iterator[tuple[str, str, Ints]]:
    """Yield a group, what is said not to drive it, and the positions of the loadings that are then zero.

    As in the paper, a grade is tested on each covariate, and a move on all of them together.
    """
    groups = objective.parts["covariates"].groups
    on_factors, on_covariates = (
        np.flatnonzero(objective.part_of == name).reshape(-1, len(groups)) for name in ("loadings", "covariates")
    )
    is_kept = bounds[on_covariates[:, 0]].any(axis=1)
    drivers = [("factors", on_factors)]
    if isinstance(objective.link, OrderedProbit):
        drivers += [(covariates[n], on_covariates[[n]]) for n in np.flatnonzero(is_kept).tolist()]
    else:
        drivers.append(("covariates", on_covariates[is_kept]))
    for driver, positions in drivers:
        if len(positions):
            yield from ((group, driver, zeros) for group, zeros in zip(groups, positions.T, strict=True))


def _p_value(statistic: float, degrees: int, has_sign: bool) -> float:
    """A loading with a sign sits at its bound in half of the null's histories, and then adds no degree.

    That halves the p-value of a single loading. With several signs, this mixture is an upper bound.
    """
    if statistic < _NO_GAIN:
        return 1.0
    unsigned = float(special.chdtrc(degrees, statistic))
    if not has_sign:
        return unsigned
    at_bound = float(special.chdtrc(degrees - 1, statistic)) if degrees > 1 else 0.0
    return (unsigned + at_bound) / 2
