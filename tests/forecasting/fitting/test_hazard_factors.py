from fractions import Fraction

import numpy as np
import pytest

from app.families.registry import family_named
from app.forecasting.fitting.version import checked_against, fit_version
from app.forecasting.served import ServedForecast
from app.ratings.history import History
from app.ratings.matrices import with_diagonal
from app.ratings.periods import Period
from app.ratings.scales import custom_scale
from tests.support.lifetimes import GRADE_OF_CLASS, MARKOV, MOMENTUM, notched_matrix, simulated_history

COHORTS = {"term_structure": "cohorts"}


def fitted(history, family, options, period=Period.MONTH):
    observations = history.whole_periods(period)
    cohorts = history.cohorts(observations)
    calibration = fit_version(family_named(family), history.scale, observations, cohorts, options)
    return checked_against(cohorts, calibration)


def factors_of(calibration):
    return np.array(calibration.model.parameters["hazard_factors"]["factors"])


@pytest.fixture(scope="module")
def with_momentum():
    return simulated_history([MOMENTUM] * 120, 30_000, grade_of_class=GRADE_OF_CLASS, withdrawal=0.004)


@pytest.mark.parametrize("period", [Period.WEEK, Period.MONTH, Period.QUARTER])
def test_factors_recover_the_pds_of_a_portfolio_with_momentum_which_a_chain_misses(with_momentum, period):
    truth = np.array([np.linalg.matrix_power(MOMENTUM, months)[:2, -1] for months in (12, 36, 60)])
    steps = [years / period.exact_years for years in (1, 3, 5)]
    errors = {}
    for name in ("unadjusted", "cohorts"):
        model = fitted(with_momentum, "ttc", {"term_structure": name}, period).model
        errors[name] = np.abs(np.log(ServedForecast(model, model.start()).matrices(steps)[:, :2, -1] / truth))
    assert errors["unadjusted"].max() > 0.6
    assert errors["cohorts"].max() < 0.12


def test_a_calibration_warns_only_while_its_pds_miss(with_momentum):
    (warning,) = fitted(with_momentum, "ttc", {}).notices
    assert warning.code == "pds_miss_realised"
    assert "fair over 1y" in warning.message
    assert fitted(with_momentum, "ttc", COHORTS).notices == []


def test_a_markov_portfolio_keeps_factors_near_one_and_gets_no_warning():
    calibration = fitted(simulated_history([MARKOV] * 120, 20_000, withdrawal=0.004), "ttc", COHORTS)
    assert factors_of(calibration)[:, 3:] == pytest.approx(1, abs=0.12)
    assert calibration.notices == []


def test_a_late_recession_is_not_taken_for_an_effect_of_the_horizon():
    history = simulated_history([MARKOV] * 48 + [with_diagonal(4 * MARKOV, 1)] * 24, 20_000)
    five_years = 8
    assert factors_of(fitted(history, "ttc", COHORTS))[:, five_years].min() > 1.6
    assert factors_of(fitted(history, "regime", COHORTS | {"regimes": 2}))[:, five_years] == pytest.approx(1, abs=0.12)


def test_auto_on_twenty_grades_is_in_order_by_its_model_and_marks_the_empty_ones():
    matrix = notched_matrix(20)
    lower = with_diagonal(matrix[5:, 5:], 1)
    history = simulated_history([lower] * 72, 1500, scale=custom_scale([*"FGHIJKLMNOPQRST", "Z"]))
    events = next(iter(history.event_slices()))
    scale = custom_scale([*"ABCDEFGHIJKLMNOPQRST", "Z"])
    history = History.of_events(scale, events.with_columns(events["grade"] + 5), history.through)
    calibration = fitted(history, "auto", {})
    model = calibration.model
    assert [grade["from_prior"] for grade in model.parameters["evidence"]] == [True] * 5 + [False] * 15

    state = calibration.states[max(calibration.states)]
    steps = [Fraction(months) for months in (1, 12, 60, 360)]
    pds = ServedForecast(model, state).matrices(steps)[:, :-1, -1]
    unpooled = ServedForecast(model.with_common(ordered=None), state).matrices(steps)[:, :-1, -1]
    assert np.diff(pds).min() >= 0
    np.testing.assert_allclose(unpooled, pds, rtol=0.1)
    np.testing.assert_allclose(pds[2, 12:], np.linalg.matrix_power(lower, 60)[7:-1, -1], rtol=0.35)
