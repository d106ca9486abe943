"""Simulate individual rating histories."""

import numpy as np
import polars as pl

from app.core.arrays import Floats, Ints
from app.ratings.periods import DAYS_A_YEAR
from app.ratings.scales import WITHDRAWN


def simulate_events(
    generators: Floats, first_day: int, population: Ints, withdrawal_rate: float, random: np.random.Generator
) -> pl.DataFrame:
    """Draw sorted events from one generator a day, [T, R, R], beginning the day after `first_day`.

    `population` [R] is rated on `first_day`. A newly rated obligor replaces each that defaults or is withdrawn.
    """
    size = len(population)
    grades = np.repeat(np.arange(size), population)
    ids = np.arange(len(grades))
    parts = [(ids.copy(), np.full(len(ids), first_day), grades.copy())]
    issued = len(ids)
    for day, generator in enumerate(generators, first_day + 1):
        rates = np.column_stack([np.maximum(generator, 0), np.full(size, withdrawal_rate)]).cumsum(axis=1)
        movers = np.flatnonzero(random.random(len(ids)) < -np.expm1(-rates[:, -1] / DAYS_A_YEAR)[grades])
        if not len(movers):
            continue
        cumulative_rates = rates[grades[movers]]
        targets = (cumulative_rates < random.random((len(movers), 1)) * cumulative_rates[:, -1:]).sum(axis=1)
        parts.append((ids[movers], np.full(len(movers), day), np.where(targets == size, WITHDRAWN, targets)))
        grades[movers] = targets
        replaced = movers[targets >= size - 1]
        ids[replaced] = np.arange(issued, issued + len(replaced))
        issued += len(replaced)
        grades[replaced] = random.choice(size, len(replaced), p=population / population.sum())
        parts.append((ids[replaced], np.full(len(replaced), day), grades[replaced]))
    numbers, days, ratings = (np.concatenate(column) for column in zip(*parts, strict=True))
    obligors = "obligor-" + pl.Series(numbers).cast(pl.String).str.zfill(len(str(issued)))
    events = pl.DataFrame(
        {"obligor": obligors, "day": pl.Series(days, dtype=pl.Int32), "grade": pl.Series(ratings, dtype=pl.Int16)}
    )
    return events.sort("obligor", "day")
