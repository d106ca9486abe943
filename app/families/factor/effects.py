"""What each covariate of a fitted model does to downgrades and defaults, and whether that is what it should do."""

from collections.abc import Callable, Iterator, Sequence

import numpy as np

from app.core.arrays import Floats
from app.core.errors import Notice
from app.core.schema import Json
from app.families.factor.covariates import Components
from app.families.shared.screening import own_association
from app.ratings.covariates import Covariate, Worse, capped
from app.ratings.matrices import KINDS, kind_masks
from app.ratings.observations import Observations

_NO_EFFECT = 0.005
"""A relative change in a rate, for one standard deviation of a covariate."""
_FAINT = 0.05
"""An association that is too weak to give a variable a sign."""


def covariate_effects(
    one_period: Callable[[Floats], Floats],
    components: Components,
    covariates: Sequence[Covariate],
    observations: Observations,
) -> tuple[list[Json], list[Notice]]:
    """Return a row for each covariate, and the warnings about them.

    A row has the multiples of a period's downgrades, upgrades and defaults when the covariate is one standard deviation
    above its mean and all else is at its own. `one_period` gives matrices [N, R, R] for components [N, C].
    """
    raised = components.mean + np.vstack([np.zeros_like(components.sd), np.diag(components.sd)])
    moves = one_period(components.of(raised)) * observations.opening.sum(axis=0)[:, None]
    usual, *by_covariate = np.tensordot(moves, kind_masks(observations.size), ((1, 2), (1, 2)))
    values = capped(covariates, observations.driving)

    table = []
    notices: list[Notice] = []
    for n, covariate in enumerate(covariates):
        multiples = {
            f"{kind}s": float(moved / base) if base > 1e-12 else None
            for kind, moved, base in zip(KINDS, by_covariate[n], usual, strict=True)
        }
        alone = own_association(covariate, values[:, n], observations)
        worse = covariate.worse or _direction(alone)
        figures = {"mean": float(components.mean[n]), "sd": float(components.sd[n])}
        table.append({"covariate": covariate.label, "worse": worse, **figures, **multiples})
        notices += _notices(covariate, worse, multiples)
    return table, notices


def _direction(association: float) -> Worse | None:
    if abs(association) < _FAINT:
        return None
    return "higher" if association > 0 else "lower"


def _notices(covariate: Covariate, worse: Worse | None, multiples: dict[str, float | None]) -> Iterator[Notice]:
    changes = {kind: multiple - 1 for kind, multiple in multiples.items() if multiple and kind != "upgrades"}
    sign = {"higher": 1, "lower": -1, None: 0}[worse]
    if contrary := [kind for kind, change in changes.items() if sign * change < -_NO_EFFECT]:
        finding = f"a {worse} {covariate.label} is worse taken alone, but here it gives fewer {' and '.join(contrary)}"
        advice = f'take its difference, leave out a covariate like it, or give it "worse": "{worse}"'
        yield Notice("contrary_sign", f"{finding}, so a recession may lower PDs; {advice}")
    elif covariate.worse and all(abs(change) < _NO_EFFECT for change in changes.values()):
        yield Notice("no_effect", f"beside the others, {covariate.label} has no effect of the sign that it was given")
