import numpy as np
import pytest

from app.core.errors import Invalid
from app.ratings.matrices import mobility, read_generator, read_matrix
from tests.support.models import CALM, GENERATOR
from tests.support.published import R_AND_I, S_AND_P


def test_mobility_of_a_published_matrix():
    assert mobility(np.array(R_AND_I)) == pytest.approx(0.108293, abs=5e-7)


def test_mobility_of_cousin_and_kheliouens_table_5():
    assert mobility(np.array(S_AND_P) / 100) == pytest.approx(0.173365, abs=5e-7)


def test_an_exact_matrix_is_kept_to_the_bit():
    notices = []
    assert read_matrix(CALM, 4, "matrix", notices).tolist() == CALM
    assert notices == []


def test_percent_rounding_and_an_nr_column_are_accepted_with_warnings():
    notices = []
    matrix = read_matrix([[72, 16, 2, 10.1], [8, 64, 8, 20]], 3, "matrix", notices)
    np.testing.assert_allclose(matrix, [[0.8, 16 / 90, 2 / 90], [0.1, 0.8, 0.1], [0, 0, 1]])
    assert {notice.code for notice in notices} == {"percent", "renormalised", "withdrawals_removed"}


@pytest.mark.parametrize(
    ("rows", "words"),
    [
        (np.transpose(CALM).tolist(), "transposed"),
        ([[0.5, 0.1, 0.1, 0.1], *CALM[1:]], "row 1 sums to 0.8"),
        ([[1.1, -0.1, 0, 0], *CALM[1:]], "probabilities"),
        ([*CALM[:3], [0.5, 0, 0, 0.5]], "default"),
        (CALM[:2], "4 rows"),
    ],
)
def test_bad_matrices_are_refused(rows, words):
    with pytest.raises(Invalid, match=words):
        read_matrix(rows, 4, "matrix", [])


def test_a_matrix_is_not_taken_for_a_generator():
    assert read_generator(GENERATOR, 4, "generator", []).tolist() == GENERATOR
    with pytest.raises(Invalid):
        read_generator(CALM, 4, "generator", [])
