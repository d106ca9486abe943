"""One period of the filter in one compiled call. A daily model takes thousands, so calls cost more than arithmetic."""

import numpy as np

from app.core.arrays import Floats
from app.core.compiled import kernel
from app.inference import grid, lattice, signals


@kernel
def read(
    moves: Floats, exposure: Floats, cells: Floats, reading: float, precision: float
) -> tuple[signals.Signal, float, int]:
    """The period's signal, the rest of its ratings' log-likelihood, and its impossible moves.

    `cells` [R, R, 3 + G] has each move's loading, log rate and impossibility, then its rate under its distinct loading.
    """
    sums, hazards = np.zeros(3), np.zeros(cells.shape[2] - 3)
    for i in range(len(moves)):
        for j in range(len(moves)):
            for k in range(3 if moves[i, j] else 0):
                sums[k] += moves[i, j] * cells[i, j, k]
            for g in range(len(hazards)):
                hazards[g] += exposure[i] * cells[i, j, 3 + g]
    return signals.Signal(sums[0], hazards, reading, precision), sums[1], int(sums[2])


@kernel
def on_grid(
    layout: Floats,
    weights: Floats,
    moves: Floats,
    exposure: Floats,
    reading: float,
    precision: float,
    cells: Floats,
    dynamics: Floats,
    rows: Floats,
) -> tuple[Floats, Floats, float, int]:
    """The new layout and weights, the log-likelihood and the impossible moves.

    `dynamics` are the persistence, the noise, the slope and the distinct loadings.
    """
    signal, constant, impossible = read(moves, exposure, cells, reading, precision)
    moving = signals.Dynamics(dynamics[0], dynamics[1], dynamics[3:], dynamics[2])
    law, evidence = lattice.step(grid.Law(layout[0], layout[1], weights), moving, signal, rows)
    return np.array([law.start, law.spacing]), law.weights, constant + evidence, impossible
