import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import optimize, special

from app.inference.baum_welch import Sample, fit_scales, iterate
from app.inference.restarts import Search, Seeder, best_chain

BASE = np.array([0.9, 0.07, 0.03, 0.2, 0.8])


def sample(seed, shrinkage, poisson, steps=40):
    random = np.random.default_rng(seed)
    counts = random.poisson(BASE * random.choice([1, 30]) * random.gamma(2, 0.5, (steps, 5))).astype(float)
    exposure = np.full((steps, 2 if poisson else 0), 30.0)
    return Sample(counts, exposure, BASE, np.array([0, 3, 5]), shrinkage, float(shrinkage > 0))


@given(st.integers(0, 10**6), st.sampled_from([0.0, 0.5, 5.0]), st.booleans(), st.integers(1, 4))
def test_the_objective_rises_at_every_iteration(seed, shrinkage, poisson, states):
    data = sample(seed, shrinkage, poisson)
    chain = Seeder(data).draw(states, np.random.default_rng(seed))
    objectives = []
    for _ in range(25):
        chain = iterate(data, chain, 1, 0.0)
        objectives.append(chain.objective)
    assert np.diff(objectives).min() > -1e-9


def test_the_shrunk_multinomial_step_is_the_constrained_maximum():
    data = sample(3, 5.0, poisson=False, steps=3)
    counts = data.counts.sum(axis=0)[:3]

    def loss(free):
        scales = special.softmax([0, *free]) / BASE[:3]
        return -((counts + 5) * np.log(scales) - 5 * scales).sum()

    best = optimize.minimize(loss, [0, 0], method="Nelder-Mead", options={"xatol": 1e-10, "fatol": 1e-14})
    probabilities = fit_scales(data, np.ones((3, 1)))[0, :3] * BASE[:3]
    np.testing.assert_allclose(probabilities, special.softmax([0, *best.x]), atol=1e-7)
    assert probabilities.sum() == pytest.approx(1, abs=1e-14)


def test_running_out_of_iterations_is_not_convergence():
    data = sample(0, 5.0, poisson=False)
    assert not best_chain(data, 3, Search(4, 0, 1, 1e-9), lambda _: None).converged
    assert best_chain(data, 3, Search(4, 0, 5000, 1e-9), lambda _: None).converged


def test_the_result_does_not_depend_on_the_number_of_threads(monkeypatch):
    scales_by_threads = []
    for threads in ("1", "3"):
        monkeypatch.setenv("CREDITCYCLE_THREADS", threads)
        scales_by_threads.append(best_chain(sample(1, 5.0, False), 3, Search(12, 7, 200, 1e-6), lambda _: None).scales)
    np.testing.assert_array_equal(*scales_by_threads)
