import math

import numpy as np
import pytest
from scipy import stats

from app.evaluation.population import concentration, population_shift

NOW = np.array([10.0, 70, 20, 0])
BEFORE = np.array([60.0, 60, 40, 40])


def test_concentration_by_hand():
    # The squared shares sum to 0.54 now, and to 0.26 before. On K grades, CV² is K times that sum, less one.
    found = concentration(NOW, BEFORE)
    assert found.variation == pytest.approx(math.sqrt(1.16))
    assert found.herfindahl == pytest.approx(1 + math.log(0.54, 4))
    z = math.sqrt(3) * (math.sqrt(1.16) - 0.2) / math.sqrt(1.16 * 1.66)
    assert found.against_initial.p_value == pytest.approx(stats.norm.sf(z))


def test_the_ends_of_the_herfindahl_index():
    even = concentration(np.full(4, 5.0), BEFORE)
    assert (even.herfindahl, even.against_initial) == (0, None)
    assert concentration(np.array([0, 9.0, 0, 0]), BEFORE).herfindahl == pytest.approx(1)
    assert concentration(NOW[:1], BEFORE[:1]) is None


def test_the_stability_index_is_the_sum_of_both_divergences():
    now = np.array([20.0, 45, 25, 10])
    found = population_shift(now, BEFORE)
    assert (found.psi, found.light) == (pytest.approx(stats.entropy(now, BEFORE) + stats.entropy(BEFORE, now)), "amber")
    assert population_shift(3 * NOW, NOW).psi == pytest.approx(0)


def test_a_grade_that_has_emptied_holds_half_an_obligor():
    found = population_shift(np.array([100.0, 0, 0]), np.array([80.0, 20, 0]))
    assert (found.psi, found.light) == (pytest.approx(0.2 * math.log(1.25) + 0.195 * math.log(40)), "red")
