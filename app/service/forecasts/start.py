"""Where a forecast starts: a view's state, predicted forward to the reporting date."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from datetime import date
from typing import Any

from app.core.errors import Invalid, Notice
from app.forecasting.term_structure import Future
from app.ratings.horizons import MAX_YEARS, Horizon
from app.ratings.periods import DAYS_A_YEAR, to_day
from app.service.models.as_of import ModelAsOf, Provenance


@dataclass(frozen=True)
class ForecastStart:
    future: Future
    start: date
    provenance: Provenance

    @classmethod
    def of(cls, view: ModelAsOf, start: date | None) -> "ForecastStart":
        model, state, period, as_of = view.model, view.position.state, view.model.period, view.as_of
        start, notices = start or as_of, []
        if not 0 <= (start - as_of).days <= MAX_YEARS * DAYS_A_YEAR:
            detail = f"start must lie within {MAX_YEARS} years from {as_of}; to look back, use as_of"
            raise Invalid("invalid_request", detail)
        if period.number(to_day(start)) == view.position.number:
            return cls(Future(model, state, period.remaining(to_day(start))), start, view.provenance())
        last = period.last_whole(to_day(start))
        for number in range(view.position.number + 1, last + 1):
            state = model.predict(state, number)
        if period.last_day(last) != to_day(start):
            message = f"{start} is not the end of a {period}, so the state was predicted over whole ones only"
            notices.append(Notice("start_within_period", message))
        return cls(Future(model, state), start, view.provenance(*notices))

    def header(self, notices: Iterable[Notice]) -> dict[str, Any]:
        warnings = list(dict.fromkeys([*self.provenance.warnings, *notices]))
        return dict(self.provenance) | {"warnings": warnings, "start": self.start}

    def dates(self, horizons: Sequence[Horizon]) -> dict[str, Any]:
        return {"horizons": list(map(str, horizons)), "ends": [horizon.shift(self.start) for horizon in horizons]}
