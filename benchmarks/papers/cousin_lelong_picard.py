"""The simulation studies of Cousin, Lelong and Picard (2023), sections 4.1 and 4.2."""

from collections.abc import Iterator
from concurrent.futures import Executor
from dataclasses import dataclass
from datetime import date
from functools import partial

import numpy as np
import polars as pl
from scipy import linalg, optimize

from app.core.arrays import Floats
from app.families.regime.cohort import Regime
from app.families.regime.intensity import RegimeIntensity
from app.families.shared.simulation import draw_cohorts, draw_states
from app.modelling.calibration import calibrate
from app.modelling.filtering import filter_steps
from app.ratings.counting import EVENT_COLUMNS
from app.ratings.history import History
from app.ratings.matrices import with_diagonal
from app.ratings.observations import Observations
from app.ratings.periods import DAYS_A_YEAR, Period, to_day
from app.ratings.scales import custom_scale
from benchmarks.papers.figures import Figure, mean_of, ratio_of

TITLE = "Cousin, Lelong and Picard (2023)"
SCALE = custom_scale(["A", "B", "C", "D"])
OBLIGORS = np.array([1000, 1000, 1000, 0])

# Tables 6 to 13. Table 9 repeats Table 7 by mistake, so a neutral matrix stands in.
SEVEN_REGIMES = [
    [[0.98, 0.01, 0.01], [0.29, 0.7, 0.01], [0.1, 0.3, 0.6]],
    [[0.98, 0.01, 0.01], [0.39, 0.6, 0.01], [0.2, 0.3, 0.5]],
    [[0.5, 0.3, 0.2], [0.01, 0.6, 0.39], [0.01, 0.01, 0.98]],
    [[0.9, 0.05, 0.05], [0.05, 0.9, 0.05], [0.05, 0.05, 0.9]],
    [[0.6, 0.3, 0.1], [0.01, 0.7, 0.29], [0.01, 0.01, 0.98]],
    [[0.8, 0.15, 0.05], [0.01, 0.9, 0.09], [0.01, 0.01, 0.98]],
    [[0.98, 0.01, 0.01], [0.09, 0.9, 0.01], [0.05, 0.15, 0.8]],
]
SEVEN_SWITCHING = [
    [0.6, 0.3, 0.1, 0, 0, 0, 0],
    [0.25, 0.4, 0.25, 0.1, 0, 0, 0],
    [0.05, 0.15, 0.6, 0.15, 0.05, 0, 0],
    [0, 0.03, 0.12, 0.7, 0.12, 0.03, 0],
    [0, 0, 0.05, 0.15, 0.6, 0.15, 0.05],
    [0, 0, 0, 0.1, 0.25, 0.4, 0.25],
    [0, 0, 0, 0, 0.1, 0.3, 0.6],
]

# Section 4.2 prints no rates, so these are ours: five regimes in a row, each with more downgrades and fewer upgrades.
_DOWNGRADES = np.array([[0, 0.15, 0.02, 0], [0, 0, 0.2, 0], [0, 0, 0, 0], [0, 0, 0, 0]])
FIVE_REGIMES = {
    "initial": [0.2] * 5,
    "switching_rates": with_diagonal(2 * (np.eye(5, k=1) + np.eye(5, k=-1)), 0).tolist(),
    "generators": [
        with_diagonal(stress * _DOWNGRADES + _DOWNGRADES.T / stress, 0).tolist() for stress in (0.4, 0.6, 1, 1.6, 2.5)
    ],
}
FIRST_DAY = to_day(date(2001, 1, 1))
"""A Monday, on which a day, a week and a month all begin."""


def figures(pool: Executor, quick: bool) -> Iterator[Figure]:
    matrices, switching, counted = np.transpose(list(pool.map(partial(recovery, 200), range(16 if quick else 50))))
    name = "mean absolute error of"
    # The paper's figure is from one history, and single histories scatter by about a fifth.
    yield Figure("4.1", f"{name} the matrices, 200 periods", 0.0014, mean_of(matrices), highest=0.0014 * 1.2)
    # Even with the true regimes in hand, 200 periods cannot give the paper's 0.0159.
    name_of_ratio = f"that of the switching matrix ({switching.mean():.3f}), over that of counting the true regimes"
    yield Figure.near("4.1", name_of_ratio, 1, ratio_of(switching, counted), 0.2, "the best possible")
    _, switching, _ = np.transpose(list(pool.map(partial(recovery, 2000), range(4 if quick else 16))))
    yield Figure("4.1", f"{name} the switching matrix, 2,000 periods", 0.0159, mean_of(switching), highest=0.0159)

    day, week, month = np.transpose(list(pool.map(gaps_to_exact_filter, range(4 if quick else 20))))
    name = "relative gap of the predicted rate from A to B to that of equation 7"
    yield Figure("4.2", f"{name}, by day", None, mean_of(day), highest=0.02)
    yield Figure("4.2", "that gap by week, over by day", None, ratio_of(week, day), lowest=1)
    yield Figure("4.2", "by month, over by week", None, ratio_of(month, week), lowest=1)


def seven_regimes(periods: int, seed: int) -> tuple[list[int], Observations]:
    """Return the regimes of one history, and its counts."""
    random = np.random.default_rng(seed)
    path = draw_states(np.full(7, 1 / 7), np.array(SEVEN_SWITCHING), periods, random)
    matrices = np.pad(SEVEN_REGIMES, ((0, 0), (0, 1), (0, 1)))
    return path, draw_cohorts(Period.MONTH, matrices[path], OBLIGORS, random)


def recovery(periods: int, seed: int) -> tuple[float, float, float]:
    path, observations = seven_regimes(periods, seed)
    fitted = calibrate(Regime, SCALE, observations, {"regimes": len(set(path)), "shrinkage": 0}).model
    return recovery_errors(path, fitted.parameters)


def recovery_errors(path: list[int], fitted: dict) -> tuple[float, float, float]:
    """Return the mean absolute errors of the fitted matrices, of the fitted switching, and of the path's own switches.

    A regime that the path never visits cannot be fitted, and is left out.
    """
    visited = np.unique(path)
    distances = np.abs(np.array(SEVEN_REGIMES)[visited, None] - np.array(fitted["matrices"])[:, :3, :3]).mean(
        axis=(2, 3)
    )
    matched, labels = optimize.linear_sum_assignment(distances)
    true = np.ix_(visited[matched], visited[matched])
    switches = np.zeros((7, 7))
    np.add.at(switches, (path[:-1], path[1:]), 1)
    counted = switches / np.maximum(switches.sum(axis=1, keepdims=True), 1)
    switching = np.array(fitted["switching"])[np.ix_(labels, labels)]
    errors = (np.abs(each - np.array(SEVEN_SWITCHING)[true]).mean() for each in (switching, counted[true]))
    return distances[matched, labels].mean(), *errors


@dataclass(frozen=True)
class ExactHistory:
    """Rating changes in continuous time, with the paper's filter beside them."""

    events: list[tuple[str, int, int]]
    """Each obligor, day and grade. Those of one day are in their order."""
    filtered: Floats
    """[days, K] at each day's end, from the exact times."""


def exact_history(days: int, seed: int) -> ExactHistory:
    """Draw each jump of the regime and of a rating at its own time, and apply equation 7 to the ratings' jumps."""
    random = np.random.default_rng(seed)
    switching = np.array(FIVE_REGIMES["switching_rates"]) / DAYS_A_YEAR
    rates = np.maximum(FIVE_REGIMES["generators"], 0) / DAYS_A_YEAR
    members = [[f"{grade}{n}" for n in range(count)] for grade, count in zip(SCALE.grades, OBLIGORS, strict=True)]
    events = [(obligor, FIRST_DAY - 1, grade) for grade, its in enumerate(members) for obligor in its]
    law = np.array(FIVE_REGIMES["initial"])
    regime = random.choice(len(law), p=law)
    filtered = []
    for day in range(FIRST_DAY, FIRST_DAY + days):
        rest_of_day = 1.0
        while rest_of_day:
            sizes = np.array([len(its) for its in members])
            jumps = np.append(sizes[:, None] * rates[regime], switching[regime].clip(0))
            wait = min(random.exponential(1 / jumps.sum()), rest_of_day)
            # Between jumps, the equation is linear up to its normalisation.
            law = law @ linalg.expm((switching - np.diag(rates.sum(axis=2) @ sizes)) * wait)
            rest_of_day -= wait
            if rest_of_day:
                jump = random.choice(len(jumps), p=jumps / jumps.sum())
                if jump >= rates[regime].size:
                    regime = jump - rates[regime].size
                else:
                    origin, target = divmod(jump, SCALE.size)
                    members[target].append(members[origin].pop(random.integers(sizes[origin])))
                    events.append((members[target][-1], day, target))
                    law = law * rates[:, origin, target]
            law /= law.sum()
        filtered.append(law)
    return ExactHistory(events, np.array(filtered))


def relative_gap(exact: ExactHistory, filtered: dict[int, Floats]) -> float:
    """Compare the rates from A to B that follow from some days' `filtered` laws with those of the exact filter."""
    rates = np.array(FIVE_REGIMES["generators"])[:, 0, 1]
    return float(
        np.mean([abs(law @ rates / (exact.filtered[day - FIRST_DAY] @ rates) - 1) for day, law in filtered.items()])
    )


def gaps_to_exact_filter(seed: int, days: int = 1826) -> list[float]:
    """Return the gap of `regime_intensity`, which sees only dates, when it steps by day, by week and by month."""
    exact = exact_history(days, seed)
    events = pl.DataFrame(exact.events, schema=EVENT_COLUMNS, orient="row").unique(["obligor", "day"], keep="last")
    history = History.of_events(SCALE, events.sort("obligor", "day"), through=FIRST_DAY + days - 1)
    gaps = []
    for period in (Period.DAY, Period.WEEK, Period.MONTH):
        positions = filter_steps(RegimeIntensity(SCALE, period, FIVE_REGIMES), history.whole_periods(period))
        gaps.append(relative_gap(exact, {period.last_day(each.number): each.state.filtered for each in positions}))
    return gaps
