import numpy as np
import pytest
from scipy import optimize, stats

from app.inference.censored import Censored, evaluate
from app.ratings.periods import Period
from app.ratings.rate_history import RateHistory

LOADING, PERSISTENCE, LEVELS, NOISES = 0.3, 0.6, np.array([-2.5, -1.5]), np.array([0.9, 0.5])
POINT = np.array([np.log(LOADING), PERSISTENCE, *LEVELS, *np.log(LOADING * NOISES)])
VALUES = np.array([[-2.2, -1.1], [-2.9, np.nan], [-2.6, -1.7], [-2.0, -1.4]])


@pytest.mark.parametrize("side", [0, 1, -1])
def test_the_likelihood_is_that_of_one_normal_vector(side):
    lags = np.abs(np.subtract.outer(range(4), range(4)))
    covariance = LOADING**2 * (np.kron(PERSISTENCE**lags, np.ones((2, 2))) + np.diag(np.tile(NOISES**2, 4)))
    errors = (VALUES - LEVELS).ravel()
    rest = [1, 2, 4, 5, 6, 7]
    of_rest = covariance[np.ix_(rest, rest)]
    gain = np.linalg.solve(of_rest, covariance[0, rest])
    first = stats.norm(gain @ errors[rest], (covariance[0, 0] - gain @ covariance[0, rest]) ** 0.5)
    term = {0: first.logpdf, 1: first.logcdf, -1: first.logsf}[side](errors[0])
    sides = np.zeros((4, 2))
    sides[0, 0] = side
    data = Censored(VALUES, sides)
    found = evaluate(POINT, data)
    expected = stats.multivariate_normal(cov=of_rest).logpdf(errors[rest]) + term
    assert found.log_likelihood == pytest.approx(expected, abs=1e-7)
    differences = optimize.approx_fprime(POINT, lambda point: evaluate(point, data).log_likelihood)
    assert found.gradient == pytest.approx(differences, abs=1e-5)


def test_the_cycle_of_simulated_obligors_is_recovered_from_their_rounded_rates():
    random = np.random.default_rng(0)
    factor = [random.normal()]
    for shock in random.normal(size=599):
        factor.append(0.6 * factor[-1] + 0.8 * shock)
    pds = stats.norm.cdf((stats.norm.ppf([0.0005, 0.01, 0.04, 0.25]) + 0.1**0.5 * np.c_[factor]) / 0.9**0.5)
    obligors = np.array([1000, 800, 1000, 150])
    rates = (random.binomial(obligors, pds) / obligors).round(4)
    assert (rates[:, 0] == 0).mean() > 0.5
    cycle = RateHistory(Period.MONTH, 0, rates).cycle()
    assert cycle.converged
    assert cycle.loading == pytest.approx(np.std(factor) / 3, rel=0.06)
    assert cycle.persistence == pytest.approx(np.corrcoef(factor[1:], factor[:-1])[0, 1], abs=0.03)
    assert np.corrcoef(cycle.means, factor)[0, 1] > 0.97


@pytest.mark.parametrize("grades", [1, 4])
def test_rates_without_noise_give_vasiceks_estimate(grades):
    factor = np.random.default_rng(1).normal(size=60)
    rates = stats.norm.cdf(np.linspace(-2.5, -1, grades) + 0.3 * np.c_[factor])
    assert RateHistory(Period.YEAR, 0, rates).cycle().loading == pytest.approx(0.3 * np.std(factor), rel=0.02)
