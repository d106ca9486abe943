"""Fit hazard factors to a published table of cumulative default rates."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import TypeVar

import numpy as np

from app.core.arrays import Bools, Floats
from app.core.errors import Invalid, Notice
from app.forecasting.fitting.hazard_factors import smooth_factors
from app.forecasting.hazards import hazards_between, in_steps
from app.modelling.family import Model
from app.modelling.options import DefaultRateTable
from app.modelling.parameters import HazardFactors
from app.ratings.horizons import MAX_YEARS
from app.ratings.scales import WITHDRAWN, Scale

Value = TypeVar("Value")
# The table stands for this many obligors a grade, so that the factors meet it closely.
_OBLIGORS = 1e6
_PRIOR_SD = 1.5
_LATE = 0.6
"""The columns beyond this share of a table's last horizon set the factors that hold after it."""
_WIDEST_GAP = 20
"""A table whose hazards are in all more than this many times the model's, or less, is taken to be in the wrong unit."""
_MOST_CELLS = 3000


@dataclass(frozen=True)
class TableHazards:
    hazards: Floats
    """[L, H] from each horizon's predecessor to it, for obligors that are still rated."""
    is_given: Bools
    """[L] the grades that have a row."""
    in_percent: bool


def read_table(table: DefaultRateTable, scale: Scale) -> TableHazards:
    """Turn a table into hazards on a scale, or refuse it."""
    if len(scale.live) * len(table.years) > _MOST_CELLS:
        raise option_refusal(f"on this scale a table may have at most {_MOST_CELLS // len(scale.live)} horizons")
    in_percent = max(map(max, table.rates.values())) > 1 if table.percent is None else table.percent
    withdrawal_rates = _withdrawal_rates(table, scale)
    lengths = np.diff(table.years, prepend=0)
    hazards = np.zeros((len(scale.live), len(table.years)))
    rows = _by_position(table.rates, scale, "rates")
    for grade, row in rows.items():
        cumulative = np.array(row) / 100 if in_percent else np.array(row)
        if cumulative[-1] >= 1:
            raise option_refusal(
                f"the rates of {scale.grades[grade]} reach {cumulative[-1]:.0%}, and must stay below 100%"
            )
        if grade not in withdrawal_rates:
            raise option_refusal(f"withdrawal_rate has no value for {scale.grades[grade]}")
        hazards[grade] = _hazards_while_rated(cumulative, lengths, withdrawal_rates[grade], scale.grades[grade])
    if not hazards.any():
        raise option_refusal("the table holds no default")
    is_given = np.isin(np.arange(len(scale.live)), list(rows))
    return TableHazards(hazards, is_given, in_percent)


def fit_to_table(model: Model, table: DefaultRateTable) -> tuple[HazardFactors, list[Notice]]:
    """Return the factors under which the model's long-run PDs are the table's, and the warnings about the table.

    The table is an average over the cycle, so today's PDs lie above it in a recession and below it in a boom.
    """
    target = read_table(table, model.scale)
    steps = [in_steps(months, model.period) for months in table.months]
    if model.max_steps and steps[-1] > model.max_steps:
        raise option_refusal(f"this model forecasts {model.max_steps} {model.period}s ahead; cut the table short")
    of_every_grade = hazards_between(model.forecast(model.long_run_state(), steps)).T
    long_run = np.where(target.is_given[:, None], of_every_grade, 0)
    if never := [model.scale.grades[grade] for grade in np.flatnonzero(target.hazards.any(axis=1) & ~long_run.any(1))]:
        raise option_refusal(f"the model gives {', '.join(never)} no chance of default, which no factor can change")

    unit = "percent" if target.in_percent else "fractions"
    gap = target.hazards.sum() / long_run.sum()
    if table.percent is None and not 1 / _WIDEST_GAP < gap < _WIDEST_GAP:
        detail = f"read as {unit}, the table's default rates are {gap:.3g} times the model's"
        raise option_refusal(f"{detail}; say which unit it has, with `percent`")
    # A stretch without defaults was rounded down, or saw too few obligors. It does not show that none can happen.
    unseen = np.minimum(long_run, target.hazards[target.hazards > 0].min() / 2)
    hazards = np.where(target.hazards > 0, target.hazards, unseen)
    months = table.months
    if months[-1] < 12 * MAX_YEARS:
        # One more stretch holds beyond the table. Its last column alone would be mostly rounding.
        is_late = np.array(months) > _LATE * months[-1]
        months = [*months, months[-1] + 1]
        hazards = np.column_stack([hazards, hazards[:, is_late].sum(axis=1)])
        long_run = np.column_stack([long_run, long_run[:, is_late].sum(axis=1)])
    factors = smooth_factors(months, _OBLIGORS * hazards, _OBLIGORS * long_run, _PRIOR_SD)

    notices = []
    if table.percent is None and target.in_percent:
        notices.append(Notice("percent", "the table of default rates was read as percentages"))
    if missing := [model.scale.grades[grade] for grade in np.flatnonzero(~target.is_given)]:
        message = f"the table of default rates has no row for {', '.join(missing)}"
        notices.append(Notice("grades_not_in_table", f"{message}, whose hazard factors follow their neighbours'"))
    return factors, notices


def _hazards_while_rated(cumulative: Floats, lengths: Floats, withdrawal_rate: float, grade: str) -> Floats:
    """Return [H] the hazards of a row whose defaults come only from obligors that have not been withdrawn.

    Half of a stretch's withdrawals are taken to come before its defaults, and half after.
    """
    hazards = []
    rated = 1.0
    for defaults, years in zip(np.diff(cumulative, prepend=0), lengths, strict=True):
        staying = (1 - withdrawal_rate) ** (years / 2)
        rated *= staying
        if defaults >= rated:
            detail = f"at a withdrawal rate of {withdrawal_rate:g}, fewer obligors of {grade} stay rated than default"
            raise option_refusal(f"{detail}; lower it, or cut the table short")
        hazards.append(-np.log1p(-defaults / rated))
        rated = (rated - defaults) * staying
    return np.array(hazards)


def _withdrawal_rates(table: DefaultRateTable, scale: Scale) -> dict[int, float]:
    if isinstance(table.withdrawal_rate, dict):
        return _by_position(table.withdrawal_rate, scale, "withdrawal_rate")
    return dict.fromkeys(range(len(scale.live)), table.withdrawal_rate or 0.0)


def _by_position(by_symbol: Mapping[str, Value], scale: Scale, name: str) -> dict[int, Value]:
    by_position: dict[int, Value] = {}
    for symbol, value in by_symbol.items():
        grade = scale.read(symbol)
        if grade is None:
            raise option_refusal(f"{name}: {scale.complaint(symbol)}")
        if grade in (WITHDRAWN, scale.default):
            raise option_refusal(f'{name}: "{symbol}" is not a live grade')
        if grade in by_position:
            raise option_refusal(f'{name}: "{symbol}" is a second entry for {scale.grades[grade]}')
        by_position[grade] = value
    return by_position


def option_refusal(detail: str) -> Invalid:
    """Return the error for a bad option `term_structure`."""
    return Invalid("invalid_options", f"options.term_structure: {detail}")
