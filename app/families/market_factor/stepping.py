"""One period of the filter in one compiled call. A daily model takes thousands, so calls cost more than arithmetic."""

import numpy as np

from app.core.arrays import Floats
from app.core.compiled import kernel
from app.inference import grid, lattice, signals


@kernel
def read_signal(
    moves: Floats, exposure: Floats, cells: Floats, reading: float, precision: float
) -> tuple[signals.Signal, float, int]:
    """Return the period's signal, the rest of its ratings' log-likelihood, and its number of impossible moves.

    `cells` [R, R, 3 + G] has each move's loading, log rate and impossibility, then its rate under its distinct loading.
    """
    tilt = 0.0
    log_rates = 0.0
    impossible = 0.0
    hazards = np.zeros(cells.shape[2] - 3)
    for i in range(len(moves)):
        for j in range(len(moves)):
            if moves[i, j]:
                tilt += moves[i, j] * cells[i, j, 0]
                log_rates += moves[i, j] * cells[i, j, 1]
                impossible += moves[i, j] * cells[i, j, 2]
            for g in range(len(hazards)):
                hazards[g] += exposure[i] * cells[i, j, 3 + g]
    return signals.Signal(tilt, hazards, reading, precision), log_rates, int(impossible)


@kernel
def step_on_grid(
    layout: Floats,
    weights: Floats,
    moves: Floats,
    exposure: Floats,
    reading: float,
    precision: float,
    cells: Floats,
    packed_dynamics: Floats,
    lattice_table: Floats,
) -> tuple[Floats, Floats, float, int]:
    """Return the new layout and weights, the log-likelihood and the number of impossible moves.

    `packed_dynamics` holds the persistence, the noise, the slope and then the distinct loadings.
    """
    signal, constant, impossible = read_signal(moves, exposure, cells, reading, precision)
    dynamics = signals.Dynamics(
        persistence=packed_dynamics[0], noise=packed_dynamics[1], loadings=packed_dynamics[3:], slope=packed_dynamics[2]
    )
    law, evidence = lattice.step(grid.Law(layout[0], layout[1], weights), dynamics, signal, lattice_table)
    return np.array([law.start, law.spacing]), law.weights, constant + evidence, impossible
