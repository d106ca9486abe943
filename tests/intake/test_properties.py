"""One table gives the same rows however it was saved, and no bytes give anything but rows or a named error."""

import contextlib
from datetime import date

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from app.core.errors import Invalid, TooLarge
from app.intake.formats.files import open_table
from app.intake.readers.exposures import ExposureOptions, read_exposures
from app.intake.readers.sniffing import read_ratings
from app.intake.readers.squares import SquareOptions, read_square
from app.intake.readers.ticks import TickOptions, read_ticks
from app.ratings.periods import Period, to_day
from app.ratings.scales import BUILT_IN
from app.ratings.series import END_OF_DAY
from tests.support.saving import as_parquet, as_workbook, saved

LETTER = BUILT_IN["letter"]
TODAY = date(2024, 1, 1)
DAYS = [date(2016, 2, 5), date(2019, 12, 31), date(2020, 3, 1)]
IDS = st.sampled_from(
    [["00123", "123", "=1+1"], ["Crédit Agricole", "A, B & Co.", "Total"], ["三菱商事", "トヨタ", "7"]]
)
TEXT = ("csv", "csv", "json", "jsonl")
BINARY = ("xlsx", "parquet")
TERMS = {"lgd": 0.4, "maturity": 1, "discount_rate": 0, "amortisation": "bullet"}


def ratings(data, period=None):
    return read_ratings(data, {}, LETTER, period, TODAY).rows.frame


def ticks(data):
    return read_ticks(open_table(data, TickOptions()), TickOptions(), False, TODAY).frame


def exposures(data):
    return read_exposures(open_table(data, ExposureOptions(), LETTER), LETTER, ExposureOptions(), TERMS).frame


def square(data):
    return read_square(open_table(data, SquareOptions()), SquareOptions()).values


def check_events(data, containers):
    ids = data.draw(IDS)
    header = [["obligor", "CustomerId", "発行体"], ["date", "rating_action_date", "Time", "格付日"], ["rating", "格付"]]
    file = data.draw(saved(header, list(zip(ids, DAYS, ["BBB+ *-", "Ba1", "NR"], strict=True)), containers))
    assert ratings(file).drop("rating").rows() == sorted(zip(ids, map(to_day, DAYS), [3, 4, -1], strict=True))


def check_ticks(data, containers):
    values = [1234.5, -0.000123456789, 1234567.0]
    file = data.draw(
        saved([["time", "Date", "日付"], ["value", "Close", "終値"]], list(zip(DAYS, values, strict=True)), containers)
    )
    assert ticks(file).drop("time").rows() == [
        (to_day(day), END_OF_DAY, v) for day, v in zip(DAYS, values, strict=True)
    ]


def check_counts(data, containers):
    rows = [(DAYS[1], "A", "A", 12_345), (DAYS[1], "A", "D", 7), (DAYS[2], "B", "B", 2000)]
    file = data.draw(saved([["period", "date"], ["from"], ["to"], ["count", "N"]], rows, containers))
    december = Period.MONTH.number(to_day(DAYS[1]))
    counts = sorted(ratings(file, Period.MONTH).select("number", "origin", "target", "count").rows())
    assert counts == [(december, 2, 2, 12_345), (december, 2, 7, 7), (december + 3, 5, 5, 2000)]


def check_exposures(data, containers):
    rows = [("A", 1234567.25, 0.45), ("BB", 1000.0, 0.125)]
    file = data.draw(saved([["grade", "rating"], ["exposure", "EAD"], ["lgd"]], rows, containers))
    assert sorted(exposures(file).select("grade", "exposure", "lgd").rows()) == [(2, *rows[0][1:]), (4, *rows[1][1:])]


CHECKS = [check_events, check_ticks, check_counts, check_exposures]


@pytest.mark.parametrize("check", CHECKS)
@settings(max_examples=100)
@given(data=st.data())
def test_the_same_rows_from_any_text(check, data):
    check(data, TEXT)


@pytest.mark.parametrize("check", CHECKS)
@settings(max_examples=5)
@given(data=st.data())
def test_the_same_rows_from_workbooks_and_parquet(check, data):
    check(data, BINARY)


SEEDS = [
    (ratings, b'obligor,date,rating\na,2020-01-13,A\n"b, c",14/02/2020,BB+ *-\n\nSource: x\n'),
    (ratings, b'{"events": [{"id": 1, "date": 43000, "rating": "A"}, {"id": "b", "date": "43001.5", "rating": null}]}'),
    (ratings, b"issuer;2019-12-31;2020-Q1\na;A;B\nb;;D\n"),
    (ratings, b"period,from,to,count\n2008,A,A,1e3\n2009,A,D,3\n"),
    (ratings, b"year,from,A,B,D,NR,issuers\n2008,A,90.5,8.5,1,0,200\n2008,B,10,70,10,10,30\n"),
    (ratings, b"Time\tRating\tObligors\tDefaults\n1990\tB\t1,100\t8\n"),
    (ticks, b'Date,Time,Close\n2020-01-02,15:00:00+09:00,"1,234.5"\n2020-01-03,,.\n'),
    (ticks, b'{"time": 1580000000, "value": 1.5}\n{"time": 1580000060, "value": "2%"}\n'),
    (exposures, b"obligor;grade;ead;lgd;stage\na;A;1.000,5;45%;2\nb;D;3;;\n"),
    (square, b",good,bad,D,NR\ngood,90,8,1,1\nbad,10,70,10,10\n"),
]
PIECES = [bytes([byte]) for byte in b"\",;\t\n\r {}[]:.-='%0159eADT\\\0\xff"] + [
    b"9" * 30,
    b"date",
    b"\xef\xbb\xbf",
    "٣年".encode(),
    b"",
]


def mutated(data, random):
    data = bytearray(data)
    for _ in range(random.integers(1, 4)):
        start, other = random.integers(len(data) + 1, size=2)
        piece = PIECES[random.integers(len(PIECES))] if random.random() < 0.8 else data[other : other + 20]
        data[start : start + random.choice([0, 1, 1, 3, 40])] = piece
    return bytes(data)


@pytest.mark.parametrize(("read", "data"), SEEDS)
def test_fuzzed_text_gives_rows_or_a_named_error(read, data, fuzz_rounds):
    random = np.random.default_rng(0)
    refused = 0
    assert len(read(data))
    for _ in range(fuzz_rounds):
        try:
            read(mutated(data, random))
        except (Invalid, TooLarge) as problem:
            refused += bool(problem.code and problem.detail.encode())
    assert refused


@pytest.mark.parametrize("save", [as_parquet, lambda header, rows: as_workbook({"a": [header, *rows]})])
def test_damaged_binary_files_give_rows_or_a_named_error(save):
    data = save(["obligor", "date", "rating"], [["a", DAYS[0], "A"]])
    random = np.random.default_rng(0)
    for _ in range(4):
        with contextlib.suppress(Invalid):
            ratings(mutated(data, random))
    with pytest.raises(Invalid, match="damaged"):
        ratings(data[:-30])
