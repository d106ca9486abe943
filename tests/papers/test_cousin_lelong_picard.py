"""The paper's rates by move, its chain for each move and its two simulation studies, through the service."""

from fractions import Fraction
from functools import reduce
from itertools import product

import numpy as np
import pytest

from app.ratings.matrices import KINDS, kind_masks
from app.ratings.periods import Period, to_date, to_day
from benchmarks.papers import cousin_lelong_picard as paper
from tests.support.api import GRADES
from tests.support.histories import counts_csv
from tests.support.models import CALM, EXAMPLES, POPULATION, build

FIRST_MONTH = 480


def with_counts(api, counts, grades=GRADES):
    portfolio = api.portfolio({"grades": list(grades)}, period="month")
    portfolio.post("/counts", counts_csv(Period.MONTH, FIRST_MONTH, counts, grades))
    return portfolio


def test_each_move_s_predicted_rate_is_that_of_enumerating_the_paths(api):
    truth = build(EXAMPLES["regime"])
    counts = truth.simulate(np.array([30.0, 30, 0, 0]), 6, np.random.default_rng(1)).counts
    model = with_counts(api, counts).model(EXAMPLES["regime"])
    items = model.all("/history", moves=True, limit=4)
    assert len(items) == 6
    for t, item in enumerate(items):
        paths = np.array(list(product(range(2), repeat=t + 1)))
        weights = truth.initial[paths[:, 0]] * truth.switching[paths[:, :-1], paths[:, 1:]].prod(axis=1)
        weights *= (truth.matrices[paths[:, :-1]] ** counts[:t]).prod(axis=(1, 2, 3))
        expected = np.tensordot(weights / weights.sum(), truth.matrices[paths[:, -1]], 1)
        assert list(item["moves"]) == ["strong", "fair"]
        for kind, table in [("predicted", expected), ("observed", counts[t] / 30)]:
            rates = np.array([list(row[kind].values()) for row in item["moves"].values()])
            np.testing.assert_allclose(rates, table[:2], atol=1e-12)
            totals = (kind_masks(4)[:, :2] * rates / 2).sum(axis=(1, 2))
            assert item[kind] == pytest.approx(dict(zip(KINDS, totals, strict=True)))
    assert "moves" not in model.get("/history")["items"][0]
    text = model.raw("GET", "/history", params={"moves": True}, headers={"Accept": "text/csv"}).text
    assert "moves.fair.predicted.weak" in text.splitlines()[0]


def test_over_one_period_each_cell_of_a_chain_per_move_is_its_one_pair_model_s(api):
    counts = build(EXAMPLES["regime_by_move"]).simulate(POPULATION, 120, np.random.default_rng(0)).counts
    portfolio = with_counts(api, counts)
    joined = portfolio.calibrated("joined", family="regime_by_move")
    assert [chain["move"] for chain in joined.get()["parameters"]["chains"]] == [["fair", "weak"], ["weak", "D"]]
    matrix = np.array(joined.get("/transition-matrix", horizon="1m")["matrix"])
    np.testing.assert_allclose(matrix.sum(axis=1), 1)
    states = {tuple(each["move"]): each for each in joined.get("/history", smoothed=True)["items"][50]["chains"]}
    for origin, target in [(1, 2), (2, 3), (0, 1)]:
        move = GRADES[origin], GRADES[target]
        alone = portfolio.calibrated("alone", family="regime", options={"transitions": move})
        cell = alone.get("/transition-matrix", horizon="1m")["matrix"][origin][target]
        assert matrix[origin, target] == pytest.approx(cell, rel=1e-9)
        if move in states:
            regimes = alone.get("/history", smoothed=True)["items"][50]["regimes"]
            assert states[move]["smoothed"] == pytest.approx(regimes["smoothed"], abs=1e-9)


def test_over_several_periods_a_chain_per_move_averages_over_the_joint_paths():
    model = build(EXAMPLES["regime_by_move"])
    state = model.start()
    expected = 0
    for paths in product(product(range(2), repeat=4), repeat=2):
        matrices = np.tile(CALM, (4, 1, 1))
        chance = 1
        for c, path in enumerate(map(np.array, paths)):
            chance *= state.next[c, path[0]] * model.switching[c][path[:-1], path[1:]].prod()
            origin, target = model.origins[c], model.targets[c]
            matrices[:, origin, origin] -= model.chances[c, path] - matrices[:, origin, target]
            matrices[:, origin, target] = model.chances[c, path]
        expected += chance * reduce(np.matmul, matrices)
    np.testing.assert_allclose(next(model.paths(state, [Fraction(4)], 200_000)).mean(axis=0), expected, rtol=1e-3)
    # A forecast has only 512 paths.
    np.testing.assert_allclose(model.forecast(state, [Fraction(4)])[0], expected, rtol=0.015)


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"move": ["D", "weak"]}, "chains[0].move"),
        ({"move": ["weak", "D"]}, "only one chain"),
        ({"chances": [0.1]}, "one entry a regime"),
    ],
)
def test_faulty_chains_are_refused(api, change, words):
    body = EXAMPLES["regime_by_move"]
    first, second = body["parameters"]["chains"]
    faulty = body | {"parameters": body["parameters"] | {"chains": [first | change, second]}}
    assert words in api.portfolio().put("/models/m", faulty, 422)["detail"]


def test_over_200_periods_the_switching_is_recovered_as_well_as_by_counting_the_true_regimes(api):
    errors = []
    for seed in range(3):
        path, observations = paper.seven_regimes(200, seed)
        options = {"regimes": len(set(path)), "shrinkage": 0}
        model = with_counts(api, observations.counts, paper.SCALE.grades).calibrated(family="regime", options=options)
        errors.append(paper.recovery_errors(path, model.get()["parameters"]))
    matrices, switching, counted = np.mean(errors, axis=0)
    assert matrices < 0.0014 * 1.5
    assert switching == pytest.approx(counted, rel=0.2)


def test_the_gap_to_the_filter_on_exact_times_shrinks_with_the_step(api):
    exact = paper.exact_history(days=730, seed=0)
    last_of_day = {(obligor, day): grade for obligor, day, grade in exact.events}
    rows = [f"{obligor},{to_date(day)},{paper.SCALE.grades[grade]}" for (obligor, day), grade in last_of_day.items()]
    portfolio = api.portfolio({"grades": list(paper.SCALE.grades)})
    portfolio.post("/events", "\n".join(["obligor,date,rating", *rows]), through=str(to_date(paper.FIRST_DAY + 729)))
    gaps = []
    for period in ("day", "week", "month"):
        model = portfolio.model(
            {"family": "regime_intensity", "period": period, "parameters": paper.FIVE_REGIMES}, period
        )
        items = model.all("/history")
        laws = {to_day(np.datetime64(item["as_of"]).item()): np.array(item["regimes"]["filtered"]) for item in items}
        gaps.append(paper.relative_gap(exact, laws))
    assert gaps[0] < 0.01
    assert 2 * gaps[0] < gaps[1] < gaps[2] / 2
