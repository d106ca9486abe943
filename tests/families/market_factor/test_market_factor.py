from dataclasses import replace
from fractions import Fraction

import numpy as np
import pytest
from scipy import linalg, stats

from app.families.market_factor.likelihood import Likelihood
from app.families.market_factor.model import MarketFactor
from app.families.market_factor.schema import MarketOptions
from app.forecasting.reports import contagion, index_evidence
from app.modelling.calibration import calibrate
from app.modelling.filtering import filter_steps, fold
from tests.support.histories import SCALE
from tests.support.models import DENSE_GRID, GENERATOR, LOADINGS, POPULATION, build, market_model, on_a_dense_grid

RATES = np.maximum(GENERATOR, 0)
X = DENSE_GRID


def simulated(period, periods, share=0.1, seed=0):
    model = build(market_model(period))
    return model, model.simulate(POPULATION * share, periods, np.random.default_rng(seed))


@pytest.mark.parametrize(("period", "share"), [("day", 0.1), ("month", 0.01), ("month", 2), ("year", 0.1)])
def test_the_adaptive_grid_matches_a_dense_one(period, share):
    model, observations = simulated(period, 25, share)
    position, (law, evidence) = fold(model, observations), on_a_dense_grid(observations)
    factor = model.describe(position.state)["factor"]
    assert position.log_likelihood == pytest.approx(evidence, abs=1e-8)
    assert (factor["mean"][0], factor["sd"][0] ** 2) == pytest.approx((law @ X, law @ (X - law @ X) ** 2), abs=1e-9)
    assert np.interp(factor["quantiles"]["0.95"][0], X + 0.005, law.cumsum()) == pytest.approx(0.95, abs=1e-3)


def test_a_one_day_crash_of_a_quarter_is_exact_too():
    model, observations = simulated("day", 10)
    observations.index_return[-1] = np.log(0.75)
    assert fold(model, observations).log_likelihood == pytest.approx(on_a_dense_grid(observations)[1], abs=1e-7)


def test_particles_converge_to_the_grid_at_the_monte_carlo_rate():
    model, observations = simulated("day", 60)

    def means(each):
        return np.array(
            [position.state.weights @ position.state.points for position in filter_steps(each, observations)]
        )

    exact, sizes, errors = means(model), [100, 1000, 10_000], []
    for size in sizes:
        runs = [
            market_model() | {"options": {"engine": "particles", "particles": size, "seed": seed}} for seed in range(24)
        ]
        errors.append(np.sqrt(np.mean([(means(build(run)) - exact) ** 2 for run in runs])))
    assert np.polyfit(np.log(sizes), np.log(errors), 1)[0] == pytest.approx(-0.5, abs=0.07)


@pytest.mark.parametrize(("period", "steps"), [("day", Fraction(1461, 8)), ("quarter", Fraction(13, 2))])
def test_a_forecast_is_the_expected_product_step_by_step(period, steps):
    model, observations = simulated(period, 20)
    state, coarse = fold(model, observations).state, X[::6]
    persistence = np.exp(-2 * model.period.years)

    def kernel(points):
        return stats.norm.pdf(coarse, persistence * points[:, None], np.sqrt(1 - persistence**2)) * 0.06

    rates = RATES * np.exp(coarse[:, None, None] * LOADINGS)
    generators = (rates - rates.sum(axis=2, keepdims=True) * np.eye(4)) * model.period.years
    joint, whole, moves = (
        (state.weights @ kernel(state.points))[:, None, None] * np.eye(4),
        linalg.expm(generators),
        kernel(coarse),
    )
    for _ in range(int(steps)):
        joint = np.tensordot(moves.T, joint @ whole, 1)
    expected = (joint @ linalg.expm(generators * float(steps % 1))).sum(axis=0)
    np.testing.assert_allclose(
        model.forecast(state, [steps])[0], expected, rtol=1e-4 if period == "day" else 1e-7, atol=1e-12
    )


def test_the_gradient_matches_finite_differences():
    likelihood = Likelihood(simulated("week", 40)[1], MarketOptions(index="index"))
    at = np.random.default_rng(0).normal(0, 0.3, len(likelihood.precision)) - 2 * (
        np.arange(len(likelihood.precision)) < 7
    )
    slopes = [(likelihood(at + step)[0] - likelihood(at - step)[0]) / 2e-5 for step in 1e-5 * np.eye(len(at))]
    np.testing.assert_allclose(likelihood(at)[1], slopes, rtol=1e-5, atol=1e-5)


def test_maximum_likelihood_recovers_the_parameters_within_their_errors():
    model, observations = simulated("month", 400, 0.5)
    found = calibrate(MarketFactor, SCALE, observations, {"index": "index", "shrinkage": 0})
    fitted, errors = found.model.parameters, found.fit["standard_errors"]
    assert (found.fit["converged"], found.notices, found.model.sd) == (True, [], pytest.approx(1))
    assert found.fit["log_likelihood"] > fold(model, observations).log_likelihood
    for name in ("generator", "loadings", "mean_reversion"):
        misses = np.subtract(fitted[name], model.parameters[name]) / np.array(errors[name], float)
        assert 0 < np.nanmax(np.abs(misses)) < 3.5
    for name in ("sensitivity", "volatility"):
        assert abs(fitted["index"][name] - model.parameters["index"][name]) < 3.5 * errors["index"][name]


def test_least_squares_finds_the_yearly_factors_and_says_its_limits():
    # The percentile fit takes the moving average's noise for drift, so it is consistent only for a quiet index.
    quiet = {"series": "index", "sensitivity": 0.3, "volatility": 0.02}
    model, random = (
        build(market_model("week", mean_reversion=0.4, volatility=0.8**0.5, index=quiet)),
        np.random.default_rng(3),
    )
    path = model.draw_path(1565, random)
    path -= path.mean()
    observations = model.simulate_along(path, POPULATION, random)
    found = calibrate(MarketFactor, SCALE, observations, {"index": "index", "method": "least_squares"})
    yearly = [part.mean() for part in np.array_split(path, 30)]
    assert np.corrcoef(list(found.fit["yearly_factors"].values()), yearly)[0, 1] > 0.97
    assert found.model.loadings[0, 1] == pytest.approx(0.4 * np.std(yearly), rel=0.25)
    assert found.model.index.volatility == pytest.approx(
        np.std(observations.index_return) * (365.25 / 7) ** 0.5, rel=1e-3
    )
    assert found.model.index.sensitivity == pytest.approx(0.3 * np.sqrt(np.mean(path**2)), rel=0.2)
    assert [notice.code for notice in found.notices] == ["least_squares"]


def test_contagion_is_bayes_rule_for_one_default():
    model, observations = simulated("day", 30)
    observations.moves[-1, :, -1] = [0, 0, 1, 0]
    *_, jump = contagion(model, observations)
    observations.moves[-1, 2, -1] = 0
    law, rates = on_a_dense_grid(observations)[0], RATES[:3, 3] * np.exp(np.outer(X, np.array(LOADINGS)[:3, 3]))
    np.testing.assert_allclose(jump.before, law @ rates)
    np.testing.assert_allclose(jump.after, (law * rates[:, 2]) @ rates / (law @ rates[:, 2]))
    assert (jump.after > jump.before).all()


def test_the_bayes_factor_favours_only_an_index_that_follows_the_factor():
    model, observations = simulated("month", 120)
    found = index_evidence(model, observations)[:, -1]
    assert found[1] == pytest.approx(
        on_a_dense_grid(observations)[1] - on_a_dense_grid(observations, sensitivity=0)[1], abs=1e-7
    )
    unrelated = replace(observations, index_return=simulated("month", 120, seed=1)[1].index_return)
    assert found[0] > 0 > index_evidence(model, unrelated)[0, -1]


def test_collapsed_particles_are_reported():
    model = build(market_model("month") | {"options": {"engine": "particles", "particles": 500}})
    observations = simulated("month", 3, share=5000)[1]
    assert [notice.code for notice in model.state_warnings(fold(model, observations).state)] == ["particles_collapsed"]
