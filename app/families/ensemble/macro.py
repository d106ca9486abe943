"""Choose how each macro variable enters `auto`: its transform, its timing, its sign and its bounds.

Each variable is judged alone, so its choice does not change when another is added. All then enter one `factor` model,
so that a scenario moves the whole forecast.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Annotated

import numpy as np
from pydantic import AfterValidator, BeforeValidator, Field

from app.core.arrays import Floats
from app.core.errors import Invalid, Notice
from app.core.schema import Id, Json, Strict, absent
from app.families.ensemble.choosing import factor_variants
from app.families.ensemble.members import Candidate
from app.families.shared.screening import LEVELS, Nature, association, own_association, severities
from app.ratings.covariates import Covariate, Delay, LagDays, Span, Transform, Worse
from app.ratings.observations import Observations
from app.ratings.periods import Period

_SHAPES: list[tuple[Transform, Span | None]] = [
    ("level", 1),
    ("average", None),
    ("difference", "1q"),
    ("difference", "1y"),
    ("log_return", "1q"),
    ("log_return", "1y"),
]
_DELAYS = (0, 1, 2)
# A candidate's correlation is discounted by these, so that a less natural one must be clearly better.
_FOR_A_YEAR = 0.8
_FOR_THE_OTHER_SORT = 0.7
_LEAST_COVERED = 0.8
"""Of the periods in which the variable's best covered candidate has a value."""
_WEAK = 0.15
_BOUND_IN_SDS = 10
_MAD_TO_SD = 1.4826
_PATHS = 512  # Covariates add to the dimensions that a forecast averages over.


class MacroVariable(Strict):
    """A series, and those fields of a covariate that the user does not leave to be chosen."""

    series: Id
    worse: Worse | None = absent()
    transform: Transform | None = absent()
    span: Span | None = absent()
    delay: Delay | None = absent()
    lag_days: LagDays | None = absent()

    def candidates(self) -> list[Covariate]:
        shapes = [shape for shape in _SHAPES if self.transform in (None, shape[0])] or [("volatility", "1q")]
        delays = _DELAYS if self.delay is None else [self.delay]
        candidates = (
            Covariate(
                series=self.series, lag_days=self.lag_days, transform=transform, span=self.span or span, delay=delay
            )
            for transform, span in shapes
            for delay in delays
        )
        return list(dict.fromkeys(candidates))


def _each_once(variables: list[MacroVariable]) -> list[MacroVariable]:
    if len({each.series for each in variables}) < len(variables):
        raise ValueError("name each series once")
    return variables


MacroVariables = Annotated[
    list[
        Annotated[MacroVariable, BeforeValidator(lambda given: {"series": given} if isinstance(given, str) else given)]
    ],
    Field(max_length=30),
    AfterValidator(_each_once),
]


@dataclass(frozen=True)
class MacroChoice:
    member: Candidate
    table: list[Json]
    """For each variable, what was chosen and its correlation with downgrades and defaults."""
    notices: list[Notice]


@dataclass(frozen=True)
class _Tried:
    covariate: Covariate
    """With its defaults settled, and its bounds."""
    correlation: float
    sign: float
    """The association that says which way is worse."""
    is_natural: bool
    """It is a change of a sluggish variable, or a level of any other."""
    is_yearly: bool
    handicap: float
    """A delay must raise the correlation by more than its standard error, which is this."""

    def merit(self, association: float) -> float:
        """Return what an association is worth in this candidate."""
        if self.is_yearly:
            association *= _FOR_A_YEAR
        if not self.is_natural:
            association *= _FOR_THE_OTHER_SORT
        return round(association - self.handicap, 9)


def macro_candidates(variables: Sequence[MacroVariable]) -> tuple[Covariate, ...]:
    return tuple(candidate for variable in variables for candidate in variable.candidates())


def choose_macro(observations: Observations, variables: Sequence[MacroVariable], index: str | None) -> MacroChoice:
    """Choose among the `macro_candidates`, whose values the observations hold."""
    offered = macro_candidates(variables)
    covariates = []
    table = []
    notices = []
    for variable in variables:
        columns = [n for n, candidate in enumerate(offered) if candidate.series == variable.series]
        tried = list(_tried(observations, offered, columns))
        if not tried:
            detail = f'series "{variable.series}" has too few different values in the fitting range'
            raise Invalid("missing_covariates", detail)
        best, worse = _best(tried, variable.worse)
        covariate = best.covariate.model_copy(update={"worse": worse})
        covariates.append(covariate.model_dump(mode="json"))
        table.append(covariates[-1] | {"covariate": covariate.label, "correlation": best.correlation})
        if abs(best.correlation) < _WEAK and not variable.worse:
            message = f"{variable.series} hardly goes with these ratings, so that {worse} is worse is nearly a guess"
            notices.append(Notice("weak_covariate", f'{message}; state its "worse", or leave it out'))

    options: Json = {"covariates": covariates, "paths": _PATHS}
    if index:
        options["index"] = index
    variants = factor_variants(observations, options)
    return MacroChoice(variants[len(variants) // 2], table, notices)


def _tried(observations: Observations, offered: Sequence[Covariate], columns: list[int]) -> Iterator[_Tried]:
    """Hold each candidate of one variable against the ratings, but for those that could not serve."""
    nature = Nature.of(observations.pasts.get(offered[columns[0]].series))
    columns = [column for column in columns if _suits(offered[column].transform, nature)] or columns
    values = np.where(observations.rated[:, None], observations.driving, np.nan)
    most_covered = (~np.isnan(values[:, columns])).sum(axis=0).max()
    severity = severities(observations)
    for column in columns:
        candidate = offered[column]
        known = values[~np.isnan(values[:, column]), column]
        if len(known) < max(_LEAST_COVERED * most_covered, 1) or not np.ptp(known):
            continue
        within = _bounds(known)
        bounded = values[:, column].clip(*within)
        quarters = len(known) * min(observations.period.years * 4, 1)  # Neighbouring months say much the same.
        yield _Tried(
            covariate=observations.measured[column].model_copy(update={"within": within}),
            correlation=association(bounded, severity),
            sign=own_association(candidate, bounded, observations),
            is_natural=(candidate.transform in LEVELS) != nature.is_sluggish,
            is_yearly=candidate.span == "1y" and observations.period is not Period.YEAR,
            handicap=quarters**-0.5 if candidate.delay else 0.0,
        )


def _suits(transform: Transform, nature: Nature) -> bool:
    """The level of a trending series will leave the fit's range. A rate may near zero, where it has no return."""
    if transform in LEVELS:
        return not nature.is_trending
    return nature.is_like_price == (transform == "log_return")


def _best(tried: list[_Tried], worse: Worse | None) -> tuple[_Tried, Worse]:
    """Return the best candidate of the variable's sign, and that sign. Unless stated, it is a natural candidate's."""
    if worse is None:
        natural = [each for each in tried if each.is_natural] or tried
        worse = "higher" if max(natural, key=lambda each: each.merit(abs(each.sign))).sign > 0 else "lower"
    direction = 1 if worse == "higher" else -1
    return max(tried, key=lambda each: each.merit(direction * each.correlation)), worse


def _bounds(values: Floats) -> tuple[float, float]:
    """Return bounds that hold an ordinary recession, and keep a quarter like the second of 2020 from ruling a fit."""
    median = float(np.median(values))
    sd = _MAD_TO_SD * float(np.median(np.abs(values - median))) or float(values.std())
    return median - _BOUND_IN_SDS * sd, median + _BOUND_IN_SDS * sd
