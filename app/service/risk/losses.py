"""Provisions for exposures that the caller sends. Nothing is stored."""

from collections.abc import Sequence

import numpy as np
import polars as pl

from app.core.errors import Invalid
from app.core.limits import require_within
from app.core.memory import reserve
from app.forecasting.scenarios import Scenario, require_affordable, weights_of
from app.intake.formats.files import open_table
from app.losses.blends import placed
from app.losses.distribution import SimulationPlan, simulate_losses
from app.losses.provisions import LOSS_COLUMNS, Provisions, monthly_horizons, provide
from app.ratings.horizons import ONE_YEAR, Horizon
from app.ratings.scales import Scale
from app.service.common.long_answers import LongAnswer
from app.service.forecasts.start import ForecastStart
from app.service.models.as_of import ModelAsOf
from app.service.risk.books import lgd_factors_of, loans_at_start, read_tape, scenarios_of
from app.service.risk.loss_schema import Distribution, LoanLoss, LossAnswer, LossRequest, ScenarioTotal, StageTotal
from app.service.risk.scenario_files import NamedFile
from app.service.risk.stressing import under_scenarios
from app.store import portfolios
from app.store.postgres.database import Database


def run(
    database: Database, name: str, model_name: str, data: bytes, files: Sequence[NamedFile], request: LossRequest
) -> LongAnswer:
    """`data` is the loan tape, and `files` hold scenarios."""
    horizon = Horizon.parse(request.horizon)
    scenarios, file_notices = scenarios_of(request, request.scenarios, files)
    if (weights := weights_of(scenarios)) is None:
        detail = "losses are weighted over the scenarios, so each needs a weight"
        raise Invalid("invalid_scenario", f"{detail}; give `weights` for {', '.join(each.name for each in scenarios)}")
    lgd_factors = lgd_factors_of(request, scenarios)
    plan = _simulation_plan(request, horizon) if request.distribution else None

    # Reading a large file takes long, so it happens between two transactions.
    with database.read() as connection:
        scale = portfolios.get(connection, name).scale
    rows = read_tape(open_table(data, request, scale), scale, request, request.by)
    with database.read() as connection:
        view = ModelAsOf.open(connection, name, model_name, request)
        origin = ForecastStart.of(view, request.start)
        forecasts, scenario_notices = under_scenarios(view, origin, scenarios)
        rows = loans_at_start(view, origin, rows, request)

    require_affordable(scenarios, monthly_horizons(rows.frame)[-1])
    loans, blends = placed(rows.frame, origin.forecast.pds(ONE_YEAR))
    provisions = provide(loans, forecasts, weights, request, request.standard, blends, lgd_factors)
    notices = [*rows.notices, *file_notices, *scenario_notices, *provisions.notices]

    without_overlay = None
    if origin.forecast.overlay:
        plain = [forecast.without_overlay() for forecast in forecasts]
        loans, plain_blends = placed(rows.frame, origin.forecast.without_overlay().pds(ONE_YEAR))
        without_overlay = provide(loans, plain, weights, request, request.standard, plain_blends, lgd_factors)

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
        without_overlay=_total(without_overlay.loans) if without_overlay else None,
        stages={str(stage): _total(provisions.loans.filter(stage=stage)) for stage in (1, 2, 3)},
        lifetime_by_year=(np.array(weights) @ provisions.by_year).tolist(),
        groups=_group_totals(provisions.loans) if request.by else None,
        scenarios=_scenario_totals(provisions, scenarios, weights) if request.scenarios or files else None,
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


def _total(loans: pl.DataFrame) -> StageTotal:
    sums = loans.select(pl.col("exposure", *LOSS_COLUMNS).sum())
    return StageTotal(rows=loans.height, **sums.row(0, named=True))


def _group_totals(loans: pl.DataFrame) -> dict[str, StageTotal]:
    sums = loans.group_by("group").agg(pl.col("exposure", *LOSS_COLUMNS).sum(), rows=pl.len()).sort("group")
    return {totals.pop("group"): StageTotal(**totals) for totals in sums.to_dicts()}


def _scenario_totals(provisions: Provisions, scenarios: list[Scenario], weights: list[float]) -> list[ScenarioTotal]:
    exposure = provisions.loans["exposure"].sum()
    return [
        ScenarioTotal(name=scenario.name, weight=weight, exposure=exposure, lifetime_by_year=by_year, **totals)
        for scenario, weight, totals, by_year in zip(
            scenarios, weights, provisions.scenario_totals, provisions.by_year.tolist(), strict=True
        )
    ]


def _listed(loans: pl.DataFrame, scale: Scale) -> pl.DataFrame:
    labels = pl.col("grade").replace_strict(dict(enumerate(scale.grades)), return_dtype=pl.String)
    return loans.with_columns(labels).select(*LoanLoss.model_fields)
