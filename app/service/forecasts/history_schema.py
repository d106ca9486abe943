"""What a request for a model's history holds, and its answer."""

from datetime import date
from typing import Literal

from pydantic import Field

from app.core.schema import Strict, absent
from app.service.common.fields import Span
from app.service.common.paging import Page, PageQuery
from app.service.forecasts.summary import Summary
from app.service.models.as_of import AsOfQuery, Provenance


class HistoryQuery(AsOfQuery, Span, PageQuery):
    smoothed: bool = False
    """Add each period's state given all periods up to `as_of`. It looks ahead, so it is no basis for a backtest."""
    one_year: bool = False
    """At each month's end, or on each day if by day, add the one-year forecast and what the following year brought."""
    moves: bool = False
    """Add the predicted and the observed rate of each move. A page then holds at most 200,000 of them."""
    by: Literal["period", "day", "month"] = "period"
    """By day, the provisional states are listed too. A page covers at most 366 days, or 92 with `one_year`.

    By month, only the last period to end in each month is listed, and then the provisional states up to the latest.
    """
    limit: int = Field(10_000, ge=1, le=10_000)


class Rates(Strict):
    """Shares of the period's cohort. `downgrade` stops short of default."""

    downgrade: float
    upgrade: float
    default: float


class MoveRates(Strict):
    """Shares of one grade's cohort, by the grade in which they closed."""

    obligors: int
    predicted: dict[str, float]
    """From the state before the period."""
    observed: dict[str, float]


class Year(Strict):
    mobility_index: float | None
    default_probabilities: dict[str, float | None]


class YearAhead(Strict):
    predicted: Year
    observed: Year | None
    """From the product of the following year's cohort matrices; null if provisional, or until it is complete."""
    stress: float | None = absent()
    """By day or month: as in the outlook, against the pooled data up to the answer's `as_of`."""
    obligors: dict[str, int] | None = absent()
    """By day or month: the live obligors of each grade, as in the outlook."""


class _Period(Strict):
    period: str
    as_of: date
    provisional: bool | None = absent()
    """True within an unfinished period, which has no cohort, rates or log-likelihood yet."""
    obligors: int | None
    """In the period's cohort; null where ratings were not observed."""
    observed: Rates | None
    predicted: Rates | None
    """From the state before the period."""
    moves: dict[str, MoveRates] | None = absent()
    """For each grade that had obligors."""
    index_return: float | None = absent()
    one_year: YearAhead | None = absent()
    log_likelihood: float
    """Of this period."""


class HistoryEntry(Summary, _Period):
    pass


class HistoryAnswer(Page[HistoryEntry], Provenance):
    pass
