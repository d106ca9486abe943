"""Every route reads the same served forecast: with the policy, and from the same moment."""

import uuid

import numpy as np
import pytest
from scipy import linalg

from tests.support.histories import csv, random_events
from tests.support.models import GENERATOR, LOADINGS, market_model


@pytest.mark.parametrize("engine", ["grid", "particles"])
def test_sensitivity_keeps_the_pd_policy(api, engine):
    p = api.portfolio()
    p.post("/events", csv(random_events(7)))
    options = {"engine": engine, "particles": 100, "pd_policy": {"floor": 0.9}}
    answer = p.model(market_model("month", index=None) | {"options": options}).get("/sensitivity")
    outcomes = [answer["base"], *(item[side] for item in answer["items"] for side in ("lowered", "raised"))]
    assert [outcome["default_probabilities"]["strong"] for outcome in outcomes] == pytest.approx([0.9] * len(outcomes))


@pytest.fixture(scope="module")
def mid_year(api):
    """A yearly model in a crisis, whose state has seen a close on 2 July: half of its period is still to come."""
    series, p = api.under(f"/v1/series/{uuid.uuid4().hex}"), api.portfolio(period="year")
    p.post("/counts", "period,grade,obligors,defaults\n2019,weak,1000,300")
    series.post("/ticks", "time,value\n2019-12-31,100\n2020-07-01,100")
    return p.model(market_model("year", series.id, mean_reversion=0.5, volatility=1))


def test_a_forced_scenario_starts_after_the_rest_of_the_current_period(mid_year):
    answer = mid_year.post("/scenarios", {"horizons": "6m,18m", "scenarios": [{"name": "boom", "factors": [-2]}]})
    base, boom = (np.array(list(each["cumulative"].values())) for each in (answer["base"], answer["scenarios"][0]))
    np.testing.assert_allclose(boom[:, 0], base[:, 0])
    assert (boom[:, 1] < base[:, 1]).all()


def test_the_forced_period_follows_that_rest(api):
    series, p = api.under(f"/v1/series/{uuid.uuid4().hex}"), api.portfolio()
    p.post("/events", csv(random_events(7)), through="2021-12-31")
    series.post("/ticks", "time,value\n2021-12-31,100\n2022-01-01,100")
    model = p.model(market_model("week", series.id, mean_reversion=0.5, volatility=1))
    # 1 January 2022 is a Saturday, so one day of its week remains.
    answer = model.post("/scenarios", {"horizons": "1d,8d", "scenarios": [{"name": "slump", "factors": [2]}]})
    rates = np.maximum(GENERATOR, 0) * np.exp(2 * np.array(LOADINGS))
    forced_week = linalg.expm((rates - np.diag(rates.sum(axis=1))) * 7 / 365.25)
    np.testing.assert_allclose(answer["scenarios"][0]["matrices"][1], answer["base"]["matrices"][0] @ forced_week)


def test_bands_start_from_the_same_moment_as_the_forecast(mid_year):
    """The current period's factor drives the next six months, so their median PD follows from the state's median."""
    median = mid_year.get("/state")["factor"]["quantiles"]["0.5"][0]
    rates = np.maximum(GENERATOR, 0) * np.exp(median * np.array(LOADINGS))
    expected = linalg.expm((rates - np.diag(rates.sum(axis=1))) / 2)[2, -1]
    answer = mid_year.get("/default-probabilities", horizons="6m", quantiles="0.5")
    assert answer["quantiles"]["0.5"]["weak"] == pytest.approx([expected], rel=0.01)


def test_sensitivity_starts_from_that_moment_too(mid_year):
    served = mid_year.get("/default-probabilities")["cumulative"]["weak"]
    assert [mid_year.get("/sensitivity")["base"]["default_probabilities"]["weak"]] == pytest.approx(served)
