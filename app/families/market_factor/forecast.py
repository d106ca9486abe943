"""The expected product of exp(generator(x) · step) over paths of the factor."""

import math
from collections.abc import Iterator, Sequence
from fractions import Fraction
from functools import partial
from itertools import count

import numpy as np
from scipy import linalg, special

from app.core.arrays import Floats
from app.families.shared.path_sampling import Piece, spread
from app.inference.exponential import exponentials
from app.inference.nodes import Nodes
from app.ratings.matrices import with_diagonal

_MAX_RATE = 1e5
# Short steps are taken in blocks, with the factor of a block's middle. The error is of the square of these.
_BLOCK_YEARS = 1 / 26
_BLOCK_DECAY = 0.04
_ROUNDED_TO = 1 / 32  # Of a standard deviation, so that sampled paths share their exponentials.


class Forecaster:
    """`decay` is the mean reversion over one step of `years`."""

    def __init__(self, rates: Floats, loadings: Floats, sd: float, decay: float, years: float) -> None:
        self.rates, self.loadings, self.sd, self.decay, self.years = rates, loadings, sd, decay, years
        self.block = max(int(min(_BLOCK_YEARS / years, _BLOCK_DECAY / decay)), 1)
        self._moves: dict[tuple[Nodes, float], Floats] = {}
        self._matrices: dict[tuple[Nodes, Fraction], Floats] = {}

    def generators(self, points: Floats) -> Floats:
        """[N, R, R] at N values of the factor."""
        multiples = np.exp(np.minimum(points[:, None, None] * self.loadings, 300))
        return with_diagonal(np.minimum(self.rates * multiples, _MAX_RATE), 0)

    def matrices(
        self, points: Floats, weights: Floats, steps: Sequence[Fraction], remaining: Fraction = Fraction(0)
    ) -> Floats:
        """[H, R, R] from the law of the last period's factor, which still drives the share `remaining` of it."""
        nodes = Nodes.around(self.sd, points, weights)
        joint = nodes.weights(points, weights)[:, None, None] * np.eye(len(self.rates))
        done, matrices = (
            0,
            [(joint @ self._over(nodes, horizon)).sum(axis=0) for horizon in steps if horizon <= remaining],
        )
        if remaining:
            joint = joint @ self._over(nodes, remaining)
        for horizon in (horizon - remaining for horizon in steps if horizon > remaining):
            while horizon - done > self.block:
                joint, done = self._through(nodes, joint, done, Fraction(self.block)), done + self.block
            matrices.append(self._through(nodes, joint, done, horizon - done).sum(axis=0))
        return np.array(matrices)

    def held(self, point: float, length: Fraction) -> Floats:
        """[R, R] over `length` steps at one value of the factor."""
        return np.asarray(linalg.expm(self.generators(np.array([point]))[0] * float(length) * self.years))

    def sampled(self, points: Floats, seed: int) -> Iterator[Piece]:
        """Blocks of one path from each of the `points`, which are values of the last period's factor."""
        for block in count():
            persistence = math.exp(-self.decay * (self.block if block else (self.block + 1) / 2))
            shocks = special.ndtri(spread(len(points), block + 1, seed))
            points = persistence * points + self.sd * math.sqrt(1 - persistence**2) * shocks
            yield Fraction(self.block), partial(self.held_on_paths, points)

    def held_on_paths(self, points: Floats, length: Fraction) -> Floats:
        """Return the matrices [N, R, R] over `length` steps, at N values of the factor."""
        unit = self.sd * _ROUNDED_TO
        distinct, places = np.unique(np.round(points / unit), return_inverse=True)
        return np.asarray(exponentials(self.generators(distinct * unit) * float(length) * self.years)[places])

    def _through(self, nodes: Nodes, joint: Floats, done: int, length: Fraction) -> Floats:
        """Extend the joint weights of factor and grades, [N, R, R], over the `length` steps after the first `done`."""
        lag = (math.ceil(length) + 1) / 2 + ((self.block - 1) / 2 if done else 0)
        if (nodes, lag) not in self._moves:
            self._moves[nodes, lag] = nodes.transition(math.exp(-self.decay * lag)).T.copy()
        moved = self._moves[nodes, lag] @ joint.reshape(len(joint), -1)
        return np.asarray(moved.reshape(joint.shape) @ self._over(nodes, length))

    def _over(self, nodes: Nodes, length: Fraction) -> Floats:
        if (nodes, length) not in self._matrices:
            self._matrices[nodes, length] = linalg.expm(self.generators(nodes.points) * float(length) * self.years)
        return self._matrices[nodes, length]
