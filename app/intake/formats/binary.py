"""Workbooks, Parquet and the data sets of statistical programs, decoded to text in a process of their own.

A damaged file can make their native parsers ask for terabytes, which aborts the process that runs them.
"""

import contextlib
import io
import os
import resource
import signal
import sys
import time
from collections.abc import Iterator
from concurrent.futures import Future, ThreadPoolExecutor, wait
from dataclasses import dataclass
from pathlib import Path
from subprocess import DEVNULL, PIPE, Popen
from typing import cast

import orjson
import polars as pl

from app.core.errors import Invalid, Problem, TooLarge, suggestion
from app.core.limits import limits, over, require_within
from app.core.memory import expect
from app.intake.costs import Cost, require_short_cells
from app.intake.formats.error_cells import with_errors_as_text
from app.intake.formats.statistical import EXPORTS, read_dataset
from app.intake.formats.unpacking import binary_format
from app.intake.table import require_size

WORKBOOKS = ("xlsx", "xls")
_CHILD_BYTES = 160 << 20  # The child needs this much for a small file.
_USUAL_COST = 80  # Bytes of memory for each byte of the file.
_WATCH_SECONDS = 0.01
_GROWTH_BYTES = 32 << 20  # It hardly grows by more between two looks.
_LEAST_MEMORY = 2 << 30
_MEMORY_A_BYTE = 400  # Of the file as it was sent; above what real files need by a wide margin.


@dataclass(frozen=True)
class Sheet:
    name: str
    cells: pl.DataFrame
    """The cells as text, except for a Parquet column that has no text form. A workbook's cells begin at its row 1."""


def decode(data: bytes, choice: str | None, cost: Cost) -> list[Sheet]:
    """Return a file's visible sheets. The work is done by `_main`, in a child process.

    The `choice` is of one sheet of a workbook, or of the encoding of a data set.
    """
    command = [sys.executable, "-P", "-m", __name__]
    if choice is not None:
        command.append(choice)
    # Each thread's stack and heap count against the memory limit.
    environment = os.environ | {"POLARS_MAX_THREADS": "2", "OPENBLAS_NUM_THREADS": "1"}
    expect(_USUAL_COST * len(data))
    cost.charge(_CHILD_BYTES + len(data), briefly=True)
    with (
        Popen(command, stdin=PIPE, stdout=PIPE, stderr=DEVNULL, env=environment) as child,
        ThreadPoolExecutor(1) as pool,
    ):
        try:
            first_line = pool.submit(_exchange, child, data)
            _watch(child, first_line, cost)
            return _received(child, first_line.result(), cost)
        except EOFError:
            kind = binary_format(data)
            if kind in EXPORTS:
                raise Invalid("unreadable_file", f"the {kind} file is damaged; {EXPORTS[kind]}") from None
            detail = f"the {kind} file is damaged, or has cells far outside its table"
            raise Invalid("unreadable_file", f"{detail}; save it again, or as CSV") from None
        finally:
            child.kill()


def _exchange(child: Popen[bytes], data: bytes) -> bytes:
    """Send the file, and return the first line of the child's answer, which comes once all is decoded."""
    assert child.stdin
    assert child.stdout
    with contextlib.suppress(BrokenPipeError), child.stdin:
        child.stdin.write(data)
    return child.stdout.readline()


def _watch(child: Popen[bytes], first_line: Future[bytes], cost: Cost) -> None:
    """Charge for the child's memory a step ahead of its growth, since nothing tells it beforehand."""
    deadline = time.monotonic() + limits().max_read_seconds
    covered = _CHILD_BYTES
    while not wait([first_line], _WATCH_SECONDS).done:
        if time.monotonic() > deadline:
            raise over("max_read_seconds", "the file was not decoded within {} seconds")
        resident = _resident_bytes(child)
        if resident + _GROWTH_BYTES > covered:
            covered = resident + 2 * _GROWTH_BYTES
            child.send_signal(signal.SIGSTOP)  # It must not grow while the request waits for room.
            stopped_at = time.monotonic()
            cost.charge(covered, briefly=True)
            deadline += time.monotonic() - stopped_at
            child.send_signal(signal.SIGCONT)


def _resident_bytes(child: Popen[bytes]) -> int:
    try:
        return int(Path(f"/proc/{child.pid}/statm").read_text().split()[1]) * resource.getpagesize()
    except OSError:  # Without /proc, only the child's own limit bounds it.
        return 0


def _received(child: Popen[bytes], first_line: bytes, cost: Cost) -> list[Sheet]:
    """Read the sheets that the first line announces. Raise EOFError if the child died before it had sent them."""
    assert child.stdout
    if not first_line.endswith(b"\n"):
        raise EOFError
    header = orjson.loads(first_line)
    if "code" in header:
        problem_type = TooLarge if header["code"] == "too_large" else Invalid
        raise problem_type(**header)
    listed = header["sheets"]
    cost.charge(_resident_bytes(child) + 2 * sum(each["size"] for each in listed), briefly=True)
    cost.charge(sum(cost.of_table(each["rows"], each["columns"], each["text_bytes"]) for each in listed))
    sheets = []
    for each in listed:
        part = child.stdout.read(each["size"])
        if len(part) < each["size"]:
            raise EOFError
        sheets.append(Sheet(each["name"], pl.read_ipc_stream(part)))
    return sheets


def _decoded(data: bytes, choice: str | None) -> list[Sheet]:
    kind = binary_format(data)
    if kind in EXPORTS:
        return [Sheet("", pl.DataFrame(list(map(_as_text, read_dataset(data, kind, choice)))))]
    return [_parquet(data)] if kind == "parquet" else list(_sheets(data, choice))


def _sheets(data: bytes, wanted: str | None) -> Iterator[Sheet]:
    import fastexcel

    book = fastexcel.read_excel(with_errors_as_text(data))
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


def _text_bytes(cells: pl.DataFrame) -> int:
    """Return the length of all the cells together, and refuse one that is too long."""
    total = 0
    for column in cells.select(pl.col(pl.String)):
        lengths = column.str.len_bytes().cast(pl.Int64)
        require_short_cells(cast(int | None, lengths.max()) or 0)
        total += int(lengths.sum())
    return total


def _main() -> None:
    """Decode standard input. Write a line of JSON with the sheets' names and sizes, or a problem; then the sheets."""
    data = sys.stdin.buffer.read()
    memory = _LEAST_MEMORY + min(_MEMORY_A_BYTE * len(data), 4 * limits().max_unpacked_bytes)
    resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
    with contextlib.suppress(ValueError, OSError):  # A lower limit is set already, or the system has none.
        resource.setrlimit(resource.RLIMIT_DATA, (memory, memory))
    try:
        sheets = _decoded(data, sys.argv[1] if len(sys.argv) > 1 else None)
        text_bytes = [_text_bytes(sheet.cells) for sheet in sheets]
        require_within("max_unpacked_bytes", sum(text_bytes), "the file's cells hold more than {} bytes")
    except Problem as problem:
        sys.stdout.buffer.write(orjson.dumps({"code": problem.code, "detail": problem.detail}) + b"\n")
        return
    parts = [sheet.cells.write_ipc_stream(None).getvalue() for sheet in sheets]
    listed = [
        {
            "name": sheet.name,
            "size": len(part),
            "rows": sheet.cells.height,
            "columns": sheet.cells.width,
            "text_bytes": size,
        }
        for sheet, part, size in zip(sheets, parts, text_bytes, strict=True)
    ]
    sys.stdout.buffer.writelines([orjson.dumps({"sheets": listed}), b"\n", *parts])


if __name__ == "__main__":
    _main()
