from itertools import product

import numpy as np
import pytest

from app.evaluation.static_pools import scores_by_year_ahead, static_pools
from app.forecasting.fitting.realised import ForecastCohorts, accuracy_ratio
from app.ratings.cohorts import Cohorts
from app.ratings.periods import Period
from tests.support.lifetimes import MARKOV, simulated_history


def test_the_accuracy_ratio_is_that_of_all_pairs_of_a_defaulter_and_a_survivor():
    random = np.random.default_rng(0)
    pds = random.choice([0.01, 0.02, 0.1], 8)
    defaulters, survivors = random.integers(0, 6, (2, 8))
    pairs = [np.sign(bad - good) for bad, good in product(pds.repeat(defaulters), pds.repeat(survivors))]
    assert accuracy_ratio(pds, defaulters, survivors) == pytest.approx(np.mean(pairs))
    assert accuracy_ratio(pds, 0 * defaulters, survivors) is None


def yearly_cohorts():
    """One grade, and three years of data. In the first cohort 10 are withdrawn in the second year."""
    at_risk, defaults = np.zeros((2, 3, 1, 10))
    at_risk[:, 0, :3] = [[100, 80, 72], [200, 190, 0], [50, 0, 0]]
    defaults[:, 0, :3] = [[10, 8, 18], [10, 19, 0], [5, 0, 0]]
    return Cohorts(Period.YEAR, 30, at_risk, defaults)


def test_expected_and_actual_defaults_of_a_small_study_by_hand():
    forecasts = ForecastCohorts(yearly_cohorts(), np.arange(3), np.full((3, 1, 5), 0.1))
    one_year, three_years = (check.model_dump() for check in forecasts.checks(["B"]))
    assert (one_year["cohorts"], three_years["cohorts"]) == (3, 1)
    assert one_year["portfolio"]["actual_rate"] == pytest.approx(25 / 350)
    assert three_years["grades"]["B"] == pytest.approx(
        {
            "obligors": 100,
            "expected_defaults": 25.2,
            "actual_defaults": 36,
            "expected_rate": 1 - 0.9**3,
            "actual_rate": 1 - 0.9 * 0.9 * 0.75,
        }
    )


def test_static_pools_know_only_the_past_and_carry_their_last_year_on():
    cohorts = yearly_cohorts()
    pools = static_pools(cohorts.known_before(32))[0]
    assert pools[:4] == pytest.approx([20 / 300, *[8.5 / (80 + 0.5 * 300 / 20)] * 3], rel=0.01)
    (score,) = scores_by_year_ahead(ForecastCohorts(cohorts, np.array([2]), np.full((1, 1, 5), 0.1)))
    assert score.log_score_gain == pytest.approx(5 * np.log(0.1 / pools[0]) + 45 * np.log(0.9 / (1 - pools[0])))


@pytest.mark.parametrize("months_known", [2, 13, 25])
def test_a_short_past_gives_static_pools_no_absurd_rates(months_known):
    history = simulated_history([MARKOV] * 30, 3000)
    cohorts = history.cohorts(history.whole_periods(Period.MONTH))
    pools = static_pools(cohorts.known_before(cohorts.first + months_known))
    assert pools.max() < 2 * MARKOV[:-1, -1].max()
