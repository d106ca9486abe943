import numpy as np
import pytest

from tests.support.histories import csv, random_events
from tests.support.models import CALM, EXAMPLES, LOADINGS, STRESSED, ensemble_of, market_model

SLUMP = {"name": "slump", "weight": 0.25, "regimes": [1, 0], "step": "1q"}


@pytest.fixture(scope="module")
def p(api):
    portfolio = api.portfolio()
    portfolio.post("/events", csv(random_events(7)))
    for name in ("regime", "ttc", "factor intensity"):
        portfolio.model(EXAMPLES[name], name.split()[0])
    return portfolio


def test_scenarios_are_weighted_and_change_nothing(p):
    model = p.under("/models/regime")
    before = model.get("/default-probabilities", horizons="6m,1y"), p.get("/batches"), model.get("/versions")
    answer = model.post(
        "/scenarios", {"horizons": ["6m", "1y"], "scenarios": [{"name": "as is", "weight": 0.75}, SLUMP]}
    )
    as_is, slump = (np.array(each["matrices"]) for each in answer["scenarios"])
    np.testing.assert_allclose(slump[0], np.linalg.matrix_power(STRESSED, 3) @ np.linalg.matrix_power(CALM, 3))
    np.testing.assert_allclose(answer["weighted"]["matrices"], 0.75 * as_is + 0.25 * slump)
    assert answer["weighted"]["cumulative"]["weak"] == [matrix[2][3] for matrix in answer["weighted"]["matrices"]]
    assert answer["base"]["cumulative"] == answer["scenarios"][0]["cumulative"] == before[0]["cumulative"]
    assert before == (model.get("/default-probabilities", horizons="6m,1y"), p.get("/batches"), model.get("/versions"))


def test_a_past_date_and_a_table(p):
    request = {"scenarios": [{"name": "=a", "factors": [2]}, {"name": "b", "factors": [[-2, None, -2]]}]}
    answer = p.post("/models/factor/scenarios", request, as_of="2021-06-30")
    assert (answer["as_of"], answer["weighted"]) == ("2021-06-30", None)
    worse, base, better = (
        each["cumulative"]["fair"] for each in (answer["scenarios"][0], answer["base"], answer["scenarios"][1])
    )
    assert worse > base > better
    table = p.raw("POST", "/models/factor/scenarios", json=request, headers={"Accept": "text/csv"}).text
    assert "'=a,,strong,1y" in table


@pytest.mark.parametrize(
    ("body", "shares"),
    [
        (EXAMPLES["ttc"], {}),
        (EXAMPLES["regime"], {"regimes": 1, "one_in": 1}),
        (ensemble_of("trailing", "regime"), {"regimes": 2 / 3, "one_in": 1}),
    ],
)
def test_the_state_lists_the_levers_with_the_share_that_each_moves(p, body, shares):
    assert p.model(body, f"levers-{body['family']}").get("/state")["lever_shares"] == pytest.approx(shares)


def test_an_ensemble_says_how_much_of_it_heeds_a_scenario(p):
    answer = p.model(ensemble_of("trailing", "regime"), "pool").post(
        "/scenarios", {"scenarios": [SLUMP | {"weight": 1}]}
    )
    assert any(each["code"] == "partly_applied" and "67%" in each["message"] for each in answer["warnings"])


@pytest.mark.parametrize(
    ("model", "scenario", "words"),
    [
        ("ttc", {"regimes": [0]}, "no hidden state"),
        ("regime", {"index_shock": -0.2}, "it takes regimes"),
        ("regime", {"regimes": [2]}, "numbered 0 to 1"),
        ("regime", {"regimes": [True]}, "integer"),
        ("regime", {"regimes": [1], "step": "1w"}, "shorter than a month"),
        ("regime", {"weight": 0.5}, "summing to 1"),
        ("factor", {"factors": [[1, 2]]}, "3 factors"),
        ("factor", {"factors": [25]}, "check its units"),
        ("factor", {"index_shock": -30}, "greater than -1"),
        ("factor", {"covariates": {"vix": [40]}}, "no covariates.vix"),
    ],
)
def test_a_scenario_that_the_model_cannot_follow_is_refused(p, model, scenario, words):
    assert words in p.post(f"/models/{model}/scenarios", {"scenarios": [{"name": "x"} | scenario]}, 422)["detail"]


def test_factors_are_in_standard_deviations_whatever_the_model_s_scale(p):
    small = {"volatility": 0.2, "loadings": (10 * np.array(LOADINGS)).tolist(), "index": None}
    models = [
        p.model(market_model("month", **changes), name)
        for name, changes in (("unit", {"index": None}), ("small", small))
    ]
    answers = [model.post("/scenarios", {"scenarios": [{"name": "x", "factors": [5]}]}) for model in models]
    np.testing.assert_allclose(*(answer["weighted"]["matrices"] for answer in answers))
    assert "extreme_scenario" in {each["code"] for each in answers[0]["warnings"]}
    both = {"scenarios": [{"name": "x", "factors": [1], "index_shock": -0.2}]}
    assert "does nothing" in p.model(market_model("month", "absent"), "led").post("/scenarios", both, 422)["detail"]
