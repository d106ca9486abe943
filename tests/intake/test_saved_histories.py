"""One history gives the same counts in every layout, in any order of rows and columns."""

from datetime import date, timedelta
from itertools import pairwise

import numpy as np
import pytest

from app.ratings.history import History
from app.ratings.periods import Period, to_day
from tests.support.api import GRADES
from tests.support.histories import SCALE, count_by_hand
from tests.support.reading import read

MONTH_ENDS = [date(2020 + month // 12, month % 12 + 1, 1) - timedelta(1) for month in range(1, 15)]
LIVE = GRADES[:-1]


def random_histories(random):
    """Return each obligor's (day, rating) at some month ends. Only a withdrawal is ever followed by a new rating."""
    histories = {"anchor": [(day, "fair") for day in MONTH_ENDS]}
    for n in range(40):
        history = []
        for day in sorted(random.choice(MONTH_ENDS, random.integers(2, 6), replace=False)):
            is_rated = history and history[-1][1] != "NR"
            history.append((day, str(random.choice([*LIVE, *LIVE, "D", "NR"] if is_rated else LIVE))))
            if history[-1][1] == "D":
                break
        histories[f"o{n}"] = history
    return histories


def with_last_live(history):
    """Yield each day and rating, and the live rating that a feed would still show."""
    shown = None
    for day, rating in history:
        shown = rating if rating in LIVE else shown
        yield day, rating, shown


def held(history, day):
    return ([rating for since, rating in history if since <= day] or ["NR"])[-1]


def spells(who, history):
    for (start, rating), (end, _) in pairwise([*history, ("", None)]):
        if rating != "NR":
            yield {"obligor": who, "valid from": start, "valid to": end, "rating": rating}


def actions_with_priors(who, history):
    for (since, prior), (day, rating) in pairwise(history):
        yield {"obligor": who, "date": day, "old rating": prior, "old rating date": since, "rating": rating}


def opening_and_closing(who, history):
    for first, last in pairwise(MONTH_ENDS):
        if {held(history, first), held(history, last)} != {"NR"}:
            ratings = {"opening grade": held(history, first), "closing grade": held(history, last)}
            yield {"obligor": who, "month": f"{last:%Y-%m}"} | ratings


def flags(who, history):
    for day, rating, shown in with_last_live(history):
        yield {"obligor": who, "date": day, "rating": shown, "default": int(rating == "D"), "closed": rating == "NR"}


def default_dates(who, history):
    defaulted = next((day for day, rating in history if rating == "D"), "")
    for day, rating in history:
        if rating != "D":
            yield {"obligor": who, "date": day, "rating": rating, "date of default": defaulted}


def actions(who, history):
    for day, rating, shown in with_last_live(history):
        action = {"D": "Default", "NR": "Withdrawal"}.get(rating, "Review")
        yield {"obligor": who, "date": day, "rating": shown, "action": action}


def split_dates(who, history):
    for day, rating in history:
        yield {"obligor": who, "year": day.year, "month": f"{day:%b}", "day": day.day, "rating": rating}


def years_and_months(who, history):
    for day, rating in history:
        yield {"obligor": who, "yr": day.year, "mth": day.month, "rating": rating}


def no_header(who, history):
    for day, rating in history:
        yield {"obligor": who, "date": day, "rating": rating}


LAYOUTS = [
    *(spells, actions_with_priors, opening_and_closing, flags, default_dates, actions),
    *(split_dates, years_and_months, no_header),
]


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("layout", LAYOUTS)
def test_the_same_counts_from_every_layout(layout, seed):
    random = np.random.default_rng(seed)
    histories = random_histories(random)
    rows = [row for who, history in histories.items() for row in layout(who, history)]
    names = random.permutation(list(rows[0]))
    separator = random.choice(list(",;\t"))
    lines = [separator.join(str(row[name]) for name in names) for row in random.permutation(rows)]
    header = [] if layout is no_header else [separator.join(names)]

    events = read("\n".join([*header, *lines]), SCALE).rows.frame
    history = History.of_events(SCALE, events, to_day(MONTH_ENDS[-1]))
    observed = history.whole_periods(Period.MONTH, start=MONTH_ENDS[0] + timedelta(1))

    found = {(who, day): rating for who, own in histories.items() for day, rating in own}
    by_hand = [count_by_hand(found, first + timedelta(1), last)[0] for first, last in pairwise(MONTH_ENDS)]
    assert np.sum(by_hand, axis=(0, 1))[-1] > 0
    np.testing.assert_array_equal(observed.counts, by_hand)
