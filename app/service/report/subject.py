"""What a report is about: one version, its data and its history, as they were known at one moment."""

from dataclasses import dataclass, replace
from datetime import date
from functools import cached_property

import numpy as np

from app.core.arrays import Floats
from app.ratings.cohorts import cohort_period
from app.ratings.horizons import ONE_YEAR
from app.ratings.observations import Observations
from app.service.forecasts.start import ForecastStart
from app.service.models.as_of import AsOfQuery, ModelAsOf
from app.service.validation import own_backtest
from app.service.validation.own_backtest import OwnBacktest
from app.service.validation.yearly import ValidationAnswer, validate
from app.store import audit
from app.store.audit import Entry


@dataclass(frozen=True)
class Subject:
    view: ModelAsOf
    """Its query states the version, and the moment of the last change that the report reflects."""
    backtest: OwnBacktest | None
    entries: list[Entry]
    """The model's part of the audit trail, oldest first."""

    @classmethod
    def of(cls, view: ModelAsOf) -> "Subject":
        backtest = own_backtest.latest(view)
        entries = audit.of_model(view.connection, view.portfolio.id, view.version.model, view.query.known_at)
        moments = [view.last_change, *(entry.at for entry in entries)]
        if backtest:
            moments.append(backtest.finished_at)
        query = AsOfQuery(as_of=view.query.as_of, known_at=max(moments), version=view.version.number)
        return cls(replace(view, query=query), backtest, entries)

    @property
    def grades(self) -> list[str]:
        """The live ones."""
        return list(self.view.portfolio.scale.live)

    @cached_property
    def origin(self) -> ForecastStart:
        return ForecastStart.of(self.view, None)

    @cached_property
    def pds(self) -> Floats:
        """[L] the one-year PDs that are served."""
        return self.origin.forecast.pds(ONE_YEAR)

    @cached_property
    def pds_without_overlay(self) -> Floats:
        """[L] those on which the model is judged."""
        forecast = self.origin.forecast
        return forecast.without_overlay().pds(ONE_YEAR) if forecast.overlay else self.pds

    @cached_property
    def validation(self) -> ValidationAnswer:
        return validate(self.view, self.backtest)

    @property
    def ratings_through(self) -> date:
        return self.origin.provenance.ratings_through

    @cached_property
    def observations(self) -> Observations | None:
        """The ratings by whole month, or by the period of the counts or of a slower model. None without any."""
        history = replace(self.view.feed.history, through=self.view.feed.rated_day)
        if history.first_day is None or history.through is None:
            return None
        period = history.period or cohort_period(self.view.model.period)
        observations = history.observe(period, period.number(history.first_day), period.last_whole(history.through))
        populated = observations.first + np.flatnonzero(observations.opening.any(axis=1))
        return observations.between(int(populated[0]), observations.last) if len(populated) else None

    @cached_property
    def population(self) -> Floats | None:
        """[L] the obligors that opened the last period that had any."""
        if self.observations is None:
            return None
        opening = self.observations.opening[:, :-1]
        return np.asarray(opening[opening.any(axis=1)][-1])

    def portfolio_pd(self, pds: Floats) -> float | None:
        """Return the mean of the grades' `pds` [L] over the population."""
        return None if self.population is None else float(self.population @ pds / self.population.sum())
