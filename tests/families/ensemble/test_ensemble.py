from dataclasses import replace
from fractions import Fraction

import numpy as np
import pytest

from app.core.errors import Invalid
from app.families.ensemble.auto import Auto
from app.families.ensemble.model import Ensemble
from app.families.ensemble.trial import stack
from app.modelling.calibration import calibrate
from app.modelling.filtering import filter_steps, fold
from tests.support.histories import SCALE
from tests.support.models import EXAMPLES, POPULATION, build, ensemble_of

STEPS = [Fraction(1), Fraction(12)]


def simulated(name, periods, share=1.0):
    return build(EXAMPLES[name]).simulate(POPULATION * share, periods, np.random.default_rng(3))


def test_forecasts_are_the_weighted_mean_of_the_members_on_their_own():
    names, observations = ("trailing", "regime", "factor intensity"), simulated("regime", 12)
    alone = [
        model.forecast(fold(model, observations).state, STEPS) for model in (build(EXAMPLES[name]) for name in names)
    ]
    pooled = build(ensemble_of(*names))
    *_, before, last = filter_steps(pooled, observations)
    np.testing.assert_allclose(pooled.forecast(last.state, STEPS), np.average(alone, axis=0, weights=[1, 2, 3]))
    score = (observations.counts[-1, :-1] * np.log(pooled.forecast(before.state, STEPS)[0, :-1])).sum()
    assert last.log_likelihood - before.log_likelihood == pytest.approx(score)


def test_each_member_reads_only_its_own_series():
    observations = simulated("regime", 30)
    values = np.random.default_rng(0).normal(size=(31, 2))
    both = np.stack([values[:-1], values[1:]], axis=1)
    options = [{"covariates": [name], "factors": 0} for name in ("a", "b")]
    members = [{"family": "factor", "options": each} for each in options]
    pooled = calibrate(Ensemble, SCALE, replace(observations, covariates=both), {"members": members}).model
    second = pooled.members[1]
    alone = calibrate(type(second), SCALE, replace(observations, covariates=both[:, :, 1:]), options[1]).model
    assert second.parameters == alone.parameters
    own = fold(alone, replace(observations, covariates=both[:, :, 1:])).state
    assert second.encode(fold(pooled, replace(observations, covariates=both)).state[1]) == alone.encode(own)


@pytest.mark.parametrize(
    ("members", "cause"),
    [
        ([{"family": "auto"}], "cannot be a member"),
        ([{"family": "factor", "options": {"index": name}} for name in "ab"], "share one index"),
        ([{"family": "ttc", "weight": 0}], "greater than 0"),
    ],
)
def test_bad_members_are_refused(members, cause):
    with pytest.raises(Invalid, match=cause):
        Ensemble.read_options(SCALE, {"members": members})


def test_stacking_finds_the_mixture_that_made_the_counts():
    chances = np.random.default_rng(0).dirichlet(np.ones(12), 3)
    assert stack(chances, 1e6 * np.array([0.6, 0.3, 0.1]) @ chances) == pytest.approx([0.6, 0.3, 0.1], abs=1e-3)
    assert stack(chances[[0, 0]], 1e3 * chances[1]) == pytest.approx([0.5, 0.5])


def test_auto_gives_most_weight_to_the_family_that_made_the_data():
    trial = calibrate(Auto, SCALE, simulated("regime", 80, 0.3), {}).fit["trial"]
    best = max(trial, key=lambda candidate: candidate["weight"])
    assert (best["family"], best["log_score_gain"] > 0) == ("regime", True)


def test_auto_says_why_it_fell_back_or_left_the_index_out():
    thin = calibrate(Auto, SCALE, simulated("regime", 6), {})
    assert [member.name for member in thin.model.members] == ["ttc"]
    assert [notice.code for notice in thin.notices] == ["too_thin_to_choose"]
    late = simulated("regime", 15, 0.1)
    late = replace(late, index_return=np.arange(15) // 10 * 0.01, index_gap=np.arange(15) // 10 / 12)
    found = calibrate(Auto, SCALE, late, {"index": "late"})
    assert (found.notices[0].code, found.model.inputs.index) == ("index_left_out", None)


@pytest.mark.parametrize(("missing", "used"), [(0, 1), (10, 0)])
def test_auto_uses_the_volatility_only_where_few_ratings_would_be_lost(missing, used):
    returns, values = np.random.default_rng(0).normal(size=(2, 41))
    values[41 - missing :] = np.nan
    series = {"index_return": returns[1:], "index_gap": np.full(40, 1 / 12)}
    series["covariates"] = np.stack([values[:-1], values[1:]], axis=1)[:, :, None]
    observations = replace(simulated("factor logit", 40, 0.3), **series)
    options = calibrate(Auto, SCALE, observations, {"index": "i"}).fit["trial"][-1]["options"]
    assert (options["index"], len(options.get("covariates", []))) == ("i", used)
