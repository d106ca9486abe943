import itertools
import json

import numpy as np
import pytest
from scipy import integrate, stats

from tests.support.histories import csv, random_events
from tests.support.models import EXAMPLES

GOOD = [[0.99, 0, 0, 0.01], [0, 0.95, 0, 0.05], [0, 0, 0.9, 0.1], [0, 0, 0, 1]]
BAD = [[0.9, 0, 0, 0.1], [0, 0.7, 0, 0.3], [0, 0, 0.5, 0.5], [0, 0, 0, 1]]
COIN = {"initial": [0.8, 0.2], "switching": [[0.8, 0.2], [0.8, 0.2]], "matrices": [GOOD, BAD]}
TERMS = {"lgd": 0.5, "maturity": 2, "discount_rate": 0}


@pytest.fixture(scope="module")
def p(api):
    portfolio = api.portfolio()
    portfolio.post("/events", csv(random_events(7)))
    portfolio.model({"family": "ttc", "period": "month", "parameters": {"matrix": GOOD}}, "monthly")
    portfolio.model({"family": "regime", "period": "year", "parameters": COIN}, "coin")
    return portfolio


def test_expected_losses_are_the_geometric_sums(p):
    loans = [
        {"grade": "fair", "exposure": 1000, "original_grade": "fair"},
        {"grade": "fair", "exposure": 1000, "original_grade": "strong", "maturity": 2.5 / 12, "amortisation": "linear"},
        {"grade": "D", "exposure": 80},
    ]
    request = {"exposures": loans, "lgd": 0.4, "maturity": 3, "discount_rate": 0.06}
    answer = p.post("/models/monthly/losses", request)
    v = 1.06 ** (-1 / 12)
    year, life = (400 * 0.05 * v * (1 - (0.95 * v) ** n) / (1 - 0.95 * v) for n in (12, 36))
    short = 400 * 0.05 * (v + 0.95 * 0.6 * v**2 + 0.95**2 * 0.2 * 0.5 * v**2.5)
    found = [
        [each[name] for name in ("stage", "twelve_month", "lifetime", "provision")] for each in answer["exposures"]
    ]
    np.testing.assert_allclose(found, [[1, year, life, year], [2, short, short, short], [3, 32, 32, 32]], rtol=1e-12)
    assert answer["total"]["provision"] == pytest.approx(year + short + 32)
    assert answer["stages"]["2"]["exposure"] == 1000
    assert p.post("/models/monthly/losses", request, standard="cecl")["total"]["provision"] == pytest.approx(
        life + short + 32
    )


def test_each_stage_has_its_reason(p):
    rows = {
        "no_original_pd": (1, {}),
        "no_significant_increase": (1, {"original_pd": 0.04, "days_past_due": 30}),
        "pd_increase": (2, {"original_pd": 0.03}),
        "past_due": (3, {"days_past_due": 91}),
        "given": (2, {"stage": 2}),
        "default": (3, {"grade": "D", "stage": 1}),
    }
    loans = [{"grade": "fair", "exposure": 1} | fields for _, fields in rows.values()]
    answer = p.post("/models/coin/losses", {"exposures": loans} | TERMS)
    assert [(each["reason"], each["stage"]) for each in answer["exposures"]] == [(k, s) for k, (s, _) in rows.items()]
    assert "no_original_pd" in {each["code"] for each in answer["warnings"]}
    exempt = p.post("/models/coin/losses", {"exposures": loans, "low_risk_pd": 0.2} | TERMS)
    assert exempt["exposures"][2]["stage"] == 1


def test_three_obligors_against_all_their_outcomes(p):
    loans = "obligor,grade,exposure\na,strong,8\nb,fair,1\nb,fair,3\nc,weak,2\n"
    found = p.post("/models/coin/losses", loans, **TERMS, levels="0.9,0.99", simulations=1_000_000)["distribution"]
    amounts, law = np.array([4, 2, 1]), np.zeros(8)
    for (chance, matrix), fates in itertools.product([(0.8, GOOD), (0.2, BAD)], itertools.product([0, 1], repeat=3)):
        pds = np.array(matrix)[:-1, -1]
        law[amounts @ fates] += chance * np.where(fates, pds, 1 - pds).prod()
    assert found["loss"]["mean"] == pytest.approx(law @ np.arange(8), rel=1e-12)
    for level in (0.9, 0.99):
        var = np.searchsorted(law.cumsum(), level)
        es = (law[var + 1 :] @ np.arange(var + 1, 8) + var * (law.cumsum()[var] - level)) / (1 - level)
        assert found["loss"]["var"][str(level)] == var
        assert found["loss"]["es"][str(level)] == pytest.approx(es, rel=0.005)
    by_count = np.bincount([n.bit_count() for n in range(8)], law)
    np.testing.assert_allclose(found["defaults"]["histogram"]["probabilities"], by_count, atol=0.001)


@pytest.mark.parametrize("pd", [0.002, 0.05])
def test_a_large_pool_against_vasicek(p, pd):
    rho = 0.2
    parameters = {"link": "default_probit", "asset_correlation": rho, "persistence": [0]}
    parameters["intercepts"] = [stats.norm.ppf(pd) / (1 - rho) ** 0.5] * 3
    model = p.model({"family": "factor", "period": "year", "parameters": parameters}, f"vasicek{pd}")
    loans = [{"grade": "fair", "exposure": 2, "obligors": 10**8}]
    found = model.post("/losses", {"exposures": loans, "paths": 65_536} | TERMS)["distribution"]["loss"]

    def vasicek(level):
        return stats.norm.cdf((stats.norm.ppf(pd) + rho**0.5 * stats.norm.ppf(level)) / (1 - rho) ** 0.5)

    for level in (0.95, 0.99, 0.999):
        assert found["var"][str(level)] == pytest.approx(vasicek(level), rel=0.01)
        assert found["es"][str(level)] == pytest.approx(integrate.quad(vasicek, level, 1)[0] / (1 - level), rel=0.01)


def test_unequal_loans_without_a_cycle_have_the_variance_of_independent_ones(p):
    amounts, pd = np.random.default_rng(0).lognormal(size=500), 1 - 0.99**12
    loans = [{"grade": "strong", "exposure": 2 * amount} for amount in amounts]
    found = p.post("/models/monthly/losses", {"exposures": loans} | TERMS)["distribution"]
    assert found["loss"]["sd"] == pytest.approx(np.sqrt(pd * (1 - pd) * amounts @ amounts), rel=0.01)
    assert found["defaults"]["var"]["0.95"] == stats.binom.ppf(0.95, 500, pd)


def test_scenarios_weigh_provisions_and_mix_the_distribution(p):
    scenarios = [{"name": "up", "weight": 0.6, "regimes": [0]}, {"name": "down", "weight": 0.4, "regimes": [1]}]
    form = {
        "data": {"scenarios": json.dumps(scenarios)},
        "files": {"file": b"rating;EAD;obligors\nweak;2.000,0;100000"},
    }
    answer = p.raw("POST", "/models/coin/losses", params=TERMS, **form).json()
    assert [each["provision"] for each in answer["scenarios"]] == pytest.approx([100, 500])
    assert (answer["total"]["provision"], answer["distribution"]["loss"]["mean"]) == pytest.approx((260, 260))
    assert answer["distribution"]["loss"]["sd"] == pytest.approx(400 * 0.24**0.5, rel=0.001)


def test_a_floor_reaches_the_distribution(p):
    model = p.model(EXAMPLES["regime"] | {"options": {"pd_policy": {"floor": 0.6}}}, "floored")
    loans = [{"grade": "strong", "exposure": 2, "obligors": 10**6}]
    assert model.post("/losses", {"exposures": loans, "levels": [0.5]} | TERMS)["distribution"]["loss"]["var"][
        "0.5"
    ] == pytest.approx(0.6, abs=0.01)


def test_grades_come_from_the_ledger_as_of_a_date(p):
    listed = p.get("/models/monthly/obligors", as_of="2021-06-30")["items"]
    rated = {each["obligor"]: each["grade"] for each in listed if each["grade"] != "withdrawn"}
    loans = [{"obligor": id, "exposure": 1} for id in rated]
    answer = p.post("/models/monthly/losses", {"exposures": loans, "distribution": False} | TERMS, as_of="2021-06-30")
    assert {each["obligor"]: each["grade"] for each in answer["exposures"]} == rated
    assert "distribution" not in answer


def test_a_book_wholly_in_default_has_nothing_left_to_lose(p):
    answer = p.post("/models/coin/losses", {"exposures": [{"grade": "D", "exposure": 4}]} | TERMS)
    assert (answer["total"]["provision"], answer["distribution"]["loss"]["var"]["0.999"]) == (2, 0)


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"exposures": []}, "no exposures"),
        ({"exposures": [{"grade": "fiar", "exposure": 1}]}, 'did you mean "fair"'),
        ({"exposures": [{"grade": "NR", "exposure": 1}]}, "has no PD"),
        ({"exposures": [{"obligor": "nobody", "exposure": 1}]}, 'no rating of "nobody"'),
        ({"exposures": [{"grade": "fair", "exposure": 1, "lgd": 45}]}, "0.45 or 45%"),
        ({"exposures": [{"grade": "fair", "exposure": -1}]}, "from 0 up"),
        ({"exposures": [{"obligor": "a", "grade": g, "exposure": 1} for g in ("fair", "weak")]}, "another grade"),
        ({"discount_rate": None}, "discount_rate is missing"),
        ({"scenarios": [{"name": "a"}, {"name": "b"}]}, "needs a weight"),
        ({"colour": 1}, "colour"),
    ],
)
def test_refusals_name_their_cause(p, changes, words):
    request = {"exposures": [{"grade": "fair", "exposure": 1}]} | TERMS | changes
    assert words in p.post("/models/coin/losses", request, 422)["detail"]


def test_the_seed_moves_the_hidden_paths_too(p):
    model, loans = p.model(EXAMPLES["market_factor"], "seeded"), [{"grade": "fair", "exposure": 2, "obligors": 10**9}]
    answers = [model.post("/losses", {"exposures": loans, "paths": 1000} | TERMS, seed=seed) for seed in (0, 0, 1)]
    first, again, other = (answer["distribution"]["loss"]["var"]["0.999"] for answer in answers)
    assert first == again != pytest.approx(other, rel=0.005)


def test_too_much_work_is_refused(p):
    request = {"exposures": [{"grade": "fair", "exposure": 1}], "horizon": "100y"} | TERMS
    assert "CREDITCYCLE_MAX_PATH_YEARS" in p.post("/models/coin/losses", request, 422)["detail"]
