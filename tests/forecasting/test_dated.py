import numpy as np
import pytest

from app.forecasting.dated import DatedPath, covariate_path
from app.ratings.covariates import Covariate
from app.ratings.periods import Period
from app.ratings.series import Closes
from tests.support.macro import FIRST_QUARTER, closes, economy

JOBLESS = economy(0)["jobless"]
QUARTER = Period.QUARTER


def scenario(values, first):
    days = [QUARTER.last_day(FIRST_QUARTER + first + n) for n in range(len(values))]
    return DatedPath.of(dict(zip(days, values, strict=True)), QUARTER, "x")


@pytest.mark.parametrize("period", [Period.MONTH, QUARTER, Period.YEAR])
@pytest.mark.parametrize("dated_at_start", [False, True])
@pytest.mark.parametrize("timing", [{}, {"lag_days": 120}, {"delay": 0}, {"delay": 2}])
@pytest.mark.parametrize("shape", [{}, {"transform": "difference"}, {"transform": "log_return", "span": "1y"}])
def test_what_really_followed_gives_the_values_that_a_fit_would_have_read(period, dated_at_start, timing, shape):
    whole = closes(JOBLESS, dated_at_start)
    covariate = Covariate(series="x", **timing, **shape).settled(period, whole)
    coming = period.number(QUARTER.first_day(FIRST_QUARTER + 80))
    history = closes(JOBLESS[:80], dated_at_start)
    values, _ = covariate_path(covariate, history, scenario(JOBLESS[80:88], 80), period, coming)

    in_a_fit, _ = covariate.driving(whole.reader, period, coming, coming + len(values))
    np.testing.assert_allclose(values, in_a_fit[:-1])
    assert len(values) * period.years >= 2
    # The path is as long as it can be: the next period would need a later value.
    changed = Closes(whole.days, np.append(JOBLESS[:88], 2 * JOBLESS[88:]))
    assert covariate.driving(changed.reader, period, coming, coming + len(values))[0][-1] != in_a_fit[-1]


def test_a_daily_series_moves_in_a_line_between_a_scenario_s_quarters():
    start = QUARTER.first_day(FIRST_QUARTER + 80)
    history = Closes(np.arange(start - 400, start), np.full(400, 100.0))
    covariate = Covariate(series="x", transform="difference", delay=0).settled(Period.MONTH, history)
    values, _ = covariate_path(covariate, history, scenario([70, 70], 80), Period.MONTH, Period.MONTH.number(start))
    np.testing.assert_allclose(values, [-30 * 31 / 90, -30 * 28 / 90, -30 * 31 / 90, 0, 0, 0])
