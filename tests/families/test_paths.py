"""Sampled and forced paths of every family's hidden state."""

from dataclasses import replace
from fractions import Fraction
from functools import reduce

import numpy as np
import pytest
from scipy import linalg, stats

from app.forecasting.served import ServedForecast
from app.modelling.capabilities import StartsMidPeriod
from app.modelling.filtering import fold
from app.modelling.forcing import Forcing
from app.ratings.observations import Observation
from tests.support.models import (
    CALM,
    EXAMPLES,
    GENERATOR,
    LOADINGS,
    POPULATION,
    STRESSED,
    build,
    ensemble_of,
    factor_model,
    market_model,
)

STEPS = [Fraction(1), Fraction(5, 2), Fraction(8)]
ALL = EXAMPLES | {"mixed ensemble": ensemble_of("trailing", "regime", "factor intensity")}


def filtered(body, scale=10):
    model = build(body)
    return model, fold(model, model.simulate(POPULATION / scale, 20, np.random.default_rng(0))).state


@pytest.mark.parametrize("name", ALL)
@pytest.mark.parametrize("forced", [False, True])
def test_paths_average_to_the_forecast(name, forced):
    forecast = ServedForecast(*filtered(ALL[name]), forcing=Forcing([1, 1], [1.5, 2.0]) if forced else Forcing())
    if isinstance(forecast.model, StartsMidPeriod):
        forecast = replace(forecast, remaining=Fraction(2, 3))
    paths = np.array(list(forecast.paths_before_floor(STEPS, 6000)))
    np.testing.assert_allclose(paths.sum(axis=-1), 1, atol=1e-9)
    np.testing.assert_allclose(paths.mean(axis=1), forecast.matrices(STEPS), rtol=0.015, atol=1e-9)


def test_forced_regimes_multiply_their_matrices_and_then_run_freely():
    model, state = filtered(EXAMPLES["regime"])
    found = model.forecast(state, [Fraction(3), Fraction(4)], Forcing(regimes=[1, 0, 1]))
    forced = np.array(STRESSED) @ CALM @ STRESSED
    np.testing.assert_allclose(found[0], forced, atol=1e-14)
    np.testing.assert_allclose(found[1], forced @ (0.2 * np.array(CALM) + 0.8 * np.array(STRESSED)), atol=1e-14)


def test_a_forced_regime_ends_by_its_age():
    model, state = filtered(EXAMPLES["regime durations"])
    found = model.forecast(state, [Fraction(6)], Forcing(regimes=[0, 1, 1, 1, 1]))[0]
    forced = np.array(CALM) @ np.linalg.matrix_power(STRESSED, 4)
    np.testing.assert_allclose(found, forced @ (0.2 * np.array(CALM) + 0.8 * np.array(STRESSED)), atol=1e-14)


def test_forced_regimes_in_continuous_time():
    model, state = filtered(EXAMPLES["regime_intensity"])
    found = model.forecast(state, [Fraction(5, 2)], Forcing(regimes=[0, 1, 1]))[0]
    np.testing.assert_allclose(found, linalg.expm(np.array(GENERATOR) * (1 + 2.5 * 1.5) * 7 / 365.25), atol=1e-14)


def test_a_forced_market_factor_gives_the_product_of_its_exponentials():
    model, state = filtered(EXAMPLES["market_factor"])
    rates = [np.maximum(GENERATOR, 0) * np.exp(np.array(LOADINGS) * x) for x in (2, 2, -1)]
    expected = reduce(np.matmul, [linalg.expm((each - np.diag(each.sum(axis=1))) / 12) for each in rates])
    np.testing.assert_allclose(model.forecast(state, [Fraction(3)], Forcing(factors=[2, 2, -1]))[0], expected)


def test_a_forced_probit_factor_gives_the_closed_form_and_then_fades():
    model, state = filtered(EXAMPLES["factor default_probit"])
    pds = model.forecast(state, [Fraction(1), Fraction(2)], Forcing(factors=[2.0]))[:, :-1, -1]
    intercepts = np.array([-2.9, -2.4, -1.9])
    first = stats.norm.cdf(intercepts + 0.25 * 2)
    second = stats.norm.cdf((intercepts + 0.25 * 0.7 * 2) / np.sqrt(1 + 0.25**2 * (1 - 0.7**2)))
    np.testing.assert_allclose(pds[0], first, rtol=1e-9)
    np.testing.assert_allclose(pds[1], first + (1 - first) * second, rtol=2e-4)


def test_a_free_factor_follows_a_forced_one_by_their_correlation():
    body = factor_model("two_factor_probit", persistence=[0, 0])
    model = build(body)
    pds = model.forecast(model.start(), [Fraction(1)], Forcing(factors=[[None, 2.0]]))[0, :-1, -1]
    signals = (np.array([-2.9, -2.4, -1.9]) + 0.25 * 0.4 * 2) / np.sqrt(1 + 0.25**2 * (1 - 0.4**2))
    np.testing.assert_allclose(pds, stats.norm.cdf(signals), rtol=2e-3)


def test_a_covariate_path_is_given_in_its_own_units():
    covariates = {"mean": [6], "sd": [2], "components": [[1]], "persistence": [0.9], "noise": [[0.19]]}
    changes = {"covariates": ["jobless"], "covariate_model": covariates, "covariate_loadings": [0.3]}
    model = build(factor_model("default_probit", loadings=[], persistence=[], **changes))
    pds = model.forecast(model.start(), [Fraction(1)], Forcing(covariates={"jobless": [10]}))[0, :-1, -1]
    np.testing.assert_allclose(pds, stats.norm.cdf(np.array([-2.9, -2.4, -1.9]) + 0.3 * 2), rtol=1e-9)


LEAD = {"series": "index", "mean": 0.005, "sd": 0.04, "loadings": [-0.3]}


@pytest.mark.parametrize("body", [market_model("month"), factor_model("default_probit", index_lead=LEAD)])
def test_an_index_shock_is_as_if_the_last_return_had_held_it(body):
    model = build(body)
    last = replace(Observation.blank(0, 4), index_return=0.01, index_gap=1 / 12)
    calm, crashed = (model.step(model.start(), replace(last, index_return=r)).state for r in (0.01, 0.01 - 0.2))
    shocked = model.forecast(model.shocked(calm, -0.2), STEPS)
    np.testing.assert_allclose(shocked, model.forecast(crashed, STEPS), rtol=1e-6, atol=1e-12)
    assert (shocked[:, :-1, -1] > 1.02 * model.forecast(calm, STEPS)[:, :-1, -1]).all()


def test_a_pool_s_paths_give_its_variance_of_defaults():
    model, state = filtered(EXAMPLES["hidden_classes"] | {"options": {}}, scale=300)
    (ahead,), firms = model.default_counts(state, [Fraction(12)]), model.survivors(state)
    (pds,) = (matrices[:, 0, -1] for matrices in model.paths(state, [Fraction(12)], 4000))
    variance = ahead.chances @ (ahead.first + np.arange(len(ahead.chances)) - ahead.expected) ** 2
    assert pds.var() > 0
    assert firms * (pds * (1 - pds)).mean() + firms**2 * pds.var() == pytest.approx(variance, rel=1e-9)
