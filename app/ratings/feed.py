"""Everything that one model observes: a portfolio's ratings, and the series that it follows."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from datetime import date
from typing import Any, TypeVar

import numpy as np

from app.core.errors import Invalid
from app.ratings.covariates import Covariate
from app.ratings.history import History
from app.ratings.observations import Observation, Observations
from app.ratings.periods import Period, to_day
from app.ratings.publication import in_hindsight, known_at_ends
from app.ratings.series import SeriesReader, all_closes, held_in_memory

Observed = TypeVar("Observed", Observation, Observations)
Input = str | Covariate
"""The name of an index, or a covariate."""
FAR_FUTURE = to_day(date(2200, 1, 1))


@dataclass(frozen=True)
class Inputs:
    """The series that a model reads."""

    index: str | None = None
    beyond_ratings: bool = False
    """The state also follows closes of the index that come after the ratings."""
    covariates: tuple[Covariate, ...] = ()

    @property
    def all(self) -> list[Input]:
        return [*filter(None, [self.index]), *self.covariates]

    @property
    def names(self) -> list[str]:
        return sorted({*filter(None, [self.index]), *(covariate.series for covariate in self.covariates)})


def select_inputs(observations: Observed, offered: Inputs, wanted: Inputs) -> Observed:
    """Return the observations without the series that were offered but are not wanted."""
    if offered.index and not wanted.index:
        observations = replace(
            observations, index_return=0 * observations.index_return, index_gap=0 * observations.index_gap
        )
    if observations.covariates is None:
        return observations
    measured: tuple[Covariate, ...] = ()
    if isinstance(observations, Observations):  # Simulated ones have no series to settle their covariates on.
        measured = observations.measured or tuple(each.settled(observations.period) for each in offered.covariates)
    # A fitted model wants a covariate with its defaults settled, and a fit's options want it as it was offered.
    column_of = {each.measure: n for known in (measured, offered.covariates) for n, each in enumerate(known)}
    columns = [column_of[covariate.measure] for covariate in wanted.covariates]
    selected: dict[str, Any] = {
        name: array[..., columns]
        for name in ("covariates", "covariate_ages", "hindsight")
        if (array := getattr(observations, name, None)) is not None
    }
    if measured:
        selected["measured"] = tuple(measured[column] for column in columns)
    return replace(observations, **selected)


@dataclass(frozen=True)
class Feed:
    history: History
    read_series: SeriesReader
    period: Period
    inputs: Inputs
    as_of: int = FAR_FUTURE
    """Nothing after this day is observed."""
    series_until: Mapping[Input, int] = field(default_factory=dict)
    """An input that is named here is read as if its series ended on that day."""

    @property
    def rated_day(self) -> int | None:
        """The last day whose ratings may be used."""
        return None if self.history.through is None else min(self.history.through, self.as_of)

    def held_in_memory(self) -> "Feed":
        """Return a feed that reads its ratings and series once, for work that asks for many stretches of them."""
        return replace(self, history=self.history.held_in_memory(), read_series=held_in_memory(self.read_series))

    def last_day(self) -> int | None:
        """Return the last day that a model can reach: the end of the ratings' last whole period, or a later close."""
        if self.rated_day is None:
            return None
        day = self.period.last_day(self.period.last_whole(self.rated_day))
        return max(day, self.last_close() or day) if self.inputs.beyond_ratings else day

    def last_close(self) -> int | None:
        """Return the day of the index's last close, if there is an index and it has one."""
        close = self.latest_close(self.inputs.index, self.as_of) if self.inputs.index else None
        return close[0] if close else None

    def latest_close(self, given: Input, day: int) -> tuple[int, float] | None:
        """Return the day and the value of an input's last close up to a day."""
        closes = self._reader_of(given)(given if isinstance(given, str) else given.series, day + 1, day)
        return (int(closes.days[-1]), float(closes.values[-1])) if len(closes.days) else None

    def _reader_of(self, given: Input) -> SeriesReader:
        if (end := self.series_until.get(given)) is None:
            return self.read_series
        return lambda name, first, last: self.read_series(name, min(first, end + 1), min(last, end))

    def observe(self, first: int, last: int) -> Observations:
        """Return the periods `first` to `last`, whether or not they are rated."""
        history = replace(self.history, through=self.rated_day)
        return self._with_series(history.observe(self.period, first, last))

    def observe_until(self, last: int) -> Observations:
        """Return the periods from the history's first to `last`."""
        assert self.history.first_day is not None
        return self.observe(self.period.number(self.history.first_day), last)

    def for_fitting(self, start: date | None = None, end: date | None = None) -> Observations:
        """Return the whole periods of ratings between two dates."""
        history = replace(self.history, through=self.rated_day)
        observations = history.whole_periods(self.period, start, end)
        if self.inputs.covariates:
            observations = self._with_settled_series(observations)
        else:
            observations = self._with_series(observations)
        if self.inputs.index and (observations.index_gap > 0).sum() < 3:
            detail = f'series "{self.inputs.index}" has closes in too few of the {self.period}s that have ratings'
            raise Invalid("no_index_data", detail)
        return observations

    def _with_series(self, observations: Observations) -> Observations:
        if self.inputs.covariates and len(observations):
            observations = self._with_covariates(observations)
        if self.inputs.index and len(observations):
            observations = self._with_index(observations, self.inputs.index)
        return observations

    def _with_settled_series(self, observations: Observations) -> Observations:
        """Settle the covariates on their series as those stood in the fitting range, and add them with hindsight."""
        read_series = held_in_memory(self.read_series)
        last_day = min(self.period.last_day(observations.last), self.as_of)
        pasts = {each.series: all_closes(read_series, each.series).until(last_day) for each in self.inputs.covariates}
        measured = tuple(each.measure.settled(self.period, pasts[each.series]) for each in self.inputs.covariates)
        settled = replace(self, read_series=read_series, inputs=replace(self.inputs, covariates=measured))
        hindsight = [
            in_hindsight(each, read_series, self.period, observations.first, observations.last, self.as_of)
            for each in measured
        ]
        observations = settled._with_series(observations)
        return replace(observations, hindsight=np.transpose(hindsight), measured=measured, pasts=pasts)

    def _with_covariates(self, observations: Observations) -> Observations:
        """Give each period the covariates for it and for the next, as public at its end or else at `as_of`."""
        known = [
            known_at_ends(each, self._reader_of(each), self.period, observations.first, observations.last, self.as_of)
            for each in self.inputs.covariates
        ]
        has_delays = any(each.delay is not None for each in self.inputs.covariates)
        return replace(
            observations,
            covariates=np.stack([each.values for each in known], axis=-1),
            covariate_ages=np.stack([each.ages for each in known], axis=-1) if has_delays else None,
        )

    def _with_index(self, observations: Observations, index: str) -> Observations:
        first_day = self.period.first_day(observations.first)
        last_day = min(self.period.last_day(observations.last), self.as_of)
        closes = self._reader_of(index)(index, first_day, last_day)
        closes.require_positive(index)
        returns, gaps = closes.returns(self.period, observations.first, len(observations))
        return replace(observations, index_return=returns, index_gap=gaps)
