from datetime import date

import pytest

from app.core.errors import Invalid
from app.intake.formats.files import open_table
from app.intake.readers.ticks import TickOptions, read_ticks
from app.ratings.periods import to_date
from app.ratings.series import Closes


def closes(data, positive=False, **options):
    table = open_table(data if isinstance(data, bytes) else data.encode(), TickOptions())
    series = Closes.of_ticks(read_ticks(table, TickOptions(**options), positive, date(2024, 1, 1)).frame)
    return {to_date(day).day: value for day, value in zip(series.days, series.values.tolist(), strict=True)}


@pytest.mark.parametrize(
    "data",
    [
        "time,value\n2020-01-03,2.5\n2020-01-02,1e1\n2020-01-02,10",
        "DATE,BAA10Y\n2020-01-01,.\n2020-01-02,10\n2020-01-03,2.50",
        "指数,,\nDate,Time,Open,Close\n2020-01-03,15:00:00, 1, 2.5\n2020-01-03,9:00:00,1,7\n2020-01-02,,1,10".encode(
            "cp932"
        ),
        "time,value\n2020-01-02T23:30:00-05:00,10\n2020-01-03T09:00:00+09:00,7\n2020-01-03T01:00:00.5Z,2.5",
        "time,value\n2020-01-02 12:30 AM,7\n2020-01-02 1:00 PM,10\n2020-01-03,2.5\n2020-01-03 23:59,7",
    ],
)
def test_a_days_close_is_its_last_tick_in_its_own_offset(data):
    assert closes(data) == {2: 10, 3: 2.5}


@pytest.mark.parametrize(
    ("row", "words"),
    [
        ("2020-01-03,inf", "not a number"),
        ("2020-01-03,1e999", "not a number"),
        ('2020-01-03,"1,234"', "decimal=comma"),
        ("2020-01-03,0", "not positive"),
        ("2020-01-03 25:00,1", "time of day"),
        ("2020-01-03 13:00 AM,1", "time of day"),
        ("2020-01-02,2", "two different values"),
    ],
)
def test_bad_ticks_name_the_cause(row, words):
    with pytest.raises(Invalid, match=words):
        closes(f"time,value\n2020-01-02,1\n{row}", positive=True)


def test_a_given_format_keeps_the_time_of_day():
    assert closes("time,value\n202001021500,11\n202001020900,10", date_format="%Y%m%d%H%M") == {2: 11}
