"""What the first days of a period say: their counts, and how much those are worth."""

from datetime import date

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from app.ratings.arrivals import Arrivals, look_back_start
from app.ratings.counting import Tallies
from app.ratings.covariates import Covariate
from app.ratings.observations import Observation
from app.ratings.periods import DAYS_A_YEAR, Period, to_date, to_day
from app.ratings.series import Closes
from app.ratings.unfinished import SoFar, UnfinishedRatings
from tests.support import histories
from tests.support.histories import DAY, START, count_by_hand, history

MONTH = Period.MONTH
JUNE = MONTH.number(to_day(date(2024, 6, 1)))  # It begins on a Saturday, and has twenty weekdays.
BEFORE_JUNE = np.arange(look_back_start(MONTH, JUNE), MONTH.first_day(JUNE))
OFF_DIAGONAL = ~np.eye(4, dtype=bool)


def seen_by(events, period, day):
    number = period.number(to_day(day))
    ratings = UnfinishedRatings(history(events, START + 900 * DAY), period, number)
    return ratings, ratings.added_to(SoFar(Observation.blank(number, 4), elapsed=0.5), to_day(day))


@given(histories.events(), st.sampled_from(list(Period)[1:]), st.integers(0, 60) | st.integers(0, 500))
def test_the_days_so_far_are_counted_by_the_rules_of_a_whole_period(events, period, offset):
    day = START + offset * DAY
    ratings, so_far = seen_by(events, period, day)
    counts, moves, days, _ = count_by_hand(events, to_date(ratings.first_day), day)
    share = ratings.arrivals.share(to_day(day))
    weight = so_far.rated / share
    assert so_far.observation.counts[OFF_DIAGONAL] == pytest.approx(weight * counts[OFF_DIAGONAL])
    assert so_far.observation.moves == pytest.approx(weight * moves)
    calendar_share = float(1 - period.remaining(to_day(day)))
    assert so_far.observation.exposure * DAYS_A_YEAR == pytest.approx(days * so_far.rated / calendar_share)


@given(histories.events(), st.sampled_from(list(Period)[1:]), st.integers(0, 500))
def test_by_its_last_day_it_is_the_whole_period(events, period, offset):
    number = period.number(to_day(START) + offset)
    _, so_far = seen_by(events, period, to_date(period.last_day(number)))
    (whole,) = history(events, START + 900 * DAY).observe(period, number, number)
    assert so_far.rated == 1
    for name in ("counts", "moves", "exposure", "opening"):
        assert getattr(so_far.observation, name) == pytest.approx(getattr(whole, name))


@pytest.mark.parametrize("day", [date(2021, 4, 1), date(2021, 7, 1), date(2021, 11, 1)])
def test_part_of_a_year_shows_the_rate_of_the_whole_year(day):
    lifetimes = (np.arange(3000) + 0.5) / 3000
    days = np.ceil(365 * np.log(lifetimes) / np.log(0.7)).astype(int)
    events = {(f"o{n}", START): "weak" for n in range(3000)}
    events |= {(f"o{n}", date(2020, 12, 31) + int(after) * DAY): "D" for n, after in enumerate(days) if after < 365}
    weak = seen_by(events, Period.YEAR, day)[1].observation.counts[2]
    assert weak[3] / weak.sum() == pytest.approx(0.3, rel=0.02)


def arrivals(moves):
    cells = np.zeros((len(BEFORE_JUNE), 5, 5), np.int32)
    cells[:, 0, 1] = moves
    return Arrivals.before(MONTH, JUNE, Tallies(BEFORE_JUNE, cells))


def worth(found, day_of_june):
    day = MONTH.first_day(JUNE) + day_of_june - 1
    return found.share(day) * found.weight(day, moves_so_far=0)


def test_a_weekend_is_no_evidence_where_ratings_come_on_weekdays():
    found = arrivals(50 * np.is_busday(BEFORE_JUNE.astype("M8[D]")))
    assert not found.are_snapshots
    assert [worth(found, day) for day in (2, 7, 9, 28, 30)] == pytest.approx([0, 0.25, 0.25, 1, 1], abs=0.001)


def test_independent_moves_count_almost_in_full_and_one_crisis_does_not_change_that():
    random = np.random.default_rng(0)
    samples = random.poisson(20, (30, len(BEFORE_JUNE)))
    assert np.mean([worth(arrivals(moves), 15) for moves in samples]) == pytest.approx(0.5, abs=0.03)
    samples[:, -10:] *= 20
    assert np.mean([worth(arrivals(moves), 15) for moves in samples]) == pytest.approx(0.5, abs=0.05)


def test_bursts_are_discounted_by_their_size():
    """Moves that come ten at a time have a dispersion of ten."""
    samples = 10 * np.random.default_rng(0).poisson(2, (100, len(BEFORE_JUNE)))
    weights = [2 * worth(arrivals(moves), 15) for moves in samples]
    assert 1 / np.mean(np.reciprocal(weights)) == pytest.approx(1 / (0.5 + 10 * 0.5), rel=0.4)


def test_quiet_days_say_next_to_nothing_where_most_moves_wait_for_the_months_end():
    month_ends = MONTH.number(BEFORE_JUNE + 1) != MONTH.number(BEFORE_JUNE)
    assert arrivals(100 * month_ends).are_snapshots
    assert arrivals(100 * month_ends * (BEFORE_JUNE[-40] < BEFORE_JUNE)).are_snapshots
    mixed = arrivals(100 * month_ends + 1)
    assert not mixed.are_snapshots
    expected_moves = [130 * worth(mixed, day) for day in range(1, 30)]
    assert max(expected_moves) < 3
    twice_a_month = arrivals(65 * (month_ends | np.roll(month_ends, 15)))
    assert max(130 * worth(twice_a_month, day) for day in range(1, 15)) < 3


@pytest.mark.parametrize("transform", ["level", "difference", "log_return", "volatility"])
def test_a_covariate_within_a_period_reads_no_later_close_and_ends_at_the_periods_own_value(transform):
    days = np.arange(MONTH.first_day(JUNE - 4), MONTH.last_day(JUNE) + 1)
    closes = Closes(days, 100 * np.exp(np.random.default_rng(0).normal(0, 0.01, len(days)).cumsum()))
    covariate = Covariate(series="s", transform=transform, span=2, lag_days=3)

    def on(day, known):
        return covariate.public_on(lambda _, first, last: known.covering(first, last), MONTH, day)

    (at_end,) = covariate.public_by(lambda _, first, last: closes.covering(first, last), MONTH, JUNE, JUNE)
    assert on(int(days[-1]), closes) == at_end
    assert on(int(days[-10]), closes) == on(int(days[-10]), closes.covering(int(days[0]), int(days[-13]))) != at_end
