"""Read a file of ratings as a first upload would, without a service."""

from datetime import date

import pytest

from app.core.errors import Invalid
from app.intake.histories.priors import require_known_priors
from app.intake.readers.sniffing import read_ratings
from app.ratings.periods import to_date
from app.ratings.scales import BUILT_IN

LETTER = BUILT_IN["letter"]
TODAY = date(2024, 6, 1)


def read(data, scale=LETTER, **options):
    ratings = read_ratings(data if isinstance(data, bytes) else data.encode(), options, scale, None, TODAY)
    require_known_priors(ratings.rows, stored=None)
    return ratings


def history(data, scale=LETTER, **options):
    """Return the events as text, such as "a 2020-01-31 BB; a 2020-03-01 NR"."""
    frame = read(data, scale, **options).rows.frame
    events = [(who, to_date(day), scale.label(grade)) for who, day, _, grade in frame.rows()]
    return "; ".join(f"{who} {day} {grade}" for who, day, grade in events).replace("withdrawn", "NR")


def counts(data, scale=LETTER, **options):
    """Return the cells as text, such as "2020 A>A 9; 2020 A>D 1"."""
    ratings = read(data, scale, **options)
    cells = sorted(ratings.rows.frame.select("number", "origin", "target", "count").rows())
    return "; ".join(f"{ratings.period.label(n)} {scale.label(i)}>{scale.label(j)} {k}" for n, i, j, k in cells if k)


def warnings(data, scale=LETTER, **options):
    return [notice.code for notice in read(data, scale, **options).rows.notices]


def refusal(data, scale=LETTER, **options):
    with pytest.raises(Invalid) as caught:
        read(data, scale, **options)
    return caught.value.detail


def lines(text):
    """Return a file whose lines were written with " / " between them."""
    return text.replace(" / ", "\n") + "\n"
