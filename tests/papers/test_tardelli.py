"""Common shocks, general contagion, joint lifetimes and large pools, through the service."""

import math
from fractions import Fraction
from itertools import product

import numpy as np
import pytest
from scipy import linalg

from app.families.hidden_classes.model import HiddenClasses
from app.inference.occupancy import run_freely
from app.modelling.filtering import fold
from app.ratings.observations import Observations
from app.ratings.periods import Period
from benchmarks.papers import tardelli as paper
from tests.support.histories import counts_csv

GRADES = list(paper.SCALE.grades)


def pool_of(api, *periods):
    """A portfolio of yearly (obligors, defaults)."""
    portfolio = api.portfolio({"grades": GRADES}, period="year")
    counts = np.array([[[obligors - defaults, defaults], [0, 0]] for obligors, defaults in periods])
    portfolio.post("/counts", counts_csv(Period.YEAR, 10, counts, GRADES))
    return portfolio


def served(portfolio, parameters, name="m", **options):
    return portfolio.model({"family": "hidden_classes", "parameters": parameters, "options": options}, name)


def law_of(item, firms):
    count = item["defaults"]
    return np.pad(count["probabilities"], (count["first"], firms + 1 - count["first"] - len(count["probabilities"])))


@pytest.mark.parametrize(("firms", "engine"), [(40, "exact"), (5000, "moments")])
def test_under_common_shocks_defaults_are_a_poisson_mixture_of_binomials(api, firms, engine):
    model = served(pool_of(api, (firms + 3, 3)), paper.one_class(0.05, shocks={"rate": 0.8, "chance": 0.1}))
    answer = model.get("/lifetimes")
    assert answer["occupancy"]["engine"] == engine
    np.testing.assert_allclose(law_of(answer["items"][0], firms), paper.after_shocks(firms, 0.05, 0.8, 0.1), atol=1e-7)
    likelihood = paper.after_shocks(firms + 3, 0.05, 0.8, 0.1)[3]
    assert model.get("/state")["log_likelihood"] == pytest.approx(math.log(likelihood), rel=1e-4)


@pytest.mark.parametrize(("firms", "engine", "tolerance"), [(40, "auto", 1e-10), (400, "moments", 2e-3)])
def test_defaults_that_breed_defaults_are_a_pure_birth_chain(api, firms, engine, tolerance):
    model = served(pool_of(api, (firms, 0)), paper.one_class(0.05, contagion=[0, 4]), engine=engine)
    law = law_of(model.get("/lifetimes")["items"][0], firms)
    np.testing.assert_allclose(law, paper.pure_birth(firms, 0.05, 4), atol=tolerance)


def test_a_number_for_contagion_is_the_weight_of_the_weakest_class(api):
    portfolio = pool_of(api, (20, 2), (25, 1))
    as_number = served(portfolio, paper.THREE_CLASSES).get("/lifetimes")
    as_list = served(portfolio, paper.THREE_CLASSES | {"contagion": [0, 0, 1.5, 0]}, "listed").get("/lifetimes")
    assert as_list["items"] == as_number["items"]


def labelled_generator(parameters, firms, earlier_defaults):
    """The chain in which each firm has its own coordinate, with 3 for default."""
    states = list(product(range(4), repeat=firms))
    rates, shocks = np.array(parameters["generator"]), parameters["shocks"]
    generator = np.zeros((len(states), len(states)))
    for (s, state), (t, other) in product(enumerate(states), repeat=2):
        moves = [(old, new) for old, new in zip(state, other, strict=True) if old != new]
        alive = firms - state.count(3)
        shares = [state.count(c) / max(alive, 1) for c in range(3)]
        shares.append((earlier_defaults + state.count(3)) / (earlier_defaults + firms))
        if len(moves) == 1:
            ((old, new),) = moves
            generator[s, t] = rates[old, new] * (1 + np.dot(parameters["contagion"], shares) if new > old else 1)
        if moves and all(new == 3 for _, new in moves):
            generator[s, t] += (
                shocks["rate"] * shocks["chance"] ** len(moves) * (1 - shocks["chance"]) ** (alive - len(moves))
            )
    return np.array(states), generator - np.diag(generator.sum(axis=1))


def test_the_filter_and_joint_lifetimes_match_a_chain_of_labelled_firms(api):
    parameters = paper.WITH_EVERYTHING | {"shocks": {"rate": 0.6, "chance": 0.3}}
    model = served(pool_of(api, (4, 1)), parameters)
    states, generator = labelled_generator(parameters, 4, earlier_defaults=0)
    law = np.append(parameters["initial"], 0)[states].prod(axis=1) @ linalg.expm(generator)
    assert model.get("/state")["log_likelihood"] == pytest.approx(math.log(law[(states == 3).sum(axis=1) == 1].sum()))
    law = law[(states[:, 3] == 3) & (states[:, :3] < 3).all(axis=1)]
    states, generator = labelled_generator(parameters, 3, earlier_defaults=1)
    today = np.zeros(len(states))
    today[(states < 3).all(axis=1)] = law / law.sum()

    basket = model.get("/lifetimes", basket="5y,6m,2y")["basket"]
    assert basket["horizons"] == ["6m", "2y", "5y"]
    for name, holds in [("all_default", states == 3), ("none_default", states < 3)]:
        law = today
        for firm, years in enumerate([0.5, 1.5, 3]):
            law = law @ linalg.expm(generator * years) * holds[:, firm]
        assert basket[name] == pytest.approx(law.sum(), rel=1e-9)


@pytest.mark.parametrize(
    ("engine", "tolerance"), [("auto", 1e-9), ("exact", 1e-9), ("moments", 0.01), ("particles", 0.1)]
)
def test_without_contagion_or_entrants_a_basket_s_chance_is_a_product(api, engine, tolerance):
    model = served(pool_of(api, (30, 2)), paper.THREE_CLASSES | {"contagion": 0}, engine=engine)
    answer = model.get("/lifetimes", horizons="2y,3y,5y", basket="2y,3y,5y")
    survival = np.array([item["survival"] for item in answer["items"]])
    assert answer["basket"]["all_default"] == pytest.approx(np.prod(1 - survival), rel=tolerance)
    assert answer["basket"]["none_default"] == pytest.approx(np.prod(survival), rel=tolerance)


@pytest.mark.parametrize(("firms", "tolerance"), [(30, 1e-9), (3000, 0.005)])
def test_by_one_date_a_basket_s_chance_follows_from_the_number_of_defaults(api, firms, tolerance):
    answer = served(pool_of(api, (firms + 2, 2)), paper.WITH_EVERYTHING).get(
        "/lifetimes", horizons="2y", basket="2y,2y,2y"
    )
    shares = [math.comb(defaults, 3) / math.comb(firms, 3) for defaults in range(firms + 1)]
    assert answer["basket"]["all_default"] == pytest.approx(law_of(answer["items"][0], firms) @ shares, rel=tolerance)


def test_moments_give_the_mean_and_the_spread_of_pools_that_move_jump_by_jump():
    parameters = paper.THREE_CLASSES | {"contagion": [0, 1, 4, 0]}
    model = HiddenClasses(paper.SCALE, Period.YEAR, parameters, {"engine": "moments"})
    random = np.random.default_rng(0)
    pools = random.multinomial(600, parameters["initial"], 4000)
    run_freely(pools, model.pool.motion, 4.0, seed=0)
    engine = model._engine_of(state := model._in_engine_for(model.start(), 600, random))
    mean, sd = engine.moments(engine.drift(engine.resize(state, 600, random), 4.0, random))
    np.testing.assert_allclose(mean, pools.mean(axis=0), rtol=0.005)
    np.testing.assert_allclose(sd, pools.std(axis=0), rtol=0.04)


def test_moments_filter_like_the_exact_engine():
    history = paper.simulated(paper.WITH_EVERYTHING, 40, 6, seed=0)
    models = [
        HiddenClasses(paper.SCALE, Period.YEAR, paper.WITH_EVERYTHING, {"engine": each})
        for each in ("exact", "moments")
    ]
    exact, approximate = (fold(model, history) for model in models)
    assert approximate.log_likelihood == pytest.approx(exact.log_likelihood, abs=0.1)
    occupancies = [
        model.describe(each.state)["occupancy"] for model, each in zip(models, (exact, approximate), strict=True)
    ]
    np.testing.assert_allclose(occupancies[1]["mean"], occupancies[0]["mean"], rtol=0.03)
    np.testing.assert_allclose(occupancies[1]["sd"], occupancies[0]["sd"], rtol=0.06)


@pytest.mark.parametrize("seed", range(12))
def test_moments_stay_finite_in_pools_that_empty_and_leap_in_size(seed):
    random = np.random.default_rng(seed)
    parameters = paper.THREE_CLASSES | {"contagion": random.choice([0.0, 1, 10], 4).tolist()}
    if seed % 2:
        parameters["shocks"] = {"rate": 1, "chance": float(random.choice([1e-4, 0.1, 1]))}
    obligors = np.append(5, random.choice([0, 1, 8, 300, 10**4], 5))
    defaults = (obligors * random.choice([0, 0.5, 1], 6)).astype(int)
    counts = np.array([[[n - k, k], [0, 0]] for n, k in zip(obligors, defaults, strict=True)], float)
    model = HiddenClasses(paper.SCALE, Period.YEAR, parameters, {"engine": "moments"})
    position = fold(model, Observations.of_cohorts(Period.YEAR, 0, counts, obligors > 0, defaults_only=True))
    assert np.isfinite([position.log_likelihood, *position.state.law.ravel()]).all()
    assert np.isfinite(list(model.paths(position.state, [Fraction(1), Fraction(30)], 16))).all()


def test_a_fit_of_a_large_pool_with_a_cycle_needs_no_particles(api):
    swings = [(10 * 4**i, int(4**i * (0.1 + 0.3 * (i % 3)))) for i in range(9)]
    model = pool_of(api, *swings).calibrated(family="hidden_classes")
    state = model.get("/state")
    assert state["occupancy"]["engine"] == "moments"
    assert sum(state["occupancy"]["mean"]) == pytest.approx(swings[-1][0] - swings[-1][1])
    assert "particles_collapsed" not in {warning["code"] for warning in state["warnings"]}
    fit = model.get()["fit"]
    assert fit["log_likelihood"] > fit["constant_pd_log_likelihood"]


@pytest.mark.parametrize(
    ("truth", "options"),
    [({"shocks": {"rate": 0.5, "chance": 0.03}}, {"shocks": True}), ({"contagion": [0, 3]}, {"contagion": "defaults"})],
)
def test_a_calibration_finds_shocks_and_contagion_by_defaults(api, truth, options):
    counts = paper.simulated(paper.one_class(0.01, **truth), 5000, 55, seed=1).counts
    portfolio = api.portfolio({"grades": GRADES}, period="year")
    portfolio.post("/counts", counts_csv(Period.YEAR, 0, counts, GRADES))
    found = portfolio.calibrated(family="hidden_classes", options={"classes": 1} | options).get()["parameters"]
    assert found["generator"][0][1] == pytest.approx(0.01, rel=0.1)
    for name, value in truth.items():
        assert found[name] == pytest.approx(value, rel=0.3)


def test_what_cannot_be_done_is_refused_with_advice(api):
    portfolio = pool_of(api, (5000, 40), (3, 1))

    def refusal(parameters, **options):
        return portfolio.put(
            "/models/m", {"family": "hidden_classes", "parameters": parameters, "options": options}, 422
        )["detail"]

    assert "particles know no shocks" in refusal(paper.WITH_EVERYTHING, engine="particles")
    assert "a weight for each class" in refusal(paper.THREE_CLASSES | {"contagion": [1, 1]})
    assert "shocks.rate" in refusal(paper.one_class(0.01, shocks={"rate": 5e-324, "chance": 0.1}))
    assert "leave out `engine`" in refusal(paper.one_class(0.01, shocks={"rate": 1, "chance": 0.1}), engine="exact")
    assert (
        "the pool only 2"
        in served(portfolio, paper.WITH_EVERYTHING).get("/lifetimes", 422, basket="1y,1y,1y")["detail"]
    )
