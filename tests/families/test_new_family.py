"""A family is added by one file in app/families, with no other edit."""

import shutil
from pathlib import Path

import pytest

from app.modelling.family import Family
from tests.support.api import Api
from tests.support.histories import csv, random_events
from tests.support.processes import Processes

ROOT = Path(__file__).parents[2]


@pytest.fixture(scope="module")
def api(new_database, tmp_path_factory):
    """A service that runs a copy of the source, to which the toy family's file is added."""
    folder = tmp_path_factory.mktemp("toy")
    for part in ("app", "migrations"):
        shutil.copytree(ROOT / part, folder / part)
    shutil.copy(ROOT / "tests/support/toy_family.py", folder / "app/families")
    with Processes(folder) as processes:
        yield Api(processes.serve("--database-url", new_database(), env={"PYTHONPATH": str(folder)}).url)


@pytest.fixture(scope="module")
def p(api):
    portfolio = api.portfolio()
    portfolio.post("/events", csv(random_events(7)), through="2022-06-30")
    return portfolio


def test_it_is_listed_fitted_filtered_and_served(api, p):
    assert api.get("/v1/families")["items"][-1]["id"] == "toy"
    model = p.calibrated(family="toy", options={"pd_policy": {"floor": 0.001}})
    pooled_pd = model.get()["parameters"]["matrix"][2][-1]
    p.post("/events", "obligor,date,rating\nnew,2022-06-01,weak\nnew,2022-07-15,D", through="2022-07-31")
    assert model.get("/state")["alarmed"] is True
    assert model.get("/default-probabilities", horizons="1m")["cumulative"]["weak"] == pytest.approx([2 * pooled_pd])
    loans = {"lgd": 1, "discount_rate": 0, "exposures": [{"grade": "weak", "exposure": 1, "maturity": 1 / 12}]}
    assert model.post("/losses", loans)["total"]["provision"] == pytest.approx(2 * pooled_pd)
    assert model.get("/contagion", 409)["code"] == "no_such_report"


def test_it_is_backtested_alone_and_as_a_member(p):
    pooled = {"family": "ensemble", "options": {"members": [{"family": "toy"}]}}
    request = {"models": {"toy": {"family": "toy"}, "pooled": pooled}, "start": "2021-01-01"}
    scores = p.finished(p.post("/backtests", request, 202))["result"]["models"]
    assert scores["toy"]["log_score_gain"] == pytest.approx(scores["pooled"]["log_score_gain"])
    assert scores["toy"]["log_score_gain"] != pytest.approx(scores["ttc"]["log_score_gain"])


def test_its_limits_and_blocking_warnings_hold(p):
    too_large = {"family": "toy", "options": {"regimes": 21}}
    assert p.post("/models/large/calibrations", too_large, 422)["code"] == "over_limit"
    request = {"family": "toy", "policy": {"blocking_warnings": ["only_a_toy"]}}
    result = p.finished(p.post("/models/held/calibrations", request, 202))["result"]
    assert (result["active"], result["warnings"][-1]["code"]) == (False, "held_back")


def test_a_limit_that_the_service_lacks_is_refused_as_the_family_is_defined():
    with pytest.raises(TypeError, match="needs max_layers"):
        type("Deep", (Family,), {"limited_fields": {"depth": "layers"}})
