import tracemalloc
from fractions import Fraction
from functools import cache
from itertools import product

import numpy as np
import pytest
from scipy import linalg, stats

from app.core.errors import Invalid
from app.families.hidden_classes import particles
from app.families.hidden_classes.model import HiddenClasses
from app.modelling.calibration import calibrate
from app.modelling.filtering import filter_steps, fold
from app.ratings.observations import Observations
from app.ratings.periods import Period
from app.ratings.scales import custom_scale
from tests.support.models import GENERATOR, POOL

SCALE = custom_scale(["pool", "D"])
RATES = 2 * np.array(GENERATOR)
PARAMETERS = POOL | {"generator": RATES.tolist()}


def model(contagion=1.5, period=Period.YEAR, **options):
    return HiddenClasses(SCALE, period, PARAMETERS | {"contagion": contagion}, options)


def pool(*periods, period=Period.YEAR):
    """From (obligors, defaults), or None for a period that was not observed."""
    counts = np.array([[[n - k, k], [0, 0]] for n, k in (observations or (0, 0) for observations in periods)], float)
    return Observations.of_cohorts(
        period, 0, counts, np.array([observations is not None for observations in periods]), defaults_only=True
    )


def mean(found, state):
    return np.array(found.describe(state)["occupancy"]["mean"])


@cache
def labelled_year(firms, contagion):
    """A year of the chain in which each firm has its own coordinate, with 3 for default."""
    states = list(product(range(4), repeat=firms))
    generator = np.zeros((len(states), len(states)))
    for s, state in enumerate(states):
        multiple = 1 + contagion * state.count(2) / max(firms - state.count(3), 1)
        for firm, target in product(range(firms), range(4)):
            if target != state[firm]:
                moved = states.index((*state[:firm], target, *state[firm + 1 :]))
                generator[s, moved] = RATES[state[firm], target] * (multiple if target > state[firm] else 1)
    return states, linalg.expm(generator - np.diag(generator.sum(axis=1)))


def year_ahead(law, contagion):
    """{(defaults, survivors' classes): chance} from {classes: chance}."""
    ahead = {}
    for firms, chance in law.items():
        states, matrix = labelled_year(len(firms), contagion)
        for state, move in zip(states, matrix[states.index(firms)], strict=True):
            key = state.count(3), tuple(c for c in state if c != 3)
            ahead[key] = ahead.get(key, 0) + chance * move
    return ahead


def brute_force(periods, contagion):
    law, evidence = {(): 1.0}, 0
    for observations in periods:
        while observations and any(len(firms) != observations[0] for firms in law):
            resized = {}
            for firms, chance in law.items():
                entrants = [((*firms, c), POOL["initial"][c]) for c in range(3)]
                leavers = [(firms[:n] + firms[n + 1 :], 1 / len(firms)) for n in range(len(firms))]
                for new, share in (
                    entrants
                    if len(firms) < observations[0]
                    else leavers
                    if len(firms) > observations[0]
                    else [(firms, 1)]
                ):
                    resized[new] = resized.get(new, 0) + chance * share
            law = resized
        ahead, law = year_ahead(law, contagion), {}
        for (defaults, firms), chance in ahead.items():
            if not observations or defaults == observations[1]:
                law[firms] = law.get(firms, 0) + chance
        total = sum(law.values())
        law, evidence = {firms: chance / total for firms, chance in law.items()}, evidence + np.log(total)
    return law, evidence


@pytest.mark.parametrize("contagion", [0, 1.5])
@pytest.mark.parametrize(
    "periods",
    [[(4, 1), (3, 0), (2, 1)], [(3, 1), (4, 2), None, (3, 0), (2, 0)], [(2, 2), (3, 0), None]],
    ids=["closed", "open", "emptied"],
)
def test_the_filter_and_its_forecasts_match_a_chain_of_labelled_firms(periods, contagion):
    found, (law, evidence) = model(contagion), brute_force(periods, contagion)
    position = fold(found, pool(*periods))
    occupancy = sum(chance * np.bincount(firms, minlength=3) for firms, chance in law.items() if firms)
    assert position.log_likelihood == pytest.approx(evidence, abs=1e-11)
    np.testing.assert_allclose(mean(found, position.state), occupancy, atol=1e-11)
    ahead = year_ahead(law, contagion)
    counts = np.bincount([defaults for defaults, _ in ahead], list(ahead.values()))
    (served,) = found.default_counts(position.state, [Fraction(1)])
    np.testing.assert_allclose(served.chances, counts, atol=1e-11)
    assert found.forecast(position.state, [Fraction(1)])[0, 0, 1] == pytest.approx(
        counts @ range(len(counts)) / occupancy.sum()
    )


def test_the_engine_follows_the_pool():
    observations = pool((20, 1), (19, 0), (25, 1), (500, 30))
    assert [position.state.name for position in filter_steps(model(0), observations)] == [
        "closed_form",
        "closed_form",
        "exact",
        "particles",
    ]
    grown = model(engine="exact")
    assert grown.state_warnings(fold(grown, observations).state)[0].code == "engine_changed"


SMALL = pool((12, 0), (12, 2), (14, 1), (11, 3))


def test_the_discrete_chain_converges_at_first_order():
    exact, steps = mean(model(), fold(model(), SMALL).state), [64, 256, 1024, 4096]
    errors = [np.abs(mean(model(), fold(model(substeps=count), SMALL).state) - exact).max() for count in steps]
    print("errors:", *errors, "slope:", slope := np.polyfit(np.log(steps), np.log(errors), 1)[0])
    assert slope == pytest.approx(-1, abs=0.05)


def test_more_defaults_than_steps_are_floored_and_counted():
    position = fold(model(substeps=2), SMALL)
    assert (position.impossible, mean(model(), position.state).sum()) == (3, pytest.approx(8))


@pytest.mark.parametrize("contagion", [0, 1.5])
def test_particles_converge_to_the_exact_answer_and_know_their_error(contagion):
    exact = fold(model(contagion), SMALL)
    errors, sizes = [], [200, 2000, 20_000]
    for size in sizes:
        models = [model(contagion, engine="particles", particles=size, seed=seed) for seed in range(16)]
        runs = [fold(each, SMALL) for each in models]
        errors.append(
            np.sqrt(np.mean([(mean(models[0], run.state) - mean(models[0], exact.state)) ** 2 for run in runs]))
        )
    print("errors:", *errors, "slope:", slope := np.polyfit(np.log(sizes), np.log(errors), 1)[0])
    assert slope == pytest.approx(-0.5, abs=0.1)
    reported = np.mean([models[0].describe(run.state)["occupancy"]["standard_error"] for run in runs])
    assert reported == pytest.approx(errors[-1], rel=0.4)
    assert np.mean([run.log_likelihood for run in runs]) == pytest.approx(exact.log_likelihood, abs=0.01)
    steps = [Fraction(1, 3), Fraction(3)]
    np.testing.assert_allclose(
        np.mean([each.forecast(run.state, steps) for each, run in zip(models, runs, strict=True)], axis=0),
        model(contagion).forecast(exact.state, steps),
        rtol=0.01,
    )


def test_a_large_pools_shortcut_agrees_with_jump_by_jump(monkeypatch):
    observations, found = pool((1000, 70), (1000, 110), (900, 120)), []
    for limit in (10**6, 0):
        monkeypatch.setattr(particles, "_JUMP_BY_JUMP", limit)
        each = model(particles=10_000)
        position = fold(each, observations)
        found.append(
            [
                *mean(each, position.state),
                each.forecast(position.state, [Fraction(2)])[0, 0, 1],
                position.log_likelihood,
            ]
        )
    np.testing.assert_allclose(*found, rtol=0.01)


def test_a_hundred_thousand_loans_filter_in_little_memory():
    large = model(period=Period.MONTH)
    observations = large.simulate(np.array([100_000.0, 0]), 120, np.random.default_rng(0))
    tracemalloc.start()
    position = fold(large, observations)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 50e6
    assert (position.state.name, large.state_warnings(position.state)) == ("particles", [])
    assert large.forecast(position.state, [Fraction(1)])[0, 0, 1] == pytest.approx(
        observations.counts[-12:, 0, 1].mean() / 1e5, rel=0.03
    )


def test_calibration_finds_a_pool_that_seasons_and_says_when_there_is_nothing_to_find():
    truth = model(period=Period.QUARTER)
    observations = truth.simulate(np.array([20_000.0, 0]), 40, np.random.default_rng(0))
    found = calibrate(HiddenClasses, SCALE, observations, {})
    assert (found.fit["converged"], found.notices, found.fit["p_value"] < 1e-6) == (True, [], True)
    assert found.fit["log_likelihood"] > fold(truth, observations).log_likelihood - 3
    assert (np.diff(np.array(found.model.parameters["generator"])[:3, 3]) > 0).all()

    for firms in (15, 5000):
        defaults = np.random.default_rng(1).binomial(firms, 0.05, 12)
        flat = calibrate(HiddenClasses, SCALE, pool(*((firms, k) for k in defaults)), {})
        assert [notice.code for notice in flat.notices] == ["classes_not_identified"]
        assert flat.fit["log_likelihood"] >= stats.binom.logpmf(defaults, firms, defaults.mean() / firms).sum() - 1e-9


def test_too_few_substeps_are_named_as_the_cause():
    observations = pool((12, 4), (8, 1), (7, 0))
    with pytest.raises(Invalid, match="raise `substeps`"):
        calibrate(HiddenClasses, SCALE, observations, {"substeps": 3})
    for substeps, codes in [(5, ["too_few_substeps"]), (500, [])]:
        found = model(substeps=substeps)
        assert [notice.code for notice in found.state_warnings(fold(found, observations).state)] == codes


def test_a_collapsed_filter_is_not_taken_for_a_verdict_on_the_classes():
    observations = pool(*[(10 * 4**i, int(4**i * (0.1 + 0.3 * (i % 3)))) for i in range(9)])
    found = calibrate(HiddenClasses, SCALE, observations, {"engine": "particles", "particles": 100})
    assert [notice.code for notice in found.notices] == ["particles_collapsed"]
    assert "p_value" not in found.fit


def test_a_fit_can_be_stopped_in_each_period_that_it_filters():
    told = []
    observations = pool(*[(3000, 40 + 5 * n) for n in range(6)])
    calibrate(HiddenClasses, SCALE, observations, {"particles": 100}, lambda done, stage=None: told.append(done))
    assert len({share for share in told if share > 0.5}) == 12
    assert told == sorted(told)
