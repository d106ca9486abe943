"""Pooled rates in which thin grades borrow from their neighbours.

A position is a live grade's place on the scale, from 0 for the best to 1 for the worst. The prior's standard
deviations are all in logarithms of rates.
"""

import numpy as np
from scipy import optimize

from app.core.arrays import Floats
from app.inference.poisson import log_multiples, smooth_curves

_SD_LEVEL = 2.0
# Agency histories have roughly 8 one-grade moves to each of two grades, and 27 to each of three.
DECAY_WITH_DISTANCE = 3
_SD_DECAY = 1.0
_SD_BY_DISTANCE = 0.7
_SD_BY_GRADE = 0.7
_SD_DECAY_BY_GRADE = 0.4
# Published default rates rise some thousandfold from the best grade to the worst.
_DEFAULT_SLOPE = 8.0
_SD_DEFAULT_SLOPE = 3.0
_SD_DEFAULTS_BY_GRADE = 1.0
_REACH_OVER_GRADES = 0.5
_REACH_OVER_LOG_DISTANCE = 0.7


def positions(live_grades: int) -> Floats:
    return np.linspace(0, 1, live_grades)


def smoothed_rates(
    moves: Floats, at_risk: Floats, shrinkage: float, defaults_only: bool, random: np.random.Generator | None = None
) -> Floats:
    """Return [R, R] the rates off the diagonal, from the `moves` [R, R] of those `at_risk` [R].

    A smooth surface is fitted to the downgrades, to the upgrades and to the defaults. Each cell's own rate is shrunk
    towards it, as if `shrinkage` more moves had been expected there and had come. The result is ordered: a worse grade
    falls to any grade or below at least as often as a better one. With `random`, the surface and the cells are
    drawn from their posterior.
    """
    surface = np.zeros(moves.shape)
    surface[:-1, -1] = _default_curve(moves[:-1, -1], at_risk[:-1], random)
    if not defaults_only:
        among_live = moves[:-1, :-1]
        surface[:-1, :-1] = sum(_move_surface(among_live, at_risk[:-1], direction, random) for direction in (1, -1))
    expected = surface * at_risk[:, None]
    events = random.gamma(shrinkage + moves) if random else shrinkage + moves
    multiples = np.divide(events, shrinkage + expected, out=np.ones(moves.shape), where=expected > 0)
    return _with_ordered_falls(surface * multiples, at_risk)


def _default_curve(defaults: Floats, at_risk: Floats, random: np.random.Generator | None) -> Floats:
    """Return [R − 1] default rates whose logarithm is nearly a line over the grades."""
    position = positions(len(at_risk))
    shape = np.exp(_DEFAULT_SLOPE * position)
    guess = shape * (defaults.sum() + 0.5) / (at_risk @ shape)
    # The line turns about the grades that hold the defaults, so that its slope leaves their number alone.
    centre = np.average(position, weights=at_risk * shape)
    design = np.column_stack(
        [
            np.full(len(position), _SD_LEVEL),
            _SD_DEFAULT_SLOPE * (position - centre),
            _SD_DEFAULTS_BY_GRADE * smooth_curves(position, _REACH_OVER_GRADES),
        ]
    )
    return np.asarray(guess * np.exp(log_multiples(defaults, guess * at_risk, design, random)))


def _move_surface(moves: Floats, at_risk: Floats, direction: int, random: np.random.Generator | None) -> Floats:
    """Return [R − 1, R − 1] the rates of the moves down (direction 1) or up (−1), by grade and by distance."""
    live = len(at_risk)
    origin, target = np.nonzero(direction * (np.arange(live) - np.arange(live)[:, None]) > 0)
    surface = np.zeros(moves.shape)
    if not len(origin):
        return surface
    distance = np.abs(target - origin)
    log_distance = np.log(distance)
    counts = moves[origin, target]
    shape = distance.astype(float) ** -DECAY_WITH_DISTANCE
    # The whole portfolio's time at risk stands in where nobody could move this way.
    guess = shape * (counts.sum() + 0.5) / (at_risk[origin] @ shape or at_risk.sum())

    by_grade = smooth_curves(positions(live), _REACH_OVER_GRADES)[origin]
    by_distance = smooth_curves(np.log(np.arange(1, live)), _REACH_OVER_LOG_DISTANCE)[distance - 1]
    design = np.column_stack(
        [
            np.full(len(origin), _SD_LEVEL),
            _SD_DECAY * log_distance,
            _SD_BY_DISTANCE * by_distance,
            _SD_BY_GRADE * by_grade,
            _SD_DECAY_BY_GRADE * by_grade * log_distance[:, None],
        ]
    )
    surface[origin, target] = guess * np.exp(log_multiples(counts, guess * at_risk[origin], design, random))
    return surface


def _with_ordered_falls(rates: Floats, at_risk: Floats) -> Floats:
    """Pool neighbouring grades wherever the better one falls more often to some grade or below."""
    ordered = rates.copy()
    weights = at_risk + 1e-9 * at_risk.sum()
    for target in range(len(rates) - 1, 1, -1):
        if not rates[:target, target].any():  # As in a portfolio that counts only defaults.
            continue
        further = ordered[:target, target + 1 :].sum(axis=1)
        falls = optimize.isotonic_regression(further + rates[:target, target], weights=weights[:target]).x
        ordered[:target, target] = (falls - further).clip(0)
    return ordered
