from dataclasses import replace
from fractions import Fraction

import numpy as np
import pytest
from scipy import linalg, special, stats

from app.core.errors import Invalid
from app.families.factor.choices import check_options
from app.families.factor.drift import log_multiples
from app.families.factor.fitting import Fitting
from app.families.factor.links import LINKS as LINK_TYPES
from app.families.factor.model import Factor
from app.families.factor.responses import Gaussian, Observed
from app.families.factor.schema import FactorOptions
from app.families.shared.simulation import draw_moves
from app.inference.laplace import find_mode
from app.inference.latent import Path
from app.modelling.calibration import calibrate
from app.modelling.filtering import filter_steps, fold
from app.ratings.observations import Observations
from tests.support.histories import SCALE
from tests.support.models import BY_KIND, EXAMPLES, GENERATOR, LINKS, POPULATION, build, factor_model

PAIRS = [(link, engine) for link, kind in LINK_TYPES.items() for engine in kind.engines]
TWO_COVARIATES = {
    "covariates": ["driver", "noise"],
    "covariate_model": {
        "mean": [5, 0],
        "sd": [2, 1],
        "components": np.eye(2).tolist(),
        "persistence": [0.8, 0.8],
        "noise": (0.36 * np.eye(2)).tolist(),
    },
}


def lead(factors):
    return {"index_lead": {"series": "index", "mean": 0.01, "sd": 0.05, "loadings": [-0.3] * factors}}


def simulated(link, periods, share=1.0, seed=0, **changes):
    model = build(factor_model(link, **changes))
    return model, model.simulate(POPULATION * share, periods, np.random.default_rng(seed))


def objective(observations, **options):
    return Fitting(SCALE, observations, FactorOptions(**options)).objective


def test_laplace_on_gaussian_signals_is_the_dense_normal_law():
    random, transition, noise = (
        np.random.default_rng(0),
        np.array([[0.7, 0.2], [-0.1, 0.5]]),
        np.array([[1, 0.3], [0.3, 0.5]]),
    )
    loadings, observations, shifts = random.normal(size=(3, 2)), random.normal(size=(6, 3)), random.normal(size=(6, 2))
    likelihood = Observed(Gaussian(), np.hstack([observations, np.full((6, 3), 4.0)]), np.zeros((6, 3)), loadings)
    mode = find_mode(likelihood, Path(transition, shifts, np.tile(noise, (6, 1, 1))))
    spread, sees = np.linalg.inv(np.eye(12) - np.kron(np.eye(6, k=-1), transition)), np.kron(np.eye(6), loadings)
    mean, prior = spread @ shifts.ravel(), spread @ np.kron(np.eye(6), noise) @ spread.T
    evidence = stats.multivariate_normal(sees @ mean, sees @ prior @ sees.T + np.eye(18) / 4).logpdf(
        observations.ravel()
    )
    posterior = np.linalg.inv(np.linalg.inv(prior) + 4 * sees.T @ sees)
    assert mode.log_likelihood == pytest.approx(evidence - stats.norm.logpdf(observations, 0, 0.5).sum(), abs=1e-10)
    np.testing.assert_allclose(
        mode.point.ravel(), mean + 4 * posterior @ sees.T @ (observations.ravel() - sees @ mean), atol=1e-10
    )
    np.testing.assert_allclose(
        [mode.covariances[3], mode.lagged[3]], [posterior[6:8, 6:8], posterior[6:8, 4:6]], atol=1e-12
    )


@pytest.mark.parametrize(("link", "engine"), [pair for pair in PAIRS if pair[1] in ("grid", "laplace", "linearised")])
def test_the_gradient_of_every_fit_matches_finite_differences(link, engine):
    factors = len(LINKS[link]["persistence"])
    observations = simulated(link, 14, 0.05, **lead(factors))[1]
    observations.index_gap[5] = 0
    observations = replace(observations, covariates=np.random.default_rng(1).normal(size=(14, 2, 1)))
    more = {"autoregression": "full"} if engine == "laplace" else {}
    function = objective(observations, link=link, engine=engine, index="index", covariates=["c"], **more)
    random = np.random.default_rng(2)
    at = function.start + 0.1 * function.scales.clip(max=0.5) * random.normal(size=len(function.start))
    for direction in random.normal(size=(3, len(at))) * function.scales.clip(max=0.5):
        slope = (function(at + 1e-4 * direction)[0] - function(at - 1e-4 * direction)[0]) / 2e-4
        assert function(at)[1] @ direction == pytest.approx(slope, abs=1e-4)


@pytest.mark.parametrize(
    ("link", "share", "laplace_error"),
    [("default_probit", 0.1, 0.1), ("default_probit", 30, 0.01), ("z_shift", 1, 0.01)],
)
def test_laplace_and_particles_agree_with_the_grid(link, share, laplace_error):
    observations = simulated(link, 40, share)[1]
    exact, laplace = (
        objective(observations, link=link, engine="grid"),
        objective(observations, link=link, engine="laplace"),
    )
    value = exact(exact.start)[0]
    particles = [laplace.by_particles(exact.start, 2000, seed) for seed in range(10)]
    print(
        link,
        share,
        "laplace",
        laplace(exact.start)[0] - value,
        "particles",
        np.mean(particles) - value,
        np.std(particles),
    )
    assert laplace(exact.start)[0] == pytest.approx(value, abs=laplace_error)
    assert np.mean(particles) == pytest.approx(value, abs=4 * np.std(particles) / 10**0.5)
    assert np.std(particles) < 0.15


def test_serving_on_the_grid_is_the_likelihood_that_was_fitted_and_laplace_is_near():
    model, observations = simulated("default_probit", 30, **lead(1))
    found = calibrate(Factor, SCALE, observations, {"index": "index", "shrinkage": 0})
    fitting = Fitting(SCALE, observations, found.model.options)
    assert found.fit["log_likelihood"] == pytest.approx(
        fitting._maximise([], fitting.objective.start, lambda _: None).value, abs=1e-8
    )
    laplace = build(factor_model("default_probit", {"engine": "laplace"}, **lead(1)))
    for exact, near in zip(model.smooth(observations), laplace.smooth(observations), strict=True):
        for name in ("mean", "sd"):
            assert near["factor"]["smoothed"][name] == pytest.approx(exact["factor"]["smoothed"][name], abs=0.02)


@pytest.mark.parametrize(("link", "engine"), [pair for pair in PAIRS if pair[1] != "laplace"])
def test_every_engine_finds_what_laplace_finds(link, engine):
    one = (
        {"loadings": [np.sum(BY_KIND, axis=0).tolist()], "persistence": [0.8], "correlation": None}
        if link == "intensity"
        else {}
    )
    model, observations = simulated(link, 40, 20, **one)
    options = {"link": link, "factors": model.factors, "grouping": "kinds", "particles": 100}
    usual, found = (calibrate(Factor, SCALE, observations, options | {"engine": name}) for name in ("laplace", engine))
    assert found.fit["converged"]
    for name in ("loadings", "persistence"):
        errors = np.nan_to_num(np.array(usual.fit["standard_errors"][name], float))
        assert (np.abs(np.subtract(found.model.parameters[name], usual.model.parameters[name])) <= errors).all()


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"link": "two_factor_probit", "engine": "grid"}, "only one factor"),
        ({"link": "logit", "engine": "linearised"}, "log rates and probits"),
        ({"engine": "stepwise"}, "only two_factor_probit"),
        ({"engine": "grid", "factors": 3}, "only one factor"),
        ({"link": "z_shift", "factors": 2}, "0 or 1"),
        ({"factors": 0, "index": "index"}, "latent factor"),
    ],
)
def test_other_combinations_are_refused_with_the_reason(options, words):
    with pytest.raises(Invalid, match=words):
        check_options(SCALE, FactorOptions(**options), defaults_only=False)


def test_the_default_model_recovers_three_factors_and_the_index_lead():
    model, observations = simulated("intensity", 500, **lead(3))
    found = calibrate(Factor, SCALE, observations, {"index": "index"})
    fitted, errors = found.model.parameters, found.fit["standard_errors"]
    assert (found.fit["link"], found.fit["factors"], found.notices) == ("intensity", 3, [])
    for name in ("intercepts", "loadings", "persistence", "correlation"):
        misses = (np.array(fitted[name], float) - np.array(model.parameters[name], float)) / np.array(
            errors[name], float
        )
        assert 0 < np.nanmax(np.abs(misses)) < 3.5
    assert fitted["index_lead"]["loadings"] == pytest.approx(
        [-0.3] * 3, abs=3.5 * max(errors["index_lead"]["loadings"])
    )


def test_pca_counts_the_factors():
    none = build(EXAMPLES["ttc"]).simulate(POPULATION, 200, np.random.default_rng(0))
    counts = [
        Fitting(SCALE, observations, FactorOptions(factors="pca")).factors
        for observations in (none, simulated("intensity", 200)[1])
    ]
    assert counts == [0, 3]


def test_a_forecast_matches_the_closed_form_and_simulation():
    model, observations = simulated("default_probit", 20, 0.1)
    state, random = fold(model, observations).state, np.random.default_rng(0)
    one, twelve = model.forecast(state, [Fraction(1), Fraction(12)])[:, :3, 3]
    signals = np.array([-2.9, -2.4, -1.9]) + 0.25 * 0.7 * state.law.points[:, None]
    np.testing.assert_allclose(one, state.law.weights @ special.ndtr(signals / np.sqrt(1 + 0.25**2 * 0.51)), rtol=1e-3)
    x, survival = random.choice(state.law.points, 400_000, p=state.law.weights), 1
    for _ in range(12):
        x = 0.7 * x + 0.51**0.5 * random.standard_normal(len(x))
        survival = survival * special.ndtr(np.array([2.9, 2.4, 1.9]) - 0.25 * x[:, None])
    np.testing.assert_allclose(twelve, 1 - survival.mean(axis=0), rtol=0.01)


def test_covariates_alone_give_poisson_regression_and_selection_drops_noise():
    effect = (0.3 * (np.array(BY_KIND[0]) > 0)).tolist()
    changes = {
        "loadings": [],
        "persistence": [],
        "correlation": None,
        "covariate_loadings": [effect, np.zeros((4, 4)).tolist()],
    }
    observations = simulated("intensity", 200, **changes, **TWO_COVARIATES)[1]
    options = {
        "factors": 0,
        "covariates": ["driver", "noise"],
        "selection": "stepwise",
        "grouping": "cells",
        "shrinkage": 0,
    }
    found = calibrate(Factor, SCALE, observations, options)
    assert [test["covariate"] for test in found.fit["covariates_dropped"]] == ["noise"]
    assert (found.model.inputs.names, found.fit["covariate_tests"][0]["p_value"] < 1e-9) == (["driver"], True)
    # The score equations and the information of a Poisson regression (Cousin and Kheliouen, proposition 3.4).
    design = np.column_stack([np.ones(200), stats.zscore(observations.covariates[:, 0, 0])])
    fitted = found.model.parameters
    means = observations.exposure[:, 0] * np.exp(
        design @ [fitted["intercepts"][0][1], fitted["covariate_loadings"][0][0][1]]
    )
    np.testing.assert_allclose(design.T @ means, design.T @ observations.moves[:, 0, 1], rtol=1e-4)
    error = np.sqrt(np.linalg.inv(design.T * means @ design)[1, 1])
    assert found.fit["standard_errors"]["covariate_loadings"][0][0][1] == pytest.approx(error, rel=1e-3)
    assert fitted["covariate_model"]["persistence"] == pytest.approx([0.8], abs=0.12)


def test_a_missing_covariate_is_predicted_and_reported():
    model, observations = simulated("default_probit", 30, covariate_loadings=[0.2, 0], **TWO_COVARIATES)
    observations.covariates[-1, 0, 0] = observations.covariates[-2, 1, 0] = np.nan
    *_, before, gap, after = filter_steps(model, observations)
    assert gap.state.ahead[0] == pytest.approx(0.8 * before.state.ahead[0])
    assert (model.state_warnings(before.state), model.describe(after.state)["missing_values"]) == ([], 1)
    assert "the coming one" in model.state_warnings(gap.state)[0].message
    notices = calibrate(Factor, SCALE, observations, {"covariates": ["driver", "noise"], "components": 2}).notices
    assert "driver is missing in 1 month, first in 1972-06" in notices[0].message


def test_a_grade_without_defaults_gets_a_pd_and_the_fit_says_what_it_cannot_know():
    counts = np.tile(np.diag([200.0, 100, 50, 0]), (10, 1, 1))
    counts[4, 2, 3] = 1
    observations = Observations.of_cohorts(build(EXAMPLES["ttc"]).period, 0, counts, defaults_only=True)
    found = calibrate(Factor, SCALE, observations, {})
    pds = found.model.forecast(fold(found.model, observations).state, [Fraction(1)])[0, :3, 3]
    assert (found.fit["link"], bool(0 < pds[0] < pds[1] < pds[2])) == ("default_probit", True)
    messages = " ".join(notice.message for notice in found.notices if notice.code == "not_identified")
    assert "strong, fair had no default" in messages and "persistence" in messages


def test_a_fit_with_nothing_to_search_gives_the_mean_frequencies():
    observations = build(factor_model("default_probit")).simulate(POPULATION, 30, np.random.default_rng(0))
    found = calibrate(Factor, SCALE, observations, {"intercepts": "moments", "factors": 0, "shrinkage": 0}).model
    frequencies = observations.counts[:, :-1, -1].sum(axis=0) / observations.counts[:, :-1].sum(axis=(0, 2))
    assert found.forecast(found.start(), [Fraction(1)])[0, :-1, -1] == pytest.approx(frequencies)


def test_a_covariate_without_consecutive_values_is_refused():
    observations = build(EXAMPLES["ttc"]).simulate(POPULATION, 30, np.random.default_rng(0))
    values = np.where(np.arange(30) % 2, np.nan, np.arange(30.0))[:, None, None].repeat(2, axis=1)
    with pytest.raises(Invalid, match="consecutive"):
        calibrate(Factor, SCALE, replace(observations, covariates=values), {"covariates": ["sparse"], "factors": 0})


def test_a_link_that_cannot_fit_the_matrix_says_so():
    observations = build(EXAMPLES["ttc"]).simulate(POPULATION, 30, np.random.default_rng(0))
    for link, worse in [("ordered_probit", True), ("z_shift", False)]:
        notices = calibrate(Factor, SCALE, observations, {"link": link, "shrinkage": 0}).notices
        assert ("worse_than_constant" in {notice.code for notice in notices}) == worse


def test_drift_follows_one_cells_lasting_change_and_leaves_the_others():
    no_cycle = {"loadings": [], "persistence": [], "correlation": None}
    plain, drifting = (build(factor_model("intensity", {"drift": on}, **no_cycle)) for on in (False, True))
    generator = np.array(GENERATOR)
    generator[1] += [0, -0.15, 0.15, 0]
    observations = draw_moves(plain.period, np.array([generator] * 120), 100 * POPULATION, np.random.default_rng(0))
    before, after = (model.forecast(fold(model, observations).state, [Fraction(1)])[0] for model in (plain, drifting))
    np.testing.assert_allclose(after, linalg.expm(generator / 12), rtol=0.1)
    assert after[1, 2] / before[1, 2] == pytest.approx(2, rel=0.03)
    with pytest.raises(Invalid, match="only the links intensity and logit"):
        build(factor_model("z_shift", {"drift": True}))


def test_drift_of_the_logit_finds_a_changed_matrix():
    model = build(factor_model("logit", {"drift": True}, loadings=[], persistence=[], correlation=None))
    matrix = model.forecast(model.start(), [Fraction(1)])[0]
    matrix[1] += matrix[1, 2] * np.array([0, -0.5, 0.5, 0])
    observations = Observations.of_cohorts(model.period, 0, np.array([1e7 * matrix] * 12))
    np.testing.assert_allclose(model.forecast(fold(model, observations).state, [Fraction(1)])[0], matrix, rtol=0.02)


def test_a_far_move_without_data_drifts_with_the_others_in_its_direction():
    observed, expected = np.zeros((2, 4, 4))
    observed[0, 2], expected[0, 2] = 15, 45
    cells = np.nonzero(1 - np.eye(4)[:-1])
    multiples = np.ones((4, 4))
    multiples[cells] = np.exp(log_multiples(np.append(observed[cells], expected[cells])))
    # The far downgrades share (5 + 15) / (5 + 45), and the one with data has a gamma posterior about that.
    wanted = np.ones((4, 4))
    wanted[0, 3] = wanted[1, 3] = 0.4
    wanted[0, 2] = stats.gamma(5 + 15, scale=1 / (5 / 0.4 + 45)).mean()
    np.testing.assert_allclose(multiples, wanted)
