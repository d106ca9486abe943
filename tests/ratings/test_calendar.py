from datetime import date

import pytest
from hypothesis import given
from hypothesis import strategies as st

from app.core.errors import Invalid
from app.ratings.horizons import Horizon, parse_horizons
from app.ratings.periods import Period, to_date, to_day


@given(st.dates(date(1900, 1, 1), date(2199, 1, 1)))
def test_periods_are_the_calendars(day):
    first = {period: to_date(period.first_day(period.number(to_day(day)))) for period in Period}
    assert first[Period.DAY] == day
    assert first[Period.WEEK] == date.fromisocalendar(*day.isocalendar()[:2], 1)
    assert first[Period.MONTH] == day.replace(day=1)
    assert first[Period.QUARTER] == date(day.year, day.month - (day.month - 1) % 3, 1)
    assert first[Period.YEAR] == date(day.year, 1, 1)


@pytest.mark.parametrize(
    ("text", "start", "end"),
    [
        ("1m", date(2024, 2, 29), date(2024, 3, 31)),
        ("1m", date(2024, 1, 30), date(2024, 2, 29)),
        ("1q", date(2023, 11, 15), date(2024, 2, 15)),
        ("2w", date(2023, 12, 25), date(2024, 1, 8)),
        ("1Y", date(2023, 2, 28), date(2024, 2, 29)),
    ],
)
def test_where_a_horizon_ends(text, start, end):
    assert Horizon.parse(text).shift(start) == end


def test_steps_are_exact():
    assert Horizon.parse("7y").steps(Period.MONTH) == 84
    assert Horizon.parse("21d").steps(Period.WEEK) == 3
    assert Horizon.parse("1y").steps(Period.DAY) == 365.25


@pytest.mark.parametrize("text", ["", "0y", "1", "1.5y", "-1y", "101y", "1y,12m", "5y,1y", "１y"])
def test_bad_horizons_are_refused(text):
    with pytest.raises(Invalid):
        parse_horizons(text)
