"""What losses and projections share: a loan tape's way from its rows to graded loans, and the scenarios beside it."""

from collections.abc import Sequence
from dataclasses import replace
from datetime import date

import polars as pl

from app.core.errors import Invalid, Notice, plural
from app.forecasting.scenarios import Scenario
from app.intake.options import Rows
from app.intake.readers.exposures import read_exposures
from app.intake.readers.panels import PanelOptions
from app.intake.readers.tapes.dates import counted_from
from app.intake.table import ROW, Faults, Table
from app.ratings.scales import WITHDRAWN, Scale
from app.service.forecasts.start import ForecastStart
from app.service.models.as_of import ModelAsOf
from app.service.risk.loss_schema import BookQuery
from app.service.risk.scenario_files import NamedFile, scenarios_in, weighted
from app.store import ledger

_COLUMN_DEFAULTS = {"lgd", "maturity", "discount_rate", "amortisation", "ccf", "prepayment"}


def scenarios_of(
    query: BookQuery, listed: list[Scenario] | None, files: Sequence[NamedFile], options: PanelOptions | None = None
) -> tuple[list[Scenario], list[Notice]]:
    """Return the scenarios that are `listed` or in `files`. Without any, there is the model's own forecast."""
    if listed and files:
        raise Invalid("invalid_request", "scenarios: give them either as JSON or as files")
    if files:
        return scenarios_in(files, query.weights, options or PanelOptions(time=query.time))
    return weighted([each.model_dump() for each in listed or [Scenario(name="base")]], query.weights), []


def lgd_factors_of(query: BookQuery, scenarios: Sequence[Scenario]) -> list[float] | None:
    if query.lgd_factors is None:
        return None
    factors = [float(factor) for factor in query.lgd_factors.split(",")]
    if len(factors) != len(scenarios):
        names = ", ".join(scenario.name for scenario in scenarios)
        raise Invalid("invalid_scenario", f"lgd_factors: give one number for each of {names}")
    return factors


def read_tape(table: Table, scale: Scale, query: BookQuery, by: str | None = None) -> Rows:
    defaults = query.model_dump(include=_COLUMN_DEFAULTS)
    return read_exposures(table, scale, query, defaults, needs_discount_rate=query.standard != "cecl", by=by)


def loans_at_start(view: ModelAsOf, origin: ForecastStart, rows: Rows, query: BookQuery) -> Rows:
    """Give each loan a grade or a PD, and its maturity in years. This reads the ledger, so `view` must be open."""
    loans, notices = _graded(view, rows.frame, origin.graded_on, prefers_pd="pd" in query.chosen)
    if origin.forecast.overlay and (own := loans["pd"].count()):
        message = f"the overlay does not change the one-year PDs that the tape gives to {plural(own, 'row')}"
        notices.append(Notice("own_pds_not_overlaid", message))
    rows = replace(rows, frame=loans, notices=[*rows.notices, *notices])
    is_start_given = query.start is not None or query.as_of is not None
    return counted_from(rows, origin.start, is_start_given, query.maturity, view.portfolio.scale, query)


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
