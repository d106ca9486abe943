import numpy as np
import pytest
from scipy import integrate, stats

from app.ratings.prudent import most_prudent_pds

# Pluto and Tasche (2005), "Estimating probabilities of default for low default portfolios", tables 1 to 8, in percent.
OBLIGORS = np.array([100.0, 400, 300])
CONFIDENCES = [0.5, 0.75, 0.9, 0.95, 0.99, 0.999]
NO_DEFAULTS = [
    [0.09, 0.17, 0.29, 0.37, 0.57, 0.86],
    [0.10, 0.20, 0.33, 0.43, 0.66, 0.98],
    [0.23, 0.46, 0.76, 0.99, 1.52, 2.28],
]
FEW_DEFAULTS = [
    [0.46, 0.65, 0.83, 0.97, 1.25, 1.62],
    [0.52, 0.73, 0.95, 1.10, 1.43, 1.85],
    [0.56, 0.90, 1.29, 1.57, 2.19, 3.04],
]
NO_DEFAULTS_CORRELATED = [
    [0.15, 0.40, 0.86, 1.31, 2.65, 5.29],
    [0.17, 0.45, 0.96, 1.45, 2.92, 5.77],
    [0.37, 0.92, 1.89, 2.78, 5.30, 9.84],
]
FEW_DEFAULTS_CORRELATED = [
    [0.72, 1.42, 2.50, 3.42, 5.88, 10.08],
    [0.81, 1.59, 2.77, 3.77, 6.43, 10.92],
    [0.84, 1.76, 3.19, 4.41, 7.68, 13.14],
]


def table(defaults, correlation=0.0):
    return 100 * np.array([most_prudent_pds(OBLIGORS, np.array(defaults), each, correlation) for each in CONFIDENCES]).T


def test_independent_defaults_give_the_published_digits_but_for_one_misprint():
    assert table([0, 0, 0]).round(2).tolist() == NO_DEFAULTS
    ours = table([0, 2, 1])
    assert np.argwhere(ours.round(2) != FEW_DEFAULTS).tolist() == [[0, 1]]
    # The paper's own inequality holds at our 0.638%, and not at its 0.65%.
    assert stats.binom.cdf(3, 800, ours[0, 1] / 100) == pytest.approx(0.25)
    assert stats.binom.cdf(3, 800, 0.00645) < 0.245


@pytest.mark.parametrize(
    ("defaults", "printed"), [([0, 0, 0], NO_DEFAULTS_CORRELATED), ([0, 2, 1], FEW_DEFAULTS_CORRELATED)]
)
def test_correlated_defaults_give_the_published_tables_to_their_last_digit(defaults, printed):
    assert table(defaults, 0.12) == pytest.approx(np.array(printed), abs=0.01)


def test_the_correlated_bound_solves_its_equation():
    bound = most_prudent_pds(OBLIGORS, np.array([0, 2, 1]), 0.999, 0.12)[0]

    def chance_of_so_few(factor):
        pd = stats.norm.cdf((stats.norm.ppf(bound) - 0.12**0.5 * factor) / 0.88**0.5)
        return stats.norm.pdf(factor) * stats.binom.cdf(3, 800, pd)

    assert integrate.quad(chance_of_so_few, -9, 9, points=[3])[0] == pytest.approx(0.001, rel=1e-6)


def test_an_empty_grade_takes_the_worse_ones_bound_and_without_survivors_there_is_none():
    bounds = most_prudent_pds(np.array([0, 50, 0.5, 0]), np.array([0, 0, 1, 0]), 0.9)
    assert bounds[0] == bounds[1] < 0.1
    assert bounds[2:].tolist() == [1, 1]
