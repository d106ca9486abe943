"""Loans with a one-year PD in place of a grade, and with dates."""

import numpy as np
import pytest

from tests.service.risk.test_losses import BAD, COIN, GOOD
from tests.support.histories import csv, random_events

TERMS = {"lgd": 1, "maturity": 3, "discount_rate": 0}
PDS = {"strong": 0.028, "fair": 0.1, "weak": 0.18}  # Of COIN: 0.8 times GOOD's and 0.2 times BAD's.
SCENARIOS = [{"name": "up", "weight": 0.6, "regimes": [0]}, {"name": "down", "weight": 0.4, "regimes": [1]}]


@pytest.fixture(scope="module")
def p(api):
    portfolio = api.portfolio()
    portfolio.post("/events", csv(random_events(7)))
    portfolio.model({"family": "ttc", "period": "year", "parameters": {"matrix": GOOD}}, "flat")
    portfolio.model({"family": "regime", "period": "year", "parameters": COIN}, "coin")
    return portfolio


def losses(p, loans, model="coin", status=200, **options):
    request = {"exposures": [{"exposure": 1} | loan for loan in loans]} | TERMS | options
    return p.post(f"/models/{model}/losses", request, status)


@pytest.mark.parametrize("options", [{}, {"scenarios": SCENARIOS}])
def test_a_grade_s_pd_gives_that_grade_s_answer(p, options):
    pds = PDS | {"D": 1}
    by_grade = losses(p, [{"grade": grade, "original_pd": 0.03} for grade in pds], **options)
    by_pd = losses(p, [{"pd": pd, "original_pd": 0.03} for pd in pds.values()], **options)
    for part in ("exposures", "total", "distribution"):
        assert by_pd[part] == by_grade[part]


def test_any_pd_is_honoured_and_compounds_where_grades_do(p):
    pds = np.array([0, 0.001, 0.02, 0.07, 0.6])
    found = losses(p, [{"pd": pd, "original_pd": 0.02} for pd in pds], "flat")["exposures"]
    assert [each["pd"] for each in found] == pds.tolist()
    np.testing.assert_allclose([each["twelve_month"] for each in found], pds, rtol=1e-12)
    np.testing.assert_allclose([each["lifetime"] for each in found], 1 - (1 - pds) ** 3, rtol=1e-12)
    assert [each["stage"] for each in found] == [1, 1, 1, 2, 2]
    assert [each["grade"] for each in found] == ["strong", "strong", "strong", "fair", "weak"]


def test_a_scenario_moves_a_pd_with_its_neighbours(p):
    halfway = 1 - np.sqrt((1 - PDS["fair"]) * (1 - PDS["weak"]))
    answer = losses(p, [{"pd": halfway}], scenarios=SCENARIOS)
    expected = [1 - np.sqrt(matrix[1][1] * matrix[2][2]) for matrix in (GOOD, BAD)]
    assert [each["twelve_month"] for each in answer["scenarios"]] == pytest.approx(expected, rel=1e-12)
    assert answer["distribution"]["loss"]["mean"] == pytest.approx(np.dot([0.6, 0.4], expected), rel=1e-12)


def test_without_a_cycle_the_loans_default_independently_at_their_own_pds(p):
    random = np.random.default_rng(0)
    pds = np.exp(random.uniform(np.log(0.001), np.log(0.9), 300))
    amounts = random.lognormal(size=300)
    loans = [{"pd": pd, "exposure": amount} for pd, amount in zip(pds, amounts, strict=True)]
    found = losses(p, loans, "flat")["distribution"]
    law = [1.0]
    for pd in pds:
        law = np.convolve(law, [1 - pd, pd])
    assert found["loss"]["mean"] == pytest.approx(pds @ amounts, rel=1e-12)
    assert found["loss"]["sd"] == pytest.approx(np.sqrt(pds * (1 - pds) @ amounts**2), rel=0.01)
    assert found["defaults"]["var"]["0.95"] == np.searchsorted(law.cumsum(), 0.95)


def test_own_pds_share_the_cycle_with_grades(p):
    loans = [{"pd": 0.14, "obligors": 10**8}, {"grade": "strong", "obligors": 10**8}]
    found = losses(p, loans, levels=[0.5, 0.9])["distribution"]["loss"]["var"]
    assert [found["0.5"], found["0.9"]] == pytest.approx([0.075 + 0.01, 0.4 + 0.1], rel=0.002)


def test_a_grade_outranks_a_pd_and_says_so(p):
    rated = next(each for each in p.get("/models/coin/obligors")["items"] if each["grade"] in PDS)
    loans = [{"obligor": rated["obligor"], "pd": 0.5}, {"obligor": "new", "pd": 0.5}, {"grade": "fair", "pd": 0.5}]
    answer = losses(p, loans)
    assert [each["pd"] for each in answer["exposures"]] == pytest.approx([PDS[rated["grade"]], 0.5, 0.1])
    assert [each["code"] for each in answer["warnings"]].count("pd_not_used") == 2
    assert losses(p, loans, columns=["pd:pd"])["exposures"][0]["pd"] == 0.5


def test_an_obligor_has_one_pd(p):
    assert "another PD" in losses(p, [{"obligor": "new", "pd": pd} for pd in (0.1, 0.2)], status=422)["detail"]


def test_dates_count_from_the_start_and_a_flag_is_default(p):
    tape = "grade,exposure,Maturity date,Default flag\nfair,1,2032-12-31,N\nfair,1,2032-12-31,Y\n"
    found = p.post("/models/flat/losses", tape, lgd=1, discount_rate=0, start="2030-12-31")["exposures"]
    assert [each["lifetime"] for each in found] == pytest.approx([1 - 0.95**2, 1], rel=1e-12)
    assert found[1]["reason"] == "default"
