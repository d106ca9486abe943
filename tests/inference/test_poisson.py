import numpy as np
import pytest
from scipy import optimize, stats

from app.inference.poisson import log_multiples, smooth_curves


def test_the_mode_is_that_of_a_general_optimiser():
    random = np.random.default_rng(0)
    design = random.normal(size=(12, 5))
    expected = random.uniform(0.01, 20, 12)
    counts = random.poisson(3 * expected).astype(float)

    def loss(coefficients):
        means = expected * np.exp(design @ coefficients)
        return -stats.poisson.logpmf(counts, means).sum() - stats.norm.logpdf(coefficients).sum()

    best = optimize.minimize(loss, np.zeros(5)).x
    assert log_multiples(counts, expected, design) == pytest.approx(design @ best, abs=1e-4)


def test_a_count_far_above_its_expectation_does_not_overflow():
    (log_multiple,) = log_multiples(np.array([1e6]), np.array([1e-6]), np.array([[3.0]]))
    assert log_multiple == pytest.approx(np.log(1e12), abs=1e-3)


def test_a_point_without_data_follows_its_neighbour_by_their_correlation():
    design = smooth_curves(np.array([0.0, 1.0]), reach=2)
    logs = log_multiples(np.array([2e6, 0]), np.array([1e6, 0]), design)
    assert logs == pytest.approx(np.log(2) * np.array([1, np.exp(-0.5)]), abs=1e-5)
