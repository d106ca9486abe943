"""Annuities, limits, prepayments and the rules of staging, each beside a calculation of its own."""

import numpy as np
import pytest

from tests.support.histories import csv, random_events

CALM = [[0.9999, 0, 0, 0.0001], [0, 0.998, 0, 0.002], [0, 0, 0.966, 0.034], [0, 0, 0, 1]]
SEVERE = [[0.9992, 0, 0, 0.0008], [0, 0.984, 0, 0.016], [0, 0, 0.878, 0.122], [0, 0, 0, 1]]
CYCLE = {"initial": [1, 0], "switching": [[0.999, 0.001], [0.5, 0.5]], "matrices": [CALM, SEVERE]}
SLUMP = [{"name": "slump", "regimes": [1] * 24}]
TERMS = {"lgd": 0.5, "maturity": 2, "discount_rate": 0, "distribution": False}
FAIR = {"grade": "fair", "exposure": 1000}
DEFAULTS = 0.002 * 0.998 ** np.arange(24)


@pytest.fixture(scope="module")
def p(api):
    portfolio = api.portfolio()
    portfolio.post("/events", csv(random_events(7)))
    portfolio.model({"family": "ttc", "period": "month", "parameters": {"matrix": CALM}}, "flat")
    portfolio.model({"family": "regime", "period": "month", "parameters": CYCLE}, "cycle")
    return portfolio


def losses(p, *loans, model="flat", status=200, **options):
    return p.post(f"/models/{model}/losses", {"exposures": loans} | TERMS | options, status)


def codes(answer):
    return {each["code"] for each in answer["warnings"]}


def reasons(answer):
    return [each["reason"] for each in answer["exposures"]]


def test_an_annuity_owes_the_present_value_of_its_instalments(p):
    values = np.array([sum(1.01**-k for k in range(1, left + 1)) for left in range(24, 0, -1)])
    by_month = 500 * values / values[0] * DEFAULTS
    loan = FAIR | {"interest_rate": 0.12}
    answer = losses(p, loan, loan | {"instalment": 1000 / values[0]}, amortisation="annuity")
    assert [each["lifetime"] for each in answer["exposures"]] == pytest.approx([by_month.sum()] * 2, rel=1e-12)
    assert answer["lifetime_by_year"] == pytest.approx(2 * by_month.reshape(2, 12).sum(axis=1), rel=1e-12)


@pytest.mark.parametrize(
    ("instalment", "rate", "balances"),
    [(400, 0, [1000, 600, 200]), (10, 0, range(1000, 760, -10)), (5, 0.12, [1000] * 24)],
)
def test_an_instalment_may_repay_early_or_leave_a_balloon(p, instalment, rate, balances):
    answer = losses(p, FAIR | {"instalment": instalment, "interest_rate": rate}, amortisation="annuity")
    assert answer["total"]["lifetime"] == pytest.approx(0.5 * DEFAULTS[: len(balances)] @ balances, rel=1e-12)
    assert ("large_instalments" in codes(answer)) == (instalment == 400)


@pytest.mark.parametrize("column", [{"Monthly payment": 45}, {"installment": 45}, {"Repayment type": "annuity"}])
def test_instalments_count_only_when_asked_for_and_never_pass_in_silence(p, column):
    answer = losses(p, FAIR | column)
    assert answer["total"]["lifetime"] == pytest.approx(500 * DEFAULTS.sum())
    assert "instalments_not_used" in codes(answer)
    asked = losses(p, FAIR | column, amortisation="annuity")
    assert asked["total"]["lifetime"] < 0.6 * answer["total"]["lifetime"]
    assert codes(asked) & {"instalments_not_used", "interest_rate_assumed"} == {"interest_rate_assumed"}


@pytest.mark.parametrize("column", [{"undrawn": 400}, {"Credit limit": 1400}, {"Limit (thousands)": 1.4}])
def test_undrawn_limits_are_converted_and_prepayments_shrink_all(p, column):
    months = np.arange(24)
    owed = (1000 * (1 - months / 24) + 300) * 0.8 ** (months / 12)
    answer = losses(p, FAIR | column, FAIR | column | {"grade": "D"}, ccf=0.75, prepayment=0.2, amortisation="linear")
    assert [each["lifetime"] for each in answer["exposures"]] == pytest.approx([0.5 * owed @ DEFAULTS, 650])
    assert answer["total"]["exposure"] == pytest.approx(2600)
    assert sum(answer["lifetime_by_year"]) == pytest.approx(answer["total"]["lifetime"])
    unasked = losses(p, FAIR | column | {"ccf": 0.5})
    assert (unasked["total"]["exposure"], "undrawn_not_used" in codes(unasked)) == (1000, True)


def test_each_scenario_has_its_own_lgd(p):
    scenarios = [{"name": "calm", "regimes": [0] * 24}, *SLUMP]
    loans = FAIR, FAIR | {"lgd": 0.9}
    answer = losses(p, *loans, model="cycle", scenarios=scenarios, weights="0.7,0.3", lgd_factors=[1, 1.2])
    expected = [1400 * (1 - 0.998**24), 1600 * (1 - 0.984**24)]
    assert [each["lifetime"] for each in answer["scenarios"]] == pytest.approx(expected)
    assert answer["total"]["lifetime"] == pytest.approx(np.dot([0.7, 0.3], expected))


def test_lifetime_staging_sees_the_cycle_and_one_year_staging_says_that_it_cannot(p):
    loans = [{"grade": grade, "original_grade": grade, "exposure": 1} for grade in ("fair", "weak")]
    blind = losses(p, *loans, model="cycle", scenarios=SLUMP)
    assert (set(reasons(blind)), "staging_ignores_cycle" in codes(blind)) == ({"no_significant_increase"}, True)
    seeing = losses(p, *loans, model="cycle", scenarios=SLUMP, staging="lifetime")
    assert seeing["exposures"][1]["pd"] == pytest.approx(0.79, abs=0.005)  # From 0.34, which could never treble.
    assert (set(reasons(seeing)), "staging_ignores_cycle" in codes(seeing)) == ({"pd_increase"}, False)
    assert set(reasons(losses(p, *loans, model="cycle", staging="lifetime"))) == {"no_significant_increase"}
    assert "staging_ignores_cycle" not in codes(losses(p, *loans))


def test_lifetime_staging_sees_a_risk_that_comes_late(p):
    matrix = [[0.9999, 0.00009, 0, 0.00001], [0, 0.997, 0.00295, 0.00005], [0, 0, 0.99, 0.01], [0, 0, 0, 1]]
    p.model({"family": "ttc", "period": "month", "parameters": {"matrix": matrix}}, "sliding")
    hazards = -np.log1p(-np.linalg.matrix_power(matrix, 360)[:2, -1])
    ratio = hazards[1] / hazards[0]
    for original in ({"original_grade": "strong"}, {"original_pd": np.linalg.matrix_power(matrix, 12)[0, -1]}):
        loan = FAIR | original | {"maturity": 30}
        assert reasons(losses(p, loan, model="sliding")) == ["no_significant_increase"]
        for factor, reason in ((0.999, "pd_increase"), (1.001, "no_significant_increase")):
            assert reasons(losses(p, loan, model="sliding", staging="lifetime", pd_ratio=ratio * factor)) == [reason]


def test_a_margin_or_notches_move_loans_that_the_ratio_does_not(p):
    loans = {"grade": "weak", "exposure": 1, "original_pd": 0.2}, FAIR | {"original_grade": "strong"}
    usual = "no_significant_increase"
    assert reasons(losses(p, *loans, pd_ratio=100, pd_margin=0.13, notches=1)) == ["pd_margin", "downgrade"]
    answer = losses(p, *loans, pd_ratio=100, pd_margin=0.15, notches=2)
    assert (reasons(answer), "no_original_grade" in codes(answer)) == ([usual, usual], True)


def test_the_days_past_due_can_be_set(p):
    loans = [FAIR | {"days_past_due": days, "defaulted": int(days == 100)} for days in (30, 31, 90, 91, 100)]
    for options, stages in (
        ({}, [1, 2, 2, 3, 3]),
        ({"stage_2_days": 30, "stage_3_days": 90}, [2, 2, 3, 3, 3]),
        ({"stage_2_days": 60, "stage_3_days": 180}, [1, 1, 2, 2, 3]),
    ):
        assert [each["stage"] for each in losses(p, *loans, **options)["exposures"]] == stages
    assert "wide_bucket" in codes(losses(p, FAIR | {"days_past_due": "90+"}, stage_3_days=180))
    assert "stage_contradicts_arrears" in codes(losses(p, FAIR | {"days_past_due": 400, "stage": 1}))
    assert "stage_contradicts_arrears" not in codes(losses(p, FAIR | {"days_past_due": 0, "stage": 2}))


def test_cecl_needs_no_discount_rate(p):
    answer = losses(p, FAIR, standard="cecl", discount_rate=None)
    assert answer["total"]["provision"] == pytest.approx(500 * DEFAULTS.sum())
    assert "cecl_discounted" not in codes(answer)
    assert "cecl_discounted" in codes(losses(p, FAIR, standard="cecl", discount_rate=0.06))


@pytest.mark.parametrize("amortisation", ["bullet", "annuity"])
def test_cecl_is_not_discounted_by_a_contract_s_rate(p, amortisation):
    loan = FAIR | {"interest_rate": 0.14}
    terms = {"standard": "cecl", "amortisation": amortisation}
    answer = losses(p, loan, discount_rate=None, **terms)
    assert answer["total"] == losses(p, loan, discount_rate=0, **terms)["total"]
    assert "cecl_discounted" not in codes(answer)
    assert "cecl_discounted" in codes(losses(p, loan | {"discount_rate": 0.14}, discount_rate=None, **terms))


def test_totals_by_any_column(p):
    tape = "grade,exposure,Sector\nfair,10,steel\nD,20,retail\nfair,30,steel\nD,2,\n"
    answer = p.post("/models/flat/losses", tape, by="sector", **TERMS)
    found = {name: total["lifetime"] for name, total in answer["groups"].items()}
    assert found == pytest.approx({"": 1, "retail": 10, "steel": 20 * DEFAULTS.sum()})
    assert "unused_columns" not in codes(answer)
    query = TERMS | {"by": "sector", "detail": False}
    text = p.raw("POST", "/models/flat/losses", content=tape, params=query, headers={"Accept": "text/csv"}).text
    assert [line.split(",")[0] for line in text.splitlines()] == ["group", "", "retail", "steel"]


@pytest.mark.parametrize(
    ("loan", "options", "words"),
    [
        ({}, {"ccf": 0.5}, "no column holds undrawn amounts"),
        ({"free": 5}, {"columns": ["undrawn:free"]}, "the ccf is missing"),
        ({"limit": 5}, {"ccf": 1, "units": ["exposure:thousands"]}, "units=limit:thousands"),
        ({"interest_rate": 14.07}, {"amortisation": "annuity"}, "units=interest_rate:percent"),
        ({}, {"amortisation": "annuity", "standard": "cecl", "discount_rate": None}, "needs its interest_rate"),
        ({}, {"stage_2_days": 100}, "cannot exceed stage_3_days"),
        ({}, {"lgd_factors": "1,2"}, "one number for each of base"),
        ({}, {"by": "sector"}, "sector"),
    ],
)
def test_bad_terms_are_refused_by_name(p, loan, options, words):
    assert words in losses(p, FAIR | loan, status=422, **options)["detail"]
