"""Served PDs beside what became of the cohorts that they were served for."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from app.core.arrays import Floats, Ints
from app.core.errors import Notice
from app.core.schema import Strict
from app.forecasting.hazards import hazards_between, in_steps
from app.forecasting.served import ServedForecast
from app.modelling.capabilities import with_fewer_paths
from app.ratings.cohorts import Cohorts
from app.ratings.periods import Period

YEARS_AHEAD = 5
_COMPARED_YEARS = (1, 3, 5)
# A miss is worth a warning when it is large, and also far beyond what chance explains.
_LARGE_MISS = 1.5
_STANDARD_ERRORS = 3
_MISSES_NAMED = 4


class ExpectedAndActual(Strict):
    """Of the cohorts that were followed to the horizon. An obligor counts once for each cohort that it was in."""

    obligors: int
    expected_defaults: float
    """While the obligors stayed rated."""
    actual_defaults: float
    expected_rate: float
    """The mean of the PDs that were served."""
    actual_rate: float | None
    """Kaplan and Meier's estimate, in which a withdrawal censors. Null if all were withdrawn before the horizon."""


class HorizonCheck(Strict):
    years: int
    cohorts: int
    grades: dict[str, ExpectedAndActual | None]
    """Null where no cohort had anyone."""
    portfolio: ExpectedAndActual
    accuracy_ratio: float | None
    """How well the PDs told defaulters from survivors, over all grades and dates: 1 is perfectly, and 0 not at all."""


def served_hazards(forecast: ServedForecast, period: Period) -> Floats:
    """Return [L, K] the chance of default in each `period` ahead given survival to it, for five years at most."""
    model = forecast.model
    months = 12 // round(1 / period.years)
    steps = [in_steps(end, model.period) for end in range(months, 12 * YEARS_AHEAD + 1, months)]
    steps = [horizon for horizon in steps if model.max_steps is None or horizon <= model.max_steps]
    curve = replace(forecast, model=with_fewer_paths(model)).matrices(steps)
    return np.asarray(-np.expm1(-hazards_between(curve)).T)


def opens_a_quarter(period: Period, number: int) -> bool:
    """Say whether a period's cohort is compared. Those of the months between would overlap too much to add any."""
    return period.months is not None and number * period.months % 3 == 0


@dataclass(frozen=True)
class ForecastCohorts:
    """Some of the cohorts, with the PDs that were served as each was formed."""

    cohorts: Cohorts
    positions: Ints
    """[N] rising, among the cohorts."""
    hazards: Floats
    """[N, L, K] as from `served_hazards`."""

    @property
    def at_risk(self) -> Floats:
        return self.cohorts.at_risk[self.positions, :, : self.hazards.shape[2]]

    @property
    def defaults(self) -> Floats:
        return self.cohorts.defaults[self.positions, :, : self.hazards.shape[2]]

    @property
    def cohorts_a_year(self) -> float:
        spacing = np.diff(self.positions).min() if len(self.positions) > 1 else self.cohorts.periods_a_year
        return max(self.cohorts.periods_a_year / float(spacing), 1)

    def checks(self, grades: Sequence[str]) -> list[HorizonCheck]:
        """Compare at each of 1, 3 and 5 years that some cohort was followed to."""
        checks = []
        for years in _COMPARED_YEARS:
            periods = years * self.cohorts.periods_a_year
            if periods > self.hazards.shape[2]:
                break
            followed = self.at_risk[:, :, periods - 1].any(axis=1)
            if not followed.any():
                break
            at_risk = self.at_risk[followed, :, :periods]
            defaults = self.defaults[followed, :, :periods]
            hazards = self.hazards[followed, :, :periods]
            by_grade = {
                grade: _compare(at_risk[:, g], defaults[:, g], hazards[:, g]) if at_risk[:, g].any() else None
                for g, grade in enumerate(grades)
            }
            check = HorizonCheck(
                years=years,
                cohorts=int(followed.sum()),
                grades=by_grade,
                portfolio=_compare(*(table.reshape(-1, periods) for table in (at_risk, defaults, hazards))),
                accuracy_ratio=accuracy_ratio(
                    pds=_cumulative(hazards).ravel(),
                    defaulters=defaults.sum(axis=2).ravel(),
                    survivors=(at_risk[:, :, -1] - defaults[:, :, -1]).ravel(),
                ),
            )
            checks.append(check)
        return checks


def accuracy_ratio(pds: Floats, defaulters: Floats, survivors: Floats) -> float | None:
    """Return twice the area under the ROC curve less one, for N groups of obligors that share a PD. Ties count half."""
    if defaulters.sum() <= 0 or survivors.sum() <= 0:
        return None
    _, rank = np.unique(pds, return_inverse=True)
    survivors_by_rank = np.bincount(rank, survivors)
    safer_survivors = survivors_by_rank.cumsum() - survivors_by_rank / 2
    return float(2 * (defaulters @ safer_survivors[rank]) / (defaulters.sum() * survivors.sum()) - 1)


def miss_notices(checks: Sequence[HorizonCheck]) -> Iterator[Notice]:
    """Warn if the PDs are far from the realised rates of cohorts that are a year apart."""
    if misses := described_misses(checks, cohorts_a_year=1):
        message = f"the PDs miss the default rates of the fitting range: {misses}; see fit.default_rates"
        yield Notice("pds_miss_realised", message)


def described_misses(checks: Sequence[HorizonCheck], cohorts_a_year: int) -> str:
    """Name the grades and horizons at which the PDs are far from the realised rates, the clearest first."""
    misses = []
    for check in checks:
        # One default is counted in this many of the cohorts.
        repeats = min(check.years * cohorts_a_year, check.cohorts)
        for grade, cell in check.grades.items():
            if cell is None or cell.actual_rate is None:
                continue
            fewer, more = sorted([cell.expected_defaults / repeats, cell.actual_defaults / repeats])
            # The square root of a Poisson count has a standard error of a half.
            standard_errors = 2 * (np.sqrt(more + 3 / 8) - np.sqrt(fewer + 3 / 8))
            if more > _LARGE_MISS * fewer and standard_errors > _STANDARD_ERRORS:
                rates = f"{cell.expected_rate:.2%} served, {cell.actual_rate:.2%} realised"
                misses.append((standard_errors, f"{grade} over {check.years}y ({rates})"))
    named = ", ".join(text for _, text in sorted(misses, reverse=True)[:_MISSES_NAMED])
    return f"{named}, and {len(misses) - _MISSES_NAMED} more" if len(misses) > _MISSES_NAMED else named


def _cumulative(hazards: Floats) -> Floats:
    return np.asarray(1 - (1 - hazards).prod(axis=-1))


def _compare(at_risk: Floats, defaults: Floats, hazards: Floats) -> ExpectedAndActual:
    """Each argument is [groups, periods ahead], and someone is at risk."""
    obligors = at_risk[:, 0]
    all_at_risk = at_risk.sum(axis=0)
    actual_rate = float(_cumulative(defaults.sum(axis=0) / np.maximum(all_at_risk, 1e-300)))
    return ExpectedAndActual(
        obligors=round(obligors.sum()),
        expected_defaults=(at_risk * hazards).sum(),
        actual_defaults=defaults.sum(),
        expected_rate=obligors @ _cumulative(hazards) / obligors.sum(),
        actual_rate=actual_rate if all_at_risk[-1] > 0 or actual_rate == 1 else None,
    )
