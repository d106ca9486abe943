"""The expected product of exp(generator(x) · step) over paths of the factor."""

import math
from collections.abc import Iterator, Sequence
from fractions import Fraction
from functools import partial
from itertools import count

import numpy as np
from scipy import linalg, special

from app.core.arrays import Floats
from app.families.shared.path_sampling import Piece, stratified_uniforms
from app.inference.exponential import exponentials
from app.inference.nodes import Nodes
from app.ratings.matrices import with_diagonal

_MAX_RATE = 1e5
# Short steps are taken in blocks, with the factor of a block's middle. The error is of the square of these.
_BLOCK_YEARS = 1 / 26
_BLOCK_DECAY = 0.04
_ROUNDED_TO = 1 / 32  # Of a standard deviation, so that sampled paths share their exponentials.


class Forecaster:
    """The transition matrices of one model, over any number of its periods.

    `rates` and `loadings` are [R, R], and `sd` is the factor's stationary standard deviation. A period lasts `years`,
    and `decay` is the mean reversion over one period.
    """

    def __init__(self, rates: Floats, loadings: Floats, *, sd: float, decay: float, years: float) -> None:
        self.rates = rates
        self.loadings = loadings
        self.sd = sd
        self.decay = decay
        self.years = years
        self.block = max(int(min(_BLOCK_YEARS / years, _BLOCK_DECAY / decay)), 1)
        self._factor_transitions: dict[tuple[Nodes, float], Floats] = {}
        self._node_matrices: dict[tuple[Nodes, Fraction], Floats] = {}

    def generators(self, points: Floats) -> Floats:
        """Return the generators [N, R, R] at N values of the factor."""
        multiples = np.exp(np.minimum(points[:, None, None] * self.loadings, 300))
        return with_diagonal(np.minimum(self.rates * multiples, _MAX_RATE), 0)

    def matrices(
        self, points: Floats, weights: Floats, steps: Sequence[Fraction], remaining: Fraction = Fraction(0)
    ) -> Floats:
        """Return the expected matrices [H, R, R], from the law of the last period's factor.

        That factor still drives the share `remaining` of its period.
        """
        nodes = Nodes.around(self.sd, points, weights)
        joint = nodes.weights(points, weights)[:, None, None] * np.eye(len(self.rates))
        matrices = [(joint @ self._at_nodes(nodes, horizon)).sum(axis=0) for horizon in steps if horizon <= remaining]
        if remaining:
            joint = joint @ self._at_nodes(nodes, remaining)
        later_steps = [horizon - remaining for horizon in steps if horizon > remaining]
        elapsed = 0
        for horizon in later_steps:
            while horizon - elapsed > self.block:
                joint = self._advance(nodes, joint, elapsed, Fraction(self.block))
                elapsed += self.block
            matrices.append(self._advance(nodes, joint, elapsed, horizon - elapsed).sum(axis=0))
        return np.array(matrices)

    def at_factor(self, point: float, length: Fraction) -> Floats:
        """Return the matrix [R, R] over `length` steps, at one value of the factor."""
        generator = self.generators(np.array([point]))[0]
        return np.asarray(linalg.expm(generator * float(length) * self.years))

    def sampled_blocks(self, points: Floats, seed: int) -> Iterator[Piece]:
        """Yield the blocks of one path from each of the `points`, which are values of the last period's factor."""
        for block in count():
            # The lag is the number of steps to this block's middle, from the last one's or from the start.
            lag = self.block if block else (self.block + 1) / 2
            persistence = math.exp(-self.decay * lag)
            shocks = special.ndtri(stratified_uniforms(len(points), block + 1, seed))
            points = persistence * points + self.sd * math.sqrt(1 - persistence**2) * shocks
            yield Fraction(self.block), partial(self.at_factors, points)

    def at_factors(self, points: Floats, length: Fraction) -> Floats:
        """Return the matrices [N, R, R] over `length` steps, at N values of the factor."""
        unit = self.sd * _ROUNDED_TO
        distinct, places = np.unique(np.round(points / unit), return_inverse=True)
        matrices = exponentials(self.generators(distinct * unit) * float(length) * self.years)
        return np.asarray(matrices[places])

    def _advance(self, nodes: Nodes, joint: Floats, elapsed: int, length: Fraction) -> Floats:
        """Extend the joint weights [N, R, R] of factor and grades over the `length` steps after those `elapsed`."""
        lag = (math.ceil(length) + 1) / 2
        if elapsed:
            lag += (self.block - 1) / 2  # The factor stands at the middle of the last block, not at its end.
        if (nodes, lag) not in self._factor_transitions:
            self._factor_transitions[nodes, lag] = nodes.transition(math.exp(-self.decay * lag)).T.copy()
        moved = self._factor_transitions[nodes, lag] @ joint.reshape(len(joint), -1)
        return np.asarray(moved.reshape(joint.shape) @ self._at_nodes(nodes, length))

    def _at_nodes(self, nodes: Nodes, length: Fraction) -> Floats:
        """Return the matrices [N, R, R] over `length` steps, at each node's value of the factor."""
        if (nodes, length) not in self._node_matrices:
            self._node_matrices[nodes, length] = linalg.expm(self.generators(nodes.points) * float(length) * self.years)
        return self._node_matrices[nodes, length]
