from itertools import product

import numpy as np
import pytest
from scipy.special import logsumexp

from app.inference.finite import condition, posterior, sample_path


def enumerate_paths(initial, switching, logs):
    """The log-likelihood, the marginal laws and the expected switches, summed over every path."""
    steps, states = logs.shape
    paths = np.array(list(product(range(states), repeat=steps)))
    with np.errstate(divide="ignore"):
        weights = np.log(initial[paths[:, 0]]) + np.log(switching[paths[:, :-1], paths[:, 1:]]).sum(axis=1)
    weights += logs[np.arange(steps), paths].sum(axis=1)
    chances = np.exp(weights - logsumexp(weights))
    visits = np.eye(states)[paths]
    switches = np.einsum("p,ptj,ptk->jk", chances, visits[:, :-1], visits[:, 1:])
    return logsumexp(weights), np.tensordot(chances, visits, 1), switches


@pytest.mark.parametrize("seed", range(12))
def test_filter_and_smoother_match_path_enumeration(seed):
    random = np.random.default_rng(seed)
    states = 2 + seed % 3
    switching = random.dirichlet(np.ones(states), states)
    if seed % 2:
        switching = np.triu(switching) / np.triu(switching).sum(axis=1, keepdims=True)
    initial = random.dirichlet(np.ones(states))
    logs = random.normal(-20, 1 + 3 * seed, (6, states))

    result = posterior(initial, switching, logs)
    evidence, smoothed, switches = enumerate_paths(initial, switching, logs)
    filtered = [enumerate_paths(initial, switching, logs[: t + 1])[1][-1] for t in range(len(logs))]
    assert result.log_likelihood == pytest.approx(evidence, abs=1e-12)
    np.testing.assert_allclose(result.filtered, filtered, rtol=0, atol=1e-12)
    np.testing.assert_allclose(result.smoothed, smoothed, rtol=0, atol=1e-12)
    np.testing.assert_allclose(result.switches, switches, rtol=0, atol=1e-12)


def test_overwhelming_evidence_for_an_impossible_state_stays_finite():
    filtered, evidence = condition(np.array([1.0, 0.0]), np.array([-5e7, -1e7]))
    assert (filtered.tolist(), evidence) == ([1, 0], -5e7)


def test_a_tiny_prior_is_weighed_against_a_huge_likelihood():
    filtered, _ = condition(np.array([1.0, 1e-305]), np.array([np.log(1e-305), 0.0]))
    np.testing.assert_allclose(filtered, [0.5, 0.5])


def test_smoothing_through_a_denormal_prediction():
    result = posterior(np.array([1.0, 1e-315]), np.eye(2), np.array([[0.0, 0.0], [-5000, 0]]))
    np.testing.assert_allclose(result.smoothed, [[0, 1], [0, 1]], atol=1e-6)


def test_sampled_paths_come_as_often_as_their_posterior_says():
    random = np.random.default_rng(0)
    initial = np.array([0.3, 0.7])
    switching = np.array([[0.9, 0.1], [0.4, 0.6]])
    logs = random.normal(size=(3, 2))
    paths = list(product(range(2), repeat=3))
    joint = np.array(
        [initial[a] * switching[a, b] * switching[b, c] * np.exp(logs[range(3), [a, b, c]].sum()) for a, b, c in paths]
    )
    drawn = [tuple(sample_path(initial, switching, logs, random)) for _ in range(20_000)]
    assert [drawn.count(path) / len(drawn) for path in paths] == pytest.approx(joint / joint.sum(), abs=0.01)
