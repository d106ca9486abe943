"""A book's way through scenarios, step by step. Nothing is stored."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date

import numpy as np
import polars as pl

from app.core.arrays import Floats
from app.core.errors import Invalid, Notice, plural
from app.core.limits import require_within
from app.forecasting.scenarios import Scenario, require_affordable, weights_of
from app.forecasting.served import ServedForecast
from app.forecasting.term_structure import TermStructure
from app.intake.formats.files import open_table
from app.intake.options import FileOptions, Rows
from app.intake.readers.exposures import is_tape
from app.intake.readers.panels import PanelOptions
from app.losses.blends import NO_BLENDS, placed
from app.losses.projection import LoanProjector, project_obligors
from app.losses.provisions import curve_notices, long_run, monthly_horizons, provide
from app.losses.staging import STATED_REASONS, lacks_original
from app.ratings.history import History
from app.ratings.horizons import ONE_YEAR, Horizon
from app.ratings.periods import Period, to_day
from app.ratings.scales import Scale
from app.service.forecasts.start import ForecastQuery, ForecastStart
from app.service.models.as_of import ModelAsOf
from app.service.risk.books import lgd_factors_of, loans_at_start, read_tape, scenarios_of
from app.service.risk.loss_schema import BookQuery
from app.service.risk.projection_schema import (
    ProjectedScenario,
    ProjectedStage,
    ProjectedStep,
    ProjectionAnswer,
    ProjectionRequest,
)
from app.service.risk.scenario_files import NamedFile, periods_of
from app.service.risk.stressing import under_scenarios
from app.store import portfolios
from app.store.postgres.database import Database

_USUAL_MONTHS = 36
_TAPE_OPTIONS = BookQuery.model_fields.keys() - {*ForecastQuery.model_fields, *PanelOptions.model_fields, "weights"}


@dataclass(frozen=True)
class _Projected:
    """The figures of S scenarios, at the start and at T later dates."""

    obligors: Floats
    """[S, 1 + T, R, R] by opening and later grade."""
    amounts: Floats | None
    """[S, 2, 1 + T, 3] exposures and provisions, by stage."""
    notices: list[Notice]


def run(
    database: Database, name: str, model_name: str, data: bytes, files: Sequence[NamedFile], request: ProjectionRequest
) -> ProjectionAnswer:
    """`data` is a loan tape, a file of scenarios or nothing."""
    # Reading a large file takes long, so it happens between two transactions.
    with database.read() as connection:
        scale = portfolios.get(connection, name).scale
    rows, scenarios, notices = _read(data, files, request, scale)
    with database.read() as connection:
        view = ModelAsOf.open(connection, name, model_name, request)
        origin = ForecastStart.of(view, request.start)
        forecasts, scenario_notices = under_scenarios(view, origin, scenarios)
        book = loans_at_start(view, origin, rows, request) if rows else _population(view.feed.history, origin.graded_on)
        if not view.has_matrix and all(each.code != "no_migration" for each in view.version.notices):
            notices.append(Notice("no_migration", "this model sees only defaults, so survivors keep their grades"))

    horizons = _horizons(request, scenarios, forecasts, origin.start)
    if isinstance(book, Rows):
        notices += book.notices
        projected = _of_loans(book.frame, origin.forecast, scenarios, forecasts, horizons, request)
    else:
        require_affordable(scenarios, horizons[-1])
        structures = [forecast.term_structure(horizons) for forecast in forecasts]
        grades = np.arange(scale.size)
        obligors = [project_obligors(_from_start(each.matrices), grades, book, NO_BLENDS) for each in structures]
        projected = _Projected(np.array(obligors), None, [notice for each in structures for notice in each.notices])

    def mixed(label: str, shares: Floats, weight: float | None = None) -> ProjectedScenario:
        amounts = None if projected.amounts is None else np.tensordot(shares, projected.amounts, 1)
        steps = _steps(scale, origin.start, horizons, np.tensordot(shares, projected.obligors, 1), amounts)
        return ProjectedScenario(name=label, weight=weight, steps=steps)

    weights = weights_of(scenarios)
    alone = np.eye(len(scenarios))
    return ProjectionAnswer(
        **dict(origin.header([*notices, *scenario_notices, *projected.notices])),
        step=str(horizons[0]),
        horizon=str(horizons[-1]),
        scenarios=[mixed(each.name, shares, each.weight) for each, shares in zip(scenarios, alone, strict=True)],
        weighted=mixed("weighted", np.array(weights)) if weights and len(weights) > 1 else None,
        reading=rows.reading if rows else None,
    )


def _read(
    data: bytes, files: Sequence[NamedFile], request: ProjectionRequest, scale: Scale
) -> tuple[Rows | None, list[Scenario], list[Notice]]:
    """Return the tape, if there is one, and the scenarios with their warnings."""
    table = open_table(data, request, scale) if data else None
    tape_options = request.model_dump(exclude_defaults=True).keys() & _TAPE_OPTIONS
    if table and (files or request.scenarios or request.columns or not table.names or is_tape(table)):
        scenarios, notices = scenarios_of(request, request.scenarios, files)
        return read_tape(table, scale, request), scenarios, notices
    if tape_options:
        detail = f"{min(tape_options)}: this is for a loan tape, and no file has columns of exposures and grades"
        raise Invalid(
            "invalid_request", f"{detail}; send one, or name its columns with columns=exposure:Column or grade:Column"
        )
    options = PanelOptions(**request.model_dump(include={*FileOptions.model_fields, "time"}))
    return None, *scenarios_of(request, request.scenarios, [NamedFile(None, data)] if data else files, options)


def _population(history: History, on: date) -> Floats:
    population = history.obligors_on(to_day(on))
    if not population.any():
        raise Invalid("no_data", f"the portfolio has no live obligors on {on}; send a loan tape to project")
    return population


def _horizons(
    request: ProjectionRequest, scenarios: Sequence[Scenario], forecasts: Sequence[ServedForecast], start: date
) -> list[Horizon]:
    """Return the end of each step."""
    step = Horizon.parse(request.step)
    if not step.unit.months:
        raise Invalid("invalid_horizon", f"step: {step} is not a number of months, quarters or years")
    if request.horizon:
        steps = Horizon.parse(request.horizon).years / step.years
        if steps.denominator > 1:
            raise Invalid("invalid_horizon", f"horizon: {request.horizon} is not a whole number of steps of {step}")
    else:
        months = max(_months_of(*each, start) for each in zip(scenarios, forecasts, strict=True))
        steps = (months or _USUAL_MONTHS) / (12 * step.years)
    count = math.ceil(steps)
    require_within("max_horizons", count, "a projection has at most {} steps; give a longer `step`", Invalid)
    years = float(count * step.years)
    require_within("max_horizon_years", years, "a projection lasts at most {} years; give a shorter `horizon`", Invalid)
    return [Horizon(step.count * number, step.unit) for number in range(1, count + 1)]


def _months_of(scenario: Scenario, forecast: ServedForecast, start: date) -> int:
    """Return how long a scenario's paths are, or 0 if it has none."""
    last_days = [_last_day(list(values)) for values in scenario.series.values() if values]
    if not last_days:
        return round(12 * forecast.forcing.periods * forecast.model.period.exact_years)
    return int(Period.MONTH.number(max(last_days)) - Period.MONTH.number(to_day(start)))


def _last_day(dates: list[str]) -> int:
    """Return the end of a path's last period, which may be dated by its first day."""
    days, unit = periods_of(dates)
    unit = unit or Period.DAY
    return int(unit.last_day(unit.number(max(days))))


def _of_loans(
    loans: pl.DataFrame,
    own: ServedForecast,
    scenarios: Sequence[Scenario],
    forecasts: Sequence[ServedForecast],
    horizons: Sequence[Horizon],
    request: ProjectionRequest,
) -> _Projected:
    months = [int(12 * horizon.years) for horizon in horizons]
    monthly = monthly_horizons(loans, at_least=months[-1] + 12)
    require_affordable(scenarios, monthly[-1])
    structures = [forecast.term_structure(monthly) for forecast in forecasts]
    factors = lgd_factors_of(request, scenarios) or [1.0] * len(scenarios)
    own_pds = own.pds(ONE_YEAR)
    loans, blends = placed(loans, own_pds)

    # Today's stages are those of `losses`: of the weighted forecast, or without weights of each scenario alone.
    weights = weights_of(scenarios)
    opening = []
    notices = [*curve_notices(structures), *own.interpolation_notices(horizons)]
    for part in [slice(None)] if weights else [slice(n, n + 1) for n in range(len(scenarios))]:
        today = provide(
            loans, forecasts[part], weights or [1.0], request, request.standard, blends, factors[part], structures[part]
        )
        exposures = np.bincount(today.loans["stage"].to_numpy() - 1, loans["exposure"].to_numpy(), minlength=3)
        opening += [[exposures, provisions] for provisions in today.by_stage]
        notices += [notice for notice in today.notices if notice.code != "no_original_pd"]
    is_held = today.loans["reason"].is_in(STATED_REASONS) & (today.loans["stage"] == 2)
    loans = loans.with_columns(stage=today.loans["stage"], is_held=is_held)
    if request.standard == "ifrs9":
        notices += _later_staging_notices(
            loans, request, is_stressed=any(each.levers or each.series for each in scenarios)
        )

    projector = LoanProjector(months, request, request.standard, own_pds, long_run(own).term_structure(monthly))
    later = [[each.exposures, each.provisions] for each in projector.project(loans, structures, factors)]
    amounts = np.concatenate([np.array(opening)[:, :, None], later], axis=2)
    return _Projected(_obligors_of(loans, structures, months, own_pds), amounts, notices)


def _later_staging_notices(loans: pl.DataFrame, request: ProjectionRequest, is_stressed: bool) -> list[Notice]:
    unjudged = loans.filter(lacks_original(), ~pl.col("is_held"), stage=1)
    if not unjudged.height:
        return []
    message = f"without original_pd or original_grade, {plural(unjudged.height, 'row')} began in stage 1"
    notices = [Notice("no_original_pd", f"{message}; later stages take today's grade or PD for the original")]
    if is_stressed and request.staging == "one_year" and unjudged["pd"].null_count():
        message = "a loan that keeps its grade stays in stage 1 under any scenario; give staging=lifetime"
        notices.append(Notice("staging_ignores_cycle", message))
    return notices


def _obligors_of(
    loans: pl.DataFrame, structures: Sequence[TermStructure], months: Sequence[int], own_pds: Floats
) -> Floats:
    """Project a tape's obligors. One with several loans counts once, and is in default if any of them is."""
    is_default = pl.col("stage") == 3
    is_named = pl.col("obligor").is_not_null()
    is_default = pl.when(is_named).then(is_default.any().over("obligor")).otherwise(is_default)
    obligors = loans.select(
        "obligor",
        "obligors",
        grade=pl.when(is_default).then(len(own_pds)).otherwise("grade"),
        pd=pl.when(~is_default).then("pd"),
    ).filter(~is_named | pl.col("obligor").is_first_distinct())
    obligors, blends = placed(obligors, own_pds)
    grades, counts = obligors["grade"].to_numpy(), obligors["obligors"].cast(pl.Float64).to_numpy()
    dates = np.subtract(months, 1)
    return np.array(
        [project_obligors(_from_start(each.matrices[dates]), grades, counts, blends) for each in structures]
    )


def _from_start(matrices: Floats) -> Floats:
    return np.concatenate([np.eye(matrices.shape[-1])[None], matrices])


def _steps(
    scale: Scale, start: date, horizons: Sequence[Horizon], obligors: Floats, amounts: Floats | None
) -> list[ProjectedStep]:
    """Write out one scenario of a `_Projected`."""
    defaults = np.diff(obligors[:, :-1, -1], axis=0, prepend=0).clip(0)
    steps = []
    for n, horizon in enumerate([Horizon(0, horizons[0].unit), *horizons]):
        step = ProjectedStep(
            horizon=str(horizon),
            end=horizon.shift(start),
            mix=dict(zip(scale.grades, obligors[n].sum(axis=0).tolist(), strict=True)),
            defaults=defaults[n].sum(),
            defaults_by_grade=dict(zip(scale.live, defaults[n].tolist(), strict=True)),
        )
        if amounts is not None:
            exposures, provisions = amounts[:, n].tolist()
            stages = {str(k + 1): ProjectedStage(exposure=exposures[k], provision=provisions[k]) for k in range(3)}
            loss = max(provisions[2] - float(amounts[1, max(n - 1, 0), 2]), 0.0)
            totals = {"loss": loss, "exposure": sum(exposures), "provision": sum(provisions), "stages": stages}
            step = step.model_copy(update=totals)
        steps.append(step)
    return steps
