import numpy as np
import pytest

from app.ratings.observations import Observations
from app.ratings.periods import Period
from app.ratings.ttc_prior import DEFAULT_SHRINKAGE, ttc_generator, ttc_matrix
from tests.support.lifetimes import notched_matrix

TRUTH = notched_matrix(20)


def observed(counts, defaults_only=False):
    return Observations.of_cohorts(Period.MONTH, 0, np.array([counts], float), defaults_only=defaults_only)


def drawn(obligor_months, seed):
    random = np.random.default_rng(seed)
    return observed([random.multinomial(size, row) for size, row in zip([*obligor_months, 0], TRUTH, strict=True)])


def log_pds(matrix, months=60):
    return np.log(np.linalg.matrix_power(matrix, months)[:-1, -1])


def test_thin_and_empty_grades_come_nearer_the_truth_than_under_the_plain_prior():
    obligor_months = [0] * 4 + [300] * 4 + [4000] * 10 + [200] * 2
    errors = {False: [], True: []}
    for seed in range(10):
        for smooth in errors:
            matrix = ttc_matrix(drawn(obligor_months, seed), DEFAULT_SHRINKAGE, smooth)
            errors[smooth].append(np.abs(log_pds(matrix) - log_pds(TRUTH)).mean())
    assert np.mean(errors[True]) < 0.8 * np.mean(errors[False])


def test_plenty_of_data_overrule_the_smoothing():
    counts = np.array([[9000, 100, 800, 100], [900, 8000, 900, 200], [10, 2000, 7000, 990], [0] * 4]) * 1e3
    assert ttc_matrix(observed(counts), DEFAULT_SHRINKAGE, True)[:-1] == pytest.approx(counts[:-1] / 1e7, rel=2e-3)


@pytest.mark.parametrize("seed", range(12))
def test_any_counts_give_a_matrix_whose_falls_are_ordered_and_possible(seed):
    random = np.random.default_rng(seed)
    size = int(random.integers(2, 26))
    counts = random.poisson(random.choice([0.01, 0.5, 30]), (size, size)) * (random.random((size, 1)) < 0.7)
    counts[0, 0] += 1
    counts[-1] = 0
    matrix = ttc_matrix(observed(counts), DEFAULT_SHRINKAGE, True)
    generator = ttc_generator(observed(counts), DEFAULT_SHRINKAGE, True)
    assert matrix.sum(axis=1) == pytest.approx(1)
    assert (matrix[:-1] > 0).all()
    for target in range(2, size):
        assert (np.diff(generator[:target, target:].sum(axis=1)) >= -1e-12).all()


def test_two_grades_out_of_order_share_their_pooled_rate():
    counts = [[99_000, 0, 0, 1000], [0, 296_000, 0, 4000], [0, 0, 99_000, 1000], [0] * 4]
    matrix = ttc_matrix(observed(counts, defaults_only=True), 0, True)
    assert matrix[:-1, -1] == pytest.approx([0.01, 0.0125, 0.0125])
    assert np.count_nonzero(matrix[:-1, :-1]) == 3
