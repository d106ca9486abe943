"""Provisions for exposures that the caller sends. Nothing is stored."""

from dataclasses import replace
from datetime import date

import numpy as np
import polars as pl

from app.core.errors import Invalid, Notice
from app.core.limits import require_within
from app.core.memory import reserve
from app.forecasting.scenarios import Scenario, require_affordable, weights_of
from app.forecasting.served import ServedForecast
from app.intake.formats.files import open_table
from app.intake.readers.exposures import read_exposures
from app.intake.readers.tapes.dates import counted_from
from app.intake.table import ROW, Faults
from app.losses.blends import NO_BLENDS, Blends, place
from app.losses.distribution import SimulationPlan, simulate_losses
from app.losses.provisions import LOSS_COLUMNS, Provisions, monthly_horizons, provide
from app.ratings.horizons import ONE_YEAR, Horizon
from app.ratings.scales import WITHDRAWN, Scale
from app.service.common.long_answers import LongAnswer
from app.service.forecasts.start import ForecastStart
from app.service.models.as_of import ModelAsOf
from app.service.risk.loss_schema import Distribution, LoanLoss, LossAnswer, LossRequest, ScenarioTotal, StageTotal
from app.service.risk.stressing import under_scenarios
from app.store import ledger, portfolios
from app.store.postgres.database import Database


def run(database: Database, name: str, model_name: str, data: bytes, request: LossRequest) -> LongAnswer:
    horizon = Horizon.parse(request.horizon)
    scenarios = request.scenarios or [Scenario(name="base")]
    if (weights := weights_of(scenarios)) is None:
        raise Invalid("invalid_scenario", "losses are weighted over the scenarios, so each needs a weight")
    plan = _simulation_plan(request, horizon) if request.distribution else None

    # Reading a large file takes long, so it happens between two transactions.
    with database.read() as connection:
        scale = portfolios.get(connection, name).scale
    column_defaults = request.model_dump(include={"lgd", "maturity", "discount_rate", "amortisation"})
    rows = read_exposures(open_table(data, request, scale), scale, request, column_defaults)
    with database.read() as connection:
        view = ModelAsOf.open(connection, name, model_name, request)
        origin = ForecastStart.of(view, request.start)
        forecasts, scenario_notices = under_scenarios(view, origin, scenarios)
        loans, grade_notices = _graded(view, rows.frame, origin.graded_on, prefers_pd="pd" in request.chosen)

    is_start_given = request.start is not None or request.as_of is not None
    rows = counted_from(replace(rows, frame=loans), origin.start, is_start_given, request.maturity, scale)
    loans, blends = _placed(rows.frame, origin.forecast)
    require_affordable(scenarios, monthly_horizons(loans)[-1])
    provisions = provide(loans, forecasts, weights, staging=request, standard=request.standard, blends=blends)
    notices = [*rows.notices, *grade_notices, *scenario_notices, *provisions.notices]

    distribution = None
    if plan:
        reserve(plan.memory(scale.size), briefly=True)
        simulated = simulate_losses(provisions.loans, forecasts, weights, plan, blends)
        notices += simulated.notices
        distribution = Distribution(
            horizon=str(horizon),
            end=horizon.shift(origin.start),
            paths=simulated.paths,
            simulations=simulated.runs,
            defaults=simulated.defaults,
            loss=simulated.loss,
        )
    summary = LossAnswer(
        **dict(origin.header(notices)),
        standard=request.standard,
        total=_total(provisions.loans),
        stages={str(stage): _total(provisions.loans.filter(stage=stage)) for stage in (1, 2, 3)},
        scenarios=_scenario_totals(provisions, scenarios, weights) if request.scenarios else None,
        distribution=distribution,
        reading=rows.reading,
    )
    return LongAnswer(summary, "exposures", _listed(provisions.loans, scale) if request.detail else None)


def _simulation_plan(request: LossRequest, horizon: Horizon) -> SimulationPlan:
    path_years = request.paths * float(horizon.years)
    require_within("max_path_years", path_years, "`paths` times the horizon's years come to more than {}", Invalid)
    require_within("max_paths", request.paths, "`paths` is more than {}", Invalid)
    levels = [float(level) for level in request.levels.split(",")]
    return SimulationPlan(horizon, levels, paths=request.paths, runs=request.simulations, seed=request.seed)


def _graded(view: ModelAsOf, loans: pl.DataFrame, day: date, prefers_pd: bool) -> tuple[pl.DataFrame, list[Notice]]:
    """A row without a grade takes its obligor's, from the ledger. Only a row that is left without one keeps its PD."""
    faults = Faults()
    needs_grade = pl.col("grade").is_null() & (pl.col("pd").is_null() | (not prefers_pd))
    lacking = loans.filter(needs_grade)["obligor"].drop_nulls().unique()
    if len(lacking) and view.portfolio.period is None:
        held = ledger.grades_of(view.connection, view.portfolio, day, view.rewound_to, lacking)
        held = held.filter(pl.col("grade") != WITHDRAWN)
        stored = pl.col("obligor").replace_strict(held["obligor"], held["grade"], default=None, return_dtype=pl.Int16)
        loans = loans.with_columns(grade=pl.when(needs_grade).then(stored).otherwise("grade"))
    notices = []
    if loans.select((pl.col("grade").is_not_null() & pl.col("pd").is_not_null()).any()).item():
        message = "obligors that the portfolio rates have their grade's PD; to use the tape's, give columns=pd:Column"
        notices.append(Notice("pd_not_used", message))
        loans = loans.with_columns(pd=pl.when(pl.col("grade").is_null()).then("pd"))
    faults.remove(
        loans.with_columns(pl.col("obligor").fill_null("")),
        pl.col("grade").is_null() & pl.col("pd").is_null(),
        "grade",
        "obligor",
        lambda id: (
            f'the portfolio holds no rating of "{id}" at this date; give a grade or a pd'
            if id
            else "the grade is missing"
        ),
    )
    named = loans.select(ROW, "obligor", "grade", "pd").drop_nulls("obligor")
    differing = pl.col("grade").ne_missing(pl.col("grade").first().over("obligor"))
    named = faults.remove(
        named, differing, "grade", "obligor", lambda id: f'"{id}" has another grade in an earlier row'
    )
    differing = pl.col("pd").ne_missing(pl.col("pd").first().over("obligor"))
    why = "has another PD in an earlier row; if each loan defaults on its own, `ignore` the column of obligors"
    faults.remove(named, differing, "pd", "obligor", lambda id: f'"{id}" {why}')
    faults.refuse()
    return loans, notices


def _placed(loans: pl.DataFrame, forecast: ServedForecast) -> tuple[pl.DataFrame, Blends]:
    """Give each loan that has only a PD its nearest grade, and the blend of grades that it follows."""
    rows = loans["pd"].is_not_null().arg_true().to_numpy().astype(np.int64)
    if not len(rows):
        return loans, NO_BLENDS
    grades, blends = place(rows, loans["pd"].drop_nulls().to_numpy(), forecast.pds(ONE_YEAR))
    return loans.with_columns(loans["grade"].clone().scatter(rows, grades)), blends


def _total(loans: pl.DataFrame) -> StageTotal:
    sums = loans.select(pl.col("exposure", *LOSS_COLUMNS).sum())
    return StageTotal(rows=loans.height, **sums.row(0, named=True))


def _scenario_totals(provisions: Provisions, scenarios: list[Scenario], weights: list[float]) -> list[ScenarioTotal]:
    exposure = provisions.loans["exposure"].sum()
    return [
        ScenarioTotal(name=scenario.name, weight=weight, exposure=exposure, **totals)
        for scenario, weight, totals in zip(scenarios, weights, provisions.scenario_totals, strict=True)
    ]


def _listed(loans: pl.DataFrame, scale: Scale) -> pl.DataFrame:
    labels = pl.col("grade").replace_strict(dict(enumerate(scale.grades)), return_dtype=pl.String)
    return loans.with_columns(labels).select(*LoanLoss.model_fields)
