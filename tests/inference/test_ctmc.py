import numpy as np
import pytest

from app.inference.ctmc import fit_generator


def test_em_for_a_generator_reaches_the_closed_form_of_two_states():
    generator, _, converged = fit_generator(np.array([[80.0, 20], [10, 90]]), 0.5)
    total = -np.log(1 - 0.2 - 0.1) / 0.5
    assert converged
    assert (generator[0, 1], generator[1, 0]) == pytest.approx((total * 2 / 3, total / 3), rel=1e-4)
