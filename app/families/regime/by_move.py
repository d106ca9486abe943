"""A hidden chain for each move (section 5.2.1 of the paper), joined into one matrix whose stayers take the rest.

There are C chains, each padded to K regimes, and N paths.
"""

from collections.abc import Iterator, Mapping, Sequence
from copy import copy
from dataclasses import dataclass
from fractions import Fraction
from itertools import accumulate, count
from typing import Annotated, Any, ClassVar, Self

import numpy as np
from pydantic import Field
from scipy import special

from app.core.arrays import Floats, Ints
from app.core.errors import Invalid, Notice
from app.core.progress import Progress, sub_progress
from app.core.schema import Json, Label, Strict, absent
from app.families.regime.cells import Cells, read_pair
from app.families.regime.drawing import LEAST_SHRINKAGE, draw_multiples, draw_switching
from app.families.regime.fitting import MAX_REGIMES, RegimeOptions, fit_regimes
from app.families.regime.switching import SOURCE, RegimeLaws
from app.families.shared.products import interpolate, interpolated
from app.families.shared.simulation import draw_cohorts, draw_states
from app.inference.finite import posterior, sample_path
from app.modelling.capabilities import (
    AveragesPaths,
    DescribesState,
    DrawsParameters,
    Sampler,
    SamplesPaths,
    Simulates,
    Smooths,
)
from app.modelling.explanations import Explains, Explanation, Labelled, numbered
from app.modelling.family import Family, Fit, Step
from app.modelling.forcing import UNFORCED, Forcing
from app.modelling.likelihoods import floored_log
from app.ratings.matrices import read_matrix, read_probabilities, read_stochastic, stationary
from app.ratings.observations import Observation, Observations
from app.ratings.rate_draws import PooledRates
from app.ratings.scales import Scale
from app.ratings.ttc_prior import ttc_matrix

_PATHS = 512


class MoveChain(Strict):
    move: tuple[Label, Label]
    """From a live grade to another grade."""
    initial: list[float] = Field(min_length=1, max_length=MAX_REGIMES)
    """[K]"""
    switching: list[list[float]]
    """[K][K]"""
    chances: list[Annotated[float, Field(ge=0, le=1)]]
    """[K] of the move within one period."""


class ByMoveParameters(Strict):
    matrix: list[list[float]]
    """[R][R] the chances of the moves that have no chain."""
    chains: list[MoveChain]


class MoveRegimes(RegimeLaws):
    move: tuple[str, str]


class ByMoveSummary(Strict):
    chains: list[MoveRegimes] | None = absent()


@dataclass(frozen=True)
class ByMoveState:
    filtered: Floats
    """[C, K] the law of each chain's regime in the last period."""
    next: Floats


class RegimeByMove(
    Family[ByMoveParameters, RegimeOptions, ByMoveState],
    AveragesPaths,
    DescribesState,
    DrawsParameters,
    Explains,
    SamplesPaths,
    Simulates,
    Smooths,
):
    name = "regime_by_move"
    parameters_type = ByMoveParameters
    options_type = RegimeOptions
    state_type = ByMoveState
    summary_type = ByMoveSummary
    limited_fields: ClassVar = {"regimes": "regimes"}
    fit_warnings = frozenset({"no_cycle"})
    max_steps = 1600
    path_count = _PATHS

    def load(self, given: ByMoveParameters) -> Json:
        self.matrix = read_matrix(given.matrix, self.scale.size, "matrix", self.notices)
        pairs = [read_pair(self.scale, chain.move, f"chains[{c}].move") for c, chain in enumerate(given.chains)]
        if len(set(pairs)) < len(pairs):
            raise Invalid("invalid_parameters", "chains: a move may have only one chain")
        self.origins, self.targets = np.array(pairs, np.int64).reshape(-1, 2).T
        self.sizes = [len(chain.initial) for chain in given.chains]
        most = max(self.sizes, default=1)
        self.initial = np.zeros((len(pairs), most))
        self.chances = np.zeros((len(pairs), most))
        self.switching = np.tile(np.eye(most), (len(pairs), 1, 1))
        for c, (chain, size) in enumerate(zip(given.chains, self.sizes, strict=True)):
            if len(chain.chances) != size:
                raise Invalid("invalid_parameters", f"chains[{c}]: initial and chances need one entry a regime")
            self.initial[c, :size] = read_probabilities(chain.initial, f"chains[{c}].initial", self.notices)
            self.switching[c, :size, :size] = read_stochastic(
                chain.switching, size, f"chains[{c}].switching", self.notices
            )
            self.chances[c, :size] = chain.chances
        chains = [
            _stored_chain(
                self._move(c), self.initial[c, :size], self.switching[c, :size, :size], self.chances[c, :size]
            )
            for c, size in enumerate(self.sizes)
        ]
        return {"matrix": self.matrix.tolist(), "chains": chains}

    @classmethod
    def calibrate(cls, scale: Scale, observations: Observations, options: RegimeOptions, progress: Progress) -> Fit:
        """Fit each move as `regime` does with that pair for its `transitions`."""
        pooled = ttc_matrix(observations, options.shrinkage)
        may_vary = (Cells.of(scale, pooled, options.transitions, cohort=False).category >= 0) & ~np.eye(
            scale.size, dtype=bool
        )
        moves = np.argwhere(may_vary).tolist()
        matrix = pooled.copy()
        chains = []
        converged = True
        for done, (origin, target) in enumerate(moves):
            move = scale.grades[origin], scale.grades[target]
            cells = Cells.of(scale, pooled, move, cohort=True)
            share = sub_progress(progress, done / len(moves), 1 / len(moves))
            chain = fit_regimes(cells, observations, options, cohort=True, progress=share).chain
            converged &= chain.converged
            chances = cells.scaled(chain.scales)[:, origin, target].clip(0, 1)
            order = np.argsort(chances, kind="stable")
            if len(order) == 1:
                matrix[origin, target] = chances[0]
            else:
                chains.append(
                    _stored_chain(move, chain.initial[order], chain.switching[np.ix_(order, order)], chances[order])
                )
        notices = [] if chains else [Notice("no_cycle", "no move shows a cycle, so PDs are through the cycle")]
        parameters = {"matrix": _with_stayers(matrix).tolist(), "chains": chains}
        return Fit(parameters, {"converged": bool(converged), "chains": len(chains)}, notices)

    @classmethod
    def read_options(cls, scale: Scale, options: Mapping[str, Any]) -> RegimeOptions:
        read = super().read_options(scale, options)
        if isinstance(read.transitions, tuple):
            read_pair(scale, read.transitions)
        return read

    def sampler(self, observations: Observations, progress: Progress) -> Sampler:
        """A draw takes a path of each chain, and then the chain's parameters given that path."""
        rates = PooledRates(observations, True, self.options.shrinkage)
        logs = self._logs_by_period(observations)
        movers = observations.counts[:, self.origins, self.targets]
        pooled = self.matrix[self.origins, self.targets]
        expected = rates.at_risk[:, self.origins] * pooled
        shrinkage = max(self.options.shrinkage, LEAST_SHRINKAGE)

        def draw(random: np.random.Generator) -> "RegimeByMove":
            chains = []
            for c, size in enumerate(self.sizes):
                path = sample_path(self.initial[c], self.switching[c], logs[:, c].copy(), random)
                in_regime = np.eye(size)[path].T
                multiples = draw_multiples(in_regime @ movers[:, c], in_regime @ expected[:, c], shrinkage, random)
                chances = np.minimum(pooled[c] * multiples, 1)
                chains.append(
                    _stored_chain(self._move(c), self.initial[c, :size], draw_switching(path, size, random), chances)
                )
            return self.with_parameters({"matrix": rates.draw(random, with_cycle=True).tolist(), "chains": chains})

        return draw

    def explain(self) -> Explanation:
        method = (
            "Each move that shows a cycle has a hidden Markov chain of its own, which sets its chance. The chains are "
            "filtered apart and joined into one matrix, whose stayers take the rest."
        )
        title = f"Matrix of one {self.period}, for the moves without a chain"
        tables = [Labelled.of_moves(title, self.scale, self.parameters["matrix"], "probability")]
        for chain in self.parameters["chains"]:
            names = numbered("regime", len(chain["initial"]))
            switches = {
                f"to {name}": column
                for name, column in zip(names, np.transpose(chain["switching"]).tolist(), strict=True)
            }
            columns = {"chance of the move": chain["chances"], "first": chain["initial"], **switches}
            tables.append(Labelled.of_columns("From {} to {}".format(*chain["move"]), names, columns, "probability"))
        return Explanation(method, f"{SOURCE}, section 5.2.1.", tables)

    def start(self) -> ByMoveState:
        return ByMoveState(self.initial, self.initial)

    def long_run_state(self) -> ByMoveState:
        shares = np.zeros_like(self.initial)
        for c, size in enumerate(self.sizes):
            shares[c, :size] = stationary(self.switching[c, :size, :size])
        return ByMoveState(shares, shares)

    def decode(self, stored: Json) -> ByMoveState:
        return ByMoveState(**{name: np.reshape(law, self.initial.shape) for name, law in stored.items()})

    def step(self, state: ByMoveState, observation: Observation) -> Step[ByMoveState]:
        """Apply Proposition 1 of Cousin, Lelong and Picard to each move.

        The moves of one grade share its obligors, so their binomial likelihoods do not multiply to the period's. That
        is taken as the likelihood of the predicted matrix, with what each chain's spread of regimes adds to its move.
        """
        counts = observation.counts
        with np.errstate(divide="ignore"):
            joint = np.log(state.next) + self._binomial_logs(counts, self.chances)
        evidence = special.logsumexp(joint, axis=1, keepdims=True)
        filtered = np.exp(joint - evidence)
        filtered /= filtered.sum(axis=1, keepdims=True)

        expected = (state.next * self.chances).sum(axis=1)
        predicted = self._matrices(expected)
        gain = (evidence - self._binomial_logs(counts, expected[:, None])).sum()
        log_likelihood = float((counts * floored_log(predicted)).sum() + gain)
        return Step(ByMoveState(filtered, self._switched(filtered)), log_likelihood, int(counts[predicted == 0].sum()))

    def forecast(self, state: ByMoveState, steps: Sequence[Fraction], forcing: Forcing = UNFORCED) -> Floats:
        """The joint chain of all moves has too many states, so this is a mean over paths. One period is exact."""
        products = self._products(state, self.path_count if self.sizes else 1, seed=0)
        return interpolate((paths.mean(axis=0) for paths in products), steps)

    def paths(
        self, state: ByMoveState, steps: Sequence[Fraction], count: int, forcing: Forcing = UNFORCED
    ) -> Iterator[Floats]:
        return interpolated(self._products(state, count, forcing.seed), steps)

    def with_at_most(self, paths: int) -> Self:
        cheaper = copy(self)
        cheaper.path_count = min(paths, self.path_count)
        return cheaper

    def describe(self, state: ByMoveState) -> Json:
        return {
            "chains": [
                {
                    "move": self._move(c),
                    "filtered": state.filtered[c, :size].tolist(),
                    "next": state.next[c, :size].tolist(),
                }
                for c, size in enumerate(self.sizes)
            ]
        }

    def smooth(self, observations: Observations) -> list[Json]:
        logs = self._logs_by_period(observations)
        smoothed = [
            posterior(self.initial[c], self.switching[c], logs[:, c].copy()).smoothed[:, :size]
            for c, size in enumerate(self.sizes)
        ]
        return [{"chains": [{"smoothed": laws[t].tolist()} for laws in smoothed]} for t in range(len(observations))]

    def simulate(self, opening: Floats, periods: int, random: np.random.Generator) -> Observations:
        chances = np.zeros((periods, len(self.sizes)))
        for c in range(len(self.sizes)):
            chances[:, c] = self.chances[c, draw_states(self.initial[c], self.switching[c], periods, random)]
        return draw_cohorts(self.period, self._matrices(chances), opening, random)

    def _move(self, chain: int) -> tuple[str, str]:
        return self.scale.grades[self.origins[chain]], self.scale.grades[self.targets[chain]]

    def _switched(self, laws: Floats) -> Floats:
        return np.asarray((laws[:, :, None] * self.switching).sum(axis=1))

    def _binomial_logs(self, counts: Floats, chances: Floats) -> Floats:
        """Return the log-likelihood of each chain's movers among their grade's obligors, by `chances` [C, K]."""
        movers = counts[self.origins, self.targets, None]
        others = counts.sum(axis=1)[self.origins, None] - movers
        return np.asarray(movers * floored_log(chances) + others * floored_log(1 - chances))

    def _logs_by_period(self, observations: Observations) -> Floats:
        """Return [T, C, K]."""
        return np.array([self._binomial_logs(counts, self.chances) for counts in observations.counts])

    def _matrices(self, chances: Floats) -> Floats:
        """Return the matrices [..., R, R] in which the chains' moves have the `chances` [..., C]."""
        matrices = np.tile(self.matrix, (*chances.shape[:-1], 1, 1))
        matrices[..., self.origins, self.targets] = chances
        return _with_stayers(matrices)

    def _products(self, state: ByMoveState, paths: int, seed: int) -> Iterator[Floats]:
        return accumulate(map(self._matrices, self._sampled_chances(state, paths, seed)), np.matmul)

    def _sampled_chances(self, state: ByMoveState, paths: int, seed: int) -> Iterator[Floats]:
        """Yield [N, C] for each coming period. Each move's chances are scaled so that their mean is the exact one."""
        chains = np.arange(len(self.sizes))
        levels = np.tile((np.arange(paths)[:, None] + 0.5) / paths, len(chains))
        laws = state.next
        thresholds = laws.cumsum(axis=-1)
        after_regime = self.switching.cumsum(axis=-1)
        for step in count():
            uniforms = np.random.default_rng([step, seed]).permuted(levels, axis=0)
            regimes: Ints = (thresholds < uniforms[:, :, None] * thresholds[..., -1:]).sum(axis=-1)
            sampled = self.chances[chains, regimes]
            exact = (laws * self.chances).sum(axis=1)
            mean = sampled.mean(axis=0)
            yield np.where(mean > 0, sampled * exact / np.maximum(mean, 1e-300), exact)
            laws = self._switched(laws)
            thresholds = after_regime[chains, regimes]


def _with_stayers(matrices: Floats) -> Floats:
    """Fill in the diagonals. Where a row's moves come to more than one, they shrink and nobody stays."""
    is_diagonal = np.eye(matrices.shape[-1], dtype=bool)
    moves = np.where(is_diagonal, 0, matrices)
    leaving = moves.sum(axis=-1, keepdims=True)
    return np.asarray(np.where(is_diagonal, np.maximum(1 - leaving, 0), moves / np.maximum(leaving, 1)))


def _stored_chain(move: tuple[str, str], initial: Floats, switching: Floats, chances: Floats) -> Json:
    return {
        "move": list(move),
        "initial": initial.tolist(),
        "switching": switching.tolist(),
        "chances": chances.tolist(),
    }
