"""The simulated distribution of a book's defaults and losses."""

import math
from collections.abc import Sequence
from functools import partial

import numpy as np
import polars as pl

from app.core.arrays import Floats
from app.core.errors import Invalid, Notice
from app.families.shared.path_sampling import mixed
from app.forecasting.term_structure import Future, term_structure
from app.intake.table import ROW
from app.losses.distribution import Book, centred, tail, tail_errors
from app.ratings.horizons import Horizon
from app.service.forecasts.start import ForecastStart
from app.service.risk.loss_schema import Distribution, Histogram, Law, LossRequest

_RUNS_A_PATH = 8
_USUAL_DRAWS = 3e8
_MOST_DRAWS = 3e9
_FEWEST_IN_TAIL = 10
_BINS = 50


def simulate(
    loans: pl.DataFrame,
    origin: ForecastStart,
    futures: Sequence[Future],
    weights: Floats,
    horizon: Horizon,
    request: LossRequest,
    notices: list[Notice],
) -> Distribution:
    model, levels = origin.future.model, [float(level) for level in request.levels.split(",")]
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
    runs = request.simulations or int(np.clip(_USUAL_DRAWS / cost, 1000, _RUNS_A_PATH * request.paths))
    if runs * cost > _MOST_DRAWS:
        raise Invalid("too_much_work", f"simulations: this book allows at most {int(_MOST_DRAWS / cost):,}")
    count, random = min(request.paths, runs), np.random.default_rng(request.seed)
    runs -= runs % count
    sources = [partial(future.paths, [horizon.steps(model.period)], seed=request.seed) for future in futures]
    pds = centred(random.permutation(next(mixed(weights, sources, count))[:, :-1, -1]), served)
    if any(future.forcing for future in futures):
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
            book.simulate(pds, runs, request.seed), book.expected(served), (True, False), strict=True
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
