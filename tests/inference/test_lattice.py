import numpy as np
import pytest

from app.inference import grid, lattice, signals


def test_the_lattice_agrees_with_the_adaptive_grid_through_a_shock_and_takes_over_again():
    dynamics = signals.Dynamics(0.998, 0.06, np.array([0.5, -0.4]), 0.3)
    random = np.random.default_rng(0)
    rows = lattice.table(dynamics, 1.0)
    quick = grid.normal_law(1.0, 0.998, 0.06)
    plain = quick
    spacings = []
    for day in range(400):
        size = 3000 if day == 200 else 1
        tilt = 0.5 * random.poisson(size * (2 if day == 200 else 1)) - 0.4 * random.poisson(size)
        signal = signals.Signal(tilt, np.full(2, float(size)), random.normal(), 0.05)
        (quick, one) = lattice.step(quick, dynamics, signal, rows)
        (plain, other) = signals.grid_step(plain, dynamics, signal)
        assert [one, *grid.moments(quick)] == pytest.approx([other, *grid.moments(plain)], abs=1e-8)
        spacings.append(quick.spacing)
    assert spacings[199] == spacings[-1] == 0.7 * 0.06 != spacings[200]
