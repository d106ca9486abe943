"""What a request for the changes of PDs holds, and its answer."""

from typing import Self

from pydantic import model_validator

from app.core.schema import Date, Strict
from app.forecasting.moves import MovingDay
from app.service.common.fields import Moment, Serial
from app.service.common.tables import Record, Tabular
from app.service.forecasts.start import Forecast
from app.service.models.as_of import AsOfQuery, Provenance


class ChangesQuery(AsOfQuery):
    since: Date
    """The `as_of` of the earlier end."""
    since_known_at: Moment | None = None
    """Its `known_at`. Give that of the answer that you reported. By default it is the later end's."""
    since_version: Serial | None = None
    """Its `version`. By default the one that was active at `since_known_at`, or without that the later end's."""
    horizon: str = "1y"

    @model_validator(mode="after")
    def _in_order(self) -> Self:
        if self.as_of and self.since > self.as_of:
            raise ValueError(f"since ({self.since}) is after as_of ({self.as_of})")
        if self.known_at and self.since_known_at and self.since_known_at > self.known_at:
            raise ValueError("since_known_at is after known_at")
        return self


class Parts(Strict):
    time: float
    """The state drifts towards the long run, if it sees nothing."""
    ratings: float
    """Of later days. Days on which few ratings changed are news too."""
    index: float
    covariates: float
    corrections: float
    """Ratings and values that were sent late, changed or undone, for days that the earlier end had seen."""
    version: float
    policy: float


class PortfolioParts(Parts):
    """The grades' parts are weighted by the earlier end's obligors."""

    mix: float
    """The change of the obligors' grades, at the later PDs."""


class _Change(Strict):
    before: float
    after: float
    change: float
    obligors_before: int
    obligors_after: int


class GradeChange(_Change):
    parts: Parts


class PortfolioChange(_Change):
    """Of the mean PD of the live obligors."""

    parts: PortfolioParts


class ChangesAnswer(Forecast, Tabular):
    """Its own provenance is the later end's. Its `known_at` also reflects the earlier version and that one's series."""

    since: Provenance
    horizon: str
    grades: dict[str, GradeChange]
    portfolio: PortfolioChange | None
    """Null if either end has no live obligors."""
    days: list[MovingDay]
    """Up to five that moved the earlier version's state most, the largest move first."""

    def records(self) -> list[Record]:
        """The portfolio's row comes last, and has no grade."""
        rows: list[tuple[str | None, GradeChange | PortfolioChange | None]] = [
            *self.grades.items(),
            (None, self.portfolio),
        ]
        earlier = self.since.model_dump(mode="json")
        shared = {"horizon": self.horizon} | {
            f"since_{name}": earlier[name] for name in ("as_of", "version", "known_at")
        }
        return self.stamped(
            [
                {"grade": grade} | row.model_dump(exclude={"parts"}) | _part_columns(row.parts) | shared
                for grade, row in rows
                if row
            ]
        )


def _part_columns(parts: Parts) -> Record:
    return {f"part_{name}": getattr(parts, name, None) for name in PortfolioParts.model_fields}
