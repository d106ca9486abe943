import numpy as np
import pytest
from scipy import linalg, optimize

from app.core.errors import Invalid
from app.ratings.generators import exact_generator_exists, generator_of, merge
from tests.support.models import GENERATOR
from tests.support.published import R_AND_I

METHODS = ["least_squares", "diagonal", "weighted", "quasi_optimisation"]
PUBLISHED = np.array(R_AND_I)


@pytest.mark.parametrize("method", METHODS)
def test_an_exact_generator_is_found(method):
    matrix = linalg.expm(np.array(GENERATOR))
    assert exact_generator_exists(matrix)[0] is True
    np.testing.assert_allclose(generator_of(matrix, method), GENERATOR, atol=1e-12)


def test_every_repair_is_a_generator_and_least_squares_beats_the_papers_fit():
    errors = {}
    for method in METHODS:
        generator = generator_of(PUBLISHED, method)
        assert (generator * (1 - np.eye(8))).min() == 0
        np.testing.assert_allclose(generator.sum(axis=1), 0, atol=1e-15)
        errors[method] = np.linalg.norm(PUBLISHED - linalg.expm(generator))
    assert min(errors, key=errors.get) == "least_squares"
    assert errors["least_squares"] < 0.004866
    assert exact_generator_exists(PUBLISHED) == (
        False,
        "row 1 can reach column 3 through other grades, yet that cell is zero",
    )


def test_quasi_optimisation_is_the_nearest_generator_row_by_row():
    log = linalg.logm(PUBLISHED).real
    generator = generator_of(PUBLISHED, "quasi_optimisation")
    for i in range(7):
        rates = np.delete(np.eye(8) - np.eye(8)[i], i, axis=0).T
        np.testing.assert_allclose(generator[i], rates @ optimize.nnls(rates, log[i])[0], atol=1e-13)


def test_the_weighted_repair_shares_the_excess_by_size():
    log = linalg.logm(PUBLISHED).real[0]
    generator = generator_of(PUBLISHED, "weighted")[0]
    excess = -log[1:][log[1:] < 0].sum() / (log[log > 0].sum() - log[0])
    assert generator[:2] == pytest.approx([log[0] * (1 + excess), log[1] * (1 - excess)])


def test_a_matrix_without_a_logarithm():
    swapping = np.array([[0.1, 0.8, 0.1], [0.8, 0.1, 0.1], [0, 0, 1]])
    assert exact_generator_exists(swapping)[0] is False
    assert np.isfinite(generator_of(swapping, "least_squares")).all()
    with pytest.raises(Invalid, match="least_squares"):
        generator_of(swapping, "diagonal")


def test_merging_averages_rows_by_weight():
    merged = merge(np.array(GENERATOR), [0, 1, 1, 2], np.array([5.0, 3, 1, 1]))
    np.testing.assert_allclose(merged, [[-0.15, 0.145, 0.005], [0.08, -0.125, 0.045], [0, 0, 0]])
