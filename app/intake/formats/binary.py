"""Workbooks and Parquet, decoded to text in a process of their own.

A damaged file can make their native parsers ask for terabytes, which aborts the process that runs them.
"""

import contextlib
import io
import os
import resource
import subprocess
import sys
from collections.abc import Iterator
from dataclasses import dataclass

import orjson
import polars as pl

from app.core.errors import Invalid, Problem, TooLarge, suggestion
from app.core.limits import limits, over, require_within
from app.intake.formats.unpacking import ZIP
from app.intake.table import require_size

_SIGNATURES = {ZIP: "xlsx", b"\xd0\xcf\x11\xe0": "xls", b"PAR1": "parquet"}
_LEAST_MEMORY = 2 << 30
_MEMORY_A_BYTE = 400  # Of the file as it was sent; above what real files need by a wide margin.


@dataclass(frozen=True)
class Sheet:
    name: str
    cells: pl.DataFrame
    """Text, except for a Parquet column that has none. A workbook's begins at its row 1."""


def binary_format(data: bytes) -> str | None:
    return _SIGNATURES.get(data[:4])


def decode(data: bytes, sheet: str | None) -> list[Sheet]:
    """The named sheet, or else all that are visible."""
    command = [sys.executable, "-P", "-m", __name__, *([] if sheet is None else [sheet])]
    # Each thread's stack and heap count against the memory limit.
    environment = os.environ | {"POLARS_MAX_THREADS": "2", "OPENBLAS_NUM_THREADS": "1"}
    try:
        done = subprocess.run(
            command, input=data, capture_output=True, timeout=limits().max_read_seconds, env=environment
        )
    except subprocess.TimeoutExpired:
        raise over("max_read_seconds", "the file was not decoded within {} seconds") from None
    if done.returncode:
        detail = (
            f"the {binary_format(data)} file is damaged, or has cells far outside its table; save it again, or as CSV"
        )
        raise Invalid("unreadable_file", detail)
    stream = io.BytesIO(done.stdout)
    found = orjson.loads(stream.readline())
    if isinstance(found, dict):
        raise (TooLarge if found["code"] == "too_large" else Invalid)(**found)
    return [Sheet(name, pl.read_ipc_stream(stream.read(size))) for name, size in found]


def _sheets(data: bytes, wanted: str | None) -> Iterator[Sheet]:
    import fastexcel

    book, cells = fastexcel.read_excel(data), 0
    names = [name for name in book.sheet_names if wanted is None or name.casefold() == wanted.casefold()]
    if not names:
        advice = suggestion(wanted or "", book.sheet_names) or f"; the sheets are {', '.join(book.sheet_names[:20])}"
        raise Invalid("unknown_sheet", f'sheet: there is no "{wanted}"{advice}')
    for name in names:
        sheet = book.load_sheet(name, header_row=None, skip_rows=0, dtypes="string")
        if not sheet.width or (wanted is None and sheet.visible != "visible"):
            continue
        require_size(sheet.height, sheet.width)
        require_within("max_cells", cells := cells + sheet.height * sheet.width, "the sheets have more than {} cells")
        texts, numbers = (
            sheet.to_polars(),
            book.load_sheet(name, header_row=None, skip_rows=0, dtypes="float").to_polars(),
        )
        yield Sheet(name, pl.DataFrame(list(map(_in_full, texts, numbers))))


def _in_full(texts: pl.Series, numbers: pl.Series) -> pl.Series:
    """As text, a number is rounded to nine decimals, a date has a time, and a time has Excel's day zero."""
    rounded = (texts.cast(pl.Float64, strict=False) != numbers).fill_null(False) & numbers.is_finite()
    texts = numbers.cast(pl.String).zip_with(rounded.fill_null(False), texts).alias(texts.name)
    return _without_midnight(texts.str.replace(r"^1899-12-3[01] (\d\d:)", "$1"))


def _without_midnight(texts: pl.Series) -> pl.Series:
    timed = texts.str.contains(r"^\d{4}-\d\d-\d\d[ T]\d\d:") & ~texts.str.ends_with("00:00:00")
    return texts if timed.any() else texts.str.replace(r"^(\d{4}-\d\d-\d\d)[ T]00:00:00$", "$1")


def _parquet(data: bytes) -> Sheet:
    table = pl.scan_parquet(io.BytesIO(data))
    require_size(table.select(pl.len()).collect().item(), len(table.collect_schema()))
    return Sheet("", pl.DataFrame(list(map(_as_text, table.collect()))))


def _as_text(column: pl.Series) -> pl.Series:
    kind = column.dtype
    if isinstance(kind, pl.Datetime):
        return _without_midnight(column.dt.to_string("%Y-%m-%dT%H:%M:%S%.f" + "%:z" * bool(kind.time_zone)))
    if not kind.is_nested():
        with contextlib.suppress(pl.exceptions.PolarsError):
            return (column.fill_nan(None) if kind.is_float() else column).cast(pl.String)
    return column.is_null()


def _main() -> None:
    data = sys.stdin.buffer.read()
    memory = _LEAST_MEMORY + min(_MEMORY_A_BYTE * len(data), 4 * limits().max_unpacked_bytes)
    resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
    with contextlib.suppress(ValueError, OSError):  # A lower limit is set already, or the system has none.
        resource.setrlimit(resource.RLIMIT_DATA, (memory, memory))
    try:
        parquet = binary_format(data) == "parquet"
        sheets = [_parquet(data)] if parquet else list(_sheets(data, sys.argv[1] if sys.argv[1:] else None))
        size = sum(
            int(column.str.len_bytes().cast(pl.Int64).sum())
            for sheet in sheets
            for column in sheet.cells
            if column.dtype == pl.String
        )
        require_within("max_unpacked_bytes", size, "the file's cells hold more than {} bytes")
    except Problem as problem:
        sys.stdout.buffer.write(orjson.dumps({"code": problem.code, "detail": problem.detail}))
        return
    parts = [sheet.cells.write_ipc_stream(None).getvalue() for sheet in sheets]
    listed = [[sheet.name, len(part)] for sheet, part in zip(sheets, parts, strict=True)]
    sys.stdout.buffer.writelines([orjson.dumps(listed), b"\n", *parts])


if __name__ == "__main__":
    _main()
