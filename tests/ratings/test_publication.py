from datetime import date

import numpy as np
import pytest

from app.ratings.covariates import Covariate
from app.ratings.periods import Period, to_day
from app.ratings.publication import in_hindsight, known_at_ends
from app.ratings.series import Closes
from tests.support.macro import closes

SQUARES = np.arange(12.0) ** 2  # By quarter, from the first of 1990.
MONTH = Period.MONTH
APRIL_1991 = MONTH.number(to_day(date(1991, 4, 1)))


def settled(series, period=MONTH, **fields):
    return Covariate(series="x", **fields).settled(period, series)


@pytest.mark.parametrize(
    ("days", "frequency"),
    [
        (np.flatnonzero(np.arange(60) % 7 < 5), Period.DAY),
        (np.arange(0, 70, 7), Period.WEEK),
        (MONTH.first_day(np.arange(600, 612)), Period.MONTH),
        (np.delete(Period.QUARTER.first_day(np.arange(200, 212)) - 1, 5), Period.QUARTER),
        (Period.YEAR.first_day(np.arange(40, 43)), Period.YEAR),
        (np.array([7]), None),
    ],
)
def test_a_series_shows_its_frequency(days, frequency):
    assert Closes(days, np.ones(len(days))).frequency is frequency


def test_a_difference_of_a_quarterly_series_spans_a_quarter_unless_told():
    series = closes(SQUARES)
    assert [settled(series, transform="difference", span=span).span for span in (None, 1, "1y", "1m")] == [3, 1, 12, 3]
    assert settled(series, Period.YEAR, transform="difference", span="1q").span == 1


@pytest.mark.parametrize("dated_at_start", [False, True])
def test_a_value_acts_in_its_own_quarter_or_after_a_delay_however_it_is_dated(dated_at_start):
    series = closes(SQUARES, dated_at_start)

    def driving(**fields):
        return in_hindsight(settled(series, **fields), series.reader, MONTH, APRIL_1991, APRIL_1991 + 3, 10**6).tolist()

    assert driving(delay=0) == [25, 25, 25, 36]
    assert driving(delay=1) == driving() == [16, 16, 16, 25]
    assert driving(delay=0, transform="difference") == [9, 9, 9, 11]
    assert driving(delay=0, transform="average", span="1y") == [13.5, 13.5, 13.5, 21.5]


@pytest.mark.parametrize("dated_at_start", [False, True])
def test_until_a_value_is_public_the_one_before_stands_for_it(dated_at_start):
    series = closes(SQUARES, dated_at_start)
    known = known_at_ends(settled(series, delay=0), series.reader, MONTH, APRIL_1991, APRIL_1991 + 4, 10**6)
    # The first quarter is out in the middle of May, and the second in the middle of August.
    assert known.values[:, 0].tolist() == [9, 16, 16, 16, 25]
    assert known.ages.tolist() == [[4, 5], [2, 3], [3, 4], [4, 5], [2, 3]]


@pytest.mark.parametrize("fields", [{}, {"delay": 0}, {"delay": 0, "lag_days": 0}, {"delay": 2, "lag_days": 200}])
@pytest.mark.parametrize("dated_at_start", [False, True])
def test_no_value_is_read_before_its_quarter_is_over_and_its_lag_has_passed(fields, dated_at_start):
    series = closes(SQUARES, dated_at_start)
    covariate = settled(series, transform="difference", **fields)
    quarter_ends = closes(SQUARES).days
    for day in range(MONTH.first_day(APRIL_1991), MONTH.first_day(APRIL_1991 + 12), 11):
        is_public = (series.days + covariate.lag_days <= day) & (quarter_ends <= day + 2)
        spoilt = Closes(series.days, np.where(is_public, SQUARES, -1e6))
        arguments = (MONTH, APRIL_1991, MONTH.number(day), day)
        read, read_spoilt = (known_at_ends(covariate, each.reader, *arguments).values for each in (series, spoilt))
        np.testing.assert_array_equal(read, read_spoilt)
        np.testing.assert_array_equal(*(in_hindsight(covariate, each.reader, *arguments) for each in (series, spoilt)))
