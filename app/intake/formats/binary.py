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
    """The cells as text, except for a Parquet column that has no text form. A workbook's cells begin at its row 1."""


def binary_format(data: bytes) -> str | None:
    return _SIGNATURES.get(data[:4])


def decode(data: bytes, sheet: str | None) -> list[Sheet]:
    """Return the named sheet, or else all that are visible. The work is done by `_main`, in a child process."""
    command = [sys.executable, "-P", "-m", __name__]
    if sheet is not None:
        command.append(sheet)
    # Each thread's stack and heap count against the memory limit.
    environment = os.environ | {"POLARS_MAX_THREADS": "2", "OPENBLAS_NUM_THREADS": "1"}
    try:
        child = subprocess.run(
            command, input=data, capture_output=True, timeout=limits().max_read_seconds, env=environment
        )
    except subprocess.TimeoutExpired:
        raise over("max_read_seconds", "the file was not decoded within {} seconds") from None
    if child.returncode:
        detail = (
            f"the {binary_format(data)} file is damaged, or has cells far outside its table; save it again, or as CSV"
        )
        raise Invalid("unreadable_file", detail)
    stream = io.BytesIO(child.stdout)
    header = orjson.loads(stream.readline())
    if isinstance(header, dict):
        problem_type = TooLarge if header["code"] == "too_large" else Invalid
        raise problem_type(**header)
    return [Sheet(name, pl.read_ipc_stream(stream.read(size))) for name, size in header]


def _sheets(data: bytes, wanted: str | None) -> Iterator[Sheet]:
    import fastexcel

    book = fastexcel.read_excel(data)
    cells = 0
    names = [name for name in book.sheet_names if wanted is None or name.casefold() == wanted.casefold()]
    if not names:
        advice = suggestion(wanted or "", book.sheet_names) or f"; the sheets are {', '.join(book.sheet_names[:20])}"
        raise Invalid("unknown_sheet", f'sheet: there is no "{wanted}"{advice}')
    for name in names:
        sheet = book.load_sheet(name, header_row=None, skip_rows=0, dtypes="string")
        if not sheet.width or (wanted is None and sheet.visible != "visible"):
            continue
        require_size(sheet.height, sheet.width)
        cells += sheet.height * sheet.width
        require_within("max_cells", cells, "the sheets have more than {} cells")
        texts = sheet.to_polars()
        numbers = book.load_sheet(name, header_row=None, skip_rows=0, dtypes="float").to_polars()
        yield Sheet(name, pl.DataFrame(list(map(_in_full, texts, numbers))))


def _in_full(texts: pl.Series, numbers: pl.Series) -> pl.Series:
    """Undo what the parser does to a cell read as text.

    It rounds a number to nine decimals, gives a date a time, and gives a time Excel's day zero.
    """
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
        zone = "%:z" if kind.time_zone else ""
        return _without_midnight(column.dt.to_string(f"%Y-%m-%dT%H:%M:%S%.f{zone}"))
    if not kind.is_nested():
        with contextlib.suppress(pl.exceptions.PolarsError):
            return (column.fill_nan(None) if kind.is_float() else column).cast(pl.String)
    return column.is_null()


def _main() -> None:
    """Decode standard input. Write a line of JSON with the sheets' names and sizes, or a problem; then the sheets."""
    data = sys.stdin.buffer.read()
    memory = _LEAST_MEMORY + min(_MEMORY_A_BYTE * len(data), 4 * limits().max_unpacked_bytes)
    resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
    with contextlib.suppress(ValueError, OSError):  # A lower limit is set already, or the system has none.
        resource.setrlimit(resource.RLIMIT_DATA, (memory, memory))
    try:
        wanted = sys.argv[1] if len(sys.argv) > 1 else None
        sheets = [_parquet(data)] if binary_format(data) == "parquet" else list(_sheets(data, wanted))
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
