from fractions import Fraction

import numpy as np
import pytest
from scipy import linalg, stats

from app.core.errors import Invalid
from app.families.factor.responses import Observed
from app.ratings.scales import custom_scale
from tests.support.models import LINKS, POPULATION, build, factor_model


def observed(link):
    model = build(factor_model(link))
    observations = model.simulate(POPULATION / 10, 3, np.random.default_rng(0))
    data = model.link.response.data(
        observations.counts if model.reads_cohorts else observations.moves, observations.exposure
    )
    return model, observations, Observed(model.link.response, data, np.tile(model.intercepts, (3, 1)), model.loadings.T)


@pytest.mark.parametrize("link", LINKS)
@pytest.mark.parametrize("spread", [1, 12])
def test_derivatives_match_finite_differences(link, spread):
    model, _, likelihood = observed(link)
    steps, points = np.arange(3), np.random.default_rng(1).normal(0, spread, (3, model.factors))
    values, gradients, curvatures = likelihood.derivatives(steps, points)
    np.testing.assert_allclose(likelihood.values(steps, points), values)
    for f, step in enumerate(1e-5 * np.eye(model.factors)):
        ahead, behind = likelihood.derivatives(steps, points + step), likelihood.derivatives(steps, points - step)
        np.testing.assert_allclose(gradients[:, f], (ahead[0] - behind[0]) / 2e-5, rtol=1e-6, atol=1e-5)
        np.testing.assert_allclose(curvatures[:, f], (behind[1] - ahead[1]) / 2e-5, rtol=1e-6, atol=1e-5)


def by_the_papers(link, x):
    """One period's matrix, or for `intensity` its generator, written out from the equations."""
    given, cdf = {name: np.array(value, float) for name, value in LINKS[link].items()}, stats.norm.cdf

    def outcomes(signals):
        return -np.diff(np.column_stack([np.ones(3), cdf(signals), np.zeros(3)]))

    if link in ("logit", "intensity"):
        rates = np.nan_to_num(np.exp(given["intercepts"] + np.tensordot(x, given["loadings"], 1)))
        if link == "intensity":
            return rates - np.diag(rates.sum(axis=1))
        return (rates + np.eye(4)) / (1 + rates.sum(axis=1, keepdims=True))
    if link == "z_shift":
        correlation = 0.2**2 / (1 + 0.2**2)
        rows = outcomes((given["thresholds"] + np.sqrt(correlation) * x[0]) / np.sqrt(1 - correlation))
    elif link == "ordered_probit":
        rows = outcomes(
            (given["thresholds"] - (given["intercepts"] - x[0] * given["loadings"][0])[:, None])
            / given["scales"][:, None]
        )
    else:
        pds = cdf(given["intercepts"] + given["loadings"][0] * x[0])[:, None]
        moves = np.eye(3) if link == "default_probit" else outcomes(given["thresholds"] + given["loadings"][1] * x[1])
        rows = np.hstack([(1 - pds) * moves, pds])
    return np.vstack([rows, [0, 0, 0, 1]])


@pytest.mark.parametrize("link", LINKS)
def test_matrices_and_likelihoods_are_the_papers(link):
    model, observations, likelihood = observed(link)
    x, first = np.array([[1.3, -0.4, 0.8][: model.factors]]), np.zeros(1, int)
    table, found = by_the_papers(link, x[0]), model.link.response.matrices(likelihood.signals(first, x), 1 / 12)[0]
    np.testing.assert_allclose(found, table if model.reads_cohorts else linalg.expm(table / 12), atol=1e-12)
    events = (observations.counts if model.reads_cohorts else observations.moves)[0]
    expected = events[events > 0] @ np.log(table[events > 0]) + (
        0 if model.reads_cohorts else observations.exposure[0] @ np.diag(table)
    )
    assert likelihood.values(first, x)[0] == pytest.approx(expected, rel=1e-10)


def test_z_shift_takes_a_matrix_and_gives_matlabs_thresholds():
    rows = [[98.13, 1.78, 0.09], [0.81, 95.21, 3.98]]
    parameters = {"link": "z_shift", "matrix": rows, "asset_correlation": 0.2, "persistence": [0.5]}
    model = build({"family": "factor", "period": "year", "parameters": parameters}, custom_scale(["IG", "SG", "D"]))
    assert np.round(model.parameters["thresholds"], 4).tolist() == [[-2.0814, -3.1214], [2.4044, -1.753]]
    assert (model.parameters["loadings"], model.parameters["asset_correlation"]) == (
        pytest.approx([0.5]),
        pytest.approx(0.2),
    )
    np.testing.assert_allclose(model.forecast(model.start(), [Fraction(1)])[0, :2] * 100, rows, rtol=5e-3)


@pytest.mark.parametrize(
    ("link", "changes", "words"),
    [
        ("default_probit", {"intercepts": [1, 2]}, r"intercepts must be \[3\]"),
        ("default_probit", {"scales": [1, 1, 1]}, "no such parameter"),
        ("default_probit", {"asset_correlation": 0.25}, "does not follow"),
        ("z_shift", {"thresholds": [[0, 1, 2]] * 3}, "must fall"),
        ("two_factor_probit", {"correlation": [[1, 1], [1, 1]]}, "positive definite"),
        ("intensity", {"loadings": [["a"]]}, "loadings must be"),
        ("intensity", {"covariates": ["vix"]}, "covariate_model"),
    ],
)
def test_bad_parameters_name_the_cause(link, changes, words):
    with pytest.raises(Invalid, match=words):
        build(factor_model(link, **changes))
