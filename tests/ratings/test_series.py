from datetime import date

import numpy as np
import pytest

from app.ratings.periods import Period, to_day
from app.ratings.series import Closes
from app.ratings.snapshots import snapshot_period
from tests.support.histories import history, random_events

DAYS = [date(2020, 1, 30), date(2020, 1, 31), date(2020, 2, 3), date(2020, 2, 27), date(2020, 4, 1)]
CLOSES = Closes(np.array([to_day(day) for day in DAYS]), np.array([100.0, 110, 121, 99, 50]))


def test_a_return_belongs_to_the_later_close_and_spans_the_gap():
    returns, gaps = CLOSES.returns(Period.DAY, to_day(DAYS[1]), 5)
    assert returns == pytest.approx([np.log(1.1), 0, 0, np.log(1.1), 0])
    assert gaps * 365.25 == pytest.approx([1, 0, 0, 3, 0])


def test_a_longer_periods_close_is_its_last():
    returns, gaps = CLOSES.returns(Period.MONTH, 600, 4)
    assert returns == pytest.approx([0, np.log(0.9), 0, np.log(50 / 99)])
    assert gaps * 365.25 == pytest.approx([0, 27, 0, 34])


@pytest.mark.parametrize("period", [Period.MONTH, Period.QUARTER])
@pytest.mark.parametrize("shift", [0, -2, 1, 15])
def test_snapshots_are_recognised(period, shift):
    def snapshot(day):
        return date.fromordinal(date(1970, 1, 1).toordinal() + period.last_day(period.number(to_day(day))) + shift)

    events = random_events(0)
    assert snapshot_period(history(events, date(2023, 1, 1))) is None
    taken = {(who, snapshot(when)): rating for (who, when), rating in events.items()}
    assert snapshot_period(history(taken, date(2023, 1, 1))) is period


@pytest.mark.parametrize("roll", ["forward", "friday"])
def test_snapshots_on_business_days_are_recognised(roll):
    def snapshot(day):
        end = np.datetime64(Period.MONTH.last_day(Period.MONTH.number(to_day(day))), "D")
        return (
            np.busday_offset(end, 0, "forward") if roll == "forward" else np.busday_offset(end, 0, "backward", "Fri")
        ).item()

    taken = {(who, snapshot(when)): rating for (who, when), rating in random_events(0).items()}
    assert snapshot_period(history(taken, date(2023, 1, 1))) is Period.MONTH
