from datetime import date

import numpy as np
import polars as pl
import pytest
from hypothesis import given
from hypothesis import strategies as st

from app.ratings.history import COUNT_COLUMNS, History
from app.ratings.periods import Period, to_day
from app.ratings.years import cohort_years
from tests.support.histories import SCALE, START, events, history


def test_one_year_by_hand():
    ratings = {
        "stays": [("2019-05-01", "strong")],
        "falls": [("2019-12-31", "strong"), ("2020-03-01", "weak"), ("2020-12-31", "fair")],
        "defaults and is rated again": [("2019-05-01", "weak"), ("2020-06-01", "D"), ("2020-06-20", "fair")],
        "leaves in April": [("2019-05-01", "fair"), ("2020-04-10", "NR"), ("2020-08-01", "D")],
        "is back within the month": [("2019-05-01", "fair"), ("2020-04-10", "NR"), ("2020-04-20", "weak")],
        "comes late": [("2020-01-01", "weak"), ("2020-02-01", "D")],
    }
    found = {(who, date.fromisoformat(day)): rating for who, own in ratings.items() for day, rating in own}
    (year,) = cohort_years(history(found, date(2021, 1, 20)), Period.MONTH)
    assert (year.start, year.end) == (date(2020, 1, 1), date(2020, 12, 31))
    assert year.counts.tolist() == [[1, 1, 0, 0, 0], [0, 0, 1, 0, 1], [0, 0, 0, 1, 0]]
    assert year.at_risk.tolist() == [2, 1.25, 1]


@given(events(days=1100), st.sampled_from([Period.MONTH, Period.QUARTER, Period.YEAR]))
def test_the_years_agree_with_the_cohorts_that_fits_and_backtests_follow(found, period):
    source = history(found, date(2023, 2, 10))
    first = period.number(to_day(START))
    cohorts = source.cohorts(source.observe(period, first, period.last_whole(source.through)))
    length = cohorts.periods_a_year
    expected = []
    for position in range(len(cohorts) - length, -1, -length)[::-1]:
        defaults = cohorts.defaults[position, :, :length]
        at_risk = (cohorts.at_risk[position, :, :length] + defaults.cumsum(axis=1) - defaults).mean(axis=1)
        if at_risk.any():
            expected.append([at_risk, defaults.sum(axis=1)])
    years = [[year.at_risk, year.defaults] for year in cohort_years(source, period)]
    assert np.array(years) == pytest.approx(np.array(expected), abs=1e-12)


def test_counts_are_chained_and_a_year_with_a_gap_is_left_out():
    quarter = [(0, 0, 90), (0, 2, 10), (2, 2, 40), (2, 3, 10)]
    rows = [(number, *cell) for number in range(200, 208) if number != 201 for cell in quarter]
    source = History.of_counts(SCALE, Period.QUARTER, pl.DataFrame(rows, COUNT_COLUMNS, orient="row"), False)
    (year,) = cohort_years(source, Period.QUARTER)
    assert year.start == date(2021, 1, 1)
    falls_then_defaults = sum(0.9**before * 0.1 * (1 - 0.8 ** (3 - before)) for before in range(4))
    assert year.defaults == pytest.approx([100 * falls_then_defaults, 0, 50 * (1 - 0.8**4)])
    assert year.obligors == pytest.approx([100, 0, 50])
