import numpy as np
import pytest
from scipy import linalg

from tests.support.models import GENERATOR, LOADINGS
from tests.support.published import R_AND_I

YEARLY = linalg.expm(np.array(GENERATOR))


@pytest.fixture
def tools(api):
    return api.under("/v1/matrices")


def test_from_an_agencys_matrix_to_daily_filtering(api, tools):
    with_nr = np.column_stack([YEARLY[:-1] * 92, [8, 8, 8]])
    found = tools.post("/generator", {"matrix": with_nr.tolist(), "method": "weighted"})
    np.testing.assert_allclose(found["generator"], GENERATOR, atol=1e-12)
    p = api.portfolio()
    p.post("/events", "obligor,date,rating\na,2020-01-01,weak\nb,2020-01-01,weak", through="2020-01-02")
    parameters = {"generator": found["generator"], "loadings": LOADINGS, "mean_reversion": 1, "volatility": 1}
    model = p.model({"family": "market_factor", "period": "day", "parameters": parameters})
    before = model.get("/default-probabilities")["cumulative"]["weak"]
    p.post("/events", "obligor,date,rating\na,2020-01-03,D", through="2020-01-03")
    assert model.get("/default-probabilities")["cumulative"]["weak"] > before


def test_any_horizon(tools):
    for asked in ({"matrix": YEARLY.tolist()}, {"generator": GENERATOR}):
        for horizon, years in (("1m", 1 / 12), ("3y", 3)):
            found = tools.post("/transition", asked | {"horizon": horizon})
            np.testing.assert_allclose(found["matrix"], linalg.expm(np.array(GENERATOR) * years), atol=1e-12)
    assert tools.post("/transition", {"matrix": R_AND_I, "horizon": "6m"})["warnings"][-1]["code"] == "approximate"
    half = tools.post("/generator", {"matrix": YEARLY.tolist(), "horizon": "2y"})
    np.testing.assert_allclose(half["generator"], np.array(GENERATOR) / 2, atol=1e-12)


def test_em_from_cohort_counts(tools):
    found = tools.post("/generator", {"counts": (YEARLY * 1000).tolist()})
    assert found["converged"]
    np.testing.assert_allclose(found["generator"], GENERATOR, atol=1e-5)
    tools.post("/generator", {"matrix": R_AND_I, "method": "em"}, 422)


def test_merging(tools):
    asked = {"generator": GENERATOR, "into": ["strong", "other", "other", "D"], "weights": [1, 3, 1]}
    found = tools.post("/merge", asked)
    assert (found["grades"], found["generator"][1][2]) == (["strong", "other", "D"], pytest.approx(0.045))
    for into in (["a", "b", "a", "D"], ["a", "b", "D", "D"], ["a", "D"]):
        tools.post("/merge", asked | {"into": into}, 422)
