"""The draws of a version's parameters, against exact intervals and against simulation."""

from datetime import date

import numpy as np
import pytest
from scipy import optimize, stats

from app.core.errors import Invalid
from app.core.progress import no_progress
from app.families.baselines.ttc import Ttc
from app.families.ensemble.model import Ensemble
from app.families.regime.cohort import Regime
from app.families.registry import families
from app.forecasting.fitting.draws import draw_versions
from app.forecasting.fitting.version import fit_version
from app.forecasting.intervals import bounds_of, drawn_model
from app.forecasting.served import ServedForecast
from app.modelling.drawing import refitting_sampler
from app.modelling.filtering import fold
from app.ratings.horizons import ONE_YEAR
from app.ratings.observations import Observations
from app.ratings.periods import Period
from app.ratings.rate_draws import PooledRates
from app.service.models.drawing import successful
from benchmarks.interval_coverage import replicate
from tests.support.histories import SCALE, history, random_events
from tests.support.models import EXAMPLES, build, following

THIN_AT_THE_TOP = np.array([30.0, 200, 200, 0])
FITS = {name: (body, {}) for name, body in EXAMPLES.items()} | {
    "hidden_classes": (EXAMPLES["hidden_classes"], {"classes": 1}),
    "market_factor least squares": (EXAMPLES["market_factor"], {"method": "least_squares"}),
    "factor with series": (
        following("index"),
        {"index": "index", "covariates": following("index")["parameters"]["covariates"]},
    ),
    "factor smoothed": (EXAMPLES["factor z_shift"], {"smooth_grades": True}),
    "factor by moments": (EXAMPLES["factor default_probit"], {"intercepts": "moments"}),
    "regime of one pair": (EXAMPLES["regime"], {"transitions": ["weak", "D"]}),
    "regime without shrinkage": (EXAMPLES["regime"], {"shrinkage": 0}),
}


def pds_of(model, observations):
    return ServedForecast(model, fold(model, observations).state).pds(ONE_YEAR)


def drawn(model, observations, count, cohorts=None):
    draws = draw_versions(model, observations, cohorts, range(count))
    return [drawn_model(families()[draw["family"]], draw, model) for draw in draws]


def default_counts(defaults, obligors):
    """Yearly counts from `defaults` [T, 3] among `obligors` [3]."""
    counts = np.zeros((len(defaults), 4, 4))
    counts[:, :3, 3] = defaults
    counts[:, range(3), range(3)] = np.subtract(obligors, defaults)
    return Observations.of_cohorts(Period.YEAR, 0, counts, defaults_only=True)


@pytest.mark.parametrize("name", FITS)
def test_every_family_has_intervals_of_some_width_about_its_pds(name):
    body, options = FITS[name]
    truth = build(body)
    observations = truth.simulate(THIN_AT_THE_TOP, 48, np.random.default_rng(0))
    model = fit_version(type(truth), SCALE, observations, None, body.get("options", {}) | options).model
    lower, upper = bounds_of(
        np.array([pds_of(each, observations) for each in drawn(model, observations, 20)]), [0.05, 0.95]
    )
    served = pds_of(model, observations)
    assert ((lower < served) & (served < upper)).all()
    assert (upper > 1.05 * lower).all()


@pytest.mark.parametrize("defaults", [0, 1, 30])
def test_one_years_defaults_get_the_mid_p_interval_of_a_binomial(defaults):
    observations = default_counts([[defaults, 100, 200]], [2000, 2000, 2000])
    rates = PooledRates(observations, cohort=True, shrinkage=0)
    random = np.random.default_rng(0)
    pds = np.array([rates.draw(random, with_cycle=False)[0, -1] for _ in range(8000)])

    def mid_p_bound(level):
        def gap(pd):
            return stats.binom.sf(defaults, 2000, pd) + stats.binom.pmf(defaults, 2000, pd) / 2 - level

        return optimize.brentq(gap, 0, 1) if gap(0) < 0 else 0

    assert np.quantile(pds, 0.95) == pytest.approx(mid_p_bound(0.95), rel=0.04)
    assert np.quantile(pds, 0.05) == pytest.approx(mid_p_bound(0.05), rel=0.1)


def test_a_refit_also_gives_width_to_a_grade_without_defaults():
    observations = default_counts([[0, 100, 200]], [2000, 2000, 2000])
    model = fit_version(Ttc, SCALE, observations, None, {"shrinkage": 0}).model
    sampler = refitting_sampler(model, observations, no_progress)
    random = np.random.default_rng(0)
    defaults = 2000 * np.array([sampler(random).table[:3, -1] for _ in range(1000)])
    # Half of the draws have a Poisson number of defaults with an exponential mean, which is geometric.
    assert [(defaults[:, 0] > count + 0.5).mean() for count in range(3)] == pytest.approx(
        [1 / 4, 1 / 8, 1 / 16], abs=0.03
    )
    assert defaults[:, 2].std() == pytest.approx(200**0.5, rel=0.07)


def test_good_and_bad_years_widen_a_long_run_pd_to_the_standard_error_of_their_mean():
    random = np.random.default_rng(1)
    yearly_pds = 0.05 * random.lognormal(0, 0.5, (400, 1))
    observations = default_counts(random.binomial(5000, yearly_pds, (400, 3)), [5000] * 3)
    rates = PooledRates(observations, cohort=True, shrinkage=0)
    spread = {
        cycle: np.std([rates.draw(random, with_cycle=cycle)[2, -1] for _ in range(1000)]) for cycle in (False, True)
    }
    assert spread[True] == pytest.approx(stats.sem(yearly_pds[:, 0]), rel=0.1)
    assert spread[False] == pytest.approx((yearly_pds.mean() * (1 - yearly_pds.mean()) / 2e6) ** 0.5, rel=0.06)


def test_an_empty_grade_gets_no_higher_a_bound_than_the_worse_grades_justify():
    observations = default_counts([[0, 4, 200]], [0, 2000, 2000])
    rates = PooledRates(observations, cohort=True, shrinkage=5)
    random = np.random.default_rng(0)
    unseen = np.array([rates.unseen_default_rates(random) for _ in range(4000)])
    assert 2 * unseen.mean(axis=0) == pytest.approx(np.array([5, 1, 1]) / 2000, rel=0.08)


@pytest.mark.parametrize(("case", "replications"), [("ttc", 60), ("regime", 20)])
def test_the_intervals_of_a_short_history_cover_the_true_pds(case, replications):
    true, _, lower, upper = np.stack([replicate(case, 3, seed) for seed in range(replications)], axis=1)
    covered = ((lower <= true) & (true <= upper)).mean()
    assert covered == pytest.approx(0.9, abs=2 * (0.9 * 0.1 / replications) ** 0.5)


def test_a_history_without_a_cycle_allows_for_a_regime_that_it_has_not_shown():
    truth = build(EXAMPLES["ttc"])
    observations = truth.simulate(THIN_AT_THE_TOP, 12, np.random.default_rng(0))
    for options, regimes in (({}, 2), ({"regimes": 1}, 1)):
        model = fit_version(Regime, SCALE, observations, None, options).model
        assert len(model.initial) == 1
        assert {len(each.initial) for each in drawn(model, observations, 3)} == {regimes}


def test_an_ensembles_draws_are_its_members_by_weight_with_hazard_factors_of_their_own():
    events = history(random_events(1, obligors=300), date(2022, 6, 30))
    observations = events.whole_periods(Period.MONTH)
    cohorts = events.cohorts(observations)
    members = [{"family": "ttc", "weight": 3}, {"family": "trailing", "weight": 1}]
    model = fit_version(Ensemble, SCALE, observations, cohorts, {"members": members, "term_structure": "cohorts"}).model
    draws = drawn(model, observations, 200, cohorts)
    assert np.mean([each.name == "ttc" for each in draws]) == pytest.approx(0.75, abs=0.07)
    logs = np.log([each.common.hazard_factors.factors for each in draws])
    assert logs.mean(axis=0) == pytest.approx(np.log(model.common.hazard_factors.factors), abs=0.1)
    # The data narrow the prior of the first month's factors, and say little of the tenth year's.
    assert logs.std(axis=0)[:, 0].max() < 0.3 < logs.std(axis=0)[:, -1].min() < 0.5


def test_a_draw_does_not_depend_on_the_others_of_its_part():
    truth = build(EXAMPLES["ensemble"])
    observations = truth.simulate(THIN_AT_THE_TOP, 24, np.random.default_rng(0))
    model = fit_version(Ensemble, SCALE, observations, None, {}).model
    assert list(draw_versions(model, observations, None, range(8)))[5:] == list(
        draw_versions(model, observations, None, range(5, 8))
    )


def test_failed_draws_are_counted_and_most_may_not_fail():
    class Fragile(Ttc):
        def sampler(self, observations, progress):
            return lambda random: self.with_parameters({} if random.random() < 0.3 else self.parameters)

    observations = default_counts([[1, 2, 3]], [100] * 3)
    attempts = list(
        draw_versions(fit_version(Fragile, SCALE, observations, None, {}).model, observations, None, range(40))
    )
    failures = sum(np.random.default_rng(number).random() < 0.3 for number in range(40))
    draws, [warning] = successful(attempts)
    assert (len(draws), warning.code) == (40 - failures, "draws_failed")
    assert warning.message.startswith(f"{failures} of 40 ")
    with pytest.raises(Invalid, match="2 of 3 parameter draws"):
        successful([draws[0], None, None])
