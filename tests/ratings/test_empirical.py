from datetime import date

import numpy as np
import pytest
from scipy import linalg, stats

from app.ratings import empirical
from app.ratings.history import History
from app.ratings.observations import Observations
from app.ratings.periods import Period
from app.ratings.simulation import simulate_events
from tests.support.histories import SCALE, history
from tests.support.models import GENERATOR


def test_cohort_intervals_are_clopper_pearson_and_an_empty_row_is_missing():
    counts = np.array([[[90.0, 8, 0, 2], [0, 0, 0, 0], [1, 2, 30, 7], [0, 0, 0, 0]]])
    estimate = empirical.cohort(Observations.of_cohorts(Period.YEAR, 0, counts), 0.9)
    for j, hits in enumerate([90, 8, 0, 2]):
        interval = stats.binomtest(hits, 100).proportion_ci(0.9, "exact")
        assert (estimate.lower[0, j], estimate.upper[0, j]) == pytest.approx(interval, abs=1e-10)
    assert np.isnan(estimate.value[1]).all()
    assert estimate.value[3].tolist() == [0, 0, 0, 1]


def test_aalen_johansen_is_kaplan_meier_with_greenwoods_variance_for_one_grade():
    events = {(f"o{n}", date(2019, 12, 31)): "weak" for n in range(10)}
    events |= {("o0", date(2020, 2, 1)): "D", ("o1", date(2020, 3, 1)): "NR", ("o2", date(2020, 3, 1)): "D"}
    events |= {("o3", date(2020, 6, 1)): "D", ("o4", date(2020, 6, 1)): "D"}
    estimate = empirical.aalen_johansen(history(events, date(2020, 12, 31)).whole_periods(Period.DAY), 0.95)
    survival = 9 / 10 * 8 / 9 * 5 / 7
    variance = survival**2 * (1 / (10 * 9) + 1 / (9 * 8) + 2 / (7 * 5))
    trials = survival * (1 - survival) / variance
    assert estimate.value[2, 2] == pytest.approx(survival, rel=1e-14)
    assert estimate.lower[2, 2] == pytest.approx(stats.beta.ppf(0.025, survival * trials, (1 - survival) * trials + 1))


def test_intervals_cover_the_truth_under_censoring():
    truth = linalg.expm(np.array(GENERATOR) * 60 / 365.25 * 6)
    random = np.random.default_rng(1)
    generators = np.tile(np.array(GENERATOR) * 6, (60, 1, 1))
    covered = []
    for _ in range(60):
        events = simulate_events(generators, 0, np.array([500, 500, 500, 0]), 1.0, random)
        observations = History.of_events(SCALE, events, 60).whole_periods(Period.DAY)
        estimates = empirical.duration(observations, 60 / 365.25, 0.9), empirical.aalen_johansen(observations, 0.9)
        covered.append([((estimate.lower <= truth) & (truth <= estimate.upper))[:3].mean() for estimate in estimates])
    assert np.mean(covered, axis=0) == pytest.approx([0.92, 0.92], abs=0.04)


def test_rate_intervals_are_exact_poisson():
    counts = np.array([[[90.0, 8, 0, 2], [0, 50, 0, 0], [0, 0, 9, 0], [0, 0, 0, 0]]])
    estimate = empirical.intensities(Observations.of_cohorts(Period.YEAR, 0, counts), 0.95)
    assert stats.poisson.sf(7, estimate.lower[0, 1] * 95) == pytest.approx(0.025)
    assert stats.poisson.cdf(8, estimate.upper[0, 1] * 95) == pytest.approx(0.025)
    assert estimate.lower[0, 0] < estimate.value[0, 0] == -10 / 95 < estimate.upper[0, 0]
