import numpy as np
import pytest
from scipy import stats

from app.inference import grid


@pytest.mark.parametrize("persistence", [0.9995, 0.9, 0.0, -0.6])
@pytest.mark.parametrize("error", [10.0, 0.3, 1e-4])
def test_a_gaussian_likelihood_gives_the_kalman_filter_and_smoother(persistence, error):
    random = np.random.default_rng(0)
    noise = np.sqrt(1 - persistence**2)
    prior = persistence ** np.abs(np.subtract.outer(range(12), range(12)))
    readings = random.multivariate_normal(np.zeros(12), prior) + error * random.standard_normal(12)
    laws = [grid.normal_law(1, persistence, noise)]
    evidence = 0
    for reading in readings:
        law, gain = grid.advance(laws[-1], persistence, noise, stats.norm(reading, error).logpdf)
        laws.append(law)
        evidence += gain
    gain = prior @ np.linalg.inv(prior + error**2 * np.eye(12))
    means = gain @ readings
    covariance = error**2 * gain
    assert evidence == pytest.approx(
        stats.multivariate_normal(cov=prior + error**2 * np.eye(12)).logpdf(readings), abs=1e-8
    )
    for t in range(11, -1, -1):
        assert grid.moments(law) == pytest.approx((means[t], covariance[t, t] ** 0.5), abs=1e-9)
        levels = np.array([0.05, 0.5, 0.9])
        assert stats.norm.cdf(grid.quantiles(law, levels), *grid.moments(law)) == pytest.approx(levels, abs=1e-4)
        if t:
            law, product = grid.smooth_back(laws[t], persistence, noise, law)
            assert product == pytest.approx(means[t] * means[t - 1] + covariance[t, t - 1], abs=1e-9)


def test_the_grid_widens_to_a_reading_far_outside_it():
    narrow = grid.normal_law(1e-3, 0.5, 0.1)
    law, evidence = grid.advance(narrow, 0.5, 0.1, stats.norm(30, 0.1).logpdf)
    variance = 0.1**2 + 0.5e-3**2
    assert grid.moments(law)[0] == pytest.approx(30 * variance / (variance + 0.01), abs=1e-6)
    assert evidence == pytest.approx(stats.norm.logpdf(30, 0, (variance + 0.01) ** 0.5), abs=1e-6)
