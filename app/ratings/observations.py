"""What models see: one observation a period."""

import hashlib
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, fields, replace
from datetime import date
from functools import cached_property
from itertools import repeat
from typing import Self

import numpy as np

from app.core.arrays import Bools, Floats
from app.ratings.covariates import Covariate
from app.ratings.periods import Period, to_date
from app.ratings.series import Closes


@dataclass(slots=True)  # Never changed, but freezing it would cost a fifth of a daily step.
class Observation:
    """One period, on a scale of R grades. Where ratings were not observed, every array is zero."""

    number: int
    rated: bool
    counts: Floats
    """[R, R] cohort counts, stayers included."""
    moves: Floats
    """[R, R] with a zero diagonal."""
    exposure: Floats
    """[R] obligor-years."""
    opening: Floats
    """[R] obligors at the period's start, including those that are censored in it."""
    index_return: float = 0.0
    """The log return of the model's index since its last close in an earlier period."""
    index_gap: float = 0.0
    """The years that the return spans; zero where there is none."""
    covariates: Floats | None = None
    """[2, U] the model's covariates for this period and for the next, as public by its end. NaN is missing."""
    covariate_ages: Floats | None = None
    """[2, U] the periods for which each of those has stood for a value that is not public. None if none can."""

    @classmethod
    def blank(cls, number: int, size: int) -> "Observation":
        return cls(
            number,
            rated=False,
            counts=np.zeros((size, size)),
            moves=np.zeros((size, size)),
            exposure=np.zeros(size),
            opening=np.zeros(size),
        )


@dataclass(frozen=True)
class Observations:
    """T consecutive periods from number `first`: Observation's arrays with a leading axis."""

    period: Period
    first: int
    rated: Bools
    counts: Floats
    moves: Floats
    exposure: Floats
    opening: Floats
    left_out_of_counts: Floats
    """[T] defaults after a withdrawal that `counts` does not hold."""
    left_out_of_moves: Floats
    """[T] defaults after a withdrawal that `moves` does not hold."""
    index_return: Floats
    index_gap: Floats
    covariates: Floats
    defaults_only: bool = False
    """The data say who defaulted but not who migrated, so survivors stand on the diagonal."""
    covariate_ages: Floats | None = None
    hindsight: Floats | None = None
    """[T, U] for a fit, the covariates that drove each period, which may have been published after it."""
    measured: tuple[Covariate, ...] = ()
    """For a fit, the covariates with their defaults settled on their series."""
    pasts: Mapping[str, Closes] = field(default_factory=dict)
    """For a fit, each of those series up to the end of the range, which shows its nature better than the range does."""

    @classmethod
    def of_cohorts(
        cls, period: Period, first: int, counts: Floats, rated: Bools | None = None, defaults_only: bool = False
    ) -> "Observations":
        """Build from cohort counts alone: they stand for moves, and exposure is the mean population times the step."""
        opening = counts.sum(axis=2)
        exposure = (opening + counts.sum(axis=1)) / 2 * period.years
        exposure[:, -1] = 0
        length = len(counts)
        return cls(
            period=period,
            first=first,
            rated=np.ones(length, bool) if rated is None else rated,
            counts=counts,
            moves=counts * (1 - np.eye(counts.shape[1])),
            exposure=exposure,
            opening=opening,
            left_out_of_counts=np.zeros(length),
            left_out_of_moves=np.zeros(length),
            index_return=np.zeros(length),
            index_gap=np.zeros(length),
            covariates=np.zeros((length, 2, 0)),
            defaults_only=defaults_only,
        )

    @property
    def size(self) -> int:
        return int(self.counts.shape[1])

    @property
    def last(self) -> int:
        return self.first + len(self) - 1

    @property
    def dates(self) -> tuple[date, date]:
        """The first and the last date that the periods cover."""
        return to_date(self.period.first_day(self.first)), to_date(self.period.last_day(self.last))

    @property
    def driving(self) -> Floats:
        """[T, U] the covariates that drove each period, as far as they are known."""
        return self.covariates[:, 0] if self.hindsight is None else self.hindsight

    def __len__(self) -> int:
        return len(self.rated)

    def __iter__(self) -> Iterator[Observation]:
        # The arguments are in the order of Observation's fields: keywords would slow a daily step down.
        return map(
            Observation,
            range(self.first, self.last + 1),
            self.rated.tolist(),
            self.counts,
            self.moves,
            self.exposure,
            self.opening,
            self.index_return.tolist(),
            self.index_gap.tolist(),
            self.covariates,
            repeat(None) if self.covariate_ages is None else self.covariate_ages,
        )

    def between(self, first: int, last: int) -> Self:
        """Return those of the periods `first` to `last` that are here."""
        start = max(first - self.first, 0)
        part = slice(start, max(last - self.first + 1, start))
        values = {each.name: getattr(self, each.name) for each in fields(self)}
        arrays = {name: value[part] for name, value in values.items() if isinstance(value, np.ndarray)}
        return replace(self, first=self.first + start, **arrays)  # type: ignore[arg-type]

    @cached_property
    def digest(self) -> str:
        """A hash of all that a filter reads of these periods."""
        ratings = self.rated, self.counts, self.moves, self.exposure, self.opening
        series = self.index_return, self.index_gap, self.covariates, self.covariate_ages
        digest = hashlib.sha256(f"{self.first} {self.last}".encode())
        for array in (*ratings, *series):
            digest.update(b"" if array is None else array.tobytes())
        return digest.hexdigest()

    def left_out(self, cohort: bool) -> int:
        return int((self.left_out_of_counts if cohort else self.left_out_of_moves).sum())
