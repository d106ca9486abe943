import gzip
import io
import json
import sys
import tracemalloc
from datetime import date

import polars as pl
import pytest
import xlsxwriter

from app.core.errors import Invalid, TooLarge
from app.core.limits import limits
from app.intake.readers.sniffing import read_ratings
from app.ratings.scales import BUILT_IN
from tests.support.saving import as_parquet, as_text, as_workbook, zipped

HEADER = ["obligor", "date", "rating"]
ROWS = [["a", "2001-01-01", "A"], ["b", "2010-01-01", "A"], ["c", "2020-01-01", "A"]]
TEXT = as_text(HEADER, ROWS).encode()
JSON = json.dumps([dict(zip(HEADER, row, strict=True)) for row in ROWS]).encode()


def read(data):
    return read_ratings(data, {}, BUILT_IN["letter"], None, date(2024, 1, 1)).rows


@pytest.fixture
def limit(monkeypatch):
    def set_to(name, value):
        monkeypatch.setenv(f"CREDITCYCLE_{name}", str(value))
        limits.cache_clear()

    yield set_to
    limits.cache_clear()


@pytest.mark.parametrize(
    ("name", "value", "data"),
    [
        ("MAX_UPLOAD_BYTES", 50, TEXT),
        *(
            ("MAX_ROWS", 2, data)
            for data in (TEXT, JSON, as_parquet(HEADER, ROWS), as_workbook({"a": [HEADER, *ROWS]}))
        ),
        ("MAX_COLUMNS", 2, TEXT),
        ("MAX_CELLS", 5, JSON),
        ("MAX_UNPACKED_BYTES", 50, zipped(TEXT)),
        ("MAX_UNPACKED_BYTES", 20, as_parquet(HEADER, ROWS)),
        ("MAX_JSON_DEPTH", 1, JSON),
        ("MAX_SPAN_YEARS", 10, TEXT),
    ],
    ids=lambda value: "" if isinstance(value, bytes) else None,
)
def test_a_refusal_names_its_setting(limit, name, value, data):
    limit(name, value)
    with pytest.raises(TooLarge, match=f"{value} .*CREDITCYCLE_{name}"):
        read(data)


def test_a_file_that_unpacks_hugely_takes_little_memory(limit):
    data = gzip.compress(b"a" * 10**7) * 40
    limit("MAX_UNPACKED_BYTES", 3 * 10**8)
    tracemalloc.start()
    with pytest.raises(TooLarge):
        read(data)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 3e7


def test_a_cell_in_a_sheet_s_far_corner_is_refused_and_kills_nothing():
    data = io.BytesIO()
    with xlsxwriter.Workbook(data) as book:
        sheet = book.add_worksheet()
        sheet.write_row(0, 0, HEADER)
        sheet.write("XFD1048576", 1)
    with pytest.raises(Invalid, match="far outside"):
        read(data.getvalue())


@pytest.mark.parametrize("write", [pl.DataFrame.write_csv, pl.DataFrame.write_json, pl.DataFrame.write_ndjson])
def test_the_lines_of_python_that_run_do_not_grow_with_the_rows(write):
    def lines(size):
        number = pl.int_range(size)
        table = pl.select(
            obligor=number, date=(number % 9000).cast(pl.Date).dt.to_string("%d/%m/%Y"), rating=pl.lit("A")
        )
        data = write(table).encode()
        count = 0

        def trace(frame, *_):
            nonlocal count
            count += "hypothesis" not in frame.f_code.co_filename  # It watches the garbage collector.
            return trace

        sys.settrace(trace)
        try:
            assert read(data).frame.height == size
        finally:
            sys.settrace(None)
        return count

    lines(100)
    assert lines(200_000) < lines(100) + 2000
