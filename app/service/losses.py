"""Provisions and the loss distribution of exposures that the caller sends. Nothing is stored."""

import math
from collections.abc import Sequence
from functools import partial
from typing import Any, cast

import numpy as np
import polars as pl

from app.arrays import Floats
from app.errors import Invalid, Notice, plural
from app.families.futures import mixed
from app.intake.exposures import read_exposures
from app.intake.files import open_table
from app.intake.table import ROW, Faults
from app.limits import require_within
from app.ratings.horizons import Horizon
from app.ratings.periods import Period, to_date
from app.ratings.scales import WITHDRAWN
from app.risk.distribution import Book, centred, tail, tail_errors
from app.risk.provisions import ExpectedLosses
from app.risk.scenarios import Scenario, require_affordable, under, weights_of
from app.risk.term_structure import Future, term_structure
from app.service.loss_schema import (
    Distribution,
    Histogram,
    Law,
    LoanLoss,
    LossAnswer,
    LossRequest,
    ScenarioTotal,
    StageTotal,
)
from app.service.origins import Origin
from app.service.views import View
from app.store import ledger, portfolios
from app.store.database import Database

_AMOUNTS = ("exposure", "twelve_month", "lifetime", "provision")
_RUNS_A_PATH = 8
_USUAL_DRAWS = 3e8
_MOST_DRAWS = 3e9
_FEWEST_IN_TAIL = 10
_BINS = 50


def run(database: Database, name: str, model_name: str, data: bytes, asked: LossRequest) -> LossAnswer:
    horizon, scenarios = Horizon.parse(asked.horizon), asked.scenarios or [Scenario(name="base")]
    if (weights := weights_of(scenarios)) is None:
        raise Invalid("invalid_scenario", "losses are weighted over the scenarios, so each needs a weight")
    years = asked.paths * float(horizon.years) * asked.distribution
    require_within("max_path_years", years, "`paths` times the horizon's years come to more than {}", Invalid)
    require_within("max_paths", asked.paths * asked.distribution, "`paths` is more than {}", Invalid)
    with database.read() as connection:
        scale = portfolios.get(connection, name).scale
    defaults = asked.model_dump(include={"lgd", "maturity", "discount_rate", "amortisation"})
    rows = read_exposures(open_table(data, asked, scale), scale, asked, defaults)
    with database.read() as connection:
        view = View.open(connection, name, model_name, asked)
        origin, loans = Origin.of(view, asked.start), _graded(view, rows.frame)

    futures, remarks = zip(*(under(origin.future, each) for each in scenarios), strict=True)
    months = [
        Horizon(n + 1, Period.MONTH) for n in range(max(math.ceil(12 * cast(float, loans["maturity"].max())), 12))
    ]
    require_affordable(scenarios, months[-1])
    structures = [term_structure(future, months) for future in futures]
    notices = [*rows.notices, *(notice for some in remarks for notice in some)]
    notices += [notice for each in structures for notice in each.notices if notice.code != "interpolated"]
    pds = np.tensordot(weights, [each.cumulative[:, 11] for each in structures], 1)
    loans = loans.with_columns(*asked.stages(loans, pds), pd=pds[loans["grade"].to_numpy()])
    if asked.standard == "ifrs9" and (unjudged := int((loans["reason"] == "no_original_pd").sum())):
        message = f"without original_pd or original_grade, {plural(unjudged, 'row')} stayed in stage 1"
        notices.append(Notice("no_original_pd", message))

    if matured := loans.filter(pl.col("stage") < 3, maturity=0).height:
        message = (
            f"{plural(matured, 'row')} with a maturity of 0 can lose nothing; give an overdue loan its expected life"
        )
        notices.append(Notice("no_time_left", message))

    lifelong = (loans["stage"] > 1).to_numpy() | (asked.standard == "cecl")
    amounts, totals = np.zeros((len(_AMOUNTS) - 1, loans.height)), []
    for scenario, weight, structure in zip(scenarios, weights, structures, strict=True):
        found = ExpectedLosses.of(loans, structure.marginal)
        own = np.array([found.twelve_month, found.lifetime, np.where(lifelong, found.lifetime, found.twelve_month)])
        amounts += weight * own
        sums = zip(_AMOUNTS, [loans["exposure"].sum(), *own.sum(axis=1)], strict=True)
        totals.append(ScenarioTotal(name=scenario.name, weight=weight, **dict(sums)))
    loans = loans.with_columns(**dict(zip(_AMOUNTS[1:], amounts, strict=True)))

    distribution = None
    if asked.distribution:
        distribution = _distribution(loans, origin, futures, np.array(weights), horizon, asked, notices)
    listed = loans.with_columns(pl.col("grade").replace_strict(dict(enumerate(scale.grades)), return_dtype=pl.String))
    return LossAnswer(
        **origin.header(notices),
        standard=asked.standard,
        total=_total(loans),
        stages={str(stage): _total(loans.filter(stage=stage)) for stage in (1, 2, 3)},
        scenarios=totals if asked.scenarios else None,
        distribution=distribution,
        exposures=cast(Any, listed.select(*LoanLoss.model_fields).to_dicts()) if asked.detail else None,
        reading=rows.reading,
    )


def _graded(view: View, loans: pl.DataFrame) -> pl.DataFrame:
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


def _distribution(
    loans: pl.DataFrame,
    origin: Origin,
    futures: Sequence[Future],
    weights: Floats,
    horizon: Horizon,
    asked: LossRequest,
    notices: list[Notice],
) -> Distribution:
    model, levels = origin.future.model, [float(level) for level in asked.levels.split(",")]
    # An obligor defaults once, on all its loans.
    obligors = (
        loans.filter(pl.col("stage") < 3)
        .group_by("obligor", pl.when(pl.col("obligor").is_null()).then(ROW), maintain_order=True)
        .agg(
            pl.col("grade", "obligors").first(), amount=(pl.col("exposure") * pl.col("lgd") / pl.col("obligors")).sum()
        )
    )
    grades, amounts, sizes = (obligors[name].to_numpy() for name in ("grade", "amount", "obligors"))
    book = Book.of(grades, amounts, sizes, len(model.scale.live))
    served = weights @ [term_structure(future, [horizon]).cumulative[:-1, 0] for future in futures]

    cost = book.draws_a_run(served)
    runs = asked.simulations or int(np.clip(_USUAL_DRAWS / cost, 1000, _RUNS_A_PATH * asked.paths))
    if runs * cost > _MOST_DRAWS:
        raise Invalid("too_much_work", f"simulations: this book allows at most {int(_MOST_DRAWS / cost):,}")
    count, random = min(asked.paths, runs), np.random.default_rng(asked.seed)
    runs -= runs % count
    sources = [partial(future.paths, [horizon.steps(model.period)], seed=asked.seed) for future in futures]
    pds = centred(random.permutation(next(mixed(weights, sources, count))[:, :-1, -1]), served)
    if any(future.course for future in futures):
        message = (
            "a forced path has no uncertainty left, so the distribution's tail is thin; for capital, send no scenarios"
        )
        notices.append(Notice("conditional_distribution", message))
    if (1 - max(levels)) * count < _FEWEST_IN_TAIL:
        message = f"fewer than {_FEWEST_IN_TAIL} of the {count:,} paths lie beyond the level {max(levels):g}"
        notices.append(Notice("thin_tail", f"{message}; raise `paths` and `simulations`"))
    defaults, loss = (
        _law(outcomes, mean, count, levels, whole)
        for outcomes, mean, whole in zip(
            book.simulate(pds, runs, asked.seed), book.expected(served), (True, False), strict=True
        )
    )
    end = horizon.shift(origin.start)
    return Distribution(horizon=str(horizon), end=end, paths=count, simulations=runs, defaults=defaults, loss=loss)


def _law(outcomes: Floats, mean: float, paths: int, levels: Sequence[float], whole: bool) -> Law:
    var, es, var_error, es_error = (
        {f"{level:g}": value for level, value in zip(levels, row.tolist(), strict=True)}
        for row in (*tail(outcomes, levels), *tail_errors(outcomes, paths, levels))
    )
    width = outcomes.max() / (_BINS - 0.5) or 1
    width = math.ceil(width) if whole else width
    chances = np.bincount((outcomes / width).astype(np.int64)) / len(outcomes)
    histogram = Histogram(edges=(width * np.arange(len(chances) + 1)).tolist(), probabilities=chances.tolist())
    return Law(
        mean=mean, sd=outcomes.std(), var=var, es=es, var_error=var_error, es_error=es_error, histogram=histogram
    )
