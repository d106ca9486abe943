from collections import defaultdict
from datetime import timedelta

import numpy as np
import pytest
from hypothesis import given, settings

from app.ratings.cohorts import Cohorts
from app.ratings.observations import Observations
from app.ratings.periods import Period, to_date, to_day
from tests.support.histories import SCALE, START, events, history, random_events
from tests.support.models import CALM, STRESSED

THROUGH = START + timedelta(days=520)


def follow_by_hand(ratings, period, first, last):
    """Return those at risk and those that default, walking each obligor of each cohort through its periods."""
    by_obligor = defaultdict(dict)
    for (obligor, day), rating in ratings.items():
        by_obligor[obligor][day] = rating
    at_risk, defaults = np.zeros((2, last - first + 1, 3, round(10 / period.years)))
    for actions in by_obligor.values():

        def held(number, actions=actions):
            earlier = [day for day in actions if day <= to_date(period.last_day(number))]
            return actions[max(earlier)] if earlier else "NR"

        for formed in range(first, last + 1):
            if held(formed - 1) not in SCALE.live:
                continue
            cell = formed - first, SCALE.live.index(held(formed - 1))
            for number in range(formed, last + 1):
                defaulted = any(
                    rating == "D" and period.number(to_day(day)) == number for day, rating in actions.items()
                )
                if not defaulted and held(number) == "NR":
                    break
                at_risk[cell][number - formed] += 1
                defaults[cell][number - formed] += defaulted
                if defaulted:
                    break
    return at_risk, defaults


@pytest.mark.parametrize("period", [Period.MONTH, Period.QUARTER])
@settings(derandomize=True, deadline=None, max_examples=60)
@given(ratings=events())
def test_cohorts_are_followed_as_by_hand_and_begin_with_the_counts(period, ratings):
    portfolio = history(ratings, THROUGH)
    observations = portfolio.observe(period, period.number(to_day(START)) + 1, period.last_whole(to_day(THROUGH)))
    cohorts = portfolio.cohorts(observations)
    at_risk, defaults = follow_by_hand(ratings, period, observations.first, observations.last)
    np.testing.assert_array_equal(cohorts.at_risk, at_risk)
    np.testing.assert_array_equal(cohorts.defaults, defaults)
    np.testing.assert_array_equal(cohorts.at_risk[:, :, 0], observations.counts[:, :-1].sum(axis=2))
    np.testing.assert_array_equal(cohorts.defaults[:, :, 0], observations.counts[:, :-1, -1])


def test_a_life_beyond_ten_years_is_at_risk_throughout_and_its_default_is_left_out():
    ratings = {("o", START): "fair", ("o", START + timedelta(days=4200)): "D"}
    portfolio = history(ratings, START + timedelta(days=5000))
    cohorts = portfolio.cohorts(portfolio.whole_periods(Period.YEAR))
    assert cohorts.at_risk[1, 1].tolist() == [1] * 10
    assert cohorts.defaults[:, 1].sum(axis=1).tolist() == [0, 0, 0, *[1] * 10, 0]


def test_what_was_known_is_what_a_shorter_history_gives():
    portfolio = history(random_events(1), START + timedelta(days=900))
    observations = portfolio.whole_periods(Period.MONTH)
    known = portfolio.cohorts(observations).known_before(observations.first + 14)
    shorter = portfolio.cohorts(observations.between(observations.first, observations.first + 13))
    np.testing.assert_array_equal(known.at_risk, shorter.at_risk)
    np.testing.assert_array_equal(known.defaults, shorter.defaults)


def test_counts_are_chained_up_to_a_missing_period():
    opening = np.array([1000, 2000, 500, 0])[:, None]
    counts = opening * np.array([CALM, STRESSED, np.zeros((4, 4)), CALM])
    cohorts = Cohorts.of_counts(Observations.of_cohorts(Period.YEAR, 0, counts))
    two_years = (opening * (np.array(CALM) @ STRESSED))[:-1, -1]
    assert cohorts.defaults[0].sum(axis=1) == pytest.approx(two_years)
    assert cohorts.at_risk.any(axis=1).sum(axis=1).tolist() == [2, 1, 0, 1]
