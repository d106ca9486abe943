import numpy as np
import pytest

from app.evaluation.scores import ForecastErrors, difference, r_squared
from app.ratings.observations import Observations
from app.ratings.periods import Period
from tests.support.models import CALM, STRESSED


def test_losses_match_a_count_by_obligor():
    random = np.random.default_rng(0)
    counts = random.integers(0, 6, (7, 4, 4)).astype(float)
    counts[:, -1] = counts[5] = 0
    rated = np.arange(7) != 5
    forecasts = np.array([[CALM, STRESSED] if t % 2 else [STRESSED, CALM] for t in range(7)])
    losses = ForecastErrors(Observations.of_cohorts(Period.QUARTER, 0, counts, rated), forecasts)
    obligors = [cell for cell in np.ndindex(counts.shape) for _ in range(int(counts[cell]))]

    def mean(figure, period=None):
        return np.mean([figure(t, i, j) for t, i, j in obligors if period in (t, None)])

    assert losses.log().sum() == pytest.approx(-mean(lambda t, i, j: np.log(forecasts[t, 0, i, j])) * len(obligors))
    assert losses.brier() == pytest.approx(mean(lambda t, i, j: ((forecasts[t, 0, i] - np.eye(4)[j]) ** 2).sum()))
    assert losses.default_brier() == pytest.approx(mean(lambda t, i, j: (forecasts[t, 0, i, 3] - (j == 3)) ** 2))
    errors = [mean(lambda t, i, j: (j > i) - forecasts[t, 0, i, i + 1 :].sum(), n) for n in np.flatnonzero(rated)]
    assert losses.downgrade() == pytest.approx(np.square(errors))
    # Only two years miss the gap.
    years = [
        counts[n : n + 4, :, 3].sum() / counts[n].sum() - mean(lambda t, i, j: forecasts[t, 1, i, 3], n) for n in (0, 1)
    ]
    assert losses.pd() == pytest.approx(np.square(years))
    cell = [counts[t, 1, 2] / counts[t, 1].sum() - forecasts[t, 0, 1, 2] for t in np.flatnonzero(rated)]
    assert losses.by_transition()[1, 2] == pytest.approx(np.square(cell).sum())


@pytest.mark.parametrize(("periods", "overlap"), [(24, 1), (108, 1), (97, 12)])
def test_noise_is_called_a_difference_about_one_time_in_twenty(periods, overlap):
    noise = np.random.default_rng(1).normal(size=(2000, periods + overlap - 1))
    gains = [np.convolve(row, np.ones(overlap), "valid") for row in noise]
    assert 0.025 < np.mean([difference(row, overlap).beyond_noise for row in gains]) < 0.085
    assert np.mean([difference(row + overlap, overlap).beyond_noise for row in gains]) > 0.95


def test_what_cannot_be_measured_is_null():
    assert difference(np.zeros(50)).p_value is None
    assert difference(np.arange(30.0), 12).p_value is None
    assert r_squared(np.zeros(0), np.zeros(0)) is None
