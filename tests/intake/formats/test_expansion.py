import gzip
import io
import json
import struct
import tracemalloc
import zipfile
from datetime import date

import polars as pl
import pytest

from app.core.errors import Problem, TooLarge
from app.intake.formats.files import open_table
from app.intake.readers.events import EventOptions
from app.intake.readers.ticks import TickOptions, read_ticks
from tests.intake.formats.test_limits import HEADER, limit, read  # noqa: F401
from tests.support.saving import as_parquet, as_text, as_workbook, zipped

HEAD = b"obligor,date,rating\n"


def with_remark(remark):
    """One event with a further cell, in each format."""
    header, row = [*HEADER, "remark"], ["a", "2020-01-01", "A", remark]
    text = as_text(header, [row])
    record = json.dumps([dict(zip(header, row, strict=True))])
    return {
        "csv": text.encode(),
        "gzip": gzip.compress(text.encode()),
        "zip": zipped(text.encode("utf-16")),
        "json": record.encode(),
        "json in gzip": gzip.compress(record.encode()),
        "workbook": as_workbook({"a": [header, row]}),
        "parquet": as_parquet(header, [row]),
    }


def peak_of_refusal(data, match):
    tracemalloc.start()
    try:
        with pytest.raises(Problem, match=match):
            read(data)
        return tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


def parquet(table):
    data = io.BytesIO()
    table.write_parquet(data)
    return data.getvalue()


@pytest.mark.parametrize("kind", with_remark(""))
def test_a_long_cell_is_refused_in_every_format(limit, kind):  # noqa: F811
    limit("MAX_LINE_BYTES", 1000)
    assert read(with_remark("x" * 400)[kind]).frame.height == 1
    with pytest.raises(TooLarge, match=r"longer than 1,000 bytes.*CREDITCYCLE_MAX_LINE_BYTES"):
        read(with_remark("x" * 1001)[kind])


def test_a_cell_of_many_short_lines_and_a_line_of_many_short_cells(limit):  # noqa: F811
    limit("MAX_LINE_BYTES", 1000)
    with pytest.raises(TooLarge, match="a cell is longer"):
        read(with_remark("x\n" * 501)["csv"])
    with pytest.raises(TooLarge, match="a line is longer"):
        read(HEAD + b"a,2020-01-01,A" + b"," * 1000)


@pytest.mark.parametrize("pack", [bytes, gzip.compress])
@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be"])
def test_json_on_one_line_and_lines_that_end_in_a_return_are_not_long(limit, pack, encoding):  # noqa: F811
    limit("MAX_LINE_BYTES", 100)
    rows = [[str(n), "2020-01-01", "A"] for n in range(100)]
    for text in (json.dumps([dict(zip(HEADER, row, strict=True)) for row in rows]), as_text(HEADER, rows, end="\r")):
        assert read(pack(text.encode(encoding))).frame.height == 100


@pytest.mark.parametrize(
    ("start", "repeated", "setting"),
    [
        (HEAD + b"a,2020-01-01,", b"B", "MAX_LINE_BYTES"),
        (b'[{"rating": "', b"B", "MAX_LINE_BYTES"),
        (HEAD, b"a,2020-01-01,A\n", "MAX_EXPANSION"),
    ],
    ids=["a cell", "a cell of JSON", "rows"],
)
@pytest.mark.parametrize("pack", [gzip.compress, zipped])
def test_200_megabytes_in_a_small_file_are_refused_before_they_are_held(start, repeated, setting, pack):
    data = pack(start + repeated * (200_000_000 // len(repeated)))
    assert peak_of_refusal(data, setting) < 3e7


def test_equal_rows_of_json_are_refused_before_they_are_parsed():
    data = gzip.compress(b'{"obligor": "a", "date": "2020-01-01", "rating": "A"}\n' * 1_500_000)
    assert peak_of_refusal(data, "MAX_EXPANSION") < 2e8


def test_a_zip_that_understates_its_size_is_not_unpacked_whole():
    packed = io.BytesIO()
    with zipfile.ZipFile(packed, "w", zipfile.ZIP_BZIP2) as archive:
        archive.writestr("table", b"B" * 10**8)
    data = packed.getvalue().replace(struct.pack("<I", 10**8), struct.pack("<I", 100))
    assert peak_of_refusal(data, "MAX_LINE_BYTES") < 3e7


@pytest.mark.parametrize("method", [zipfile.ZIP_STORED, zipfile.ZIP_BZIP2, zipfile.ZIP_LZMA])
def test_every_method_of_zip_is_read(method):
    packed = io.BytesIO()
    with zipfile.ZipFile(packed, "w", method) as archive:
        archive.writestr("table", as_text(HEADER, [[n, "2020-01-01", "A"] for n in range(2000)]))
    assert read(packed.getvalue()).frame.height == 2000


@pytest.mark.parametrize(("rows", "remark"), [(6_500_000, ""), (30_000, "x" * 30_000)], ids=["rows", "text"])
def test_parquet_that_repeats_itself_is_refused(rows, remark):
    cells = {"obligor": "a", "date": "2020-01-01", "rating": "A", "remark": remark}
    data = parquet(pl.select(**{name: pl.repeat(cell, rows) for name, cell in cells.items()}))
    with pytest.raises(TooLarge, match="MAX_EXPANSION"):
        read(data)


def test_a_workbook_that_repeats_one_long_text_is_refused():
    data = as_workbook({"a": [[*HEADER, "remark"], *[["a", "2020-01-01", "A", "x" * 30_000]] * 30_000]})
    with pytest.raises(TooLarge, match="MAX_EXPANSION"):
        read(data)


def test_the_ratings_of_a_wide_table_count_as_rows():
    days = [date(2000 + n // 12, n % 12 + 1, 28) for n in range(200)]
    data = gzip.compress(as_text(["obligor", *days], [["a", *"A" * 200]] * 25_000).encode())
    with pytest.raises(TooLarge, match="MAX_EXPANSION"):
        read(data)


def test_an_honest_export_that_packs_tightly_is_read():
    """Snapshots in order of obligor, with padded cells and columns that never change."""
    number = pl.int_range(1_000_000)
    table = pl.select(
        obligor=(number // 100).cast(pl.String).str.pad_end(40),
        date=(number % 100 * 30 + 12_000).cast(pl.Date),
        rating=pl.lit("BBB".ljust(20)),
        agency=pl.lit("The bank's own rating committee".ljust(100)),
    )
    text = table.write_csv().encode()
    packed = gzip.compress(text, 6)
    assert len(text) > 40 * len(packed)
    for data in (packed, parquet(table)):
        assert open_table(data, EventOptions()).frame.height == table.height


def test_public_data_are_read_when_packed(reference):
    for path in (reference / "data").glob("*.csv"):
        plain = open_table(path.read_bytes(), EventOptions())
        assert open_table(gzip.compress(path.read_bytes()), EventOptions()).frame.equals(plain.frame)


def test_a_very_long_number_is_refused_and_not_cut_short():
    data = f"time,value\n2020-01-01,1\n2020-01-02,{'0' * 1200}5".encode()
    with pytest.raises(Problem, match="line 3"):
        read_ticks(open_table(data, TickOptions()), TickOptions(), positive=False, today=date(2021, 1, 1))


def test_an_honest_panel_of_monthly_ratings_in_parquet_is_read():
    obligors, months = 30_000, 120
    ends = pl.date_range(date(2010, 1, 1), date(2019, 12, 1), "1mo", eager=True)
    rows = pl.int_range(obligors * months)
    grades = pl.lit(pl.Series(["A", "BBB", "BB"])).gather(rows // 97 % 3)
    panel = pl.select(obligor=rows // months, date=pl.lit(ends).gather(rows % months), rating=grades)
    assert open_table(parquet(panel), EventOptions()).frame.height == obligors * months
