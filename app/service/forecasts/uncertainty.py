"""How sure a forecast is: intervals from the draws of its parameters, and prudent bounds where defaults are few."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from datetime import date
from functools import cache, cached_property
from typing import NamedTuple

import numpy as np

from app.core.arrays import Floats
from app.core.errors import Conflict, Notice
from app.core.schema import Strict
from app.families.registry import family_named
from app.forecasting.intervals import bounds_of, drawn_model, level_notices
from app.forecasting.term_structure import TermStructure
from app.modelling.family import Model
from app.modelling.filtering import FilterPosition
from app.ratings.feed import Feed
from app.ratings.horizons import Horizon
from app.ratings.prudent import most_prudent_pds
from app.ratings.series import held_in_memory
from app.service.forecasts.start import ForecastStart
from app.service.models.as_of import ModelAsOf
from app.store import draws

FEW_DEFAULTS = 20
"""With fewer, a default rate's standard error is over a fifth of it."""
_CONFIDENCE = 0.9
_NO_WIDTH = 1e-12


class PrudentBounds(Strict):
    """Pluto and Tasche's most prudent estimates, for the grades whose `evidence` has fewer than 20 defaults.

    They assume that obligors default independently, and that no grade is safer than a better one. They are for the
    average year of the fitting range, and use neither the model nor its policy.
    """

    confidence: float
    one_year: dict[str, float]
    """By grade, the upper confidence bound of the one-year PD."""


class Intervals(NamedTuple):
    bounds: Floats | None
    """[levels, H, ...] each cell's own quantile, if any level was asked for."""
    notices: list[Notice]


def prudent_bounds(model: Model) -> PrudentBounds | None:
    if not (thin := _grades_with_few_defaults(model)):
        return None
    obligor_years, defaults = np.array([(each.obligor_years, each.defaults) for each in model.common.evidence or []]).T
    by_grade = dict(zip(model.scale.live, most_prudent_pds(obligor_years, defaults, _CONFIDENCE).tolist(), strict=True))
    return PrudentBounds(confidence=_CONFIDENCE, one_year={grade: by_grade[grade] for grade in thin})


def band_notices(model: Model, structure: TermStructure) -> Iterator[Notice]:
    """Warn where the bands of the hidden state would pass for the whole uncertainty."""
    if structure.bands is None:
        return
    findings = []
    if np.abs(structure.bands - structure.matrices).max() < _NO_WIDTH:
        findings.append("here they have no width")
    if thin := _grades_with_few_defaults(model):
        findings.append(f"the PDs of {', '.join(thin)} rest on fewer than {FEW_DEFAULTS} defaults each")
    if findings:
        message = f"quantiles cover only the hidden state, and {', while '.join(findings)}"
        yield Notice("quantiles_too_narrow", f"{message}; for the uncertainty of the parameters, ask for `intervals`")


def _grades_with_few_defaults(model: Model) -> list[str]:
    evidence = zip(model.scale.live, model.common.evidence or [], strict=False)
    return [grade for grade, seen in evidence if seen.defaults < FEW_DEFAULTS]


def intervals_of(
    view: ModelAsOf,
    start: date | None,
    horizons: Sequence[Horizon],
    levels: Sequence[float],
    *,
    pds_only: bool,
    with_overlay: bool = True,
) -> Intervals:
    """Serve each draw as its version is served. The bounds are of the matrices [R, R], or of their last columns [R]."""
    if not levels:
        return Intervals(None, [])
    stored = draws.read(view.connection, view.version)
    if not stored:
        version = f'version {view.version.number} of model "{view.version.model}"'
        advice = 'calibrate one with "parameter_draws": 200, or with --parameter-draws 200'
        raise Conflict(
            "no_parameter_draws", f"intervals need draws of the parameters, and {version} has none; {advice}"
        )
    steps = [horizon.steps(view.model.period) for horizon in horizons]
    feed = _read_once(view.feed)
    digest_until = cache(lambda number: feed.observe_until(number).digest)
    by_draw = []
    for draw in stored:
        model = drawn_model(family_named(draw["family"]), draw, view.model)
        position = None
        # The stored position holds unless the periods behind it have been corrected, or the query cuts them short.
        if "position" in draw and draw["digest"] == digest_until(draw["position"]["number"]):
            position = FilterPosition.decode(model, draw["position"])
        of_draw = _DrawAsOf(view.connection, view.portfolio, view.version, view.query, model, feed, position)
        forecast = ForecastStart.of(of_draw, start).forecast
        matrices = (forecast if with_overlay else forecast.without_overlay()).matrices(steps)
        by_draw.append(matrices[:, :, -1].copy() if pds_only else matrices)
    return Intervals(bounds_of(np.array(by_draw), levels), list(level_notices(len(stored), levels)))


def _read_once(feed: Feed) -> Feed:
    """Return a feed that keeps what it reads, since every draw asks it for the same."""
    history = replace(
        feed.history,
        tallies_from=cache(feed.history.tallies_from),
        events_of_active=feed.history.events_of_active and cache(feed.history.events_of_active),
    )
    return replace(feed, history=history, read_series=held_in_memory(feed.read_series))


@dataclass
class _DrawAsOf(ModelAsOf):
    """A version with a draw in the place of its parameters. Its one checkpoint never moves, so it costs no write."""

    draw: Model
    feed_of_version: Feed
    after_fit: FilterPosition | None

    @cached_property
    def model(self) -> Model:
        return self.draw

    @cached_property
    def feed(self) -> Feed:
        """The draw of an ensemble is one member. It keeps the ensemble's index, so that both end on the same day."""
        inputs = replace(self.feed_of_version.inputs, covariates=self.draw.inputs.covariates)
        return replace(self.feed_of_version, inputs=inputs, as_of=self.last_day_asked)

    def checkpoint(self, number: int) -> FilterPosition | None:
        return self.after_fit if self.after_fit and self.after_fit.number <= number else None
