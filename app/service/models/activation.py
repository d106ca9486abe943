"""The conditions under which a fitted version replaces the one that is serving."""

from collections.abc import Sequence
from typing import Literal

import numpy as np
import sqlalchemy as sa
from pydantic import Field

from app.core.arrays import Floats
from app.core.errors import Notice
from app.core.schema import Strict
from app.forecasting.term_structure import Future, term_structure
from app.ratings.horizons import ONE_YEAR
from app.service.models.as_of import AsOfQuery, ModelAsOf
from app.store import models
from app.store.models import Version
from app.store.portfolios import Portfolio

_NEGLIGIBLE_PD = 1e-4
FitWarning = Literal[
    "candidate_left_out",
    "classes_not_identified",
    "defaults_left_out",
    "fewer_regimes",
    "grades_pooled",
    "index_left_out",
    "least_squares",
    "missing_values",
    "no_cycle",
    "no_defaults",
    "no_migration",
    "not_converged",
    "not_identified",
    "row_from_prior",
    "snapshots",
    "step_too_short",
    "too_thin_to_choose",
    "worse_than_constant",
]


class Policy(Strict):
    blocking_warnings: list[FitWarning] = Field(default=["not_converged", "worse_than_constant"], max_length=50)
    """The codes of the fit's warnings that hold a version back."""
    max_pd_ratio: float | None = Field(None, ge=1)
    """How many times higher or lower any grade's one-year PD may become. PDs below 0.01% count as 0.01%."""


def objections(
    connection: sa.Connection, portfolio: Portfolio, new: Version, notices: Sequence[Notice], policy: Policy
) -> list[str]:
    """Why `new` may not become active. The portfolio is locked."""
    found = [notice.message for notice in notices if notice.code in policy.blocking_warnings]
    if policy.max_pd_ratio is None:
        return found
    for active in models.active_versions(connection, portfolio, new.model):
        before, after = (_pds(ModelAsOf(connection, portfolio, version, AsOfQuery())) for version in (active, new))
        changes = np.abs(np.log(np.maximum(after, _NEGLIGIBLE_PD) / np.maximum(before, _NEGLIGIBLE_PD)))
        if changes[worst := changes.argmax()] > np.log(policy.max_pd_ratio):
            grade = portfolio.scale.live[worst]
            found.append(f"the one-year PD of {grade} would go from {before[worst]:.3%} to {after[worst]:.3%}")
    return found


def _pds(view: ModelAsOf) -> Floats:
    return term_structure(Future(view.model, view.position.state), [ONE_YEAR]).cumulative[:-1, 0]
