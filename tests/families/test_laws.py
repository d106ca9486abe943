"""What holds for every family."""

import json
from dataclasses import replace
from fractions import Fraction

import numpy as np
import pytest

from app.evaluation.walk_forward import walk_forward
from app.families.registry import families
from app.modelling.calibration import calibrate
from app.modelling.capabilities import describe_state
from app.modelling.filtering import FilterPosition, filter_steps, fold
from app.service.forecasts.summary import Summary
from tests.support.histories import SCALE
from tests.support.models import EXAMPLES, POPULATION, build, numbers

STEPS = [Fraction(1, 2), Fraction(1), Fraction(7, 3), Fraction(12), Fraction(60)]


@pytest.fixture(params=EXAMPLES)
def model(request):
    return build(EXAMPLES[request.param])


@pytest.fixture
def observations(model):
    return model.simulate(POPULATION / 10, 30, np.random.default_rng(0))


def test_every_family_has_an_example():
    assert {body["family"] for body in EXAMPLES.values()} == set(families())


def test_forecasts_are_transition_matrices_whose_pds_rise_with_the_horizon(model, observations):
    matrices = model.forecast(fold(model, observations).state, STEPS)
    np.testing.assert_allclose(matrices.sum(axis=2), 1, atol=1e-11)
    assert matrices.min() >= -1e-15
    np.testing.assert_allclose(matrices[:, -1, -1], 1, atol=1e-11)
    assert (np.diff(matrices[:, :-1, -1], axis=0) > 0).all()


def test_a_horizon_does_not_depend_on_the_others_asked_for(model, observations):
    state = fold(model, observations).state
    np.testing.assert_allclose(model.forecast(state, STEPS)[3], model.forecast(state, STEPS[3:4])[0], atol=1e-12)


def test_online_equals_batch_through_storage(model, observations):
    position = None
    for number in range(observations.first, observations.last + 1):
        position = fold(model, observations.between(number, number), position)
        position = FilterPosition.decode(model, json.loads(json.dumps(position.encode(model), allow_nan=False)))
    assert position.encode(model) == fold(model, observations).encode(model)


def test_nothing_looks_ahead(model, observations):
    whole = list(filter_steps(model, observations))
    assert whole[9].encode(model) == fold(model, observations.between(observations.first, whole[9].number)).encode(
        model
    )


def test_what_is_served_on_an_eve_does_not_depend_on_later_periods(model, observations):
    eve = observations.first + 9
    altered = replace(observations, counts=observations.counts.copy(), moves=observations.moves.copy())
    for table in (altered.counts, altered.moves):
        table[10:, :-1, -1] += 5
    served = [
        [forecast.matrices(STEPS[:2]) for _, forecast in walk_forward(model, each, [eve, eve + 1])]
        for each in (observations, altered)
    ]
    np.testing.assert_array_equal(served[0][0], served[1][0])
    has_state = model.encode(model.start()) not in ({}, {"members": [{}]})
    assert np.array_equal(served[0][1], served[1][1]) != has_state


def test_parameters_survive_a_round_trip(model, observations):
    stored = json.loads(json.dumps([model.parameters, model.options.model_dump(mode="json")]))
    again = type(model)(SCALE, model.period, *stored)
    assert (again.parameters, again.notices) == (model.parameters, [])
    assert fold(again, observations).encode(again) == fold(model, observations).encode(model)


def test_ten_million_obligors_and_a_sudden_collapse_stay_finite(model, observations):
    huge = {name: getattr(observations, name) * 12_500 for name in ("counts", "moves", "exposure", "opening")}
    for name in ("counts", "moves"):
        huge[name][-1, :-1, -1] = huge["opening"][-1, :-1] / 2
    position = fold(model, replace(observations, **huge))
    summary = Summary(**describe_state(model, position.state)).model_dump()
    assert np.isfinite([position.log_likelihood, *numbers(summary)]).all()
    np.testing.assert_allclose(model.forecast(position.state, STEPS).sum(axis=2), 1, atol=1e-9)


def test_calibration_recovers_what_was_simulated(model):
    """Judged by forecasts, which do not depend on how hidden states are labelled."""
    # `trailing` feeds on its own output, so its level wanders: only a short history pins its matrix down.
    # A pool says all that it can of its classes while it seasons.
    observations = model.simulate(
        POPULATION, {"trailing": 12, "hidden_classes": 40}.get(model.name, 400), np.random.default_rng(1)
    )
    found = calibrate(type(model), SCALE, observations, model.options.model_dump(mode="json"))
    assert found.fit["converged"]
    assert found.fit["log_likelihood"] > fold(model, observations).log_likelihood - 5
    truth, fitted = (each.forecast(fold(each, observations).state, [Fraction(3)])[0] for each in (model, found.model))
    np.testing.assert_allclose(fitted, truth, rtol=0.15, atol=0.002)


def test_default_options_give_every_grade_a_pd_on_thin_data(model):
    observations = model.simulate(np.array([4.0, 0, 0, 0]), 5, np.random.default_rng(2))
    found = calibrate(type(model), SCALE, observations, model.options.model_dump(mode="json"))
    assert found.model.forecast(fold(found.model, observations).state, [Fraction(1)])[0, :-1, -1].min() > 0
    assert ("row_from_prior" if model.by_grade else "classes_not_identified") in {
        notice.code for notice in found.notices
    }
