"""A portfolio's history as a source of observations, whether its tallies are in memory or in the database."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from datetime import date
from functools import partial

import numpy as np
import polars as pl

from app.core.arrays import Floats, Ints
from app.core.errors import Invalid, Notice, plural
from app.ratings.cohorts import Cohorts, cohort_period
from app.ratings.counting import Tallies, in_slices, tally
from app.ratings.observations import Observations
from app.ratings.periods import DAYS_A_YEAR, Period, to_date, to_day
from app.ratings.scales import Scale

NO_DEFAULTS = Notice(
    "no_defaults", "these data hold no default. If they are Moody's, which has no symbol for one, send it as D"
)
COUNT_COLUMNS = {"number": pl.Int32, "origin": pl.Int16, "target": pl.Int16, "count": pl.Int64}


@dataclass(frozen=True)
class History:
    scale: Scale
    first_day: int | None
    """The first day with data."""
    through: int | None
    """The day up to which ratings are complete."""
    tallies_from: Callable[[Period, int], Tallies]
    """The tallies of a period and all later ones. For a portfolio of counts, the counts as sent, [n, R, R]."""
    population: Ints | None = None
    """[R] live obligors after the last event; None for a portfolio of counts."""
    period: Period | None = None
    """The length of a row's period, for a portfolio of counts."""
    defaults_only: bool = False
    event_slices: Callable[[], Iterable[pl.DataFrame]] | None = None
    """Yields all events, in slices of whole histories; None for a portfolio of counts."""
    events_of_active: Callable[[int, int], pl.DataFrame] | None = None
    """The whole histories of the obligors that have an event from a first to a last day; None for counts."""

    @classmethod
    def of_events(cls, scale: Scale, events: pl.DataFrame, through: int | None) -> "History":
        """Build a history in memory, from events with EVENT_COLUMNS that are sorted by obligor and day."""
        tallies = tally(events, scale.size)
        days = tallies[Period.DAY]
        first_day = int(days.numbers[0]) if len(days.numbers) else None
        return cls(
            scale,
            first_day=first_day,
            through=through,
            tallies_from=lambda period, first: _from(tallies[period], first),
            population=days.growth().sum(axis=0),
            event_slices=lambda: in_slices(events),
            events_of_active=partial(_events_of_active, events),
        )

    @classmethod
    def of_counts(cls, scale: Scale, period: Period, rows: pl.DataFrame, defaults_only: bool) -> "History":
        """Build a history in memory, from rows with COUNT_COLUMNS."""
        tables = count_tables(rows, scale.size)
        has_data = len(tables.numbers) > 0
        return cls(
            scale,
            first_day=period.first_day(int(tables.numbers[0])) if has_data else None,
            through=period.last_day(int(tables.numbers[-1])) if has_data else None,
            tallies_from=lambda _, first: _from(tables, first),
            period=period,
            defaults_only=defaults_only,
        )

    def held_in_memory(self) -> "History":
        """Return a history that keeps the tallies that it has read, for work that asks for many stretches of them."""
        held: dict[Period, tuple[int, Tallies]] = {}

        def tallies_from(period: Period, first: int) -> Tallies:
            if period not in held or first < held[period][0]:
                held[period] = first, self.tallies_from(period, first)
            return _from(held[period][1], first)

        return replace(self, tallies_from=tallies_from)

    def check_period(self, period: Period) -> None:
        if self.period not in (None, period):
            raise Invalid(
                "wrong_period",
                f"this portfolio holds counts by {self.period}, which do not say who moved within a {period}; "
                f"use period={self.period}",
            )

    def largest_population(self) -> int:
        if self.first_day is None:
            return 0
        if self.period:
            return int(self.tallies_from(self.period, self.period.number(self.first_day)).cells.sum(axis=(1, 2)).max())
        return int(self.tallies_from(Period.DAY, self.first_day).growth().sum(axis=1).cumsum().max())

    def obligors_on(self, day: int) -> Floats:
        """Return [R] the live obligors on a day, or for counts at the end of the last period up to it."""
        return np.asarray(self.obligors_on_each(np.array([day]))[0])

    def obligors_on_each(self, days: Ints) -> Floats:
        """Return [D, R] the same for each of some days."""
        populations = np.zeros((len(days), self.scale.size))
        nobody = np.zeros((1, self.scale.size))
        if self.population is not None:
            later = self.tallies_from(Period.DAY, int(days.min()) + 1)
            growth_from = np.vstack([later.growth(), nobody])[::-1].cumsum(axis=0)[::-1]
            populations += self.population - growth_from[np.searchsorted(later.numbers, days, side="right")]
        elif self.period and self.first_day is not None:
            tables = self.tallies_from(self.period, self.period.number(self.first_day))
            closing = np.vstack([nobody, tables.cells.sum(axis=1)])
            last_whole = [self.period.last_whole(day) for day in days.tolist()]
            populations += closing[np.searchsorted(tables.numbers, last_whole, side="right")]
        populations[:, -1] = 0
        return populations

    def whole_periods(self, period: Period, start: date | None = None, end: date | None = None) -> Observations:
        """Return the complete periods that lie between two dates. Refuse a range in which nobody is at risk."""
        self.check_period(period)
        if self.first_day is None or self.through is None:
            raise Invalid("no_data", "the portfolio has no ratings yet; upload events or counts first")
        first = period.number(self.first_day)
        if start is not None:
            first = max(first, period.first_whole(to_day(start)))
        last = period.last_whole(self.through if end is None else min(self.through, to_day(end)))
        observations = self.observe(period, first, last)
        if not observations.exposure.any():
            raise Invalid(
                "no_data",
                f"nobody is at risk in any whole {period} of that range; "
                f"the ratings run from {to_date(self.first_day)} through {to_date(self.through)}",
            )
        return observations

    def observe(self, period: Period, first: int, last: int) -> Observations:
        """Return the periods `first` to `last`. Those that end after `through` are not rated."""
        length = max(last - first + 1, 0)
        last_rated = first - 1 if self.through is None else min(last, period.last_whole(self.through))
        size = self.scale.size
        if self.population is None:
            tables = self.tallies_from(period, first).between(first, last_rated)
            counts = np.zeros((length, size, size))
            counts[tables.numbers - first] = tables.cells
            rated = np.zeros(length, bool)
            rated[tables.numbers - first] = True
            return Observations.of_cohorts(period, first, counts, rated, self.defaults_only)
        return self._observe_events(self.population, period, first=first, length=length, last_rated=last_rated)

    def cohorts(self, observations: Observations) -> Cohorts | None:
        """Follow the obligors through the range of `observations`. Daily and weekly counts have no cohorts."""
        step = observations.period
        if self.event_slices is None:
            return Cohorts.of_counts(observations) if step.months else None
        period = cohort_period(step)
        first = period.first_whole(step.first_day(observations.first))
        last = period.last_whole(step.last_day(observations.last))
        return Cohorts.of_events(self.event_slices(), self.scale.size, period, first, last)

    def _observe_events(
        self, population: Ints, period: Period, *, first: int, length: int, last_rated: int
    ) -> Observations:
        """Fill in the periods up to `last_rated`: cohort counts from their tallies, and the rest from their days'."""
        size = self.scale.size
        default = self.scale.default
        outside = size  # A tally's index for the unrated and the withdrawn.
        live = slice(default)
        observations = Observations.of_cohorts(period, first, np.zeros((length, size, size)), np.zeros(length, bool))
        rated_periods = last_rated - first + 1
        if rated_periods <= 0:
            return observations
        starts = period.first_day(np.arange(first, last_rated + 2))
        days_to_date = self.tallies_from(Period.DAY, int(starts[0]))
        days = days_to_date.between(int(starts[0]), int(starts[-1]) - 1)
        cohorts = days if period is Period.DAY else self.tallies_from(period, first).between(first, last_rated)

        # Working back from today's population keeps the cost independent of the history before `first`.
        changes = np.zeros((starts[-1] - starts[0] + 1, size), np.int64)
        changes[0] = population - days_to_date.growth().sum(axis=0)
        changes[days.numbers - starts[0] + 1] = days.growth()
        daily_population = changes.cumsum(axis=0)[:-1]
        opening_days = starts[:-1] - starts[0]
        observations.rated[:rated_periods] = True
        observations.opening[:rated_periods] = daily_population[opening_days]
        observations.exposure[:rated_periods] = np.add.reduceat(daily_population, opening_days) / DAYS_A_YEAR

        day_slots = period.number(days.numbers) - first
        np.add.at(observations.moves[:, live], day_slots, days.cells[:, live, :size].astype(float))
        cohort_slots = cohorts.numbers - first
        observations.counts[cohort_slots, live] = cohorts.cells[:, live, :size]
        stayers = observations.opening.copy()
        stayers[cohort_slots, live] -= cohorts.cells[:, live].sum(axis=2)
        observations.counts[:, np.arange(size), np.arange(size)] = stayers

        observations.left_out_of_counts[cohort_slots] = cohorts.cells[:, outside, default]
        np.add.at(observations.left_out_of_moves, day_slots, days.cells[:, outside, default])
        return observations


def count_tables(rows: pl.DataFrame, size: int) -> Tallies:
    """Turn rows with COUNT_COLUMNS into one square table a period."""
    numbers, slots = np.unique(rows["number"].to_numpy().astype(np.int64), return_inverse=True)
    cells = np.zeros((len(numbers), size, size), np.int32)
    np.add.at(cells, (slots, rows["origin"].to_numpy(), rows["target"].to_numpy()), rows["count"].to_numpy())
    return Tallies(numbers, cells)


def _events_of_active(events: pl.DataFrame, first: int, last: int) -> pl.DataFrame:
    active = events.filter(pl.col("day").is_between(first, last))
    return events.join(active, on="obligor", how="semi", maintain_order="left")


def _from(tallies: Tallies, first: int) -> Tallies:
    start = int(np.searchsorted(tallies.numbers, first))
    return Tallies(tallies.numbers[start:], tallies.cells[start:])


def default_notices(observations: Observations, cohort: bool) -> list[Notice]:
    """Warn of the ways in which the data understate defaults, for a model of `cohort` counts or of moves."""
    notices = []
    if left_out := observations.left_out(cohort):
        message = f"left out {plural(left_out, 'default')} that followed a withdrawal, which biases PDs down"
        notices.append(Notice("defaults_left_out", message))
    transitions = observations.counts if cohort else observations.moves
    if not transitions[:, :-1, -1].any():
        notices.append(NO_DEFAULTS)
    return notices
