"""Calibrate by maximum likelihood on the grid filter.

The factor's scale is not identified, so its variance is fixed at one. Cells of a row that share a loading form a
block. Only a block's total rate bears on the factor, and its split among the cells has a closed form.
"""

import math
from dataclasses import dataclass
from typing import Any, NamedTuple, TypeVar

import numpy as np

from app.core.arrays import Floats, Ints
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
# The positions of the loading groups. Each further live grade's default follows the first.
DOWNGRADES = 0
UPGRADES = 1
FIRST_DEFAULT = 2
_REVERSION_BOUNDS = (0.02, 200.0)
_LOADING_BOUND = 6.0
_SENSITIVITY_BOUND = 10.0
_Z_95 = 1.959964
# At the default shrinkage, the standard deviations of the normal priors.
_SD_AMONG_DEFAULT_LOADINGS = 0.25
_SD_DEFAULT_FROM_DOWNGRADE = 0.75
_SD_WEAK = 2.0


def index_terms(returns: Number, gaps: Number, volatility: float) -> tuple[Number, Number, Any]:
    """Return an index's log return as a reading of its drift d: the value, its precision and a log constant.

    A log return over a gap of some years is N((d − σ²/2) · gap, σ² · gap).
    """
    reading = returns / gaps + volatility**2 / 2
    precision = gaps / volatility**2
    log_constant = -np.log(2 * math.pi * volatility**2 * gaps) / 2
    return reading, precision, log_constant


def loading_groups(size: int) -> Floats:
    """Return masks [G, R, R] of the cells that share a loading: downgrades, upgrades, then each grade's default."""
    downgrades, upgrades, defaults = kind_masks(size)
    return np.array([downgrades, upgrades, *(defaults * row[:, None] for row in np.eye(size)[:-1])])


def stored_parameters(generator: Floats, loadings: Floats, reversion: float, index: Json | None) -> Json:
    """Return the parameters as they are stored, from the groups' `loadings` [G]. The factor gets a variance of one."""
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
    """[B] of each block's total rate."""
    loadings: Floats
    """[G] of the groups that have any rate."""
    log_reversion: float
    index: Floats
    """The sensitivity and the log volatility, or nothing."""

    def vector(self) -> Floats:
        return np.concatenate([self.log_rates, self.loadings, [self.log_reversion], self.index])


class _Estimate(NamedTuple):
    """A parameter, or a table of them, with its standard error."""

    value: Any
    error: Any
    on_log_scale: bool
    """The error is that of the value's logarithm."""


class Likelihood:
    """The log posterior of a vector of parameters, on T periods with B blocks in G groups."""

    def __init__(self, observations: Observations, options: MarketOptions) -> None:
        self.observations = observations
        self.options = options
        self.pooled = np.maximum(ttc_generator(observations, options.shrinkage), 0)
        all_groups = loading_groups(observations.size)
        self.used_groups = np.flatnonzero((all_groups * self.pooled).any(axis=(1, 2)))
        groups = all_groups[self.used_groups]
        self.block_group, self.block_row = np.nonzero((groups * self.pooled).any(axis=2))
        # [B, R, R] the cells of each block, and [B, G] the group that it belongs to.
        self.block_cells = groups[self.block_group] * np.eye(observations.size)[self.block_row][:, :, None]
        self.membership = np.eye(len(groups))[self.block_group]
        # [T, B] what was observed of each block.
        self.exposure = observations.exposure[:, self.block_row]
        self.moves = np.tensordot(observations.moves, self.block_cells, ((1, 2), (1, 2)))
        prior_moves, prior_exposure = prior_counts(
            observations.moves.sum(axis=0),
            observations.exposure.sum(axis=0),
            options.shrinkage,
            observations.defaults_only,
        )
        # [R, R] and [B] the moves of all periods, with the prior's.
        self.cell_moves = observations.moves.sum(axis=0) + prior_moves
        self.block_moves = np.tensordot(self.block_cells, self.cell_moves)
        self.prior_exposure = prior_exposure[self.block_row]
        self.has_close = observations.index_gap > 0 if options.index else np.zeros(len(observations), bool)
        self.precision = self._prior_precision()

    def split(self, vector: Floats) -> _Parts:
        blocks = len(self.block_row)
        reversion_at = blocks + len(self.used_groups)
        return _Parts(
            log_rates=vector[:blocks],
            loadings=vector[blocks:reversion_at],
            log_reversion=float(vector[reversion_at]),
            index=vector[reversion_at + 1 :],
        )

    def __call__(self, vector: Floats) -> tuple[float, Floats]:
        """Return the log posterior up to a constant, and its gradient by Fisher's identity."""
        parts = self.split(vector)
        has_close = self.has_close
        decay = math.exp(parts.log_reversion) * self.observations.period.years
        persistence = math.exp(-decay)
        variance = -math.expm1(-2 * decay)
        sensitivity = float(parts.index[0]) if len(parts.index) else 0.0
        volatility = math.exp(parts.index[1]) if len(parts.index) else 1.0
        reading = np.zeros(len(self.observations))
        precision = np.zeros(len(self.observations))
        reading[has_close], precision[has_close], log_constants = index_terms(
            self.observations.index_return[has_close], self.observations.index_gap[has_close], volatility
        )
        rates = np.exp(parts.log_rates)
        group_moves = self.moves @ self.membership
        hazards = self.exposure * rates @ self.membership
        smoothed = signals.expectations(
            grid.normal_law(1.0, persistence, variance**0.5),
            signals.Dynamics(persistence, noise=variance**0.5, loadings=parts.loadings.copy(), slope=sensitivity),
            signals.Signals(tilt=group_moves @ parts.loadings, hazards=hazards, reading=reading, precision=precision),
        )
        value = (
            smoothed.log_likelihood
            + log_constants.sum()
            + self.block_moves @ parts.log_rates
            - self.prior_exposure @ rates
        )

        weighted_exposure = (self.exposure * smoothed.rates[:, self.block_group, 0]).sum(axis=0) + self.prior_exposure
        by_index = np.zeros(0)
        if len(parts.index):
            drift, drift_squared, drift_change, drift_times_change = smoothed.drifts.T
            by_sensitivity = precision @ (reading * drift_change - drift_times_change)
            squared_errors = reading**2 - 2 * reading * drift + drift_squared
            by_log_volatility = precision @ (squared_errors - (reading - drift) * volatility**2) - has_close.sum()
            by_index = np.array([by_sensitivity, by_log_volatility])
        gradient = _Parts(
            log_rates=self.block_moves - rates * weighted_exposure,
            loadings=smoothed.powers[:, 0] @ group_moves - (hazards * smoothed.rates[:, :, 1]).sum(axis=0),
            log_reversion=-decay * persistence * _gradient_by_persistence(smoothed.powers, persistence, variance),
            index=by_index,
        ).vector()
        prior_pull = self.precision @ vector
        return float(value - vector @ prior_pull / 2), gradient - prior_pull

    def maximise(self, progress: Progress) -> Maximum:
        """Search for the mode, from the pooled rates."""
        return maximise(self, *self.search_space(), progress=progress)

    def search_space(self) -> tuple[Floats, Floats, Floats]:
        """Return the start, the rough standard errors and the bounds of the vector."""
        log_pooled = np.log(np.tensordot(self.block_cells, self.pooled))
        group_moves = self.block_moves @ self.membership
        loading_bounds = np.full(len(self.used_groups), _LOADING_BOUND)
        slowest, fastest = np.log(_REVERSION_BOUNDS)
        index_start, index_scales, index_lower, index_upper = self._index_search()
        start = _Parts(
            log_rates=log_pooled,
            loadings=np.where(self.used_groups == UPGRADES, -0.4, 0.4),
            log_reversion=0.0,
            index=index_start,
        )
        scales = _Parts(
            log_rates=(self.block_moves + 0.01) ** -0.5,
            loadings=(group_moves + 1) ** -0.5,
            log_reversion=0.3,
            index=index_scales,
        )
        lower = _Parts(log_rates=log_pooled - 25, loadings=-loading_bounds, log_reversion=slowest, index=index_lower)
        upper = _Parts(
            log_rates=np.minimum(log_pooled + 10, 8), loadings=loading_bounds, log_reversion=fastest, index=index_upper
        )
        bounds = np.column_stack([lower.vector(), upper.vector()])
        return start.vector(), scales.vector(), bounds

    def rates_of(self, parts: _Parts) -> Floats:
        """Return [R, R] the rates when the factor is zero. A block's is split in proportion to its cells' moves."""
        block_moves = np.tensordot(self.block_moves, self.block_cells, 1)
        block_rates = np.tensordot(np.exp(parts.log_rates), self.block_cells, 1)
        return np.asarray(
            np.divide(block_rates * self.cell_moves, block_moves, out=np.zeros_like(self.pooled), where=self.pooled > 0)
        )

    def _index_search(self) -> Floats:
        """Return the start, the scale and the two bounds of the index's parameters: [4, 2], or [4, 0] without any."""
        returns = self.observations.index_return[self.has_close]
        gaps = self.observations.index_gap[self.has_close]
        if not len(gaps):
            return np.zeros((4, 0))
        log_volatility = math.log(max(np.sqrt(np.mean(returns**2 / gaps)), 1e-3))
        drift_error = math.exp(log_volatility) / gaps.sum() ** 0.5
        of_sensitivity = [0.1, drift_error, -_SENSITIVITY_BOUND, _SENSITIVITY_BOUND]
        of_log_volatility = [log_volatility, (2 * len(gaps)) ** -0.5, -7, 4]
        return np.array([of_sensitivity, of_log_volatility]).T

    def _prior_precision(self) -> Floats:
        """Return the precision matrix of the normal prior on the whole vector.

        Default loadings lie near each other, and their mean near the downgrade loading. The other loadings, the log
        reversion and the sensitivity are weakly near zero.
        """
        blocks = len(self.block_row)
        reversion_at = blocks + len(self.used_groups)
        index_parameters = 2 if self.options.index else 0
        units = np.eye(reversion_at + 1 + index_parameters)
        loadings = units[blocks:reversion_at]
        defaults = loadings[self.used_groups >= FIRST_DEFAULT]
        migrations = loadings[self.used_groups < FIRST_DEFAULT]
        reversion_and_sensitivity = units[reversion_at : reversion_at + 2]
        contrasts = [*migrations / _SD_WEAK, *reversion_and_sensitivity / _SD_WEAK]
        if len(defaults):
            downgrade = loadings[self.used_groups == DOWNGRADES].sum(axis=0)
            contrasts += [*(defaults - defaults.mean(axis=0)) / _SD_AMONG_DEFAULT_LOADINGS]
            contrasts += [(defaults.mean(axis=0) - downgrade) / _SD_DEFAULT_FROM_DOWNGRADE]
        return np.asarray(np.transpose(contrasts) @ contrasts * self.options.shrinkage / DEFAULT_SHRINKAGE)


def _gradient_by_persistence(powers: Floats, persistence: float, variance: float) -> float:
    """Differentiate the expected log density of the factor's path. `powers` [T, 3] are its smoothed moments."""
    squares_before = powers[:-1, 1].sum()
    squares_after = powers[1:, 1].sum()
    products = powers[:, 2].sum()
    squared_shocks = squares_after - 2 * persistence * products + persistence**2 * squares_before
    transitions = len(powers) - 1
    return float((persistence * (transitions - squares_before - squared_shocks / variance) + products) / variance)


def fit_likelihood(observations: Observations, options: MarketOptions, progress: Progress) -> Fit:
    """Fit all parameters at once, with standard errors and intervals."""
    likelihood = Likelihood(observations, options)
    maximum = likelihood.maximise(progress)
    mode = likelihood.split(maximum.point)
    errors = likelihood.split(maximum.standard_errors)
    sign = _orientation(mode.loadings, likelihood.used_groups)

    blocks = likelihood.block_cells
    possible = likelihood.pooled > 0
    cell_moves = np.where(possible, likelihood.cell_moves, 1)
    block_moves = np.where(possible, np.tensordot(likelihood.block_moves, blocks, 1), 1)
    rates = likelihood.rates_of(mode)
    split_variance = np.maximum(1 / cell_moves - 1 / block_moves, 0)
    log_rate_errors = np.sqrt(_errors_by_cell(errors.log_rates, blocks, possible) ** 2 + split_variance)

    groups = loading_groups(observations.size)
    loadings = np.zeros(len(groups))
    loadings[likelihood.used_groups] = sign * mode.loadings
    loading_errors = np.full(len(groups), np.nan)
    loading_errors[likelihood.used_groups] = errors.loadings

    reversion = math.exp(mode.log_reversion)
    estimates = {
        "generator": _Estimate(rates, log_rate_errors, on_log_scale=True),
        "loadings": _Estimate(
            np.tensordot(loadings, groups, 1), _errors_by_cell(loading_errors, groups, possible), on_log_scale=False
        ),
        "mean_reversion": _Estimate(reversion, errors.log_reversion, on_log_scale=True),
    }
    index = None
    if options.index:
        sensitivity = sign * float(mode.index[0])
        volatility = math.exp(mode.index[1])
        index = {"series": options.index, "sensitivity": sensitivity, "volatility": volatility}
        estimates["index.sensitivity"] = _Estimate(sensitivity, errors.index[0], on_log_scale=False)
        estimates["index.volatility"] = _Estimate(volatility, errors.index[1], on_log_scale=True)

    notices = []
    if not maximum.identified.all():
        message = "the data do not identify every parameter; those without a standard error mean little"
        notices.append(Notice("not_identified", message))
    diagnostics = {"converged": maximum.converged, "evaluations": maximum.evaluations, **_uncertainty(estimates)}
    return Fit(stored_parameters(with_diagonal(rates, 0), loadings, reversion, index), diagnostics, notices)


def _orientation(loadings: Floats, groups: Ints) -> int:
    """Return the sign that makes a larger factor worse. The model is the same with the factor's sign turned."""
    downgrade = loadings[groups == DOWNGRADES]
    worsening = downgrade[0] if len(downgrade) else loadings[groups >= FIRST_DEFAULT].sum()
    return -1 if worsening < 0 else 1


def _errors_by_cell(errors: Floats, masks: Floats, possible: Any) -> Floats:
    """Return [R, R] each possible cell's error, which is that of the mask that holds it. NaN stays within its mask."""
    by_cell = errors[masks.argmax(axis=0)] if len(masks) else np.nan
    return np.where(possible, by_cell, np.nan)


def _uncertainty(estimates: dict[str, _Estimate]) -> Json:
    """Return standard errors and 95% intervals in the shape of the parameters. A dot in a name nests it."""
    standard_errors: Json = {}
    lower: Json = {}
    upper: Json = {}
    for name, (value, error, on_log_scale) in estimates.items():
        half_width = _Z_95 * np.asarray(error)
        if on_log_scale:
            _put(standard_errors, name, value * error)
            _put(lower, name, value * np.exp(-half_width))
            _put(upper, name, value * np.exp(np.minimum(half_width, 50)))
        else:
            _put(standard_errors, name, error)
            _put(lower, name, value - half_width)
            _put(upper, name, value + half_width)
    return {"standard_errors": standard_errors, "intervals": {"lower": lower, "upper": upper}}


def _put(table: Json, name: str, values: Any) -> None:
    """Store `values` under a name such as `index.volatility`, with null for NaN."""
    parent, _, leaf = name.rpartition(".")
    if parent:
        table = table.setdefault(parent, {})
    table[leaf] = np.where(np.isnan(values), np.array(None), values).tolist()
