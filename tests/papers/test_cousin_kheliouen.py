"""The paper's tests, its models of several factors and its covariates of the same period, through the service."""

import uuid
from fractions import Fraction

import numpy as np
import pytest
from scipy import special, stats

from app.families.factor.model import Factor
from app.modelling.calibration import calibrate
from app.ratings.observations import Observations
from app.ratings.periods import Period, to_date
from benchmarks.papers import cousin_kheliouen as paper
from tests.support.factors import FIRST_MONTH, counted, log_likelihood_by_quadrature, report_of
from tests.support.histories import SCALE


def published(api, values):
    """Return the name of a series with one value at the end of each month."""
    name = uuid.uuid4().hex[:12]
    rows = [f"{to_date(Period.MONTH.last_day(FIRST_MONTH + n))},{value}" for n, value in enumerate(values)]
    api.post(f"/v1/series/{name}/ticks", "\n".join(["time,value", *rows]))
    return name


def poisson_regression(moves, exposure, design):
    """Return the coefficients and the log-likelihood, by Newton's method."""
    coefficients = np.linalg.lstsq(design, np.log((moves + 0.5) / exposure))[0]
    for _ in range(20):
        means = exposure * np.exp(design @ coefficients)
        coefficients += np.linalg.solve(design.T * means @ design, design.T @ (moves - means))
    return coefficients, stats.poisson.logpmf(moves, means).sum()


@pytest.fixture(scope="module")
def driven(api):
    """Return a history that a covariate drives in its own month, its portfolio, and the covariate's values."""
    history = paper.simulated(paper.NULLS["Table 9"], 60, seed=0)
    return Observations.of_cohorts(Period.MONTH, 0, history.counts), counted(api, history), history.driving[:, 0]


def test_a_covariate_of_the_same_period_is_a_poisson_regression_and_each_move_s_test_its_deviance(api, driven):
    history, p, values = driven
    covariate = {"series": published(api, values), "delay": 0, "lag_days": 45}
    options = paper.options_for(paper.NULLS["Table 9"], covariates=[covariate], loading_tests=True)
    model = p.calibrated(family="factor", options=options).get()
    tests = {test["group"]: test for test in model["fit"]["loading_tests"]}
    assert list(tests) == ["upper to lower", "upper to D", "lower to upper", "lower to D"]
    design = np.column_stack([np.ones(60), stats.zscore(values)])
    for test, (origin, target) in zip(tests.values(), [(0, 1), (0, 2), (1, 0), (1, 2)], strict=True):
        cell = history.moves[:, origin, target], history.exposure[:, origin]
        (_, slope), with_covariate = poisson_regression(*cell, design)
        deviance = 2 * (with_covariate - poisson_regression(*cell, design[:, :1])[1])
        assert model["parameters"]["covariate_loadings"][0][origin][target] == pytest.approx(slope, abs=1e-4)
        assert (test["driver"], test["degrees"]) == ("covariates", 1)
        assert test["statistic"] == pytest.approx(deviance, abs=1e-4)
        assert test["p_value"] == pytest.approx(stats.chi2.sf(deviance, 1), abs=1e-4)


def test_a_backtest_predicts_a_covariate_of_the_same_period_and_never_reads_it(api, driven):
    _, p, values = driven
    # December 2004 is the last month. Its value is public as it ends, and November's a month before.
    spoilt = {"none": values, "December": values + 3 * np.eye(60)[59], "November": values + 3 * np.eye(60)[58]}
    covariates = {name: [{"series": published(api, each), "delay": 0, "lag_days": 0}] for name, each in spoilt.items()}
    recipes = {
        name: {"family": "factor", "options": {"factors": 0, "covariates": each}} for name, each in covariates.items()
    }
    job = p.finished(p.post("/backtests", {"models": recipes, "start": "2004-07-01"}, 202))
    scores = {name: job["result"]["models"][name]["log_score_gain"] for name in recipes}
    assert scores["December"] == pytest.approx(scores["none"], abs=1e-6)
    assert abs(scores["November"] - scores["none"]) > 1


@pytest.mark.parametrize("table", ["Table 16", "Table 18"])
def test_a_latent_factor_is_found_only_where_it_acts(api, table):
    truth = paper.NULLS[table]
    # The prior pulls a kind's loadings together, which must not count as evidence.
    options = paper.options_for(truth, loading_tests=True, shrinkage=5)
    model = counted(api, paper.simulated(truth, 96, seed=1)).calibrated(family="factor", options=options)
    idle, *following = model.get()["fit"]["loading_tests"]
    assert idle["p_value"] > 0.05
    assert max(test["p_value"] for test in following) < 1e-6
    last = following[-1]
    assert (last["driver"], last["degrees"]) == ("factors", 1)


def test_true_zeros_are_rejected_as_often_as_the_level_says():
    p_values = np.array([paper.null_p_value(paper.NULLS["Table 16"], seed) for seed in range(40)])
    # Half of the estimates lie at their bound of zero, and the other p-values are uniform below a half.
    inside = p_values[p_values < 1]
    assert stats.binomtest(len(inside), len(p_values)).pvalue > 0.01
    assert inside.max() <= 0.5
    assert stats.kstest(inside, stats.uniform(0, 0.5).cdf).pvalue > 0.01
    assert stats.binomtest(int((p_values < 0.05).sum()), len(p_values), 0.05).pvalue > 0.01


def test_a_grade_is_tested_on_each_covariate(api):
    history = paper.simulated(paper.NULLS["Table 12"], 60, seed=0)
    driver, noise = published(api, history.driving[:, 0]), published(api, np.random.default_rng(0).normal(size=60))
    covariates = [{"series": name, "delay": 0} for name in (driver, noise)]
    options = paper.options_for(paper.NULLS["Table 12"], covariates=covariates, loading_tests=True)
    tests = counted(api, history).calibrated(family="factor", options=options).get()["fit"]["loading_tests"]
    assert len(tests) == 4
    assert [(test["group"], test["driver"]) for test in tests if test["p_value"] < 0.001] == [("lower", driver)]


@pytest.mark.parametrize("link", paper.SLOW_AND_FAST)
def test_a_slow_and_a_fast_cycle_in_one_move_are_recovered_and_served(api, link):
    truth = paper.SLOW_AND_FAST[link]
    p = counted(api, paper.simulated(truth, 300, seed=0))
    options = paper.options_for(truth, cross_loadings=True, paths=64)
    model = p.calibrated(family="factor", options=options, parameter_draws=20)
    fitted = model.get()
    assert fitted["fit"]["converged"]
    errors = np.array(fitted["fit"]["standard_errors"]["persistence"])
    assert (np.abs(np.subtract(fitted["parameters"]["persistence"], truth["persistence"])) < 3 * errors).all()
    # A variance of the slow factor over 300 periods has a relative standard error of 0.17.
    true, found = paper.signal_covariances(truth), paper.signal_covariances(fitted["parameters"])
    assert np.linalg.norm(found - true) < 0.35 * np.linalg.norm(true)
    assert "factor 1" in report_of(model)


def test_the_ordered_probit_on_two_factors_has_the_likelihood_of_quadrature(api):
    truth = paper.SLOW_AND_FAST["ordered_probit"]
    counts = np.array([[[930, 69, 1], [30, 950, 20], [0, 0, 0]], [[950, 50, 0], [45, 945, 10], [0, 0, 0]]], float)

    def chances(factors):
        means = np.array(truth["intercepts"]) - factors @ np.array(truth["loadings"])
        or_worse = special.ndtr((truth["thresholds"] - means[..., None]) / np.array(truth["scales"])[:, None])
        return -np.diff(or_worse, prepend=1, append=0)

    history = Observations.of_cohorts(Period.MONTH, 0, counts)
    model = counted(api, history).model({"family": "factor", "period": "month", "parameters": truth})
    exact = log_likelihood_by_quadrature(chances, counts, truth["persistence"])
    assert model.get("/state")["log_likelihood"] == pytest.approx(exact, abs=0.02)


def test_a_tail_weight_gives_the_chances_of_its_formula(api):
    parameters = paper.PROBIT | {"tail_weight": 0.8, "loadings": [], "persistence": []}
    p = api.portfolio({"grades": list(paper.SCALE.grades)})
    model = p.model({"family": "factor", "period": "year", "parameters": parameters})
    pds = model.get("/default-probabilities")["cumulative"]
    expected = stats.norm.cdf(np.arcsinh(0.8 * np.array([-1.9 / 0.5, -0.55 / 0.25])) / 0.8)
    np.testing.assert_allclose([*pds["upper"], *pds["lower"]], expected, rtol=1e-5)


def test_fitted_tails_keep_the_pd_of_a_good_grade_near_its_rate():
    rates = np.array([[0.97, 0.028, 0.0015, 0.0005], [0.02, 0.95, 0.028, 0.002], [0.002, 0.04, 0.928, 0.03], [0] * 4])
    history = Observations.of_cohorts(Period.YEAR, 0, np.array([10_000 * rates] * 4))

    def pds(**options):
        model = calibrate(Factor, SCALE, history, {"link": "ordered_probit", "factors": 0, **options}).model
        return model.forecast(model.start(), [Fraction(1)])[0, :-1, -1]

    assert np.abs(np.log(pds() / rates[:-1, -1])).max() < np.log(3)
    assert (pds(shrinkage=0) / rates[:-1, -1]).min() < 0.1


def test_the_best_sovereigns_have_a_pd_near_that_of_a_constant_matrix(api, reference):
    p = api.portfolio("letter")
    p.post("/events", (reference / "data/sovereign_ratings.csv").read_bytes(), where="Agency:S&P")
    probit = p.calibrated("probit", family="factor", period="year", options={"link": "ordered_probit"})
    constant = p.calibrated("constant", family="ttc", period="year")
    ours, usual = (model.get("/default-probabilities")["cumulative"]["AAA"][0] for model in (probit, constant))
    assert 0.1 < ours / usual < 10
    assert "worse_than_constant" not in [warning["code"] for warning in probit.get()["warnings"]]

    monthly = p.calibrated("monthly", family="factor", options={"link": "ordered_probit"})
    warnings = {each["code"]: each["message"] for each in monthly.get("/default-probabilities")["warnings"]}
    assert "for AAA (" in warnings["link_misfits"]
    assert "use the link logit" in warnings["link_misfits"]


def test_on_s_and_p_s_counts_the_intensity_model_misses_less_than_the_paper_s_probit(reference):
    constant, intensity, probit = (
        np.array(list(paper.yearly_misses(paper.COMPARED[name]).values()))
        for name in ("no factor", "intensity, latent", "the paper's probit, latent")
    )
    assert (intensity < np.minimum(constant, probit)).all()


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"link": "z_shift", "loading_tests": True}, "needs intensity, logit or ordered_probit"),
        ({"factors": 0, "loading_tests": True}, "nothing to test"),
        ({"factors": 1, "cross_loadings": True}, "two or three factors"),
        ({"link": "ordered_probit", "factors": 2, "autoregression": "full"}, "must be diagonal"),
        ({"cross_loadings": True, "starting_law": {"mean": [1], "covariance": [[0]]}}, "send it with the fitted"),
    ],
)
def test_options_that_cannot_be_fitted_are_refused_with_advice(driven, options, words):
    _, p, _ = driven
    assert words in p.post("/models/refused/calibrations", {"family": "factor", "options": options}, 422)["detail"]
