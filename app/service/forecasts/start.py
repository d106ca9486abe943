"""Where a forecast starts: a model's state as of a date, predicted forward to the reporting date."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from datetime import date

import numpy as np

from app.core.errors import Invalid, Notice
from app.core.schema import Date, Strict, absent
from app.forecasting.dated import beyond_bounds
from app.forecasting.overlay import inclusion_notices
from app.forecasting.served import ServedForecast
from app.modelling.capabilities import with_latest_covariates
from app.modelling.options import Overlay
from app.modelling.parameters import GradeEvidence
from app.ratings.horizons import MAX_YEARS, ONE_YEAR, Horizon
from app.ratings.periods import DAYS_A_YEAR, to_date, to_day
from app.ratings.publication import latest_value
from app.service.common.tables import Record
from app.service.models.as_of import AsOfQuery, ModelAsOf, Provenance

_FIRST_FORMAT_WITH_LATER_MACRO = 2


class ForecastQuery(AsOfQuery):
    start: Date | None = None
    """The reporting date from which horizons count. The state is predicted forward to it, with the covariates' values
    that are stored up to it.

    Within an unfinished period that the model has used, or at its eve, it acts as `as_of`.
    """


class OverlaidPd(Strict):
    with_overlay: float
    without_overlay: float


class AppliedOverlay(Overlay):
    one_year_pds: dict[str, OverlaidPd]
    """By live grade, outside any scenario."""


class Forecast(Provenance):
    start: date
    overlay: AppliedOverlay | None = absent()
    """The policy's overlay, if it applies on `start`. The answer's figures then include it."""
    evidence: dict[str, GradeEvidence] | None = absent()
    """What the version's fit saw of each live grade. Parameters that were sent without it have none."""

    def stamped(self, records: list[Record]) -> list[Record]:
        """Add to rows where they came from, so that they still say it once they are saved as a file."""
        stamp = self.model_dump(mode="json", include={"as_of", "version", "known_at", "stale"})
        stamp["warnings"] = " ".join(notice.code for notice in self.warnings)
        return [
            record | stamp | self._evidence_columns(record) | {"provisional": self.provisional} for record in records
        ]

    def _evidence_columns(self, record: Record) -> Record:
        """Return the evidence on a row's grade. It is blank for an obligor that is withdrawn or in default."""
        if self.evidence is None or "grade" not in record:
            return {}
        evidence = self.evidence.get(record["grade"])
        return dict.fromkeys(GradeEvidence.model_fields) if evidence is None else evidence.model_dump()


class Horizons(Forecast):
    horizons: list[str]
    ends: list[date]


@dataclass(frozen=True)
class ForecastStart:
    forecast: ServedForecast
    start: date
    provenance: Provenance
    graded_on: date
    """The day whose grades the obligors have."""

    @classmethod
    def of(cls, view: ModelAsOf, start: date | None) -> "ForecastStart":
        period = view.model.period
        start_day = to_day(start) if start else view.nowcast.day
        if view.is_long_run:
            return cls._on(view, view.nowcast.forecast(), start, [])
        # A provisional step does not shut out the reporting dates since the last whole period, such as its end.
        earliest = period.last_day(view.position.number) if view.nowcast.is_provisional else view.nowcast.day
        if not earliest <= start_day <= view.nowcast.day + MAX_YEARS * DAYS_A_YEAR:
            detail = f"start must lie within {MAX_YEARS} years from {to_date(earliest)}; to look back, use as_of"
            raise Invalid("invalid_request", detail)
        if start_day < view.nowcast.day:
            view = view.cut_off_at(to_date(start_day))

        nowcast = view.nowcast
        notices = []
        if period.number(start_day) > period.number(nowcast.day) and period.remaining(start_day):
            message = f"{start} is not the end of a {period}, so the state was predicted over whole ones only"
            notices.append(Notice("start_within_period", message))
        forecast, macro_notices = _with_later_macro_data(view, nowcast.forecast(start_day), start_day)
        return cls._on(view, forecast, start, [*notices, *macro_notices])

    @classmethod
    def _on(
        cls, view: ModelAsOf, forecast: ServedForecast, given: date | None, notices: list[Notice]
    ) -> "ForecastStart":
        start = given or to_date(view.nowcast.day)
        provenance = view.provenance(*notices, *_overlay_notices(view, start, given or view.present))
        return cls(forecast.dated(start), start, provenance, to_date(view.graded_day))

    def header(self, notices: Iterable[Notice]) -> Forecast:
        """Return the fields that every forecast's answer begins with."""
        warnings = list(dict.fromkeys([*self.provenance.warnings, *notices]))
        model = self.forecast.model
        evidence = dict(zip(model.scale.live, model.common.evidence, strict=True)) if model.common.evidence else None
        provenance = dict(self.provenance, warnings=warnings)
        return Forecast(**provenance, start=self.start, overlay=self._applied_overlay(), evidence=evidence)

    def _applied_overlay(self) -> AppliedOverlay | None:
        if (overlay := self.forecast.overlay) is None:
            return None
        structure = self.forecast.term_structure([ONE_YEAR])
        assert structure.without_overlay is not None
        pds = {
            grade: OverlaidPd(
                with_overlay=structure.matrices[0, n, -1], without_overlay=structure.without_overlay[0, n, -1]
            )
            for n, grade in enumerate(self.forecast.model.scale.live)
        }
        return AppliedOverlay(**dict(overlay), one_year_pds=pds)

    def header_for(self, horizons: Sequence[Horizon], notices: Iterable[Notice]) -> Horizons:
        """Return those fields for an answer that has several horizons."""
        return Horizons(
            **dict(self.header(notices)),
            horizons=[str(horizon) for horizon in horizons],
            ends=[horizon.shift(self.start) for horizon in horizons],
        )


def _overlay_notices(view: ModelAsOf, start: date, wanted: date) -> Iterator[Notice]:
    """`wanted` is the date that the caller asks about, which stale data leave far after `start`."""
    if (overlay := view.model.options.overlay) is None:
        return
    if not overlay.applies_on(start):
        dates = f"ended on {overlay.until}" if start > overlay.until else f"begins on {overlay.since}"
        yield Notice("overlay_not_applied", f"the policy's overlay {dates}, and this forecast starts on {start}")
        return
    yield from inclusion_notices(view.model, [start])
    if wanted > overlay.until:
        finding = f"the overlay has ended, but still applies because the data end on {start}"
        yield Notice("overlay_overdue", f"{finding}; send later data, or give a later `start`")


def _with_later_macro_data(
    view: ModelAsOf, forecast: ServedForecast, start: int
) -> tuple[ServedForecast, list[Notice]]:
    """Tell a forecast that starts after the state's period of the covariates' values that are dated up to its start."""
    model = view.model
    seen = model.period.number(view.nowcast.day)
    coming = model.period.last_whole(start) + 1
    if not model.inputs.covariates or coming <= seen + 1:
        return forecast, []
    if view.version.format < _FIRST_FORMAT_WITH_LATER_MACRO:
        message = "this version predicts its covariates up to `start`; calibrate a new one to use their stored values"
        return forecast, [Notice("macro_not_used", message)]

    latest = {}
    notices: list[Notice] = []
    for covariate in model.inputs.covariates:
        if found := latest_value(covariate, view.feed.read_series, model.period, seen, coming, start, view.feed.as_of):
            latest[covariate] = found
            notices += beyond_bounds(covariate, np.array(found[:1]))
    state = with_latest_covariates(model, forecast.state, latest)
    return replace(forecast, state=state), notices
