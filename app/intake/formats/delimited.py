"""CSV and its relatives."""

import contextlib
import csv
import io
import re
from collections.abc import Iterator

import polars as pl

from app.core.errors import Fault, Invalid
from app.intake.costs import Cost, require_short_cells
from app.intake.formats.headers import HEAD_ROWS, Expected, Line
from app.intake.formats.lines import LineGauge
from app.intake.table import BLANKS, ROW, Table, require_filled, require_lines, require_size, trimmed

_SPARE_COLUMNS = 2
_PIECE_BYTES = 1 << 24
_PIECE_COPIES = 5
_REWRITING_COPIES = 8
_ASCII_BLANKS = b" ", b"\t", b"\v", b"\f", b"\x1a", b'"'  # Within quotes there can be a line break.
_SEPARATORS = ",;\t|"
_HEAD_BYTES = 1 << 18
_DECLARED = re.compile(rb'"?sep=([\t!#-/:-@^|~])"?[,;\t]*\n', re.IGNORECASE)
_UNWRAPPED = re.compile(rb'(?:^|(?<=[\n,;\t|]))=(?="[^"\n]*"(?:$|[\n,;\t|]))')


def read_delimited(text: bytes, expected: Expected, cost: Cost) -> Table:
    """Read UTF-8 text. The frame may have more columns than the header, where a separator has shifted a row."""
    lines = text.count(b"\n")
    require_lines(lines)
    LineGauge().measure(text)
    declared = _DECLARED.match(text)
    head = text[:_HEAD_BYTES].decode(errors="ignore")
    separators = [declared[1].decode()] if declared else [mark for mark in _SEPARATORS if mark in head] or [","]
    header, titles = expected.header([_first_lines(head, separator, skip=bool(declared)) for separator in separators])
    require_size(0, len(header.cells), lines)
    require_filled(lines, len(header.cells), len(text))
    separator = header.separator or ","
    width = len(header.cells)
    cost.charge(cost.of_table(lines, width, len(text)))
    cost.charge(_PIECE_COPIES * min(len(text), _PIECE_BYTES))
    body = text if header.number == 1 else text.split(b"\n", header.number - 1)[-1]
    try:
        if b'"' in body:
            body = _with_regular_quotes(body, separator, header.number, cost)
        frames = []
        line = header.number
        for piece in _pieces(body):
            frames.append(_parsed(piece, separator, width, line))
            line += piece.count(b"\n")
    except (pl.exceptions.PolarsError, csv.Error):
        detail = "the file is not a table of text; look for a quote that is never closed, or a very long cell"
        raise Invalid("unreadable_file", detail) from None
    form = {"separator": separator, "header_row": header.number}
    return Table(header.cells, _joined(frames).slice(1), form, titles=titles)


def _joined(frames: list[pl.DataFrame]) -> pl.DataFrame:
    """Join frames a column at a time, emptying them as it goes, so that the table is never held twice."""
    names = max(frames, key=lambda frame: frame.width).columns
    heights = [frame.height for frame in frames]

    def take_column(name: str) -> pl.Series:
        blank = pl.Series(name, [""])
        parts = (
            frame.drop_in_place(name) if name in frame else blank.new_from_index(0, height)
            for frame, height in zip(frames, heights, strict=True)
        )
        return pl.concat(parts).rechunk()

    return pl.DataFrame(list(map(take_column, names)))


def _pieces(body: bytes) -> Iterator[bytes]:
    """Yield whole rows, a few megabytes at a time, so that the copies made in parsing stay small."""
    start = 0
    while start < len(body):
        end = body.find(b"\n", start + _PIECE_BYTES) + 1 or len(body)
        quotes = body.count(b'"', start, end) if end < len(body) else 0
        while quotes % 2 and end < len(body):  # The line break is inside a cell.
            later = body.find(b"\n", body.find(b'"', end)) + 1 or len(body)
            quotes += body.count(b'"', end, later)
            end = later
        yield body[start:end]
        start = end


def _parsed(piece: bytes, separator: str, width: int, line: int) -> pl.DataFrame:
    """Parse rows that begin at a `line` of the file into numbered rows of trimmed text, without the empty ones."""
    cells = [str(n) for n in range(width + _SPARE_COLUMNS)]
    frame = pl.read_csv(
        piece,
        has_header=False,
        separator=separator,
        schema=dict.fromkeys(cells, pl.String),
        truncate_ragged_lines=True,
        missing_columns="insert",
        extra_columns="ignore",
        raise_if_empty=False,
    )
    if frame.select(cells[width:]).null_count().sum_horizontal().item() == _SPARE_COLUMNS * frame.height:
        cells = cells[:width]
    numbers = pl.int_range(pl.len(), dtype=pl.Int32) + line
    texts = pl.col(cells).fill_null("")
    if b'"' in piece:
        # A cell in quotes can span many short lines.
        require_short_cells(frame.select(pl.max_horizontal(texts.str.len_bytes().max())).item() or 0)
        breaks = pl.sum_horizontal(texts.str.count_matches("\n", literal=True)).cast(pl.Int32)
        numbers += breaks.cum_sum() - breaks
    if not piece.isascii() or any(blank in piece for blank in _ASCII_BLANKS if blank != separator.encode()):
        texts = trimmed(texts)
    if b'"' in piece and b'=""' in piece:  # Exports write ="007" to keep it text in Excel.
        texts = texts.str.replace(r'^="([^"]*)"$', "$1")
    if b"'" in piece:  # And this is how we keep text from running as a formula.
        texts = texts.str.replace(r"^'('*\s*[-=+@])", "$1")
    return frame.select(numbers.alias(ROW), texts).filter(pl.any_horizontal(pl.col(cells) != ""))


def _first_lines(head: str, separator: str, skip: bool) -> list[Line]:
    reader = csv.reader(io.StringIO(head), delimiter=separator, skipinitialspace=True)
    lines: list[Line] = []
    number = 1
    with contextlib.suppress(csv.Error):  # A cell too long to be a name.
        for cells in reader:
            line = Line(number, [cell.strip(BLANKS) for cell in cells], separator)
            if line.filled and not (skip and number == 1):
                lines.append(line)
            if len(lines) == HEAD_ROWS:
                break
            number = reader.line_num + 1
    return lines


def _with_regular_quotes(body: bytes, separator: str, first_line: int, cost: Cost) -> bytes:
    """Rewrite text so that quotes stand only round whole cells.

    polars would join the lines between two stray quotes in silence.
    """
    mark = rf"\n\x{ord(separator):02x}"
    quoted = r'"(?:[^"]|"")*"'
    strict = rf'(?:{quoted}|[^"{mark}]*)'
    loose = rf'(?: *{quoted} *| *[^ "{mark}][^{mark}]*| *)'
    if all(_consists_of(piece, strict, mark) for piece in _pieces(body)):
        return body
    cost.charge(_REWRITING_COPIES * len(body), briefly=True)
    body = _UNWRAPPED.sub(b"", body)
    if not _consists_of(body, loose, mark):
        possessive = loose.replace('"")*', '"")*+')
        well_formed = re.match(rf"(?:{possessive}[{mark}])*+".encode(), body)
        line = first_line + body.count(b"\n", 0, well_formed.end() if well_formed else 0)
        fault = Fault('a quote is out of place; a cell that holds one is written "like ""this"""', line)
        raise Invalid("unreadable_file", str(fault), [fault])
    written = io.StringIO()
    rows = csv.reader(io.StringIO(body.decode()), delimiter=separator, skipinitialspace=True)
    csv.writer(written, delimiter=separator, lineterminator="\n").writerows(rows)
    return written.getvalue().encode()


def _consists_of(body: bytes, cell: str, mark: str) -> bool:
    return bool(pl.Series([body]).cast(pl.String).str.contains(rf"\A(?:{cell}[{mark}])*{cell}\z").item())
