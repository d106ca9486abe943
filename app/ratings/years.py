"""Cohorts that are followed for one year each, and do not overlap: what a validator tests.

The last year ends with the ratings' last whole period, so the newest data are always tested. The rules are those of
`cohorts.py`: an obligor is followed until it defaults or closes a period withdrawn.
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from datetime import date
from functools import reduce

import numpy as np
import polars as pl

from app.core.arrays import Floats
from app.ratings.cohorts import period_matrices
from app.ratings.history import History
from app.ratings.periods import Period, to_date
from app.ratings.scales import WITHDRAWN

MOST_YEARS = 40


@dataclass(frozen=True)
class CohortYear:
    """What became of the obligors that opened a year in each of L live grades."""

    start: date
    end: date
    counts: Floats
    """[L, L + 2] by the grade at the year's end, then those that defaulted, then those that were withdrawn."""
    at_risk: Floats
    """[L] the obligors, of which a withdrawn one counts for the share of the year's periods that it closed rated."""

    @property
    def obligors(self) -> Floats:
        return np.asarray(self.counts.sum(axis=1))

    @property
    def defaults(self) -> Floats:
        return self.counts[:, -2]


def are_chained(history: History) -> bool:
    """Say whether a year's cohort has to be made of shorter periods' counts, which do not say who is who."""
    return history.period not in (None, Period.YEAR)


def cohort_years(history: History, period: Period) -> list[CohortYear]:
    """Return the latest whole years that began with any obligors, oldest first. `period` is a month or longer."""
    if history.first_day is None or history.through is None:
        return []
    length = round(1 / period.years)
    latest = period.last_whole(history.through) - length + 1
    firsts = range(latest, period.number(history.first_day) - 1, -length)[:MOST_YEARS][::-1]
    years = [range(first, first + length) for first in firsts]
    if history.event_slices is None:
        tables = np.array([_chained(history, period, year) for year in years])
    else:
        tables = _followed(history.event_slices(), history.scale.size, period, years)
    return [
        CohortYear(
            start=to_date(period.first_day(year[0])),
            end=to_date(period.last_day(year[-1])),
            counts=table[:, :-1],
            at_risk=table[:, -1],
        )
        for year, table in zip(years, tables, strict=True)
        if table[:, -1].any()
    ]


def _chained(history: History, period: Period, year: range) -> Floats:
    """Return [L, L + 3] a year's counts and then its obligors at risk. All are zero if a period is missing."""
    observations = history.observe(period, year[0], year[-1])
    matrix = reduce(np.matmul, period_matrices(observations))
    obligors = observations.opening[0, :-1] * matrix.any()
    return np.column_stack([obligors[:, None] * matrix[:-1], np.zeros(len(obligors)), obligors])


def _followed(slices: Iterable[pl.DataFrame], size: int, period: Period, years: Sequence[range]) -> Floats:
    """Return [years, L, L + 3] the same of obligors' histories."""
    tables = np.zeros((len(years), size - 1, size + 2))
    for events in slices:
        closes = _closes(events, period, default=size - 1)
        for table, year in zip(tables, years, strict=True):
            opening, outcome, share = _outcomes(closes, year, default=size - 1).get_columns()
            np.add.at(table, (opening.to_numpy(), outcome.to_numpy()), 1)
            np.add.at(table[:, -1], opening.to_numpy(), share.to_numpy())
    return tables


def _closes(events: pl.DataFrame, period: Period, default: int) -> pl.DataFrame:
    """Return each obligor's last grade in each period in which it has an event, and whether it defaulted there."""
    numbers = period.number(events["day"].to_numpy().astype(np.int64))
    numbered = events.select(pl.col("obligor").rle_id(), "grade", number=pl.Series(numbers))
    by_period = numbered.group_by("obligor", "number", maintain_order=True)
    return by_period.agg(pl.col("grade").last(), defaulted=(pl.col("grade") == default).any())


def _outcomes(closes: pl.DataFrame, year: range, default: int) -> pl.DataFrame:
    """Return for each obligor of a cohort its opening grade, its column of the counts, and its share at risk."""
    grade = pl.col("grade")
    number = pl.col("number")
    earlier = closes.filter(number < year[0]).unique("obligor", keep="last")
    cohort = earlier.filter(grade != WITHDRAWN, grade != default).select("obligor", opening=grade)

    within = closes.filter(number.is_between(year[0], year[-1]))
    exits = within.filter(pl.col("defaulted") | (grade == WITHDRAWN)).unique("obligor", keep="first")
    fates = pl.concat([exits, within.unique("obligor", keep="last")]).unique("obligor", keep="first")

    is_withdrawn = ~pl.col("defaulted") & (grade == WITHDRAWN)
    outcome = pl.when("defaulted").then(default).when(is_withdrawn).then(default + 1).otherwise(grade)
    share = pl.when(is_withdrawn).then((number - year[0]) / len(year)).otherwise(1.0)
    joined = cohort.join(fates, on="obligor", how="left").sort("obligor")
    return joined.select("opening", outcome=outcome.fill_null(pl.col("opening")), share=share)
