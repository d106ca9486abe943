"""Simulated portfolios whose PDs over many years are known."""

from datetime import date

import numpy as np
import polars as pl

from app.ratings.counting import EVENT_COLUMNS
from app.ratings.history import History
from app.ratings.matrices import with_diagonal
from app.ratings.periods import Period, to_date, to_day
from app.ratings.scales import WITHDRAWN
from tests.support.histories import SCALE

FIRST_MONTH = Period.MONTH.number(to_day(date(2005, 12, 31)))
MARKOV = with_diagonal(np.array([[0, 10, 1, 0.2], [8, 0, 10, 1], [1, 15, 0, 12], [0, 0, 0, 0]]) / 1000, 1)
# The hidden classes are strong, fair, weak, weak and just downgraded, and default. Those just downgraded are far
# likelier to default than other weak obligors, so good grades reach default sooner than a chain of grades says.
MOMENTUM = with_diagonal(
    np.array([[0, 8, 0, 2, 0], [8, 0, 0, 8, 0], [0, 10, 0, 0, 2], [0, 0, 150, 0, 150], [0, 0, 0, 0, 0]]) / 1000, 1
)
GRADE_OF_CLASS = [0, 1, 2, 2, 3]


def notched_matrix(live):
    """Return a monthly matrix in which worse grades move and default more often."""
    origin, target = np.indices((live + 1, live + 1))
    position = origin / (live - 1)
    moves = np.maximum(np.abs(origin - target), 1.0) ** -2.2 * np.where(target > origin, 0.008 + 0.01 * position, 0.006)
    moves[:, -1] = 0.04 * np.exp(11 * (position[:, 0] - 1))
    moves[-1] = 0
    return with_diagonal(moves, 1)


def simulated_history(matrices, obligors, seed=0, grade_of_class=None, withdrawal=0.0, scale=SCALE):
    """Walk obligors through monthly `matrices`, with each rating on its month's last day."""
    random = np.random.default_rng(seed)
    grades = np.append(grade_of_class or range(scale.size), WITHDRAWN)
    default = len(matrices[0]) - 1
    classes = random.integers(0, len(scale.live), obligors)
    rows = [(np.arange(obligors), 0, grades[classes])]
    for month, matrix in enumerate(matrices, 1):
        moved = (matrix.cumsum(axis=1)[classes] < random.random((obligors, 1))).sum(axis=1).clip(0, default)
        moved[random.random(obligors) < withdrawal] = -1
        moved = np.where((classes == default) | (classes == -1), classes, moved)
        changed = np.flatnonzero(grades[moved] != grades[classes])
        rows.append((changed, month, grades[moved[changed]]))
        classes = moved
    frames = [
        pl.DataFrame(
            {"obligor": ids, "day": np.full(len(ids), Period.MONTH.last_day(FIRST_MONTH + month)), "grade": new}
        )
        for ids, month, new in rows
    ]
    events = pl.concat(frames).cast(pl.Schema(EVENT_COLUMNS)).sort("obligor", "day")
    return History.of_events(scale, events, Period.MONTH.last_day(FIRST_MONTH + len(matrices)))


def as_csv(history):
    symbols = [*history.scale.grades, "NR"]
    rows = pl.concat(history.event_slices()).iter_rows()
    return "obligor,date,rating\n" + "".join(f"o{who},{to_date(day)},{symbols[grade]}\n" for who, day, grade in rows)
