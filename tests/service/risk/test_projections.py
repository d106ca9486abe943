"""Projections, beside the served matrices, a simulation of single obligors, and sums over every state."""

import csv as csv_module
import json
import uuid

import numpy as np
import pytest

from tests.support.histories import csv, random_events
from tests.support.models import CALM, EXAMPLES, STRESSED, factor_model

GRADES = ["strong", "fair", "weak"]
MATRICES = np.array([CALM, STRESSED])
SWITCHING = np.array(EXAMPLES["regime"]["parameters"]["switching"])
FORCED = [1] * 9 + [0] * 27
TERMS = {"lgd": 0.4, "maturity": 2.5, "discount_rate": 0.06}
BOOK = [
    {"grade": "strong", "exposure": 100, "original_grade": "strong", "maturity": 4.04},
    {"grade": "fair", "exposure": 300, "obligors": 5, "original_pd": 0.05, "amortisation": "linear"},
    {"grade": "fair", "exposure": 50, "days_past_due": 45, "maturity": 0.4},
    {"grade": "weak", "exposure": 70, "days_past_due": 120},
    {"pd": 0.15, "exposure": 200, "original_pd": 0.06},
    {"pd": 0.001, "exposure": 20},
    {"pd": 0.9, "exposure": 20},
]
SCENARIOS = [{"name": "free", "weight": 0.6}, {"name": "slump", "weight": 0.4, "regimes": [1] * 9}]


@pytest.fixture(scope="module")
def p(api):
    portfolio = api.portfolio()
    portfolio.post("/events", csv(random_events(7)))
    portfolio.model(EXAMPLES["regime"], "regime")
    portfolio.model({"family": "ttc", "period": "month", "parameters": {"matrix": CALM}}, "flat")
    return portfolio


def column(steps, *path):
    for name in path:
        steps = [step[name] for step in steps]
    return np.array([list(each.values()) if isinstance(each, dict) else each for each in steps])


def codes(answer):
    return {each["code"] for each in answer["warnings"]}


@pytest.mark.parametrize("when", [{}, {"as_of": "2020-06-30"}])
def test_the_portfolio_s_obligors_follow_the_served_matrices(p, when):
    answer = p.post("/models/regime/projections", {"scenarios": SCENARIOS}, **when)
    served = p.post("/models/regime/scenarios", {"scenarios": SCENARIOS, "horizons": "1q,2q,3q"}, **when)
    grades = [each["grade"] for each in p.all("/models/regime/obligors", **when)]
    opening = np.array([*map(grades.count, GRADES), 0])
    pairs = zip([*answer["scenarios"], answer["weighted"]], [*served["scenarios"], served["weighted"]], strict=True)
    for found, expected in pairs:
        steps = found["steps"]
        np.testing.assert_allclose(column(steps, "mix"), [opening, *opening @ np.array(expected["matrices"])])
        pds = np.array(list(expected["cumulative"].values())).T
        np.testing.assert_allclose(column(steps, "defaults_by_grade").cumsum(axis=0)[1:], pds * opening[:3])
        assert [step["end"] for step in steps] == [served["start"], *served["ends"]]
        assert "provision" not in steps[0]


def test_counts_of_defaults_alone_give_a_projection(api):
    p = api.portfolio(period="year")
    rows = [f"{year},{grade},100,{n + year % 2}" for year in range(2015, 2022) for n, grade in enumerate(GRADES, 1)]
    p.post("/counts", "year,grade,obligors,defaults\n" + "\n".join(rows))
    model = p.model(factor_model("default_probit") | {"period": "year"})
    answer = model.post("/projections", b"", step="1y")
    pds = np.array(list(model.get("/default-probabilities", horizons="1y,2y,3y")["cumulative"].values())).T
    mix = column(answer["scenarios"][0]["steps"], "mix")
    np.testing.assert_allclose(mix[:, :3], [98, 97, 96] * np.vstack([[1, 1, 1], 1 - pds]))
    assert "no_migration" in codes(answer)
    scenarios = [{"name": "bad", "factors": [3, 3]}]
    request = {"exposures": BOOK[:1], "scenarios": scenarios, "staging": "lifetime", "pd_ratio": 1.5} | TERMS
    stressed = model.post("/projections", request)["scenarios"][0]["steps"]
    assert stressed[1]["stages"]["1"]["exposure"] == pytest.approx(0, abs=1e-12)


@pytest.mark.parametrize("staging", ["one_year", "lifetime"])
def test_the_start_is_that_of_losses_and_the_totals_are_the_served_ones(p, staging):
    request = {"exposures": BOOK, "scenarios": SCENARIOS, "lgd_factors": "1,1.3", "staging": staging} | TERMS
    request |= {"discount_rate": 0, "prepayment": 0.1}
    answer = p.post("/models/regime/projections", request, horizon="5y")
    today = p.post("/models/regime/losses", request, distribution=False)
    start = answer["weighted"]["steps"][0]
    for stage, total in today["stages"].items():
        assert start["stages"][stage] == pytest.approx({name: total[name] for name in ("exposure", "provision")})
    assert list(start["mix"].values())[-1] == 1
    for found, expected in zip(answer["scenarios"], today["scenarios"], strict=True):
        assert found["steps"][0]["provision"] == pytest.approx(expected["provision"])
        by_year = column(found["steps"], "loss")[1:].reshape(5, 4).sum(axis=1)
        by_year[0] += found["steps"][0]["stages"]["3"]["provision"]
        assert by_year == pytest.approx(expected["lifetime_by_year"])
    # What is provided for a whole life without discounting is all that will ever be lost.
    cecl = p.post("/models/regime/projections", request, horizon="5y", standard="cecl")
    np.testing.assert_allclose(column(cecl["weighted"]["steps"], "provision"), today["total"]["lifetime"], rtol=1e-10)


def test_a_loan_with_its_own_pd_defaults_by_it_and_is_staged_by_it(p):
    request = {"exposures": [{"pd": 0.15, "exposure": 200, "original_pd": 0.14}], "pd_ratio": 1.15} | TERMS
    steps = p.post("/models/flat/projections", request, step="1m", horizon="1y")["scenarios"][0]["steps"]
    assert column(steps, "defaults").sum() == pytest.approx(0.15)
    np.testing.assert_allclose(column(steps, "exposure"), 200)
    np.testing.assert_allclose(column(steps, "mix").sum(axis=1), 1)
    assert steps[0]["mix"]["weak"] == 1
    assert steps[1]["stages"]["2"]["exposure"] == 0  # Its nearest grade's PD of 0.17 is not the loan's.


def regime_moves(path):
    """Return for each month the chances [2, 2] of its regime, given the last month's."""
    return [np.eye(2)[[path[month]] * 2] if month < len(path) else SWITCHING for month in range(36)]


def later_pds(path, opening, month):
    """Return the chance of each live grade [3] at a month, and its cumulative PDs [3, later months] from there."""
    joint = [np.einsum("rs,sij->risj", moves, MATRICES).reshape(8, 8) for moves in regime_moves(path)]
    law = np.eye(8)[opening]
    for step in joint[:month]:
        law = law @ step
    by_grade = np.array([law * (np.arange(8) % 4 == grade) for grade in range(3)])
    chances = by_grade.sum(axis=1)
    pds = []
    for step in joint[month:]:
        by_grade = by_grade @ step
        pds.append(by_grade[:, [3, 7]].sum(axis=1) / chances)
    return chances, np.transpose(pds)


def in_stage_2(path, opening, month):
    """Return whether each grade has three times the original one-year PD of 0.04."""
    return later_pds(path, opening, month)[1][:, 11] >= 0.12


OWED = 1000 * (1 - np.arange(30) / 30)
LOAN = {"exposure": 1000, "original_pd": 0.04, "amortisation": "linear"}
CASES = [("flat", [0] * 36), ("regime", FORCED), ("regime", [1])]


def projected(p, model, path, opening):
    scenario = {"name": "s"} | ({"regimes": path} if model == "regime" else {})
    request = {"exposures": [LOAN | {"grade": GRADES[opening]}], "scenarios": [scenario]} | TERMS
    return p.post(f"/models/{model}/projections", request, step="6m", horizon="2y")["scenarios"][0]["steps"]


@pytest.mark.parametrize(("model", "path"), CASES)
@pytest.mark.parametrize("opening", [0, 1])
def test_a_projection_equals_a_simulation_of_obligors(p, model, path, opening):
    count = 200_000
    random = np.random.default_rng(opening)
    regimes = np.zeros(count, int)
    grades = [np.full(count, opening)]
    for moves in regime_moves(path)[:30]:
        regimes = (random.random(count) < moves[regimes, 1]).astype(int)
        grades.append((random.random((count, 1)) > MATRICES.cumsum(axis=2)[regimes, grades[-1], :3]).sum(axis=1))
    default_month = (np.array(grades[1:]) < 3).sum(axis=0)
    defaulting = np.append(OWED, 0)[default_month]

    def check(found, outcomes, approximation=0):
        assert found == pytest.approx(
            outcomes.mean(), abs=4 * outcomes.std() / count**0.5 + 1e-9 + approximation * found
        )

    for month, step in zip((6, 12, 18, 24), projected(p, model, path, opening)[1:], strict=True):
        for grade, share in enumerate(step["mix"].values()):
            check(share, grades[month] == grade)
        in_step = (month - 6 <= default_month) & (default_month < month)
        check(step["defaults"], in_step)
        check(step["loss"], 0.4 * defaulting * in_step)
        stages = np.append(1 + in_stage_2(path, opening, month), 3)[grades[month]]
        lifetime = 0.4 * defaulting * 1.06 ** (-np.maximum(default_month + 1 - month, 0) / 12)
        provision = lifetime * ((stages > 1) | (default_month < month + 12))
        for stage in (1, 2, 3):
            owed = defaulting if stage == 3 else OWED[month]
            check(step["stages"][str(stage)]["exposure"], owed * (stages == stage))
            # While the regime is free, an obligor's moves so far say something of it, which a grade's PDs do not know.
            approximation = 0.1 if stage < 3 and len(path) < 36 else 0
            check(step["stages"][str(stage)]["provision"], provision * (stages == stage), approximation)


@pytest.mark.parametrize(("case", "tolerance"), list(zip(CASES, (1e-10, 1e-3, 1e-2), strict=True)))
@pytest.mark.parametrize("opening", [0, 1, 2])
def test_a_later_provision_is_the_sum_over_grades_and_months(p, case, tolerance, opening):
    model, path = case
    for month, step in zip((6, 12, 18, 24), projected(p, model, path, opening)[1:], strict=True):
        chances, pds = later_pds(path, opening, month)
        left = np.arange(1, 31 - month)
        by_month = 0.4 * np.diff(pds, prepend=0)[:, : len(left)] * OWED[month:] * 1.06 ** (-left / 12)
        provided = np.where(in_stage_2(path, opening, month), by_month.sum(axis=1), by_month[:, :12].sum(axis=1))
        found = step["provision"] - step["stages"]["3"]["provision"]
        assert found == pytest.approx(chances @ provided, rel=tolerance)


def test_later_stages_follow_notches_and_lifetime_pds_and_arrears_hold(p):
    mix = np.linalg.matrix_power(CALM, 12)[0]
    hazards = -np.log1p(-np.linalg.matrix_power(CALM, 18)[:3, -1])
    ratio = hazards[1] / hazards[0]
    for loan, options, worse in (
        ({}, {"pd_ratio": 1000, "notches": 2}, mix[2]),
        ({}, {"staging": "lifetime", "pd_ratio": ratio * 0.999}, mix[1:3].sum()),
        ({}, {"staging": "lifetime", "pd_ratio": ratio * 1.001}, mix[2]),
        ({"days_past_due": 40}, {}, mix[:3].sum()),
    ):
        request = {"exposures": [{"grade": "strong", "exposure": 1} | loan]} | TERMS | options
        step = p.post("/models/flat/projections", request, step="1y")["scenarios"][0]["steps"][1]
        assert step["stages"]["2"]["exposure"] == pytest.approx(worse)


def test_files_are_told_apart_and_come_back_as_csv(api):
    name = f"gdp-{uuid.uuid4().hex[:8]}"
    quarters = [f"{year}-Q{quarter}" for year in range(2010, 2020) for quarter in (1, 2, 3, 4)]
    growth = np.random.default_rng(0).normal(2, 2, len(quarters)).round(1)
    history = "".join(f"{quarter},{value}\n" for quarter, value in zip(quarters, growth, strict=True))
    api.post("/v1/series", "date,Growth\n" + history, series=f"{name}:Growth")
    p = api.portfolio(period="quarter")
    rows = [
        f"{quarter},{grade},1000,{round(10 * n * np.exp(-0.2 * value))}"
        for quarter, value in zip(quarters, growth, strict=True)
        for n, grade in enumerate(GRADES, 1)
    ]
    p.post("/counts", "quarter,grade,obligors,defaults\n" + "\n".join(rows))
    model = p.calibrated(
        family="factor", options={"link": "default_probit", "covariates": [{"series": name, "delay": 0}]}
    )
    up, down = ("Date,Growth\n" + "".join(f"2020-Q{n},{value}\n" for n in (1, 2, 3)) for value in (3, -2))
    tape = "Rating,Outstanding balance\nfair,100\nweak,50\n"

    alone = model.post("/projections", down)
    assert (alone["horizon"], "reading" in alone) == ("3q", False)
    assert model.post("/projections", tape, **TERMS)["horizon"] == "12q"
    files = [("file", ("tape.csv", tape)), ("scenarios", ("up.csv", up)), ("scenarios", ("down.csv", down))]
    text = model.raw("POST", "/projections", files=files, params=TERMS, headers={"Accept": "text/csv"}).text
    records = list(csv_module.DictReader(text.splitlines()))
    assert [each["scenario"] for each in records] == ["up"] * 4 + ["down"] * 4
    today = model.call("POST", "/losses", 200, TERMS | {"weights": "0.7,0.3"}, files=files)["scenarios"]
    assert [float(each["stages.1.provision"]) for each in records[::4]] == pytest.approx(column(today, "provision"))
    assert today[1]["provision"] > today[0]["provision"]
    assert "give `weights` for up, down" in model.call("POST", "/losses", 422, TERMS, files=files)["detail"]


@pytest.mark.parametrize(
    ("request_", "words"),
    [
        ({"step": "2w"}, "not a number of months"),
        ({"horizon": "4m"}, "not a whole number of steps"),
        ({"step": "1m", "horizon": "50y"}, "at most 400 steps"),
        ({"lgd": 0.4}, "lgd: this is for a loan tape"),
        ({"exposures": []}, "no exposures"),
        ({"scenario": []}, "scenario"),
    ],
)
def test_bad_requests_are_refused_by_name(p, request_, words):
    assert words in p.post("/models/regime/projections", request_, 422)["detail"]


def test_a_form_may_hold_nothing_but_scenarios_as_text(p):
    answer = p.call("POST", "/models/regime/projections", 200, {}, files={"scenarios": (None, json.dumps(SCENARIOS))})
    assert answer == p.post("/models/regime/projections", {"scenarios": SCENARIOS})
    for route in ("/models/regime/losses", "/models/regime/scenarios", "/events"):
        p.call("POST", route, 422, {}, files={"scenarios": (None, json.dumps(SCENARIOS))})
