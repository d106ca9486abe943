import numpy as np
import pytest

from tests.support.histories import csv, random_events
from tests.support.models import factor_model

MATRIX = [[0.9, 0.1, 0, 0], [0.1, 0.7, 0.1, 0.1], [0, 0.2, 0.75, 0.05], [0, 0, 0, 1]]
PLAIN = {"family": "ttc", "period": "year", "parameters": {"matrix": MATRIX}}
POLICY = {"pd_policy": {"floor": 0.02, "monotone": True}}


@pytest.fixture(scope="module")
def p(api):
    portfolio = api.portfolio()
    portfolio.post("/events", csv(random_events(7)))
    return portfolio


def test_a_policy_is_a_version_whose_matrices_and_pds_agree(p):
    model = p.model(PLAIN)
    model.put("", model.get() | {"options": POLICY})
    answer = model.get("/transition-matrix")
    by_hand = [[0.882, 0.098, 0, 0.02], MATRIX[1], [0, 0.2 * 0.9 / 0.95, 0.75 * 0.9 / 0.95, 0.1], MATRIX[3]]
    np.testing.assert_allclose(answer["matrix"], by_hand)
    assert {"code": "pd_policy", "message": "the model's policy raised the PDs of strong, weak"} in answer["warnings"]
    pds = np.array(list(model.get("/default-probabilities", horizons="1y,2y,30y")["cumulative"].values()))
    assert pds[:, 0] == pytest.approx([0.02, 0.1, 0.1])
    assert pds[0, 1] == pytest.approx(1 - 0.98**2)
    assert min(np.diff(pds, axis=0).min(), np.diff(pds, axis=1).min()) >= 0
    np.testing.assert_allclose(model.get("/transition-matrix", version=1)["matrix"], MATRIX)
    assert model.get("/state")["log_likelihood"] == model.get("/state", version=1)["log_likelihood"]


def test_bands_and_backtests_keep_to_the_floor(p):
    high = {"pd_policy": {"floor": 0.6}}
    answer = p.model(factor_model("z_shift", high), "bands").get("/default-probabilities", quantiles="0.05")
    assert answer["quantiles"]["0.05"]["strong"] == pytest.approx([0.6])
    request = {"models": {"floored": {"family": "ttc", "options": high}}, "start": "2022-01-01"}
    tests = p.finished(p.post("/backtests", request, 202))["result"]["models"]["floored"]["pd_tests"]
    assert tests[0]["grades"]["strong"]["pd"] == pytest.approx(1 - 0.4 ** (1 / 12))


def test_a_members_policy_is_refused_since_it_would_do_nothing(p):
    request = {"family": "ensemble", "options": {"members": [{"family": "ttc", "options": POLICY}]}}
    assert "to the ensemble" in p.post("/models/pool/calibrations", request, 422)["detail"]


def test_a_policy_keeps_the_fit_and_outlives_a_recalibration(p):
    model = p.calibrated("fitted", family="ttc")
    fitted = model.get()
    assert model.put("", fitted | {"options": fitted["options"] | POLICY})["fit"] == fitted["fit"]
    assert p.calibrated("fitted", family="trailing").get()["options"]["pd_policy"] == POLICY["pd_policy"]
    assert "pd_policy" not in p.calibrated("fitted", family="ttc", options={"pd_policy": None}).get()["options"]
