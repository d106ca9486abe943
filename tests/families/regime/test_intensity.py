from fractions import Fraction
from itertools import product

import numpy as np
import pytest
from scipy import integrate, linalg

from app.families.regime.intensity import RegimeIntensity
from app.modelling.calibration import calibrate
from app.modelling.filtering import fold
from tests.support.histories import SCALE
from tests.support.models import EXAMPLES, POPULATION, build

MODEL = build(EXAMPLES["regime_intensity"])


def test_the_filter_matches_path_enumeration():
    observations = MODEL.simulate(POPULATION / 30, 6, np.random.default_rng(0))
    switching, leaving = linalg.expm(MODEL.rates * 7 / 365.25), -np.diagonal(MODEL.generators, axis1=1, axis2=2)
    weights = np.zeros(2)
    for path in map(list, product(range(2), repeat=6)):
        likelihood = np.prod(MODEL.generators[path] ** observations.moves) * np.exp(
            -(observations.exposure * leaving[path]).sum()
        )
        weights[path[-1]] += MODEL.initial[path[0]] * np.prod(switching[path[:-1], path[1:]]) * likelihood
    position = fold(MODEL, observations)
    assert position.log_likelihood == pytest.approx(np.log(weights.sum()), abs=1e-12)
    np.testing.assert_allclose(position.state.filtered, weights / weights.sum(), rtol=0, atol=1e-12)


def test_a_forecast_solves_the_forward_equation():
    def slope(_, joint):
        joint = joint.reshape(2, 4, 4)
        return (joint @ MODEL.generators + np.tensordot(MODEL.rates.T, joint, 1)).ravel()

    start = MODEL.initial[:, None, None] * np.eye(4)
    end = integrate.solve_ivp(slope, (0, 2), start.ravel(), rtol=1e-11, atol=1e-13).y[:, -1].reshape(2, 4, 4)
    np.testing.assert_allclose(MODEL.forecast(MODEL.start(), [Fraction(1461, 14)])[0], end.sum(axis=0), atol=1e-9)


@pytest.mark.parametrize(("period", "periods"), [("day", 6000), ("quarter", 400)])
def test_rates_are_recovered(period, periods):
    observations = build(EXAMPLES["regime_intensity"] | {"period": period}).simulate(
        POPULATION / 3, periods, np.random.default_rng(1)
    )
    found = calibrate(RegimeIntensity, SCALE, observations, {"starts": 8})
    assert (found.fit["regimes"], found.fit["converged"]) == (2, True)
    np.testing.assert_allclose(found.model.generators, MODEL.generators, rtol=0.1, atol=0.004)
    np.testing.assert_allclose(found.model.rates, MODEL.rates, rtol=0.5)
