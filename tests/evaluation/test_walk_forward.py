from datetime import date

from app.evaluation.walk_forward import refit_windows
from app.ratings.periods import Period, to_date, to_day


def test_refits_fall_on_the_start_and_then_on_the_calendar():
    first, last = (Period.MONTH.number(to_day(day)) for day in (date(2003, 11, 1), date(2005, 2, 1)))
    found = [
        (str(to_date(each.fit_through)), len(each)) for each in refit_windows(Period.MONTH, first, last, Period.YEAR)
    ]
    assert found == [("2003-10-31", 2), ("2003-12-31", 12), ("2004-12-31", 2)]
    assert [len(each) for each in refit_windows(Period.YEAR, 30, 32, Period.MONTH)] == [1, 1, 1]
