import numpy as np
import pytest

from app.core.errors import Invalid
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


def test_a_short_lag_on_a_daily_series_does_not_delay_a_scenario_by_a_period():
    start = QUARTER.first_day(FIRST_QUARTER + 80)
    history = Closes(np.arange(start - 400, start), np.full(400, 100.0))
    covariate = Covariate(series="x", lag_days=1).settled(QUARTER, history)
    values, _ = covariate_path(covariate, history, scenario([70, 70], 80), QUARTER, FIRST_QUARTER + 80)
    np.testing.assert_allclose(values, [100, 70 + 30 / 90, 70])


@pytest.mark.parametrize("days_in", [14, 45, 59])
@pytest.mark.parametrize("timing", [{}, {"lag_days": 20}, {"delay": 0}])
def test_a_series_dated_within_its_periods_keeps_its_timing(days_in, timing):
    whole = Closes(closes(JOBLESS, dated_at_start=True).days + days_in, JOBLESS)
    start = QUARTER.first_day(FIRST_QUARTER + 80)
    history, coming = whole.until(start), Period.MONTH.number(start)
    covariate = Covariate(series="x", **timing).settled(Period.MONTH, history)
    values, _ = covariate_path(covariate, history, scenario(JOBLESS[80:88], 80), Period.MONTH, coming)
    in_a_fit, _ = covariate.driving(whole.reader, Period.MONTH, coming, coming + len(values) - 1)
    np.testing.assert_allclose(values, in_a_fit)


def warnings_of(past, values):
    history = closes(np.resize(past, 80))
    covariate = Covariate(series="x", delay=0).settled(QUARTER, history)
    _, notices = covariate_path(covariate, history, scenario(values, 80), QUARTER, FIRST_QUARTER + 80)
    return [notice.code for notice in notices]


def test_a_rate_cut_to_nearly_zero_is_followed_and_one_wild_value_is_warned_of():
    assert warnings_of([1.0, 5.0], [0.25, 0.25]) == ["extreme_scenario"]
    assert warnings_of([-2.0, 3.0], [-1, -89, 2]) == ["extreme_scenario"]
    assert warnings_of([-2.0, 3.0], [-8, 0.1]) == []


def test_percent_for_a_history_of_fractions_is_refused_though_one_value_is_small():
    with pytest.raises(Invalid, match="own units"):
        warnings_of([-0.08, 0.03], [-8.9, -6.7, 0.1])
