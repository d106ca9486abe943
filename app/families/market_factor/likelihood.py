"""Calibrate by maximum likelihood on the grid filter.

The factor's scale is not identified, so its variance is fixed at one. Cells of a row that share a loading form a
block. Only a block's total rate bears on the factor, and its split among the cells has a closed form.
"""

import math
from dataclasses import dataclass
from typing import Any, TypeVar

import numpy as np

from app.core.arrays import Floats
from app.core.errors import Notice
from app.core.progress import Progress
from app.core.schema import Json
from app.families.market_factor.schema import MarketOptions
from app.inference import grid, signals
from app.inference.maximise import Maximum, maximise
from app.modelling.family import Fit
from app.ratings.matrices import kind_masks, with_diagonal
from app.ratings.observations import Observations
from app.ratings.ttc_prior import DEFAULT_SHRINKAGE, prior_counts, ttc_generator

Number = TypeVar("Number", float, Floats)
_REVERSION_BOUNDS = (0.02, 200.0)
_LOADING_BOUND = 6.0
_SENSITIVITY_BOUND = 10.0
_Z_95 = 1.959964
# At the default shrinkage, the standard deviations of the normal priors.
_SD_AMONG_DEFAULT_LOADINGS = 0.25
_SD_DEFAULT_FROM_DOWNGRADE = 0.75
_SD_WEAK = 2.0


def index_terms(returns: Number, gaps: Number, volatility: float) -> tuple[Number, Number, Any]:
    """A log return is N((d − σ²/2) · gap, σ² · gap). As a reading of d: its value, precision and log constant."""
    return returns / gaps + volatility**2 / 2, gaps / volatility**2, -np.log(2 * math.pi * volatility**2 * gaps) / 2


def loading_groups(size: int) -> Floats:
    """[G, R, R] the cells that share a loading: downgrades, upgrades, then each grade's default."""
    downgrades, upgrades, defaults = kind_masks(size)
    return np.array([downgrades, upgrades, *(defaults * row[:, None] for row in np.eye(size)[:-1])])


def stored(generator: Floats, loadings: Floats, reversion: float, index: Json | None) -> Json:
    return {
        "generator": generator.tolist(),
        "loadings": np.tensordot(loadings, loading_groups(len(generator)), 1).tolist(),
        "mean_reversion": reversion,
        "volatility": math.sqrt(2 * reversion),
        "index": index,
    }


@dataclass(frozen=True)
class _Parts:
    """A vector of parameters, or of their gradients or errors, by name."""

    log_rates: Floats
    """[B]"""
    loadings: Floats
    """[G] of the groups that have any rate."""
    log_reversion: float
    index: Floats
    """The sensitivity and the log volatility, or nothing."""

    def vector(self) -> Floats:
        return np.concatenate([self.log_rates, self.loadings, [self.log_reversion], self.index])


class Likelihood:
    def __init__(self, observations: Observations, options: MarketOptions) -> None:
        self.observations, self.options = observations, options
        self.pooled = np.maximum(ttc_generator(observations, options.shrinkage), 0)
        all_groups = loading_groups(observations.size)
        self.used = np.flatnonzero((all_groups * self.pooled).any(axis=(1, 2)))
        groups = all_groups[self.used]
        self.group, self.row = np.nonzero((groups * self.pooled).any(axis=2))
        self.cells = groups[self.group] * np.eye(observations.size)[self.row][:, :, None]
        self.members = np.eye(len(groups))[self.group]
        self.exposure = observations.exposure[:, self.row]
        self.moves = np.tensordot(observations.moves, self.cells, ((1, 2), (1, 2)))
        moves, exposure = prior_counts(
            observations.moves.sum(axis=0),
            observations.exposure.sum(axis=0),
            options.shrinkage,
            observations.defaults_only,
        )
        self.cell_moves = observations.moves.sum(axis=0) + moves
        self.block_moves, self.prior_exposure = np.tensordot(self.cells, self.cell_moves), exposure[self.row]
        self.closes = (observations.index_gap > 0) & bool(options.index)
        self.precision = self._prior_precision()

    def split(self, vector: Floats) -> _Parts:
        blocks, last = len(self.row), len(self.row) + len(self.used)
        return _Parts(vector[:blocks], vector[blocks:last], float(vector[last]), vector[last + 1 :])

    def __call__(self, vector: Floats) -> tuple[float, Floats]:
        """The log posterior up to a constant, and its gradient."""
        at, steps, closes = self.split(vector), len(self.observations), self.closes
        decay = math.exp(at.log_reversion) * self.observations.period.years
        persistence, variance = math.exp(-decay), -math.expm1(-2 * decay)
        slope, volatility = (at.index[0], math.exp(at.index[1])) if len(at.index) else (0.0, 1.0)
        reading, precision = np.zeros(steps), np.zeros(steps)
        reading[closes], precision[closes], levels = index_terms(
            self.observations.index_return[closes], self.observations.index_gap[closes], volatility
        )
        rates, tilts = np.exp(at.log_rates), self.moves @ self.members
        hazards = self.exposure * rates @ self.members
        found = signals.expectations(
            grid.normal_law(1.0, persistence, variance**0.5),
            signals.Dynamics(persistence, variance**0.5, at.loadings.copy(), float(slope)),
            signals.Signals(tilts @ at.loadings, hazards, reading, precision),
        )
        value = found.log_likelihood + levels.sum() + self.block_moves @ at.log_rates - self.prior_exposure @ rates

        exposed = (self.exposure * found.rates[:, self.group, 0]).sum(axis=0) + self.prior_exposure
        before, after, product = found.powers[:-1, 1].sum(), found.powers[1:, 1].sum(), found.powers[:, 2].sum()
        residual = after - 2 * persistence * product + persistence**2 * before
        by_persistence = (persistence * (steps - 1 - before - residual / variance) + product) / variance
        drift, square, change, both = found.drifts.T
        by_volatility = precision @ (reading**2 - 2 * reading * drift + square - (reading - drift) * volatility**2)
        gradient = _Parts(
            self.block_moves - rates * exposed,
            found.powers[:, 0] @ tilts - (hazards * found.rates[:, :, 1]).sum(axis=0),
            -decay * persistence * by_persistence,
            np.array([precision @ (reading * change - both), by_volatility - closes.sum()])[: len(at.index)],
        ).vector()
        pull = self.precision @ vector
        return float(value - vector @ pull / 2), gradient - pull

    def maximise(self, progress: Progress) -> Maximum:
        observations, events = self.observations, self.block_moves @ self.members
        returns, gaps = observations.index_return[self.closes], observations.index_gap[self.closes]
        index = np.zeros((4, 0))  # The start, the scale and the two bounds.
        if len(gaps):
            volatility = math.log(max(np.sqrt(np.mean(returns**2 / gaps)), 1e-3))
            scale = math.exp(volatility) / gaps.sum() ** 0.5
            index = np.array(
                [[0.1, scale, -_SENSITIVITY_BOUND, _SENSITIVITY_BOUND], [volatility, (2 * len(gaps)) ** -0.5, -7, 4]]
            ).T
        logs, ones = np.log(np.tensordot(self.cells, self.pooled)), np.ones(len(self.used))
        slowest, fastest = np.log(_REVERSION_BOUNDS)
        start = _Parts(logs, np.where(self.used == 1, -0.4, 0.4), 0.0, index[0])
        scales = _Parts((self.block_moves + 0.01) ** -0.5, (events + 1) ** -0.5, 0.3, index[1])
        lower = _Parts(logs - 25, -_LOADING_BOUND * ones, slowest, index[2])
        upper = _Parts(np.minimum(logs + 10, 8), _LOADING_BOUND * ones, fastest, index[3])
        return maximise(
            self, start.vector(), scales.vector(), np.column_stack([lower.vector(), upper.vector()]), progress
        )

    def _prior_precision(self) -> Floats:
        """Default loadings lie near each other, and their mean near the downgrade loading. All are weakly near zero."""
        blocks, groups = len(self.row), len(self.used)
        units = np.eye(blocks + groups + 1 + 2 * bool(self.options.index))
        loadings = units[blocks : blocks + groups]
        defaults = loadings[self.used >= 2]
        contrasts = [*loadings[self.used < 2] / _SD_WEAK, *units[blocks + groups : blocks + groups + 2] / _SD_WEAK]
        if len(defaults):
            anchor = loadings[self.used == 0].sum(axis=0)
            contrasts += [*(defaults - defaults.mean(axis=0)) / _SD_AMONG_DEFAULT_LOADINGS]
            contrasts += [(defaults.mean(axis=0) - anchor) / _SD_DEFAULT_FROM_DOWNGRADE]
        return np.asarray(np.transpose(contrasts) @ contrasts * self.options.shrinkage / DEFAULT_SHRINKAGE)


def fit_likelihood(observations: Observations, options: MarketOptions, progress: Progress) -> Fit:
    likelihood = Likelihood(observations, options)
    found = likelihood.maximise(progress)
    at, errors, cells = likelihood.split(found.point), likelihood.split(found.standard_errors), likelihood.cells
    # The model is the same with the factor's sign turned; larger must mean worse.
    worse = [*at.loadings[likelihood.used == 0], at.loadings[likelihood.used >= 2].sum()][0]
    sign = -1 if worse < 0 else 1

    possible = likelihood.pooled > 0
    moves, totals = np.where(possible, likelihood.cell_moves, 1), np.tensordot(likelihood.block_moves, cells, 1)
    totals = np.where(possible, totals, 1)
    rates = np.tensordot(np.exp(at.log_rates), cells, 1) * moves / totals * possible
    loadings, loading_errors = np.zeros(observations.size + 1), np.full(observations.size + 1, np.nan)
    loadings[likelihood.used], loading_errors[likelihood.used] = sign * at.loadings, errors.loadings
    reversion, index = math.exp(at.log_reversion), None
    # Each estimate with its standard error, and whether that is of its logarithm.
    estimates: dict[str, tuple[Any, Any, bool]] = {
        "generator": (
            rates,
            np.sqrt(_spread(errors.log_rates, cells, possible) ** 2 + np.maximum(1 / moves - 1 / totals, 0)),
            True,
        ),
        "loadings": (
            np.tensordot(loadings, groups := loading_groups(observations.size), 1),
            _spread(loading_errors, groups, possible),
            False,
        ),
        "mean_reversion": (reversion, errors.log_reversion, True),
    }
    if options.index:
        index = {"series": options.index, "sensitivity": sign * float(at.index[0]), "volatility": math.exp(at.index[1])}
        estimates["index.sensitivity"] = (index["sensitivity"], errors.index[0], False)
        estimates["index.volatility"] = (index["volatility"], errors.index[1], True)

    notices = []
    if not found.identified.all():
        message = "the data do not identify every parameter; those without a standard error mean little"
        notices.append(Notice("not_identified", message))
    diagnostics = {"converged": found.converged, "evaluations": found.evaluations, **_uncertainty(estimates)}
    return Fit(stored(with_diagonal(rates, 0), loadings, reversion, index), diagnostics, notices)


def _spread(errors: Floats, cells: Floats, possible: Any) -> Floats:
    """[R, R] each cell's error, from that of its set of `cells`. NaN stays within its set."""
    return np.where(possible, errors[cells.argmax(axis=0)] if len(cells) else np.nan, np.nan)


def _uncertainty(estimates: dict[str, tuple[Any, Any, bool]]) -> Json:
    """Standard errors and 95% intervals in the shape of the parameters. Positive ones have theirs on the log scale."""
    tables: Json = {"standard_errors": {}, "lower": {}, "upper": {}}
    for name, (value, error, logged) in estimates.items():
        reach = _Z_95 * np.asarray(error)
        if logged:
            found = value * error, value * np.exp(-reach), value * np.exp(np.minimum(reach, 50))
        else:
            found = error, value - reach, value + reach
        parent, _, leaf = name.rpartition(".")
        for table, cells in zip(tables.values(), found, strict=True):
            nullable = np.where(np.isnan(cells), np.array(None), cells).tolist()
            (table.setdefault(parent, {}) if parent else table)[leaf] = nullable
    return {"standard_errors": tables.pop("standard_errors"), "intervals": tables}
