"""A model's state and PDs when the whole history is filtered again with one parameter changed."""

from collections.abc import Iterator
from dataclasses import dataclass
from datetime import date
from typing import Self

from pydantic import Field, model_validator

from app.core.complaints import described
from app.core.errors import Invalid
from app.core.schema import Json, Label, Strict, absent
from app.forecasting import reports
from app.forecasting.overlay import inclusion_notices
from app.forecasting.served import ServedForecast
from app.modelling.capabilities import HasVariations, describe_state
from app.modelling.family import Model
from app.modelling.filtering import FilterPosition, filter_steps, fold
from app.ratings.horizons import Horizon
from app.ratings.observations import Observations
from app.ratings.periods import to_date, to_day
from app.service.common.fields import Span
from app.service.common.tables import Record, Tabular, flat
from app.service.forecasts.reports import open_report
from app.service.forecasts.summary import Summary
from app.service.models.as_of import AsOfQuery, Provenance
from app.store.postgres.database import Database

_NUMBER = r"-?[0-9]{0,7}\.?[0-9]{1,17}"
_VALUES_PATTERN = described(
    rf"^{_NUMBER}(,{_NUMBER}){{0,4}}$", "up to five numbers with commas between them, such as 0.1,0.3"
)


class SensitivityQuery(AsOfQuery, Span):
    change: float = Field(0.2, gt=0, le=0.9)
    """Each parameter is lowered and raised by this share."""
    horizon: str = "1y"
    parameter: Label | None = None
    """Instead, give this one number each of the `values`, and follow the state by date. Such as `index.volatility`."""
    values: str | None = Field(None, pattern=_VALUES_PATTERN)

    @model_validator(mode="after")
    def _complete(self) -> Self:
        if (self.parameter is None) != (self.values is None):
            raise ValueError("give both parameter and values, such as parameter=mean_reversion&values=0.5,3")
        if self.parameter is None and (self.start or self.end):
            raise ValueError("from and to choose the dates of a run, which needs parameter and values")
        return self


class SensitivityOutcome(Summary):
    log_likelihood: float
    default_probabilities: dict[str, float]


class Sensitivity(Strict):
    parameter: str
    lowered: SensitivityOutcome | None
    raised: SensitivityOutcome | None
    """Null where the change takes the parameter out of its range."""


class _Dated(Strict):
    as_of: date
    log_likelihood: float
    """Up to this date."""


class DatedState(Summary, _Dated):
    pass


class SensitivityRun(SensitivityOutcome):
    parameter: str
    value: float
    by_date: list[DatedState]


class SensitivityAnswer(Tabular, Provenance):
    change: float
    horizon: str
    base: SensitivityOutcome
    items: list[Sensitivity]
    """Empty if a `parameter` was given."""
    runs: list[SensitivityRun] | None = absent()
    """One for each of the `values`."""

    def records(self) -> list[Record]:
        if self.runs is None:
            return [flat(item.model_dump()) for item in self.items]
        return [{run.parameter: run.value} | flat(state.model_dump()) for run in self.runs for state in run.by_date]


def get(database: Database, name: str, model_name: str, query: SensitivityQuery) -> SensitivityAnswer:
    horizon = Horizon.parse(query.horizon)
    model, observations, provenance = open_report(database, name, model_name, query, HasVariations, "sensitivity")
    provenance.warnings.extend(inclusion_notices(model, [provenance.as_of]))
    study = Study(model, observations, provenance.as_of, horizon)
    runs = None
    if query.parameter and query.values:
        runs = [study.run(query.parameter, float(value), query) for value in query.values.split(",")]
    return SensitivityAnswer(
        **dict(provenance),
        change=query.change,
        horizon=str(horizon),
        base=study.unchanged(),
        items=[] if runs else list(study.of_each_parameter(query.change)),
        runs=runs,
    )


@dataclass(frozen=True)
class Study:
    model: Model
    observations: Observations
    as_of: date
    horizon: Horizon

    def unchanged(self) -> SensitivityOutcome:
        return self._outcome(self.model, fold(self.model, self.observations))

    def of_each_parameter(self, change: float) -> Iterator[Sensitivity]:
        assert isinstance(self.model, HasVariations)
        pairs = zip(self.model.variations(1 - change), self.model.variations(1 + change), strict=True)
        for (name, lowered), (_, raised) in pairs:
            yield Sensitivity(parameter=name, lowered=self._changed(lowered), raised=self._changed(raised))

    def run(self, parameter: str, value: float, span: Span) -> SensitivityRun:
        varied = reports.with_value(self.model, parameter, value)
        by_date = []
        for position in filter_steps(varied, self.observations):
            day = min(to_date(varied.period.last_day(position.number)), self.as_of)
            if (span.start or date.min) <= day <= (span.end or date.max):
                state = describe_state(varied, position.state)
                by_date.append(DatedState(as_of=day, log_likelihood=position.log_likelihood, **state))
        return SensitivityRun(
            **dict(self._outcome(varied, position)), parameter=parameter, value=value, by_date=by_date
        )

    def _outcome(self, varied: Model, position: FilterPosition | None) -> SensitivityOutcome:
        assert position is not None
        forecast = ServedForecast(varied, position.state, varied.period.remaining(to_day(self.as_of)))
        pds = forecast.dated(self.as_of).pds(self.horizon)
        return SensitivityOutcome(
            **describe_state(varied, position.state),
            log_likelihood=position.log_likelihood,
            default_probabilities=dict(zip(varied.scale.live, pds.tolist(), strict=True)),
        )

    def _changed(self, changes: Json) -> SensitivityOutcome | None:
        try:
            varied = reports.with_parameters(self.model, changes)
        except Invalid:
            return None
        return self._outcome(varied, fold(varied, self.observations))
