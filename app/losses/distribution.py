"""The simulated distribution of a book's defaults and losses over one horizon."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np
import polars as pl

from app.core.arrays import Floats
from app.core.errors import Invalid, Notice
from app.core.schema import Strict
from app.forecasting.served import ServedForecast
from app.losses.blended_book import BlendedBook
from app.losses.blends import NO_BLENDS, Blends
from app.losses.book import Book
from app.modelling.mixtures import mix_paths
from app.ratings.horizons import Horizon

_SECTIONS = 10  # The runs are split into this many, each with its own paths, for the Monte Carlo errors.
_RUNS_A_PATH = 8
_FEWEST_RUNS = 1000
_USUAL_DRAWS = 3e8
_MOST_DRAWS = 3e9
_FEWEST_IN_TAIL = 10
_BINS = 50
_PATH_CELL_BYTES = 40
_RUN_BYTES = 64


class Histogram(Strict):
    edges: list[float]
    probabilities: list[float]
    """Of an outcome from each edge up to, but not including, the next."""


class Law(Strict):
    """Measures are by level."""

    mean: float
    sd: float
    var: dict[str, float]
    es: dict[str, float]
    var_error: dict[str, float]
    es_error: dict[str, float]
    """Monte Carlo standard errors."""
    histogram: Histogram


@dataclass(frozen=True)
class SimulationPlan:
    horizon: Horizon
    levels: Sequence[float]
    paths: int
    """The number of paths of the hidden state."""
    runs: int | None
    """The number of draws of the obligors' fates. Without one, the size of the book decides."""
    seed: int

    def memory(self, grades: int) -> int:
        """Estimate the bytes that the paths' matrices and the runs' outcomes need."""
        runs = self.runs or _RUNS_A_PATH * self.paths
        return min(self.paths, runs) * grades**2 * _PATH_CELL_BYTES + runs * _RUN_BYTES


@dataclass(frozen=True)
class SimulatedLosses:
    paths: int
    runs: int
    defaults: Law
    loss: Law
    notices: list[Notice]


def simulate_losses(
    loans: pl.DataFrame,
    forecasts: Sequence[ServedForecast],
    weights: Sequence[float],
    plan: SimulationPlan,
    blends: Blends = NO_BLENDS,
) -> SimulatedLosses:
    """Simulate the staged loans that have not defaulted, under a weighted mixture of one model's forecasts."""
    model = forecasts[0].model
    scenario_pds = [forecast.pds(plan.horizon) for forecast in forecasts]
    served_pds = np.array(weights) @ scenario_pds
    own_pds = np.full(loans.height, np.nan)
    own_pds[blends.rows] = np.array(weights) @ [blends.pds(pds) for pds in scenario_pds]
    book, blended = _books_of(loans.with_columns(own_pd=pl.Series(own_pds, nan_to_null=True)), served_pds)
    paths, runs = _affordable_sizes(plan, book.draws_a_run(served_pds) + blended.draws_a_run())

    steps = [plan.horizon.steps(model.period)]
    sources = [partial(forecast.paths_before_floor, steps, seed=plan.seed) for forecast in forecasts]
    matrices = next(mix_paths(np.array(weights), sources, paths))
    # Shuffling gives each section of the runs its share of every scenario.
    path_pds = np.random.default_rng(plan.seed).permutation(matrices[:, :-1, -1])
    path_pds = centred(path_pds, served_pds)
    defaults, losses = book.simulate(path_pds, runs, plan.seed) + blended.simulate(path_pds, runs, plan.seed)

    expected_defaults, expected_loss = np.add(book.expected(served_pds), blended.expected()).tolist()
    return SimulatedLosses(
        paths=paths,
        runs=runs,
        defaults=_summarise(defaults, expected_defaults, paths, plan.levels, whole_numbers=True),
        loss=_summarise(losses, expected_loss, paths, plan.levels, whole_numbers=False),
        notices=list(_tail_notices(forecasts, paths, max(plan.levels))),
    )


def centred(pds: Floats, served: Floats) -> Floats:
    """Move the paths' PDs [N, L] so that their mean is the `served` PD.

    That removes the sampling error of the mean. What a PD policy adds acts as a further, independent risk.
    """
    mean = pds.mean(axis=0)
    raised = 1 - (1 - pds) * (1 - served) / np.maximum(1 - mean, 1e-300)
    lowered = pds * served / np.maximum(mean, 1e-300)
    return np.asarray(np.where(served > mean, raised, lowered).clip(0, 1))


def tail(outcomes: Floats, levels: Sequence[float]) -> Floats:
    """Return VaR and ES [2, levels].

    VaR is the least outcome that is not exceeded with the level's chance, and ES is the mean of the worst rest.
    """
    ordered = np.sort(outcomes)
    measures = []
    for level in levels:
        var = ordered[math.ceil(round(level * len(ordered), 6)) - 1]
        measures.append([var, var + np.maximum(ordered - var, 0).mean() / (1 - level)])
    return np.array(measures).T


def tail_errors(outcomes: Floats, paths: int, levels: Sequence[float]) -> Floats:
    """Return the standard errors of `tail`. They ignore that paths are evenly spread, and so tend to be too large."""
    sections = np.arange(len(outcomes)) % paths % _SECTIONS
    estimates = [tail(outcomes[sections == section], levels) for section in range(_SECTIONS)]
    return np.asarray(np.std(estimates, axis=0, ddof=1) / _SECTIONS**0.5)


def _books_of(loans: pl.DataFrame, served_pds: Floats) -> tuple[Book, BlendedBook]:
    """Return the obligors that have a grade's PD, and those that have an `own_pd`.

    An obligor defaults once, on all its loans. A row that names no obligor stands alone.
    """
    unnamed_row = pl.when(pl.col("obligor").is_null()).then(pl.int_range(pl.len())).alias("unnamed_row")
    loss_on_default = pl.col("exposure") * pl.col("lgd") / pl.col("obligors")
    obligors = (
        loans.filter(pl.col("stage") < 3)
        .group_by("obligor", unnamed_row, maintain_order=True)
        .agg(pl.col("grade", "own_pd", "obligors").first(), amount=loss_on_default.sum())
    )
    graded = obligors.filter(pl.col("own_pd").is_null())
    others = obligors.drop_nulls("own_pd")
    book = Book.of(
        grades=graded["grade"].to_numpy(),
        amounts=graded["amount"].to_numpy(),
        obligors=graded["obligors"].to_numpy(),
        live=len(served_pds),
    )
    blended = BlendedBook.of(
        pds=others["own_pd"].to_numpy(),
        amounts=others["amount"].to_numpy(),
        obligors=others["obligors"].to_numpy(),
        grade_pds=served_pds,
    )
    return book, blended


def _affordable_sizes(plan: SimulationPlan, draws_a_run: float) -> tuple[int, int]:
    """Return the numbers of paths and of runs. Every path gets as many runs as any other."""
    runs = plan.runs or int(np.clip(_USUAL_DRAWS / draws_a_run, _FEWEST_RUNS, _RUNS_A_PATH * plan.paths))
    if runs * draws_a_run > _MOST_DRAWS:
        raise Invalid("too_much_work", f"simulations: this book allows at most {int(_MOST_DRAWS / draws_a_run):,}")
    paths = min(plan.paths, runs)
    return paths, runs - runs % paths


def _tail_notices(forecasts: Sequence[ServedForecast], paths: int, level: float) -> Iterator[Notice]:
    if any(forecast.forcing for forecast in forecasts):
        message = "a forced path has no uncertainty left, so the distribution's tail is thin"
        yield Notice("conditional_distribution", f"{message}; for capital, send no scenarios")
    if (1 - level) * paths < _FEWEST_IN_TAIL:
        message = f"fewer than {_FEWEST_IN_TAIL} of the {paths:,} paths lie beyond the level {level:g}"
        yield Notice("thin_tail", f"{message}; raise `paths` and `simulations`")


def _summarise(outcomes: Floats, mean: float, paths: int, levels: Sequence[float], whole_numbers: bool) -> Law:
    def by_level(values: Floats) -> dict[str, float]:
        return {f"{level:g}": value for level, value in zip(levels, values.tolist(), strict=True)}

    var, es = tail(outcomes, levels)
    var_error, es_error = tail_errors(outcomes, paths, levels)
    return Law(
        mean=mean,
        sd=outcomes.std(),
        var=by_level(var),
        es=by_level(es),
        var_error=by_level(var_error),
        es_error=by_level(es_error),
        histogram=_histogram(outcomes, whole_numbers),
    )


def _histogram(outcomes: Floats, whole_numbers: bool) -> Histogram:
    width = outcomes.max() / (_BINS - 0.5) or 1
    if whole_numbers:
        width = math.ceil(width)
    chances = np.bincount((outcomes / width).astype(np.int64)) / len(outcomes)
    return Histogram(edges=(width * np.arange(len(chances) + 1)).tolist(), probabilities=chances.tolist())
