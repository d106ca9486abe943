"""Serve the exits of a published matrix, such as NR or Prepaid: removed, or kept through hazard factors."""

from collections.abc import Sequence

import numpy as np

from app.core.arrays import Floats
from app.core.errors import Invalid, Notice
from app.forecasting.hazards import hazards_between
from app.modelling.parameters import HazardFactors
from app.ratings.horizons import MAX_YEARS
from app.ratings.periods import Period
from app.ratings.scales import Scale

_SINGLE_PERIODS = 60
_WIDE_STRETCHES = 60
_YEARS_COMPARED = 10


def without_exits(rows: Floats) -> Floats:
    """Return the matrix [R, R] of those that stay, from `rows` [L, R + 1] whose last column holds the exits."""
    staying = rows[:, :-1].sum(axis=1, keepdims=True)
    if not staying.all():
        raise Invalid("invalid_matrix", "a row of the matrix holds nothing but exits")
    return np.vstack([rows[:, :-1] / staying, np.eye(len(rows) + 1)[-1]])


def exit_factors(matrix: Floats, rows: Floats, period: Period) -> HazardFactors:
    """Return the factors that take the PDs of the powers of `matrix` to those of `rows`, where an exit absorbs.

    They do so exactly for each of the first sixty periods, and at the ends of wider stretches after them.
    """
    if not period.months:
        raise Invalid("invalid_request", f"exits: they can be kept by month, quarter or year, and not by {period}")
    longest = 12 * MAX_YEARS // period.months
    later = np.geomspace(_SINGLE_PERIODS, longest, _WIDE_STRETCHES).round().astype(int).tolist()
    steps = sorted({*range(1, _SINGLE_PERIODS), *later})
    wanted = hazards_between(_powers_with_exits(rows, steps))
    given = hazards_between(np.array([np.linalg.matrix_power(matrix, count) for count in steps]))
    factors = np.divide(wanted, given, out=np.ones_like(given), where=given > 0).clip(1e-9, 1e9)
    return HazardFactors(months=[count * period.months for count in steps], factors=factors.T.tolist())


def exit_notice(matrix: Floats, rows: Floats, scale: Scale, period: Period, *, kept: bool) -> Notice:
    """Say what was done with the exits, with both ten-year PDs of the grade for which they differ most."""
    count = round(_YEARS_COMPARED / period.years)
    if_removed = np.linalg.matrix_power(matrix, count)[:-1, -1]
    if_kept = _powers_with_exits(rows, [count])[0, :-1, -1]
    grade = int((if_removed - if_kept).argmax())
    effect = (
        f"by the matrix's powers, the ten-year PD of {scale.live[grade]} is {if_removed[grade]:.1%} with them removed "
        f"and {if_kept[grade]:.1%} with them kept"
    )
    if kept:
        advice = "That understates the risk of a loan that stays, and a prepayment rate would count the exits twice"
        finding = "exits (NR, prepaid) were kept, so whoever leaves never defaults"
        return Notice("exits_kept", f"{finding}: {effect}. {advice}")
    finding = "exits (NR, prepaid) were removed, so PDs are those of an obligor that stays on the book"
    return Notice("withdrawals_removed", f"{finding}: {effect}. The option exits=kept keeps them")


def _powers_with_exits(rows: Floats, steps: Sequence[int]) -> Floats:
    """Return [H, R, R] the chain's powers, with those that have left counted as survivors in their first grade."""
    size = len(rows) + 1
    chain = np.vstack([rows, np.eye(size + 1)[-2:]])
    powers = np.array([np.linalg.matrix_power(chain, count) for count in steps])
    return np.asarray(powers[:, :size, :size] + powers[:, :size, size:] * np.eye(size))
