from fractions import Fraction
from itertools import groupby, product

import numpy as np
import pytest

from app.families.regime.cohort import Regime
from app.modelling.calibration import calibrate
from app.modelling.filtering import filter_steps, fold
from tests.support.histories import SCALE
from tests.support.models import CALM, EXAMPLES, POPULATION, STRESSED, build


def with_hazards(hazards):
    return build(EXAMPLES["regime"] | {"parameters": EXAMPLES["regime"]["parameters"] | {"durations": hazards}})


def test_geometric_durations_give_the_markov_filter():
    markov, aged = build(EXAMPLES["regime"]), with_hazards([[0.1] * 7, [0.2] * 7])
    observations, gaps = markov.simulate(POPULATION / 100, 60, np.random.default_rng(0)), []
    for plain, found in zip(filter_steps(markov, observations), filter_steps(aged, observations), strict=True):
        regimes = aged.describe(found.state)["regimes"]
        gaps += [
            *(regimes["filtered"] - plain.state.filtered),
            *(regimes["next"] - plain.state.next),
            found.log_likelihood - plain.log_likelihood,
        ]
    print("largest difference:", np.abs(gaps).max())
    assert np.abs(gaps).max() < 1e-12
    assert regimes["remaining"] == pytest.approx(plain.state.filtered @ [9, 4])
    np.testing.assert_allclose(
        aged.forecast(found.state, [Fraction(30)]), markov.forecast(plain.state, [Fraction(30)]), atol=1e-12
    )


def test_the_filter_and_the_age_match_the_enumeration_of_spells():
    hazards = np.array([[0.05, 0.3, 0.7], [0.5, 0.2, 0.4]])
    model = with_hazards(hazards.tolist())
    observations, weights, ages, last = model.simulate(POPULATION / 300, 7, np.random.default_rng(1)), [], [], []
    for path, older in product(product(range(2), repeat=7), range(3)):
        chance, spells = [0.6, 0.4][path[0]] / 3, [(regime, len(list(run))) for regime, run in groupby(path)]
        for n, (regime, length) in enumerate(spells):
            ending = hazards[regime, np.minimum(np.arange(length) + older * (n == 0), 2)]
            chance *= np.prod(1 - ending[:-1]) * (ending[-1] if n < len(spells) - 1 else 1)
        weights.append(chance * np.prod(np.array([CALM, STRESSED])[list(path)] ** observations.counts))
        ages.append(min(length + older * (len(spells) == 1), 3))
        last.append(path[-1])
    position = fold(model, observations)
    regimes = model.describe(position.state)["regimes"]
    assert position.log_likelihood == pytest.approx(np.log(sum(weights)), abs=1e-12)
    assert (regimes["age"], regimes["filtered"][1]) == pytest.approx(
        (np.average(ages, weights=weights), np.average(last, weights=weights))
    )


def test_regimes_of_nearly_fixed_length_are_forecast_better_with_durations():
    observations, scores = (
        build(EXAMPLES["regime durations"]).simulate(POPULATION / 4, 600, np.random.default_rng(2)),
        [],
    )
    for durations in (False, True):
        found = calibrate(Regime, SCALE, observations.between(0, 299), {"regimes": 2, "durations": durations})
        assert found.fit["converged"]
        scores.append(fold(found.model, observations).log_likelihood - found.fit["log_likelihood"])
    print("held-out gain:", scores[1] - scores[0])
    assert scores[1] > scores[0] + 30
