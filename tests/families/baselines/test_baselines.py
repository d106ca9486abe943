from fractions import Fraction

import numpy as np
import pytest

from app.modelling.filtering import fold
from app.ratings.observations import Observations
from app.ratings.periods import Period
from app.ratings.ttc_prior import ttc_matrix
from tests.support.models import CALM, EXAMPLES, build

COUNTS = np.array([[90.0, 9, 0, 1], [0, 45, 5, 0], [0, 1, 17, 2], [0, 0, 0, 0]])


def monthly(*tables, **more):
    return Observations.of_cohorts(Period.MONTH, 0, np.array(tables), **more)


def test_no_shrinkage_gives_the_pooled_counts():
    np.testing.assert_allclose(ttc_matrix(monthly(COUNTS), 0)[:3], COUNTS[:3] / [[100], [50], [20]], atol=1e-15)


def test_never_seen_moves_get_a_small_rate_that_falls_with_distance():
    row = ttc_matrix(monthly(np.diag([500.0, 500, 500, 0]) + np.eye(4, k=-1) * [5, 5, 0, 0]), 5)[0]
    assert 1e-3 > row[1] > row[2] > row[3] > 0


def test_default_counts_get_no_migration_from_the_prior():
    matrix = ttc_matrix(monthly(np.diag([50.0, 50, 50, 0]), defaults_only=True), 5)
    np.testing.assert_array_equal(matrix > 0, np.eye(4) + np.eye(4)[-1] > 0)


def test_trailing_scales_each_kind_by_its_last_window():
    model = build(EXAMPLES["trailing"])
    state = fold(model, monthly(COUNTS * 9, COUNTS, COUNTS, COUNTS)).state
    downgrades = (3 * 14 + 1) / (3 * (100 * 0.029 + 50 * 0.025) + 1)
    upgrades = (3 * 1 + 1) / (3 * (50 * 0.03 + 20 * 0.07) + 1)
    defaults = (3 * 3 + 1) / (3 * (100 * 0.001 + 50 * 0.005 + 20 * 0.02) + 1)
    moves = [0.03 * upgrades, 0.025 * downgrades, 0.005 * defaults]
    one, two = model.forecast(state, [Fraction(1), Fraction(2)])
    assert one[1] == pytest.approx([moves[0], 1 - sum(moves), *moves[1:]])
    np.testing.assert_allclose(two, one @ one)


def test_a_part_period_is_interpolated_linearly():
    model = build(EXAMPLES["ttc"])
    matrix = np.array(CALM)
    found = model.forecast(model.start(), [Fraction(1, 3), Fraction(3, 2)])
    np.testing.assert_allclose(found, [(2 * np.eye(4) + matrix) / 3, (matrix + matrix @ matrix) / 2])
