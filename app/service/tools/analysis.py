"""From a file to point-in-time PDs, with no database."""

from dataclasses import replace
from datetime import date
from itertools import pairwise
from typing import cast

from pydantic import Field

from app.core.errors import Invalid, Notice
from app.core.progress import Progress
from app.core.schema import Date, Json, Strict, absent
from app.families.baselines.ttc import pooled_counterpart
from app.families.registry import DEFAULT_FAMILY, family_named
from app.forecasting.cycle import Outlook, Spell, TtcComparison, obligors_by_grade, stressed_spells
from app.forecasting.fitting.version import check_options, checked_against, fit_version
from app.forecasting.nowcast import Nowcaster
from app.forecasting.served import ServedForecast
from app.forecasting.timeline import period_entry, provisional_entry
from app.intake.formats.files import open_table
from app.intake.histories.priors import require_known_priors
from app.intake.options import Reading, Rows
from app.intake.readers.sniffing import read_ratings
from app.intake.readers.ticks import TickOptions, read_ticks
from app.modelling.capabilities import describe_state
from app.modelling.filtering import filter_steps
from app.ratings.feed import FAR_FUTURE, Feed
from app.ratings.history import History
from app.ratings.horizons import ONE_YEAR, parse_horizons
from app.ratings.periods import Period, to_date, to_day
from app.ratings.scales import Scale
from app.ratings.series import Closes, SeriesReader, no_series
from app.ratings.snapshots import snapshot_notices, usual_period
from app.service.common.clock import require_past, today
from app.service.forecasts.summary import Summary

_INDEX = "index"


class AnalysisRequest(Strict):
    family: str | None = None
    as_of: Date | None = None
    period: Period | None = None
    through: Date | None = None
    options: Json = Field(default={})
    charts: bool = False
    """Add what a report draws."""
    reading: Json = Field(default={})
    """The options of an upload."""


class Analysis(Strict):
    reading: Reading
    family: str
    period: Period
    grades: list[str]
    as_of: date
    provisional: bool
    """The state has used a period whose ratings are not complete."""
    state: Summary
    obligors: dict[str, int]
    """By live grade, on the last day of ratings."""
    empty_grades: list[str]
    """Nobody was ever in these."""
    stress: float
    """Downgrades and defaults expected in the coming period, as a multiple of through the cycle."""
    level: str
    stressed_spells: list[Spell]
    """The runs of periods after which the filtered state was stressed or severe."""
    point_in_time: Outlook
    through_the_cycle: Outlook
    fit: Json
    parameters: Json
    warnings: list[Notice]
    history: list[Json] | None = absent()
    terms: Json | None = absent()


def analyze(data: bytes, index: bytes | None, scale: Scale, request: AnalysisRequest, progress: Progress) -> Analysis:
    family = family_named(request.family or DEFAULT_FAMILY)
    if index is not None and "index" not in family.options_type.model_fields:
        raise Invalid("invalid_options", f"the family {family.name} follows no index; leave out --index or --family")
    options = request.options if index is None else {"index": _INDEX} | request.options
    checked_options = family.read_options(scale, options)
    inputs = family.inputs_for(checked_options)
    if set(inputs.names) - {None if index is None else options["index"]}:
        raise Invalid("invalid_options", "analyze reads no series but --index; for others, use the service")
    history, rows = _read(data, scale, request)
    check_options(family, checked_options, history)
    period = request.period or usual_period(history, family.default_period)
    read_series, notices = (no_series, []) if index is None else _read_index(index)
    feed = Feed(history, read_series, period, inputs, as_of=to_day(request.as_of) if request.as_of else FAR_FUTURE)
    observations = feed.for_fitting()
    cohorts = history.cohorts(observations)
    calibration = checked_against(cohorts, fit_version(family, scale, observations, cohorts, options, progress))
    model = calibration.model

    feed = replace(feed, inputs=model.inputs)
    followed = feed.observe(observations.first, period.number(cast(int, feed.last_day())))
    positions = list(filter_steps(model, followed))
    nowcast = Nowcaster(model, feed, positions[-1]).on(feed.as_of)
    as_of = to_date(nowcast.day)
    if nowcast.position.number > observations.last:
        notices.append(nowcast.index_only_notice())

    comparison = TtcComparison(model, pooled_counterpart(model, observations), observations)
    stresses = [comparison.stress(position.state) for position in positions]
    rated_periods = observations.last - positions[0].number + 1
    stress = comparison.stress(nowcast.state, nowcast.still_to_come)
    forecast = nowcast.forecast().dated(as_of)
    one_year = forecast.term_structure([ONE_YEAR])
    obligors = history.obligors_on(cast(int, feed.rated_day))
    timeline = None
    if request.charts:
        steps = pairwise([None, *positions])
        timeline = [period_entry(model, followed, before, after, as_of) for before, after in steps if after]
        if nowcast.is_provisional and not nowcast.ratings_overdue_on(nowcast.day):
            timeline.append(provisional_entry(nowcast))
    return Analysis(
        history=timeline,
        terms=_chart_of_terms(forecast) if request.charts else None,
        reading=rows.reading,
        family=model.name,
        period=period,
        grades=list(scale.grades),
        as_of=as_of,
        provisional=nowcast.is_provisional,
        state=Summary(**describe_state(model, forecast.state)),
        obligors=obligors_by_grade(model, obligors),
        empty_grades=comparison.empty_grades(obligors),
        stress=stress.ratio,
        level=stress.level,
        stressed_spells=stressed_spells(period, positions[0].number, stresses[:rated_periods]),
        point_in_time=comparison.outlook(one_year),
        through_the_cycle=comparison.through_the_cycle(ONE_YEAR),
        fit=calibration.fit,
        parameters=model.parameters,
        warnings=[
            *rows.notices,
            *notices,
            *snapshot_notices(history, period),
            *calibration.notices,
            *nowcast.warnings(),
            *one_year.notices,
        ],
    )


def _chart_of_terms(forecast: ServedForecast) -> Json:
    model = forecast.model
    horizons = parse_horizons("3m,6m,1y,2y,3y,5y,7y,10y")
    if model.max_steps:
        horizons = [horizon for horizon in horizons if horizon.steps(model.period) <= model.max_steps]
    pds = forecast.term_structure(horizons).cumulative[:-1].tolist()
    return {"horizons": list(map(str, horizons)), "cumulative": dict(zip(model.scale.live, pds, strict=True))}


def _read(data: bytes, scale: Scale, request: AnalysisRequest) -> tuple[History, Rows]:
    ratings = read_ratings(data, request.reading, scale, request.period, today())
    rows = ratings.rows
    if ratings.period is None:
        require_known_priors(rows, stored=None)
        require_past(request.through)
        through = to_day(request.through) if request.through else cast(int | None, rows.frame["day"].max())
        return History.of_events(scale, rows.frame, through), rows
    if request.through:
        raise Invalid("invalid_request", "`through` of a file of counts is the end of its latest period")
    return History.of_counts(scale, ratings.period, rows.frame, ratings.defaults_only), rows


def _read_index(data: bytes) -> tuple[SeriesReader, list[Notice]]:
    try:
        rows = read_ticks(open_table(data, TickOptions()), TickOptions(), True, today())
    except Invalid as problem:
        raise Invalid(
            problem.code,
            f"the index, which needs columns such as time,value: {problem.detail}",
            problem.faults,
            problem.total,
        ) from None
    closes = Closes.of_ticks(rows.frame)
    notices = [Notice(notice.code, f"the index: {notice.message}") for notice in (*rows.notices, *closes.oddities())]
    return lambda _, first, last: closes.covering(first, last), notices
