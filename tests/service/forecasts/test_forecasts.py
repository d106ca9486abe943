from datetime import date
from urllib.parse import quote

import numpy as np
import pytest

from tests.support.histories import START, count_by_hand, csv, random_events
from tests.support.models import CALM, EXAMPLES, STRESSED, ensemble_of

EVENTS = random_events(5) | {
    ("a/b c", START): "weak",
    ("a/b c", date(2022, 3, 10)): "NR",
    ("new", date(2022, 3, 1)): "D",
}


@pytest.fixture(scope="module")
def p(api):
    portfolio = api.portfolio()
    portfolio.post("/events", csv(EVENTS), through="2022-03-14")
    return portfolio


@pytest.fixture(scope="module")
def model(p):
    return p.model(EXAMPLES["regime"])


def test_a_horizon_starts_at_the_last_whole_period(model):
    answer = model.get("/default-probabilities", horizons="1m,1y")
    assert (answer["as_of"], answer["ends"], answer["stale"]) == ("2022-02-28", ["2022-03-31", "2023-02-28"], True)
    law = model.get("/state")["regimes"]["next"]
    assert answer["cumulative"]["weak"][0] == pytest.approx(law[0] * CALM[2][3] + law[1] * STRESSED[2][3])
    assert model.get("/transition-matrix")["matrix"][2][3] == answer["cumulative"]["weak"][1]


def test_start_predicts_the_state_forward(model):
    law = np.array(model.get("/state")["regimes"]["next"]) @ np.linalg.matrix_power([[0.9, 0.1], [0.2, 0.8]], 4)
    answer = model.get("/transition-matrix", horizon="1m", start="2022-06-30")
    np.testing.assert_allclose(answer["matrix"], np.tensordot(law, [CALM, STRESSED], 1))
    assert (answer["as_of"], answer["end"]) == ("2022-02-28", "2022-07-31")
    model.get("/transition-matrix", 422, start="2021-01-01")


def test_as_of_before_the_first_whole_period_is_refused(model):
    assert model.get("/state", 422, as_of="2020-01-30")["code"] == "before_first_period"
    assert model.get("/state", as_of="2020-01-31")["stale"] is False


def test_history_agrees_with_the_state_and_with_counting_by_hand(model):
    items = model.all("/history", limit=7)
    assert items == model.get("/history")["items"]
    assert sum(item["log_likelihood"] for item in items) == pytest.approx(model.get("/state")["log_likelihood"])
    (item,) = model.get("/history", **{"from": "2021-04-02", "to": "2021-06-29"})["items"]
    assert item["regimes"] == model.get("/state", as_of="2021-05-31")["regimes"]
    counts = count_by_hand(EVENTS, date(2021, 5, 1), date(2021, 5, 31))[0]
    forecast = np.array(model.get("/transition-matrix", horizon="1m", as_of="2021-04-30")["matrix"])
    assert item["observed"]["upgrade"] == pytest.approx(np.tril(counts, -1).sum() / counts.sum())
    assert item["predicted"]["default"] == pytest.approx(counts.sum(axis=1) @ forecast[:, 3] / counts.sum())


def test_an_ensembles_members_are_smoothed_as_they_are_alone(api):
    p, names = api.portfolio(), ("trailing", "regime", "factor logit")
    p.post("/events", csv(random_events(3)))
    pooled = p.model(ensemble_of(*names), "pooled").get("/history", smoothed=True)["items"]
    for n, (name, field) in enumerate(zip(names, ("multipliers", "regimes", "factor"), strict=True)):
        alone = p.model(EXAMPLES[name], field).get("/history", smoothed=True)["items"]
        assert [item["members"][n][field] for item in pooled] == [item[field] for item in alone]
    assert "smoothed" in pooled[0]["members"][2]["factor"]


def test_smoothed_values_come_only_under_that_name(model):
    plain, smoothed = model.get("/history")["items"], model.all("/history", smoothed=True, limit=10)
    laws = [item["regimes"].pop("smoothed") for item in smoothed]
    assert smoothed == plain
    assert laws[-1] == pytest.approx(plain[-1]["regimes"]["filtered"])
    assert laws[3] != pytest.approx(plain[3]["regimes"]["filtered"])


def test_obligors_get_their_grades_pds(model):
    by_grade = model.get("/default-probabilities", horizons="1y,2y")["cumulative"] | {"D": [1, 1], "withdrawn": None}
    items = model.all("/obligors", horizons="1y,2y", limit=30)
    latest = {who: rating for (who, when), rating in sorted(EVENTS.items()) if when <= date(2022, 3, 14)}
    assert {item["obligor"]: item["rating"] for item in items} == latest
    assert all(item["cumulative"] == by_grade[item["grade"]] for item in items)
    path = "/obligors/" + quote("a/b c", safe="")
    assert (model.get(path)["grade"], model.get(path, as_of="2022-03-09")["grade"]) == ("withdrawn", "weak")
    model.get("/obligors/new", 404, as_of="2022-02-28")


def test_versions_are_immutable_and_one_is_active(p):
    model = p.model(EXAMPLES["regime"], "versions")
    first, pds = model.get(), model.get("/default-probabilities")["cumulative"]
    assert model.put("", EXAMPLES["ttc"])["version"] == 2
    assert model.put("", first | {"activate": False})["parameters"] == first["parameters"]
    assert [version["active"] for version in model.all("/versions", limit=2)] == [False, True, False]
    assert model.get("/default-probabilities")["cumulative"] != pds
    assert model.get("/default-probabilities", version=3)["cumulative"] == pds
    model.put("/active", {"version": 1})
    assert (model.get(), model.get("/default-probabilities")["cumulative"]) == (first, pds)
    model.put("/active", {"version": 4}, 404)
    assert first in p.all("/models", limit=1)


def test_an_impossible_event_is_reported_and_blocks_nothing(p):
    state = p.model({"family": "ttc", "period": "year", "parameters": {"matrix": np.eye(4).tolist()}}, "frozen").get(
        "/state"
    )
    assert state["impossible_events"] > 0
    assert [warning["code"] for warning in state["warnings"]] == ["impossible_events"]


def test_default_counts_give_pds_but_no_matrix(api):
    p = api.portfolio(period="year")
    p.post("/counts", "period,grade,obligors,defaults\n2019,fair,100,2\n2020,fair,100,6")
    model = p.calibrated(family="ttc", to="2020-12-31", options={"shrinkage": 0})
    answer = model.get("/default-probabilities", horizons="2y", as_of="2019-12-31")
    assert answer["cumulative"]["fair"] == pytest.approx([1 - 0.96**2])
    assert (answer["in_sample"], answer["warnings"][0]["code"]) == (True, "row_from_prior")
    assert model.get("/transition-matrix", 409)["code"] == "no_transition_matrix"
    empirical = p.get("/empirical")
    assert (empirical["matrix"], empirical["default_probabilities"]["fair"]["value"]) == (None, 0.04)


def test_empirical_rows_with_nobody_at_risk_are_null(api):
    p = api.portfolio()
    rows = "a,2018-12-31,fair\na,2019-07-02,NR\na,2020-03-01,D\nb,2018-12-31,fair\nb,2020-07-01,D"
    p.post("/events", "obligor,date,rating\n" + rows, through="2020-12-31")
    for method, pd in (("cohort", 0.5), ("duration", 1 - np.exp(-365.25 / 731)), ("aalen_johansen", 1)):
        answer = p.get("/empirical", method=method)
        assert (answer["matrix"][0], answer["matrix"][1][3]) == (None, pytest.approx(pd))
        assert (answer["defaults_left_out"], answer["mobility_index"]) == (1, None)
        assert [warning["code"] for warning in answer["warnings"]] == ["nobody_at_risk", "defaults_left_out"]
    window = p.get("/empirical", method="aalen_johansen", horizon="1y", **{"from": "2019-01-01"})
    assert (window["to"], window["matrix"][1]) == ("2019-12-31", [0, 1, 0, 0])


def test_the_outlook_compares_with_the_pooled_counts(api):
    p = api.portfolio(period="year")
    rows = [
        ("strong", "strong", 90),
        ("strong", "D", 10),
        ("weak", "weak", 240),
        ("weak", "D", 60),
        ("fair", "fair", 100),
    ]
    p.post("/counts", "period,from,to,count\n" + "".join(f"2020,{a},{b},{1000 * n}\n" for a, b, n in rows))
    doubled = [[0.8, 0, 0, 0.2], [0, 1, 0, 0], [0, 0, 0.6, 0.4], [0, 0, 0, 1]]
    answer = p.model({"family": "ttc", "parameters": {"matrix": doubled}}).get("/outlook")
    pds = [answer[name]["portfolio_pd"] for name in ("point_in_time", "through_the_cycle")]
    assert [answer["stress"], *pds] == pytest.approx([2, 0.28, 0.14], rel=1e-3)
