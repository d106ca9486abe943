from datetime import date

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from app.ratings import counting
from app.ratings.history import History
from app.ratings.observations import Observations
from app.ratings.periods import Period, to_date, to_day
from app.ratings.simulation import simulate_events
from tests.support import histories
from tests.support.histories import SCALE, count_by_hand, history
from tests.support.models import GENERATOR

THROUGH = date(2021, 3, 14)


@given(histories.events(), st.sampled_from(Period), st.integers(0, 3))
def test_every_period_matches_counting_by_hand(events, period, skipped):
    first = period.number(to_day(histories.START)) + skipped
    last = min(period.last_whole(to_day(THROUGH)), first + 20)
    observations = history(events, THROUGH).observe(period, first, last)
    assert len(observations) == max(last - first + 1, 0)
    for t, observation in enumerate(observations):
        span = to_date(period.first_day(observation.number)), to_date(period.last_day(observation.number))
        counts, moves, days, left_out = count_by_hand(events, *span)
        np.testing.assert_array_equal(observation.counts, counts)
        np.testing.assert_array_equal(observation.moves, moves)
        np.testing.assert_array_equal(observation.exposure, days / 365.25)
        assert [observations.left_out_of_counts[t], observations.left_out_of_moves[t]] == left_out


@pytest.mark.parametrize(
    ("later", "cell"),
    [
        ({3: "NR", 6: "D"}, (1, 3)),
        ({3: "D", 6: "strong"}, (1, 3)),
        ({3: "NR", 6: "weak"}, (1, 2)),
        ({3: "weak", 6: "fair"}, (1, 1)),
        ({3: "weak", 6: "NR"}, None),
    ],
)
def test_a_cohort_counts_an_obligor_once(later, cell):
    events = {("a", date(2019, 12, 31)): "fair"} | {("a", date(2020, month, 1)): r for month, r in later.items()}
    (year,) = history(events, THROUGH).observe(Period.YEAR, 50, 50)
    assert [tuple(position) for position in np.argwhere(year.counts)] == ([cell] if cell else [])


def test_periods_after_through_are_not_rated():
    observations = history({("a", date(2021, 1, 31)): "fair"}, THROUGH).observe(Period.MONTH, 613, 615)
    assert observations.rated.tolist() == [True, False, False]
    assert observations.counts.sum(axis=(1, 2)).tolist() == [1, 0, 0]


def test_from_and_to_select_whole_periods():
    one_obligor = history({("a", date(2019, 12, 31)): "fair"}, THROUGH)
    observations = one_obligor.whole_periods(Period.QUARTER, date(2020, 1, 2), date(2020, 12, 30))
    assert [Period.QUARTER.label(observation.number) for observation in observations] == ["2020-Q2", "2020-Q3"]


def test_exposure_of_counts_is_the_mean_population():
    counts = np.array([[[90.0, 8, 0, 2], [4, 40, 6, 0], [0, 0, 0, 0], [0, 0, 0, 0]]])
    observations = Observations.of_cohorts(Period.QUARTER, 0, counts)
    np.testing.assert_allclose(observations.exposure[0] * 4, [97, 49, 3, 0])


def test_an_empty_history_has_no_first_day():
    empty = histories.pl.DataFrame(schema=histories.EVENT_COLUMNS)
    assert History.of_events(SCALE, empty, None).first_day is None


def test_slices_hold_whole_histories(monkeypatch):
    events = simulate_events(
        np.array([GENERATOR] * 900, float), 0, np.array([40, 40, 40, 0]), 0.1, np.random.default_rng(0)
    )
    whole = counting.tally(events, 4)
    monkeypatch.setattr(counting, "_SLICE", 3)
    assert sum(len(counting.obligors_of(part)) for part in counting.in_slices(events)) == events["obligor"].n_unique()
    assert not any(len(sliced.minus(whole[period]).numbers) for period, sliced in counting.tally(events, 4).items())
