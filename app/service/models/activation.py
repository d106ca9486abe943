"""The conditions under which a fitted version replaces the one that is serving."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Literal

import numpy as np
import sqlalchemy as sa
from pydantic import Field

from app.core.arrays import Floats
from app.core.errors import Notice
from app.core.schema import Strict
from app.families.registry import families
from app.modelling.calibration import COMMON_FIT_WARNINGS
from app.ratings.horizons import ONE_YEAR
from app.service.forecasts.start import ForecastStart
from app.service.models.as_of import AsOfQuery, ModelAsOf
from app.store import models
from app.store.models import Version
from app.store.portfolios import Portfolio

_NEGLIGIBLE_PD = 1e-4
_FIT_WARNINGS = COMMON_FIT_WARNINGS.union(*(family.fit_warnings for family in families().values()))
if TYPE_CHECKING:  # A type checker cannot follow a Literal whose values are found at run time.
    FitWarning = str
else:
    FitWarning = Literal[tuple(sorted(_FIT_WARNINGS))]


class Policy(Strict):
    blocking_warnings: list[FitWarning] = Field(default=["not_converged", "worse_than_constant"], max_length=50)
    """The codes of the fit's warnings that hold a version back."""
    max_pd_ratio: float | None = Field(None, ge=1)
    """How many times higher or lower any grade's one-year PD may become. PDs below 0.01% count as 0.01%."""


def objections(
    connection: sa.Connection, portfolio: Portfolio, new: Version, notices: Sequence[Notice], policy: Policy
) -> list[str]:
    """Return the reasons why `new` may not become active. The portfolio is locked."""
    reasons = [notice.message for notice in notices if notice.code in policy.blocking_warnings]
    if policy.max_pd_ratio is None:
        return reasons
    for active in models.active_versions(connection, portfolio, new.model):
        before = _one_year_pds(connection, portfolio, active)
        after = _one_year_pds(connection, portfolio, new)
        changes = np.abs(np.log(np.maximum(after, _NEGLIGIBLE_PD) / np.maximum(before, _NEGLIGIBLE_PD)))
        worst = changes.argmax()
        if changes[worst] > np.log(policy.max_pd_ratio):
            grade = portfolio.scale.live[worst]
            reasons.append(f"the one-year PD of {grade} would go from {before[worst]:.3%} to {after[worst]:.3%}")
    return reasons


def _one_year_pds(connection: sa.Connection, portfolio: Portfolio, version: Version) -> Floats:
    return ForecastStart.of(ModelAsOf(connection, portfolio, version, AsOfQuery()), None).forecast.pds(ONE_YEAR)
