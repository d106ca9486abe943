"""CSV and its relatives."""

import csv
import re
from collections.abc import Collection

import polars as pl

from app.errors import Fault, Invalid
from app.intake.table import ROW, Faults, Table, key

_SEPARATORS = ",;\t|"
_HEADER_WITHIN_LINES = 50
_MAX_COLUMNS = 2000


def read_delimited(text: bytes, expected: Collection[str]) -> Table:
    """`text` is UTF-8. The header is the first line with most of the `expected` column names, given as keys."""
    line, separator, names = _find_header(text, expected)
    if len(names) > _MAX_COLUMNS:
        raise Invalid("unreadable_file", f"the header has {len(names)} columns; the limit is {_MAX_COLUMNS}")
    body = text.split(b"\n", line - 1)[-1]
    # Columns beyond the header catch the rows that an unquoted separator has shifted.
    cells = [str(n) for n in range(len(names) + 2)]
    try:
        frame = pl.read_csv(
            body,
            has_header=False,
            separator=separator,
            schema=dict.fromkeys(cells, pl.String),
            truncate_ragged_lines=True,
            missing_columns="insert",
            extra_columns="ignore",
        ).fill_null("")
    except pl.exceptions.PolarsError:
        raise _bad_quote(body, separator, line) from None
    lines = pl.sum_horizontal(pl.col(cells).str.count_matches("\n", literal=True)) + 1
    frame = frame.select((lines.cum_sum() - lines + line).cast(pl.Int64).alias(ROW), pl.col(cells).str.strip_chars())
    frame = frame.slice(1).filter(pl.any_horizontal(pl.col(cells) != ""))
    faults = Faults()
    why = f'this row has more cells than the header; put quotes round a value that holds "{separator}"'
    faults.remove(frame, pl.any_horizontal(pl.col(cells[-2:]) != ""), names[-1], cells[-2], why)
    faults.refuse()
    return Table(names, frame.drop(cells[-2:]), {"format": "csv", "separator": separator})


def _find_header(text: bytes, expected: Collection[str]) -> tuple[int, str, list[str]]:
    lines = text[: 1 << 17].decode(errors="ignore").split("\n")[:_HEADER_WITHIN_LINES]
    candidates = []
    for number, line in enumerate(lines, 1):
        for separator in _SEPARATORS:
            names = [name.strip() for name in next(csv.reader([line], delimiter=separator), [])]
            known = len({key(name) for name in names} & set(expected))
            candidates.append(((known, len(names) > 1, -number, len(names)), number, separator, names))
    _, number, separator, names = max(candidates, key=lambda candidate: candidate[0])
    if not any(names):
        raise Invalid("unreadable_file", "the file has no header line that names its columns")
    return number, separator, names


def _bad_quote(body: bytes, separator: str, first_line: int) -> Invalid:
    """Find the first quote that neither opens nor closes a cell."""
    cell = rf'(?:"(?:[^"]|"")*+"|[^"\n{re.escape(separator)}]*+)'
    sound = re.match(rf"(?:{cell}[\n{re.escape(separator)}])*+".encode(), body)
    fault = Fault(
        'a quote is out of place; a cell that holds one is written "like ""this"""',
        first_line + body.count(b"\n", 0, sound.end() if sound else 0),
    )
    return Invalid("unreadable_file", str(fault), [fault])
