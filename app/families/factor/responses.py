"""From S signals θ to the likelihood of a period and to its transition matrix. Three responses serve all six links.

`data` [N, M] holds each period's counts in the form that a response wants. `loadings` [S, F] say how the signals
move with the factors.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np
from scipy import special

from app.core.arrays import Floats, Ints
from app.core.compiled import kernel
from app.inference import probit
from app.inference.exponential import exponentials
from app.modelling.likelihoods import FLOOR
from app.ratings.matrices import with_diagonal

NEVER = float(np.log(FLOOR))
"""The signal of a cell whose rate is zero."""
_HIGHEST = 12.0
_SPARSE = 5


class Response(ABC):
    def values(self, signals: Floats, data: Floats) -> Floats:
        """[N] the log-likelihoods."""
        return self.derivatives(signals, data, np.zeros((signals.shape[1], 0)))[0]

    @abstractmethod
    def derivatives(self, signals: Floats, data: Floats, loadings: Floats) -> tuple[Floats, Floats, Floats]:
        """Those, their gradients in the signals [N, S], and minus their Hessians in the factors [N, F, F]."""


class RatingResponse(Response):
    cohort = True

    @abstractmethod
    def data(self, counts: Floats, exposure: Floats) -> Floats:
        """From cohort counts, or else moves, [T, R, R], and exposure [T, R]."""

    @abstractmethod
    def matrices(self, signals: Floats, years: float) -> Floats:
        """[N, R, R] over a period of `years`."""

    def impossible(self, signals: Floats, data: Floats) -> int:
        """The events of one period to which `signals` [S] give no chance."""
        return int(data[: len(signals)] @ (signals <= NEVER))

    def linearised(self, data: Floats, total: Floats) -> Floats:
        """Each period's signals as its frequencies show them, then their precisions: the data of a Gaussian response.

        A signal with few events to expect has no usable frequency. It is expanded about its value in the `total`
        [M] of all periods instead.
        """
        raise NotImplementedError


def _outer(loadings: Floats, weights: Floats) -> Floats:
    """[N, F, F] the sum over rows of weight · loading · loading'."""
    size = loadings.shape[1]
    products = (loadings[:, :, None] * loadings[:, None]).reshape(len(loadings), size * size)
    return (weights @ products).reshape(len(weights), size, size)


class _Cells(RatingResponse):
    """One signal for each move from a live grade, row by row. The data are the moves, then what was at risk of each."""

    def __init__(self, size: int) -> None:
        self.size = size
        self.origin, self.target = np.nonzero(1 - np.eye(size)[:-1])

    def _tables(self, cells: Floats, total: float) -> Floats:
        tables = np.zeros((len(cells), self.size, self.size))
        tables[:, self.origin, self.target] = cells
        return with_diagonal(tables, total)


class Poisson(_Cells):
    """A signal is the log of a rate per year."""

    cohort = False

    def data(self, counts: Floats, exposure: Floats) -> Floats:
        return np.hstack([counts[:, self.origin, self.target], exposure[:, self.origin]])

    def derivatives(self, signals: Floats, data: Floats, loadings: Floats) -> tuple[Floats, Floats, Floats]:
        moves, exposure = np.split(data, 2, axis=1)
        expected = exposure * np.exp(np.minimum(signals, 200))
        return (moves * signals - expected).sum(axis=1), moves - expected, _outer(loadings, expected)

    def generators(self, signals: Floats) -> Floats:
        return self._tables(np.exp(np.minimum(signals, _HIGHEST)), 0)

    def matrices(self, signals: Floats, years: float) -> Floats:
        return exponentials(self.generators(signals) * years)

    def linearised(self, data: Floats, total: Floats) -> Floats:
        moves, exposure = np.split(data, 2, axis=1)
        all_moves, all_exposure = np.split(total, 2)
        expected = exposure * all_moves / np.maximum(all_exposure, 1e-300)
        about = np.where(expected >= _SPARSE, np.maximum(moves, 0.5), expected)
        known = np.maximum(about, 1e-300)
        empirical = np.log(known / np.maximum(exposure, 1e-300)) + (moves - about) / known
        return np.hstack([np.where(about > 0, empirical, 0), about])


class Logit(_Cells):
    """A signal is the log odds of a move against staying."""

    def data(self, counts: Floats, exposure: Floats) -> Floats:
        return np.hstack([counts[:, self.origin, self.target], counts.sum(axis=2)[:, :-1]])

    def derivatives(self, signals: Floats, data: Floats, loadings: Floats) -> tuple[Floats, Floats, Floats]:
        moves, obligors = np.split(data, [signals.shape[1]], axis=1)
        odds, staying, peak = self._odds(signals)
        leaving = odds.sum(axis=2)
        normaliser = peak + np.log1p(leaving + np.expm1(-peak))
        totals = leaving + staying
        expected = (odds * (obligors / totals)[:, :, None]).reshape(signals.shape)
        by_row = loadings.reshape(self.size - 1, self.size - 1, loadings.shape[1])
        means = (odds.transpose(1, 0, 2) @ by_row).transpose(1, 0, 2) / totals[:, :, None]
        curvature = _outer(loadings, expected) - (means.transpose(0, 2, 1) * obligors[:, None]) @ means
        values = np.einsum("ns,ns->n", moves, signals) - (obligors * normaliser).sum(axis=1)
        return values, moves - expected, curvature

    def matrices(self, signals: Floats, years: float) -> Floats:
        odds, staying, _ = self._odds(signals)
        return _matrices_of_odds(odds, staying)

    def _odds(self, signals: Floats) -> tuple[Floats, Floats, Floats]:
        """Return the odds of the moves [N, L, L] and of staying [N, L], each divided by exp(peak), and the peak."""
        rows = signals.reshape(len(signals), self.size - 1, self.size - 1)
        if signals.max(initial=0) < _HIGHEST:
            return np.exp(rows), np.ones(rows.shape[:2]), np.zeros(rows.shape[:2])
        peak = np.maximum(rows.max(axis=2), 0)
        return np.exp(rows - peak[:, :, None]), np.exp(-peak), peak


@kernel
def _matrices_of_odds(odds: Floats, staying: Floats) -> Floats:
    """Return [N, R, R] from the odds [N, L, L] of each row's moves, which skip the diagonal."""
    count, live, _ = odds.shape
    matrices = np.zeros((count, live + 1, live + 1))
    for n in range(count):
        for origin in range(live):
            total = staying[n, origin]
            for move in range(live):
                total += odds[n, origin, move]
            share = 1 / total
            for move in range(origin):
                matrices[n, origin, move] = odds[n, origin, move] * share
            matrices[n, origin, origin] = staying[n, origin] * share
            for move in range(origin, live):
                matrices[n, origin, move + 1] = odds[n, origin, move] * share
        matrices[n, live, live] = 1
    return matrices


@dataclass(frozen=True)
class Ladder:
    """Ordered outcomes of one grade, best first, each a list of target grades. A signal stands between neighbours."""

    origin: int
    outcomes: list[list[int]]


class Probit(RatingResponse):
    """Φ(signal) is the chance of the outcomes below that rung of a ladder. The signals of a ladder move together."""

    def __init__(self, size: int, ladders: list[Ladder], migrates: bool = True) -> None:
        self.size = size
        rungs = np.cumsum([0, *(len(ladder.outcomes) - 1 for ladder in ladders)])
        top, bottom = rungs[-1], rungs[-1] + 1
        terms = [(n, ladder, k) for n, ladder in enumerate(ladders) for k in range(len(ladder.outcomes))]
        self.upper: Ints = np.array([rungs[n] + k - 1 if k else top for n, _, k in terms])
        self.lower: Ints = np.array(
            [rungs[n] + k if k < len(ladder.outcomes) - 1 else bottom for n, ladder, k in terms]
        )
        self.ladder: Ints = np.array([n for n, _, _ in terms])
        self.cells = np.zeros((len(terms), size, size))
        for term, (_, ladder, k) in enumerate(terms):
            self.cells[term, ladder.origin, ladder.outcomes[k]] = 1
        self.shown = np.ones((size, size)) if migrates else np.maximum(np.eye(size), np.eye(size)[-1])
        self._edge: Ints = np.minimum(self.upper, self.lower)  # For each outcome, a signal that bounds it.
        self._below: Ints = np.flatnonzero(self.upper < top)  # For each signal, the outcome just below it.

    def data(self, counts: Floats, exposure: Floats) -> Floats:
        return np.tensordot(counts, self.cells, ((1, 2), (1, 2)))

    def derivatives(self, signals: Floats, data: Floats, loadings: Floats) -> tuple[Floats, Floats, Floats]:
        arrays = np.ascontiguousarray(signals), np.ascontiguousarray(data)
        values, scores, bends = probit.derivatives(*arrays, self.upper, self.lower, FLOOR)
        return values, scores, _outer(loadings[self._edge], bends)

    def matrices(self, signals: Floats, years: float) -> Floats:
        logs = probit.log_chances(np.ascontiguousarray(signals), self.upper, self.lower, FLOOR)
        matrices = np.exp(np.tensordot(logs, self.cells, 1)) * self.shown
        matrices[:, -1] = np.eye(self.size)[-1]
        return np.asarray(matrices)

    def impossible(self, signals: Floats, data: Floats) -> int:
        edges = np.append(signals, [np.inf, -np.inf])
        return int(data @ (edges[self.upper] <= edges[self.lower]))

    def linearised(self, data: Floats, total: Floats) -> Floats:
        same = self.ladder[:, None] == self.ladder[self._below]
        below = same & (np.arange(len(same))[:, None] >= self._below)
        obligors = data @ same
        worse = data @ below
        trials = np.maximum(obligors, 1)
        chance = total @ below / np.maximum(total @ same, 1e-300)
        plenty = obligors * np.minimum(chance, 1 - chance) >= _SPARSE
        about = np.where(plenty, np.clip(worse, 0.5, trials - 0.5) / trials, chance).clip(1e-15, 1 - 1e-15)
        density = np.exp(-(special.ndtri(about) ** 2) / 2) / np.sqrt(2 * np.pi)
        empirical = special.ndtri(about) + (worse / trials - about) / density
        return np.hstack([empirical, obligors * density**2 / (about * (1 - about))])


class Gaussian(Response):
    """The signals are observed with noise. Laplace's approximation is then the Kalman filter."""

    def derivatives(self, signals: Floats, data: Floats, loadings: Floats) -> tuple[Floats, Floats, Floats]:
        observed, precisions = np.split(data, 2, axis=1)
        # Less the value at signals of zero, which is huge for a rare event and would swamp the digits that matter.
        values = (precisions * signals * (observed - signals / 2)).sum(axis=1)
        return values, precisions * (observed - signals), _outer(loadings, precisions)


@dataclass(frozen=True)
class Observed:
    """T periods' data as a likelihood of the factors, which is all that an engine sees."""

    response: Response
    data: Floats
    offsets: Floats
    """[T, S] the signals when the factors are zero."""
    loadings: Floats

    def signals(self, steps: Ints, points: Floats) -> Floats:
        return self.offsets[steps] + points @ self.loadings.T

    def values(self, steps: Ints, points: Floats) -> Floats:
        return self.response.values(self.signals(steps, points), self.data[steps])

    def derivatives(self, steps: Ints, points: Floats) -> tuple[Floats, Floats, Floats]:
        values, scores, curvatures = self.response.derivatives(
            self.signals(steps, points), self.data[steps], self.loadings
        )
        return values, scores @ self.loadings, curvatures
