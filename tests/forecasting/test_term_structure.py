import numpy as np

from app.forecasting.served import ServedForecast
from app.ratings.horizons import parse_horizons
from app.ratings.scales import custom_scale
from tests.support.models import build


def yearly(pds, horizons):
    matrix = [[1 - pds[0], 0, pds[0]], [0, 1 - pds[1], pds[1]], [0, 0, 1]]
    model = build({"family": "ttc", "period": "year", "parameters": {"matrix": matrix}}, custom_scale(["A", "B", "D"]))
    return ServedForecast(model, model.start()).term_structure(parse_horizons(horizons))


def test_a_constant_hazard_in_closed_form():
    found = yearly([0.1, 0.2], "1y,2y,4y")
    np.testing.assert_allclose(found.cumulative[0], [0.1, 0.19, 1 - 0.9**4])
    np.testing.assert_allclose(found.marginal[0], [0.1, 0.09, 0.81 - 0.9**4])
    np.testing.assert_allclose(found.conditional[0], [0.1, 0.1, 0.19])
    assert found.notices == []


def test_what_is_odd_is_said():
    found = yearly([1.0, 0.2], "6m,1y,2y")
    assert [notice.code for notice in found.notices] == ["interpolated", "pds_not_monotone"]
    assert np.isnan(found.conditional[0, 2])
