"""Provisions for exposures that the caller sends. Nothing is stored."""

import math
from typing import Any, cast

import numpy as np
import polars as pl

from app.core.errors import Invalid, Notice, plural
from app.core.limits import require_within
from app.forecasting.scenarios import Scenario, require_affordable, under, weights_of
from app.forecasting.term_structure import term_structure
from app.intake.formats.files import open_table
from app.intake.readers.exposures import read_exposures
from app.intake.table import Faults
from app.losses.provisions import ExpectedLosses
from app.ratings.horizons import Horizon
from app.ratings.periods import Period, to_date
from app.ratings.scales import WITHDRAWN
from app.service.forecasts.start import ForecastStart
from app.service.models.as_of import ModelAsOf
from app.service.risk import loss_distribution
from app.service.risk.loss_schema import LoanLoss, LossAnswer, LossRequest, ScenarioTotal, StageTotal
from app.store import ledger, portfolios
from app.store.postgres.database import Database

_AMOUNTS = ("exposure", "twelve_month", "lifetime", "provision")


def run(database: Database, name: str, model_name: str, data: bytes, request: LossRequest) -> LossAnswer:
    horizon, scenarios = Horizon.parse(request.horizon), request.scenarios or [Scenario(name="base")]
    if (weights := weights_of(scenarios)) is None:
        raise Invalid("invalid_scenario", "losses are weighted over the scenarios, so each needs a weight")
    years = request.paths * float(horizon.years) * request.distribution
    require_within("max_path_years", years, "`paths` times the horizon's years come to more than {}", Invalid)
    require_within("max_paths", request.paths * request.distribution, "`paths` is more than {}", Invalid)
    with database.read() as connection:
        scale = portfolios.get(connection, name).scale
    defaults = request.model_dump(include={"lgd", "maturity", "discount_rate", "amortisation"})
    rows = read_exposures(open_table(data, request, scale), scale, request, defaults)
    with database.read() as connection:
        view = ModelAsOf.open(connection, name, model_name, request)
        origin, loans = ForecastStart.of(view, request.start), _graded(view, rows.frame)

    futures, remarks = zip(*(under(origin.future, each) for each in scenarios), strict=True)
    months = [
        Horizon(n + 1, Period.MONTH) for n in range(max(math.ceil(12 * cast(float, loans["maturity"].max())), 12))
    ]
    require_affordable(scenarios, months[-1])
    structures = [term_structure(future, months) for future in futures]
    notices = [*rows.notices, *(notice for some in remarks for notice in some)]
    notices += [notice for each in structures for notice in each.notices if notice.code != "interpolated"]
    pds = np.tensordot(weights, [each.cumulative[:, 11] for each in structures], 1)
    loans = loans.with_columns(*request.stages(loans, pds), pd=pds[loans["grade"].to_numpy()])
    if request.standard == "ifrs9" and (unjudged := int((loans["reason"] == "no_original_pd").sum())):
        message = f"without original_pd or original_grade, {plural(unjudged, 'row')} stayed in stage 1"
        notices.append(Notice("no_original_pd", message))

    if matured := loans.filter(pl.col("stage") < 3, maturity=0).height:
        message = (
            f"{plural(matured, 'row')} with a maturity of 0 can lose nothing; give an overdue loan its expected life"
        )
        notices.append(Notice("no_time_left", message))

    lifelong = (loans["stage"] > 1).to_numpy() | (request.standard == "cecl")
    amounts, totals = np.zeros((len(_AMOUNTS) - 1, loans.height)), []
    for scenario, weight, structure in zip(scenarios, weights, structures, strict=True):
        found = ExpectedLosses.of(loans, structure.marginal)
        own = np.array([found.twelve_month, found.lifetime, np.where(lifelong, found.lifetime, found.twelve_month)])
        amounts += weight * own
        sums = zip(_AMOUNTS, [loans["exposure"].sum(), *own.sum(axis=1)], strict=True)
        totals.append(ScenarioTotal(name=scenario.name, weight=weight, **dict(sums)))
    loans = loans.with_columns(**dict(zip(_AMOUNTS[1:], amounts, strict=True)))

    distribution = None
    if request.distribution:
        distribution = loss_distribution.simulate(loans, origin, futures, np.array(weights), horizon, request, notices)
    listed = loans.with_columns(pl.col("grade").replace_strict(dict(enumerate(scale.grades)), return_dtype=pl.String))
    return LossAnswer(
        **origin.header(notices),
        standard=request.standard,
        total=_total(loans),
        stages={str(stage): _total(loans.filter(stage=stage)) for stage in (1, 2, 3)},
        scenarios=totals if request.scenarios else None,
        distribution=distribution,
        exposures=cast(Any, listed.select(*LoanLoss.model_fields).to_dicts()) if request.detail else None,
        reading=rows.reading,
    )


def _graded(view: ModelAsOf, loans: pl.DataFrame) -> pl.DataFrame:
    """A row without a grade takes its obligor's, from the ledger."""
    faults, lacking = Faults(), loans.filter(pl.col("grade").is_null())["obligor"].drop_nulls().unique()
    if len(lacking) and view.portfolio.period is None:
        day = to_date(cast(int, view.feed.rated_day))
        held = ledger.grades_of(view.connection, view.portfolio, day, view.rewound_to, lacking)
        held = held.filter(pl.col("grade") != WITHDRAWN)
        stored = pl.col("obligor").replace_strict(held["obligor"], held["grade"], default=None, return_dtype=pl.Int16)
        loans = loans.with_columns(pl.col("grade").fill_null(stored))
    faults.remove(
        loans.with_columns(pl.col("obligor").fill_null("")),
        pl.col("grade").is_null(),
        "grade",
        "obligor",
        lambda id: (
            f'the portfolio holds no rating of "{id}" at this date; give a grade' if id else "the grade is missing"
        ),
    )
    differing = pl.col("obligor").is_not_null() & (pl.col("grade") != pl.col("grade").first().over("obligor"))
    faults.remove(loans, differing, "grade", "obligor", lambda id: f'"{id}" has another grade in an earlier row')
    faults.refuse()
    return loans


def _total(loans: pl.DataFrame) -> StageTotal:
    return StageTotal(rows=loans.height, **loans.select(pl.col(_AMOUNTS).sum()).row(0, named=True))
