import numpy as np
import pytest
from scipy import stats

from app.inference import grid
from app.inference.ctmc import fit_generator
from app.inference.maximise import maximise
from app.inference.nodes import Nodes


@pytest.mark.parametrize("persistence", [0.9995, 0.9, 0.0, -0.6])
@pytest.mark.parametrize("error", [10.0, 0.3, 1e-4])
def test_a_gaussian_likelihood_gives_the_kalman_filter_and_smoother(persistence, error):
    random, noise = np.random.default_rng(0), np.sqrt(1 - persistence**2)
    prior = persistence ** np.abs(np.subtract.outer(range(12), range(12)))
    readings = random.multivariate_normal(np.zeros(12), prior) + error * random.standard_normal(12)
    laws, evidence = [grid.normal_law(1, persistence, noise)], 0
    for reading in readings:
        law, gain = grid.advance(laws[-1], persistence, noise, stats.norm(reading, error).logpdf)
        laws.append(law)
        evidence += gain
    gain = prior @ np.linalg.inv(prior + error**2 * np.eye(12))
    means, covariance = gain @ readings, error**2 * gain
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


def test_nodes_give_a_lognormal_mean():
    nodes = Nodes(0.5, 8)
    weights = nodes.weights(np.array([0.31]), np.ones(1)) @ np.linalg.matrix_power(nodes.transition(0.99), 50)
    mean, variance = 0.31 * 0.99**50, 0.25 * (1 - 0.99**100)
    assert weights @ np.exp(2 * nodes.points) == pytest.approx(np.exp(2 * mean + 2 * variance), rel=1e-6)


def test_a_maximum_knows_its_errors_and_what_is_not_identified():
    def objective(x):
        return -((x[0] - 1) ** 2) / 0.02 - (x[1] + x[2]) ** 2 + x[3], np.array(
            [(1 - x[0]) / 0.01, *[-2 * (x[1] + x[2])] * 2, 1]
        )

    found = maximise(objective, np.ones(4) / 2, np.ones(4), np.tile([-5.0, 5], (4, 1)), lambda _: None)
    assert (found.converged, found.identified.tolist()) == (True, [True, False, False, False])
    assert (found.point[0], found.standard_errors[0]) == pytest.approx((1, 0.1), abs=1e-4)


def test_em_for_a_generator_reaches_the_closed_form_of_two_states():
    generator, _, converged = fit_generator(np.array([[80.0, 20], [10, 90]]), 0.5)
    total = -np.log(1 - 0.2 - 0.1) / 0.5
    assert converged
    assert (generator[0, 1], generator[1, 0]) == pytest.approx((total * 2 / 3, total / 3), rel=1e-4)
