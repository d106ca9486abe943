import numpy as np
import pytest
from scipy import special

from app.inference import probit


@pytest.mark.parametrize("x", [-300, -40, -34.9, -22, -5, -0.1, 0, 3, 22, 60])
def test_chances_keep_their_digits_far_into_both_tails(x):
    top = 2
    bottom = 3
    edges = np.array([[x + 0.5, x]], float)
    above, between, below = probit.log_chances(edges, np.array([top, 0, 1]), np.array([0, 1, bottom]), 1e-300)[0]
    near, far = special.log_ndtr([-x, -x - 0.5] if x > 0 else [x + 0.5, x])
    expected = [special.log_ndtr(-x - 0.5), near + np.log(-np.expm1(far - near)), special.log_ndtr(x)]
    assert [above, between, below] == pytest.approx(expected, rel=1e-12, abs=1e-16)
