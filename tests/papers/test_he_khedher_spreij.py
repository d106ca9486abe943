"""The paper's particle engine for the logit and its starting law, through the service, and its Tables 2, 3 and 5."""

import numpy as np
import pytest
from scipy import special, stats

from app.families.factor.fitting import Fitting
from app.families.factor.model import Factor
from app.families.factor.schema import FactorOptions
from app.modelling.filtering import fold
from app.ratings.observations import Observations
from app.ratings.periods import Period
from app.ratings.scales import custom_scale
from benchmarks.papers import he_khedher_spreij as paper
from tests.support.factors import GRADES, counted, log_likelihood_by_quadrature, report_of
from tests.support.histories import csv, random_events

SCALE = custom_scale(GRADES)
LOGIT = {
    "link": "logit",
    "intercepts": [[None, -3, -5], [-3, None, -3.5], [None, None, None]],
    "loadings": [[[0, 0.6, 0.8], [0, 0, 0.8], [0, 0, 0]], [[0, 0, 0], [-0.6, 0, 0], [0, 0, 0]]],
    "persistence": [0.8, 0.6],
}
PROBIT = {"link": "default_probit", "intercepts": [-2.4, -1.8], "loadings": [0.3], "persistence": [0.9]}
CRISIS = {"mean": [2.5], "covariance": [[0.04]]}


def simulated(parameters, obligors, periods, seed=0):
    model = Factor(SCALE, Period.MONTH, parameters)
    return model.simulate(np.array([obligors, obligors, 0.0]), periods, np.random.default_rng(seed))


def body(parameters, **options):
    return {"family": "factor", "period": "month", "parameters": parameters, "options": options}


@pytest.mark.parametrize("start", [None, ([2, -1], [0.25, 0])])
def test_the_particle_likelihood_of_a_sparse_logit_is_that_of_quadrature(start):
    counts = np.array([[[17, 2, 1], [1, 18, 1], [0, 0, 0]], [[19, 1, 0], [2, 16, 2], [0, 0, 0]]], float)
    law = start and {"mean": start[0], "covariance": np.diag(start[1]).tolist()}
    options = FactorOptions(link="logit", factors=2, engine="particle_gpr", shrinkage=0, starting_law=law)
    fitting = Fitting(SCALE, Observations.of_cohorts(Period.MONTH, 0, counts), options)
    point = np.where(fitting.objective.part_of == "correlation", 0, fitting.objective.start)
    parameters = fitting.parameters_at(point, [])

    def chances(factors):
        signals = np.array(parameters["intercepts"], float) + np.tensordot(factors, parameters["loadings"], 1)
        return special.softmax(np.nan_to_num(signals)[:, :-1], axis=-1)

    exact = log_likelihood_by_quadrature(chances, counts, parameters["persistence"], start)
    assert fitting.objective.by_particles(point, 100_000, seed=0) == pytest.approx(exact, abs=1e-3)


def test_particles_fit_the_logit_by_one_multiple_a_factor(api):
    p = counted(api, simulated(LOGIT, 60, 80))
    options = {"link": "logit", "factors": 2, "grouping": "cells", "particles": 200}
    laplace, particles = (
        p.calibrated(engine, family="factor", options=options | {"engine": engine}).get()
        for engine in ("laplace", "particle_gpr")
    )
    assert particles["fit"]["converged"]
    for before, after in zip(*(np.array(each["parameters"]["loadings"]) for each in (laplace, particles)), strict=True):
        multiples = after[before != 0] / before[before != 0]
        np.testing.assert_allclose(multiples, multiples[0])
        assert 1e-6 < abs(multiples[0] - 1) < 0.1
    gaps = np.subtract(particles["parameters"]["persistence"], laplace["parameters"]["persistence"])
    assert (np.abs(gaps) < 0.5 * np.array(laplace["fit"]["standard_errors"]["persistence"])).all()


@pytest.mark.parametrize("engine", ["grid", "laplace"])
def test_unobserved_factors_decay_from_the_starting_law(api, engine):
    # Without a loading, the counts say nothing of the factor.
    parameters = PROBIT | {"loadings": [0], "starting_law": CRISIS}
    model = counted(api, simulated(PROBIT, 100, 6)).model(body(parameters, engine=engine))
    factors = [item["factor"] for item in model.all("/history")]
    kept = 0.9 ** np.arange(1, 7)
    np.testing.assert_allclose([each["mean"][0] for each in factors], 2.5 * kept, atol=1e-6)
    np.testing.assert_allclose([each["sd"][0] ** 2 for each in factors], 1 - 0.96 * kept**2, atol=1e-6)


def test_the_long_run_ignores_the_starting_law_and_a_simulation_does_not():
    model = Factor(SCALE, Period.MONTH, PROBIT | {"starting_law": CRISIS})
    assert (model.long_run_state().mean, model.long_run_state().covariance) == (0, pytest.approx(1))
    random = np.random.default_rng(0)
    rates = [model.simulate(np.array([1e6, 1e6, 0]), 1, random).counts[0, 1, 2] / 1e6 for _ in range(200)]
    expected = stats.norm.cdf((-1.8 + 0.3 * 0.9 * 2.5) / np.sqrt(1 + 0.09 * (1 - 0.96 * 0.81)))
    assert np.mean(rates) == pytest.approx(expected, abs=3 * stats.sem(rates))


def test_a_calibration_keeps_the_law_and_the_stationary_one_changes_nothing(api):
    p = counted(api, simulated(PROBIT | {"starting_law": CRISIS}, 5000, 24))
    laws = {"plain": None, "stationary": {"mean": [0], "covariance": [[1]]}, "crisis": CRISIS}
    models = {
        name: p.calibrated(name, family="factor", options={"link": "default_probit", "starting_law": law})
        for name, law in laws.items()
    }
    plain, stationary, crisis = (model.get() for model in models.values())
    for name in ("intercepts", "loadings", "persistence"):
        assert stationary["parameters"][name] == pytest.approx(plain["parameters"][name], abs=1e-4)
    assert crisis["parameters"]["starting_law"] == CRISIS
    # Told of the crisis, the fit no longer takes its defaults for the long run's.
    assert crisis["parameters"]["intercepts"][1] < plain["parameters"]["intercepts"][1] - 0.1
    assert "starting law" in report_of(models["crisis"])


@pytest.mark.parametrize("engine", ["grid", "laplace"])
def test_a_fit_from_a_known_start_has_the_gradient_of_its_own_value(engine):
    history = simulated(PROBIT, 2000, 12)
    known = {"mean": [2], "covariance": [[0]]}
    options = FactorOptions(link="default_probit", engine=engine, shrinkage=0, starting_law=known)
    fitting = Fitting(SCALE, history, options)
    objective, point = fitting.objective, fitting.objective.start + 0.3
    slopes = [(objective(point + step)[0] - objective(point - step)[0]) / 2e-5 for step in 1e-5 * np.eye(len(point))]
    np.testing.assert_allclose(objective(point)[1], slopes, atol=1e-3)
    served = Factor(SCALE, Period.MONTH, fitting.parameters_at(point, []), {"engine": "grid", "starting_law": known})
    tolerance = 1e-7 if engine == "grid" else 0.01
    assert objective(point)[0] == pytest.approx(fold(served, history).log_likelihood, abs=tolerance)


@pytest.mark.parametrize(
    ("law", "words"),
    [({"mean": [1, 1], "covariance": [[1]]}, "this model has 1 factor"), (CRISIS | {"covariance": [[-1]]}, "positive")],
)
def test_a_faulty_starting_law_is_refused(api, law, words):
    p = api.portfolio({"grades": GRADES})
    assert words in p.put("/models/m", body(PROBIT | {"starting_law": law}), 422)["detail"]
    p = api.portfolio()
    p.post("/events", csv(random_events(1)))
    request = {"family": "factor", "options": {"link": "default_probit", "factors": 1, "starting_law": law}}
    assert words in p.post("/models/m/calibrations", request, 422)["detail"]


@pytest.mark.parametrize(
    ("truth", "table", "rescaled"), [(paper.TRUTH, paper.TABLE_2, True), (paper.SHORT_MEMORY, paper.TABLE_3, False)]
)
def test_tables_2_and_3_on_a_few_histories(truth, table, rescaled):
    estimates = np.concatenate([paper.two_factor_fits(truth, ["laplace"], seed, rescaled) for seed in range(12)])
    figures = paper.moments("", paper.NAMES, estimates, table)
    assert [str(figure) for figure in figures if not figure.is_within] == []


def test_stepwise_is_as_near_to_the_joint_fit_as_in_table_5():
    fits = np.array([paper.two_factor_fits(paper.TRUTH, ["laplace", "stepwise"], seed) for seed in range(8)])
    gaps = np.abs(fits[:, 0] - fits[:, 1]).mean(axis=0)
    np.testing.assert_allclose(gaps, paper.TABLE_5, rtol=0.3 * paper.widening(8))
