import numpy as np
import pytest

from app.inference.maximise import maximise


def test_a_maximum_knows_its_errors_and_what_is_not_identified():
    def objective(x):
        return -((x[0] - 1) ** 2) / 0.02 - (x[1] + x[2]) ** 2 + x[3], np.array(
            [(1 - x[0]) / 0.01, *[-2 * (x[1] + x[2])] * 2, 1]
        )

    maximum = maximise(objective, np.ones(4) / 2, np.ones(4), np.tile([-5.0, 5], (4, 1)), lambda _: None)
    assert (maximum.converged, maximum.identified.tolist()) == (True, [True, False, False, False])
    assert (maximum.point[0], maximum.standard_errors[0]) == pytest.approx((1, 0.1), abs=1e-4)
