"""Regimes in continuous time: each has its own generator (section 3 of the paper)."""

import itertools
from collections.abc import Iterator, Sequence
from dataclasses import replace
from fractions import Fraction
from functools import cached_property, partial
from typing import Self

import numpy as np
from scipy import linalg

from app.core.arrays import Floats, Ints
from app.core.progress import Progress
from app.core.schema import Json, Strict
from app.families.regime.cells import Cells
from app.families.regime.drawing import GivenPath, draw_regimes
from app.families.regime.fitting import RegimeOptions, Regimes, fit_regimes
from app.families.regime.switching import SOURCE, RegimeState, Switching, regime_names
from app.families.shared.path_sampling import chains, forced_then_free, product_along
from app.families.shared.simulation import draw_moves, draw_states
from app.inference.baum_welch import fit_scales, log_likelihoods, log_prior
from app.inference.ctmc import improve_generator
from app.inference.finite import posterior
from app.modelling.capabilities import DrawsParameters, HasIntensities, Sampler
from app.modelling.explanations import Explains, Explanation, Labelled
from app.modelling.family import Fit
from app.modelling.forcing import UNFORCED, Forcing
from app.modelling.likelihoods import IntensityLikelihood
from app.ratings.matrices import read_generator, with_diagonal
from app.ratings.observations import Observations
from app.ratings.periods import Period
from app.ratings.rate_draws import PooledRates
from app.ratings.scales import Scale
from app.ratings.ttc_prior import ttc_generator

_STEPS_AN_ITERATION = 10
_BLOCK_YEARS = Fraction(1, 24)  # A sampled path keeps, for this long, the regime of the block's middle.
_MOST_SHORT_BLOCKS = 100
_MOST_LEAVING = 0.99


class IntensityParameters(Strict):
    initial: list[float]
    """[K]"""
    switching_rates: list[list[float]]
    """[K][K] per year; the paper's k."""
    generators: list[list[list[float]]]
    """[K][R][R] per year; the paper's ℓ."""


class RegimeIntensity(Switching[IntensityParameters, RegimeOptions], DrawsParameters, Explains, HasIntensities):
    name = "regime_intensity"
    default_period = Period.DAY
    parameters_type = IntensityParameters
    options_type = RegimeOptions
    reads_cohorts = False

    def load(self, given: IntensityParameters) -> Json:
        regimes = self.load_initial(given.initial, given.generators, "generators")
        self.rates = read_generator(given.switching_rates, regimes, "switching_rates", self.notices, absorbing=False)
        size = self.scale.size
        self.generators = np.array(
            [read_generator(rows, size, f"generators[{k}]", self.notices) for k, rows in enumerate(given.generators)]
        )
        self.switching = _transition_matrix(self.rates, self.period.years)
        self.likelihood = IntensityLikelihood(self.generators)
        return _stored(self.initial, self.rates, self.generators)

    @classmethod
    def calibrate(cls, scale: Scale, observations: Observations, options: RegimeOptions, progress: Progress) -> Fit:
        pooled = ttc_generator(observations, options.shrinkage)
        cells = Cells.of(scale, pooled, options.transitions, cohort=False)
        discrete = fit_regimes(cells, observations, options, cohort=False, progress=progress)
        fitted, rates = _in_continuous_time(discrete, observations.period, options, progress)
        order, diagnostics = fitted.by_stress(cells, observations, years=1)
        parameters = _stored(
            initial=fitted.chain.initial[order],
            rates=rates[np.ix_(order, order)],
            generators=with_diagonal(cells.scaled(fitted.chain.scales[order]), 0),
        )
        return Fit(parameters, diagnostics, fitted.notices)

    def explain(self) -> Explanation:
        names = regime_names(self.generators)
        method = (
            f"A hidden Markov chain switches among {len(names)} regimes in continuous time, each with its own "
            "rates of moving between grades. A filter weighs the regimes by the moves and the exposure that were seen."
        )
        tables = [
            Labelled.of_columns("The first regime", names, {"chance": self.initial.tolist()}, "probability"),
            Labelled("Switching, in rates per year", names, names, self.rates.tolist()),
        ]
        for name, generator in zip(names, self.generators.tolist(), strict=True):
            tables.append(Labelled.of_moves(f"Generator of {name}, in rates per year", self.scale, generator))
        return Explanation(method, f"{SOURCE}, section 3.", tables)

    def sampler(self, observations: Observations, progress: Progress) -> Sampler:
        return partial(draw_regimes, self, PooledRates(observations, False, self.options.shrinkage), self._drawn)

    def _drawn(self, given: GivenPath) -> Self:
        """A regime is left at the rate that gives its chance of lasting a period."""
        switching = given.switching
        leaving = np.clip(1 - np.diag(switching), 1e-12, _MOST_LEAVING)[:, None]
        rates = with_diagonal(switching * -np.log1p(-leaving) / leaving / self.period.years, 0)
        return self.with_parameters(_stored(given.initial, rates, with_diagonal(given.tables, 0)))

    def forecast(self, state: RegimeState, steps: Sequence[Fraction], forcing: Forcing = UNFORCED) -> Floats:
        forced, state_after = self._forced(state, forcing)
        free = partial(self._free_forecast, state_after)
        return np.array(list(forced_then_free(forced, self._in_regime, free, steps)))

    def _free_forecast(self, state: RegimeState, steps: Sequence[Fraction]) -> Iterator[Floats]:
        for periods in steps:
            by_regime = self._one_period_by_regime if periods == 1 else self._by_regime(periods)
            yield np.tensordot(state.filtered, by_regime, 1)

    def paths(
        self, state: RegimeState, steps: Sequence[Fraction], count: int, forcing: Forcing = UNFORCED
    ) -> Iterator[Floats]:
        forced, state_after = self._forced(state, forcing)
        block = min(_BLOCK_YEARS / self.period.exact_years, max(steps[0], steps[-1] / _MOST_SHORT_BLOCKS))
        # The first block's middle is half a block away, and each later one a whole block further.
        half_block = _transition_matrix(self.rates, float(block) * self.period.years / 2)
        switchings = itertools.chain([half_block], itertools.repeat(half_block @ half_block))
        regimes_by_block = chains(state_after.filtered, switchings, count, forcing.seed)
        pieces = ((block, partial(self._in_regime, regimes)) for regimes in regimes_by_block)
        return forced_then_free(forced, self._in_regime, partial(product_along, pieces), steps)

    def _forced(self, state: RegimeState, forcing: Forcing) -> tuple[Sequence[int], RegimeState]:
        """Return the forced regimes, and the state that they leave."""
        forced = forcing.regimes_among(len(self.rates))
        if not forced:
            return forced, state
        last = forced[-1]
        return forced, RegimeState(np.eye(len(self.rates))[last], self.switching[last])

    def _in_regime(self, regimes: int | Ints, steps: Fraction) -> Floats:
        """Return the matrix over `steps` periods spent in one regime, or one such matrix for each path's regime."""
        return np.asarray(_transition_matrix(self.generators, float(steps) * self.period.years)[regimes])

    def default_intensities(self, state: RegimeState) -> Floats:
        return np.asarray(state.filtered @ self.generators[:, :-1, -1])

    def simulate(self, opening: Floats, periods: int, random: np.random.Generator) -> Observations:
        path = draw_states(self.initial, self.switching, periods, random)
        return draw_moves(self.period, self.generators[path], opening, random)

    def _by_regime(self, steps: Fraction) -> Floats:
        """Return the matrices [K, R, R] from each starting regime, by the joint chain of regime and grade."""
        regimes = len(self.rates)
        size = self.scale.size
        joint_generator = np.kron(self.rates, np.eye(size)) + linalg.block_diag(*self.generators)
        joint = _transition_matrix(joint_generator, float(steps) * self.period.years)
        return np.asarray(joint.reshape(regimes, size, regimes, size).sum(axis=2))

    @cached_property
    def _one_period_by_regime(self) -> Floats:
        return self._by_regime(Fraction(1))


def _transition_matrix(rates: Floats, years: float) -> Floats:
    return np.asarray(np.maximum(linalg.expm(rates * years), 0))


def _in_continuous_time(
    discrete: Regimes, period: Period, options: RegimeOptions, progress: Progress
) -> tuple[Regimes, Floats]:
    """Carry EM on with switching held to the form exp(rates · step), which a fitted matrix need not have."""
    chain = discrete.chain
    sample = discrete.sample
    regimes = len(chain.initial)
    rates = with_diagonal(chain.switching / period.years, 0)
    pseudo_count = sample.pseudo_switches / regimes
    last_iteration = chain.iterations + options.max_iterations
    chain = replace(chain, objective=-np.inf, converged=regimes == 1)
    while not chain.converged and chain.iterations < last_iteration:
        progress(1)
        chain = replace(chain, switching=_transition_matrix(rates, period.years))
        laws = posterior(chain.initial, chain.switching, log_likelihoods(sample, chain.scales))
        objective = laws.log_likelihood + log_prior(sample, chain)
        for _ in range(_STEPS_AN_ITERATION):
            rates = improve_generator(rates, laws.switches + pseudo_count, period.years)
        chain = replace(
            chain,
            initial=(laws.smoothed[0] + pseudo_count) / (1 + sample.pseudo_switches),
            scales=fit_scales(sample, laws.smoothed),
            objective=objective,
            iterations=chain.iterations + 1,
            converged=abs(objective - chain.objective) < options.tolerance,
        )
    return replace(discrete, chain=chain), rates


def _stored(initial: Floats, rates: Floats, generators: Floats) -> Json:
    return {"initial": initial.tolist(), "switching_rates": rates.tolist(), "generators": generators.tolist()}
