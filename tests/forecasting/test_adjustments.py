"""Hazard factors, the return to the long run and the order of grades, against closed forms."""

from dataclasses import replace
from fractions import Fraction
from itertools import product

import numpy as np
import pytest
from scipy import integrate

from app.forecasting.ordering import pooled, ratcheted
from app.forecasting.served import ServedForecast
from app.modelling.filtering import fold
from app.modelling.forcing import Forcing
from app.ratings.horizons import parse_horizons
from app.ratings.observations import Observations
from app.ratings.periods import Period
from tests.support.models import EXAMPLES, POPULATION, STRESSED, build, factor_model

MONTHLY_PDS = np.array([0.001, 0.004, 0.02])
FACTORS = {"months": [6, 24, 60], "factors": [[1, 2, 3], [1.5, 1, 1], [1, 0.7, 0.5]]}
REVERSION = {"pd_policy": {"reversion": {"after_years": 1, "over_years": 2}}}


def without_migration(pds):
    return np.block([[np.diag(1 - pds), pds[:, None]], [np.zeros(3), 1]])


def served(body, state=None, options=(), **common):
    changes = {"parameters": body["parameters"] | common, "options": body.get("options", {}) | dict(options)}
    model = build(body | changes)
    return ServedForecast(model, model.start() if state is None else state)


def constant(pds=MONTHLY_PDS, family="ttc"):
    return {"family": family, "period": "month", "parameters": {"matrix": without_migration(pds).tolist()}}


def steps_of(forecast, horizons):
    return [horizon.steps(forecast.model.period) for horizon in parse_horizons(horizons)]


def evidence(*obligor_years):
    return [{"obligor_years": years, "defaults": 0, "from_prior": years == 0} for years in obligor_years]


def test_factors_multiply_the_hazard_of_each_stretch_and_the_last_holds_on():
    forecast = served(constant(), hazard_factors=FACTORS)
    months_in_stretch = np.array([[3, 0, 0], [6, 6, 0], [6, 18, 96]])
    exponents = months_in_stretch @ np.transpose(FACTORS["factors"])
    pds = forecast.matrices(steps_of(forecast, "3m,1y,10y"))[:, :-1, -1]
    assert pds == pytest.approx(1 - (1 - MONTHLY_PDS) ** exponents, rel=1e-12)


@pytest.mark.parametrize("name", EXAMPLES)
def test_every_family_serves_one_adjusted_curve_whatever_is_asked_and_its_paths_follow(name):
    forecast = served(EXAMPLES[name], options=REVERSION, hazard_factors=FACTORS, ordered=True)
    steps = steps_of(forecast, "10d,7m,18m,4y")
    curve = forecast.matrices(steps)
    np.testing.assert_allclose(curve.sum(axis=2), 1)
    assert curve.min() >= 0
    assert np.diff(curve[:, :, -1], axis=0).min() >= 0
    assert np.diff(curve[:, :, -1], axis=1).min() >= 0
    np.testing.assert_allclose(forecast.matrices(steps[2:3])[0], curve[2], rtol=1e-7)
    (paths,) = forecast.paths_before_floor(steps[-1:], 512)
    np.testing.assert_allclose(paths.mean(axis=0)[:, -1], curve[-1, :, -1], rtol=0.04)


def after_a_crisis(options):
    forecast = served(constant(family="trailing"), options=options)
    counts = POPULATION[:, None] * without_migration(4 * MONTHLY_PDS) * np.ones((3, 1, 1))
    return replace(forecast, state=fold(forecast.model, Observations.of_cohorts(Period.MONTH, 0, counts)).state)


@pytest.mark.parametrize(("after", "over"), [(1, 2), (0.5, 0), (0, 0), (0, 1.5)])
def test_reversion_goes_in_a_straight_line_to_the_long_run_hazard(after, over):
    crisis = -np.log1p(-after_a_crisis({}).matrices([Fraction(1)])[0, :-1, -1]) * 12
    long_run = -np.log1p(-MONTHLY_PDS) * 12
    forecast = after_a_crisis({"pd_policy": {"reversion": {"after_years": after, "over_years": over}}})
    for years in (0.5, 1, 2, 3, 8):
        in_crisis, _ = integrate.quad(np.interp, 0, years, ([after, after + over + 1e-12], [1, 0]), points=[after])
        hazards = crisis * in_crisis + long_run * (years - in_crisis)
        assert forecast.matrices([Fraction(12 * years)])[0, :-1, -1] == pytest.approx(-np.expm1(-hazards), rel=1e-6)


def test_a_scenario_that_outlasts_the_reversion_is_warned_of():
    forecast = served(EXAMPLES["regime"], options=REVERSION)

    def codes(months):
        forced = replace(forecast, forcing=Forcing(regimes=[1] * months))
        return [notice.code for notice in forced.term_structure(parse_horizons("5y")).notices]

    assert (codes(12), codes(13)) == ([], ["scenario_reverted"])


def test_regimes_revert_to_their_long_run_shares_and_not_to_where_they_began():
    body = EXAMPLES["regime"]
    at_once = {"pd_policy": {"reversion": {"after_years": 0, "over_years": 0}}}
    reverted = served(body, options=at_once).matrices([Fraction(1)])[0]
    np.testing.assert_allclose(reverted, np.average(body["parameters"]["matrices"], axis=0, weights=[2, 1]))


def test_a_half_life_fades_the_trailing_excess_and_a_later_start_goes_on_from_there():
    multiple = after_a_crisis({}).matrices([Fraction(1)])[0, :-1, -1] / MONTHLY_PDS
    forecast = after_a_crisis({"half_life": 1})
    monthly = forecast.term_structure(parse_horizons(",".join(f"{n}m" for n in range(1, 61)))).conditional[:-1]
    # The window's middle lies two months before the first of these.
    assert monthly[:, 10] == pytest.approx(MONTHLY_PDS * multiple**0.5)
    assert monthly[:, 58] == pytest.approx(MONTHLY_PDS * multiple ** (1 / 32))
    state = forecast.state
    for number in range(10):
        state = forecast.model.predict(state, number)
    assert replace(forecast, state=state).matrices([Fraction(1)])[0, :-1, -1] == pytest.approx(monthly[:, 10])


def test_pooling_keeps_the_portfolios_pd_and_ignores_a_grade_without_evidence():
    pds = served(constant(np.array([0.05, 0.02, 0.01])), evidence=evidence(0, 100, 300), ordered=True).matrices(
        [Fraction(1)]
    )
    assert pds[0, :-1, -1] == pytest.approx([0.0125] * 3)


@pytest.mark.parametrize(("stated", "expected"), [(evidence(0, 100, 100), [0.01, 0.01, 0.02]), (None, [0.05] * 3)])
def test_the_monotone_policy_lets_a_grade_lift_others_unless_the_version_says_that_it_has_no_evidence(stated, expected):
    forecast = served(
        constant(np.array([0.05, 0.01, 0.02])), options={"pd_policy": {"monotone": True}}, evidence=stated
    )
    matrix = forecast.matrices([Fraction(1)])[0]
    assert matrix[:-1, -1] == pytest.approx(expected)
    assert matrix.sum(axis=1) == pytest.approx(1)


def test_grades_without_evidence_never_move_the_others_under_either_ordering():
    random = np.random.default_rng(0)
    for marks in product([False, True], repeat=5):
        has_evidence = np.array([*marks, True])[random.permutation(6)]
        pds = random.random((3, 6)).cumsum(axis=0) / 3
        weights = random.random(6)
        everyone = np.ones(has_evidence.sum(), bool)
        results = {
            "ratchet": (ratcheted(pds, has_evidence), np.maximum.accumulate(pds[:, has_evidence], axis=1)),
            "pool": (pooled(pds, weights, has_evidence), pooled(pds[:, has_evidence], weights[has_evidence], everyone)),
        }
        for with_all, without_them in results.values():
            np.testing.assert_array_equal(with_all[:, has_evidence], without_them)
            assert np.diff(with_all, axis=0).min() >= 0
            assert np.diff(with_all, axis=1).min() >= 0


def test_a_half_life_halves_the_logarithm_of_the_drift():
    body = factor_model("logit", {"drift": True}, loadings=[], persistence=[])
    crisis = Observations.of_cohorts(Period.MONTH, 0, POPULATION[:, None] * np.array([STRESSED] * 6))

    def log_odds(options, months_later, observations=crisis):
        model = served(body, options=options).model
        state = fold(model, observations).state if observations else model.start()
        for number in range(months_later):
            state = model.predict(state, number)
        matrix = ServedForecast(model, state).matrices([Fraction(1)])[0]
        return np.log(matrix[:-1, -1] / np.diag(matrix)[:-1])

    halfway = (log_odds({}, 0) + log_odds({}, 0, observations=None)) / 2
    assert log_odds({"half_life": 0.5}, 0) == pytest.approx(log_odds({}, 0))
    assert log_odds({"half_life": 0.5}, 6) == pytest.approx(halfway)
