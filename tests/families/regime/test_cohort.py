from fractions import Fraction
from functools import reduce
from itertools import product

import numpy as np
import pytest
from scipy import stats

from app.core.errors import Invalid
from app.families.regime.cohort import Regime
from app.modelling.calibration import calibrate
from app.modelling.filtering import filter_steps, fold
from app.ratings.observations import Observations
from app.ratings.periods import Period
from benchmarks.papers import cousin_lelong_picard as paper
from tests.support.histories import SCALE
from tests.support.models import CALM, EXAMPLES, POPULATION, STRESSED, build

MODEL = build(EXAMPLES["regime"])
SEEN = MODEL.simulate(POPULATION, 150, np.random.default_rng(0))


def chance(path, law):
    return law[path[0]] * np.prod(MODEL.switching[path[:-1], path[1:]])


def test_the_served_filter_and_smoother_match_path_enumeration():
    observations = MODEL.simulate(np.array([12.0, 12, 12, 0]), 7, np.random.default_rng(4))
    paths = np.array(list(product(range(2), repeat=7)))
    weights = np.array(
        [chance(path, MODEL.initial) * np.prod(MODEL.matrices[path] ** observations.counts) for path in paths]
    )
    laws = np.tensordot(weights / weights.sum(), np.eye(2)[paths], 1)
    position = fold(MODEL, observations)
    assert position.log_likelihood == pytest.approx(np.log(weights.sum()), abs=1e-12)
    np.testing.assert_allclose(position.state.filtered, laws[-1], rtol=0, atol=1e-12)
    smoothed = [period["regimes"]["smoothed"] for period in MODEL.smooth(observations)]
    np.testing.assert_allclose(smoothed, laws, rtol=0, atol=1e-12)


def test_a_forecast_is_the_expectation_of_the_product():
    state = MODEL.start()
    paths = map(np.array, product(range(2), repeat=5))
    expected = sum(chance(path, state.next) * reduce(np.matmul, MODEL.matrices[path]) for path in paths)
    np.testing.assert_allclose(MODEL.forecast(state, [Fraction(5)])[0], expected, rtol=0, atol=1e-14)


def test_the_papers_seven_regimes_are_found_and_recovered():
    path, observations = paper.seven_regimes(2000, seed=0)
    found = calibrate(Regime, paper.SCALE, observations, {"shrinkage": 0}).model
    assert len(found.initial) == 7
    matrices, switching, _ = paper.recovery_errors(path, found.parameters)
    assert matrices < 0.0014
    assert switching < 0.0159


def test_regimes_are_counted_and_ordered_by_stress():
    for seed in range(3):
        found = calibrate(Regime, SCALE, SEEN, {"seed": seed})
        np.testing.assert_allclose(found.model.matrices, [CALM, STRESSED], atol=0.003)


def test_data_without_a_cycle_get_one_regime():
    observations = build(EXAMPLES["ttc"]).simulate(POPULATION, 150, np.random.default_rng(0))
    found = calibrate(Regime, SCALE, observations, {})
    assert (found.fit["regimes"], [notice.code for notice in found.notices]) == (1, ["no_cycle"])


def test_more_regimes_than_the_data_support_are_not_fitted():
    found = calibrate(Regime, SCALE, SEEN.between(0, 2), {"regimes": 6})
    assert found.fit["regimes"] <= 3
    assert "fewer_regimes" in {notice.code for notice in found.notices}


def test_only_adjacent_downgrades_depend_on_the_regime():
    calm, stressed = calibrate(Regime, SCALE, SEEN, {"regimes": 2, "transitions": "adjacent"}).model.matrices
    free = np.eye(4, dtype=bool) | np.eye(4, k=1, dtype=bool)
    np.testing.assert_array_equal(calm[~free], stressed[~free])
    assert (np.diag(stressed, 1) > 2 * np.diag(calm, 1)).all()


def test_one_pair_gives_the_binomial_filter():
    observations = MODEL.simulate(POPULATION / 20, 80, np.random.default_rng(1))
    model = calibrate(Regime, SCALE, observations, {"regimes": 2, "transitions": ["weak", "D"], "shrinkage": 0}).model
    law = model.initial
    for position, counts in zip(filter_steps(model, observations), observations.counts, strict=True):
        law = law * stats.binom.pmf(counts[2, 3], counts[2].sum(), model.matrices[:, 2, 3])
        law = law / law.sum() @ model.switching
        np.testing.assert_allclose(position.state.next, law, atol=1e-12)
    with pytest.raises(Invalid, match="did you mean"):
        Regime.read_options(SCALE, {"transitions": ["waek", "D"]})


def test_a_missing_period_is_predicted_across():
    counts = SEEN.counts[:3] * np.array([1, 0, 0])[:, None, None]
    first, _, last = filter_steps(
        MODEL, Observations.of_cohorts(Period.MONTH, 0, counts, np.array([True, False, False]))
    )
    np.testing.assert_allclose(last.state.filtered, first.state.filtered @ MODEL.switching @ MODEL.switching)
    assert (last.log_likelihood, last.last_rated) == (pytest.approx(first.log_likelihood), 0)


def test_an_impossible_event_is_floored_and_counted():
    rows = [[0.9, 0.1, 0, 0], *CALM[1:]]
    model = Regime(
        SCALE, Period.MONTH, {"initial": [0.5, 0.5], "switching": np.eye(2).tolist(), "matrices": [rows, rows]}
    )
    counts = np.zeros((1, 4, 4))
    counts[0, 0] = [10, 0, 0, 2]
    position = fold(model, Observations.of_cohorts(Period.MONTH, 0, counts))
    assert (position.impossible, position.state.filtered.tolist()) == (2, [0.5, 0.5])
    assert np.isfinite(position.log_likelihood)
