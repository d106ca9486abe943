"""Rating histories for tests, and the counting rules applied to them one obligor and day at a time."""

from collections import defaultdict
from datetime import date, timedelta

import numpy as np
import polars as pl
from hypothesis import strategies as st

from app.ratings.counting import EVENT_COLUMNS
from app.ratings.history import History
from app.ratings.periods import to_day
from app.ratings.scales import WITHDRAWN, custom_scale
from tests.support.api import GRADES

SCALE = custom_scale(GRADES)
START = date(2019, 12, 20)
DAY = timedelta(days=1)


def events(days=500, obligors=6, max_size=40):
    """A strategy for {(obligor, date): rating}, dense enough that events collide within periods."""
    when = st.integers(0, days).map(lambda n: START + n * DAY) | st.integers(0, 14).map(lambda n: START + n * DAY)
    who = st.integers(1, obligors).map("o{}".format)
    return st.dictionaries(st.tuples(who, when), st.sampled_from([*GRADES, "NR"]), min_size=1, max_size=max_size)


def random_events(seed, obligors=80, days=900):
    random, found = np.random.default_rng(seed), {}
    for n in range(obligors):
        found[f"o{n}", START] = str(random.choice(GRADES[:-1]))
        for day in random.integers(1, days, random.poisson(2)).tolist():
            found[f"o{n}", START + day * DAY] = str(random.choice([*GRADES, "NR"], p=[0.3, 0.3, 0.25, 0.1, 0.05]))
    return found


def csv(found):
    return "obligor,date,rating\n" + "".join(f"{who},{when},{rating}\n" for (who, when), rating in found.items())


def counts_csv(period, first, counts, grades=GRADES):
    """The counts [T, R, R] of the periods from number `first`."""
    rows = [
        f"{period.label(first + t)},{grades[i]},{grades[j]},{counts[t, i, j]:.0f}"
        for t, i, j in np.argwhere(counts).tolist()
    ]
    return "\n".join(["period,from,to,count", *rows])


def history(found, through):
    rows = [(who, to_day(when), SCALE.read(rating)) for (who, when), rating in found.items()]
    frame = pl.DataFrame(rows, schema=EVENT_COLUMNS, orient="row").sort("obligor", "day")
    return History.of_events(SCALE, frame, to_day(through))


def count_by_hand(found, first, last):
    """Cohort counts, moves, days of exposure, and the defaults that each leaves out, for the days first to last."""
    by_obligor = defaultdict(dict)
    for (who, when), rating in found.items():
        by_obligor[who][when] = SCALE.read(rating)
    counts, moves, days, left_out = np.zeros((4, 4)), np.zeros((4, 4)), np.zeros(4), [0, 0]
    live = range(SCALE.default)
    for own in by_obligor.values():

        def held(day, own=own, among=None):
            earlier = [when for when in own if when <= day and (among is None or own[when] in among)]
            return own[max(earlier)] if earlier else WITHDRAWN

        opening, defaults = held(first - DAY), 0
        for day in (first + n * DAY for n in range((last - first).days + 1)):
            before = held(day - DAY)
            if before in live:
                days[before] += 1
                if own.get(day, before) not in (before, WITHDRAWN):
                    moves[before, own[day]] += 1
            if own.get(day) == SCALE.default:
                if before == WITHDRAWN and held(day - DAY, among=range(SCALE.size)) in live:
                    left_out[0] += opening not in live or defaults > 0
                    left_out[1] += 1
                defaults += 1
        if opening in live and (defaults or held(last) != WITHDRAWN):
            counts[opening, SCALE.default if defaults else held(last)] += 1
    return counts, moves, days, left_out
