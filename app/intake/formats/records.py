"""JSON lists of objects, and JSON Lines. Rows become columns through built-ins, with no loop over them in Python."""

import re
from itertools import chain, repeat
from operator import is_, itemgetter
from types import NoneType
from typing import Any

import numpy as np
import orjson
import polars as pl
from numpy.typing import NDArray

from app.core.arrays import Ints
from app.core.compiled import kernel
from app.core.errors import Invalid, Problem
from app.core.limits import limits, require_within
from app.intake.costs import CELL_BYTES, Cost, require_short_cells
from app.intake.table import ROW, Table, key, refusal, require_filled, require_size, trimmed

_USUAL_LISTS = ("data", "rows", "items", "records")
_BETWEEN_LINES = re.compile(rb"\}(?=[ \t]*\n\s*\{)")
_KINDS = {str, int, float, NoneType}
_FLAGS = {True: "true", False: "false"}
_LEVELS = 4
# Parsed JSON is Python's objects, which take far more than their text.
_ASCII_COPIES = 2
_UNICODE_COPIES = 5
_LINES_COPIES = 4  # JSON Lines are rewritten as a list, and split to number them.
_VALUE_BYTES = 100
_CONTAINER_BYTES = 220


def load_json(text: bytes, cost: Cost | None = None) -> tuple[Any, Ints, int]:
    """Parse JSON within the limits. JSON Lines become a list.

    Also return the number of names at each of the first depths, and the bytes of memory that the parsing takes.
    """
    survey = _survey(np.frombuffer(text, np.uint8), limits().max_json_depth)
    depth, roots, values, containers, longest, objects, names = survey
    require_within("max_json_depth", depth, "the JSON is nested more than {} deep")
    require_within("max_cells", values, "the JSON has more than {} values")
    require_within("max_rows", objects[1:4].max(), "the file has more than {} rows")
    require_short_cells(longest)
    cost = cost or Cost(len(text))
    copies = _ASCII_COPIES if text.isascii() and b"\\u" not in text else _UNICODE_COPIES
    if roots > 1:
        copies += _LINES_COPIES
    memory = copies * len(text) + _VALUE_BYTES * (values + roots) + _CONTAINER_BYTES * containers
    cost.charge(memory, briefly=True)
    if roots > 1:
        text = b"[" + _BETWEEN_LINES.sub(b"},", text) + b"]"
    try:
        return orjson.loads(text), names, memory
    except orjson.JSONDecodeError as error:
        raise Invalid("unreadable_file", f"the JSON is malformed: {error}") from None


def read_json(text: bytes, lists: tuple[str, ...], cost: Cost) -> Table:
    """Read objects that come in a list, bare or under one of the names `lists`, or that come one a line."""
    records, names_by_depth, parsed_bytes = load_json(text, cost)
    shape = f'send {{"{lists[0]}": [{{...}}, ...]}}, with any options in the query string'
    # The records lie at depth 1 in JSON Lines, at 2 in a bare list, and at 3 in a named one.
    depth = 1 if text.lstrip()[:1] == b"{" else 2
    if isinstance(records, dict):
        if len(records) == 1 == names_by_depth[1] and next(iter(records)) in (*lists, *_USUAL_LISTS):
            (records,) = records.values()
            depth = 3
        elif len(records) > 1 and records.keys().isdisjoint((*lists, *_USUAL_LISTS)):
            records = [records]
        else:
            fields = ", ".join(f'"{name[:40]}"' for name in list(records)[:5]) or "no field"
            raise Invalid("unreadable_file", f"the JSON has {fields}; {shape}")
    if not isinstance(records, list):
        raise Invalid("unreadable_file", f"the JSON holds no list; {shape}")
    row_numbers = pl.int_range(1, len(records) + 1, eager=True)
    if depth == 1:
        cost.charge(parsed_bytes + text.count(b"\n") * _VALUE_BYTES, briefly=True)
        lines = pl.Series([text]).cast(pl.String).str.split("\n").explode().str.strip_chars()
        filled = (lines != "").arg_true().cast(pl.Int64) + 1
        row_numbers = filled if len(filled) == len(records) else row_numbers
    if set(map(type, records)) - {dict}:
        raise refusal("this is not an object", row_numbers[[type(record) is dict for record in records].index(False)])
    if sum(map(len, records)) < names_by_depth[depth]:
        raise Invalid("unreadable_file", "an object of the JSON has the same field twice")

    names = dict.fromkeys(chain.from_iterable(records))
    require_size(len(records), len(names))
    require_filled(len(records), len(names), len(text))
    cost.charge(parsed_bytes + len(records) * len(names) * CELL_BYTES, briefly=True)
    cost.charge(cost.of_table(len(records), len(names), len(text)))
    columns: dict[str, pl.Series] = {}
    spelled: dict[str, str] = {}
    unusable: dict[str, Problem] = {}
    for name in names:
        column, problem = _column(records, name, row_numbers)
        folded = key(name)
        spelled.setdefault(folded, name)
        if folded in columns:
            if (both := columns[folded].is_not_null() & column.is_not_null()).any():
                problem = refusal(f'"{name}" is given twice', row_numbers.filter(both)[0], name)
            column = columns[folded].fill_null(column)
        columns[folded] = column
        if problem:
            unusable.setdefault(str(list(columns).index(folded)), problem)
    frame = pl.DataFrame({ROW: row_numbers, **{str(n): column for n, column in enumerate(columns.values())}})
    form = {"format": "jsonl" if depth == 1 else "json"}
    return Table(list(spelled.values()), frame.with_columns(trimmed(pl.exclude(ROW))), form, unusable=unusable)


def _column(records: list[dict[str, Any]], name: str, row_numbers: pl.Series) -> tuple[pl.Series, Problem | None]:
    """Return a field as text, with "" for a null and null where it is missing, and any problem with it.

    The problem is returned and not raised, because it matters only if the column is used.
    """
    try:
        values = list(map(itemgetter(name), records))
        present = None
    except KeyError:
        values = list(map(dict.get, records, repeat(name)))
        present = list(map(dict.__contains__, records, repeat(name)))
    kinds = set(map(type, values))
    if bool in kinds and kinds <= {bool, NoneType}:  # A flag, written as Parquet's are.
        values = list(map(_FLAGS.get, values))
        kinds = {str}
    if kinds - _KINDS:
        row = row_numbers[[type(value) in _KINDS for value in values].index(False)]
        return pl.repeat("", len(values), eager=True), refusal(f'"{name}" must be text or a number', row, name)
    if kinds <= {str, NoneType}:
        texts = pl.Series(values, dtype=pl.String).fill_null("")
    else:
        texts = pl.Series(list(map(str, values)), dtype=pl.String)
        floats = pl.Series(list(map(is_, map(type, values), repeat(float))))
        nulls = pl.Series(list(map(is_, values, repeat(None))))
        texts = texts.str.strip_suffix(".0").zip_with(floats, texts).set(nulls, "")
        if (rounded := floats & (texts.cast(pl.Float64, strict=False).abs() >= 2**53)).any():
            why = f'"{name}" has too many digits for a JSON number; send it as text'
            return texts, refusal(why, row_numbers.filter(rounded)[0], name)
    if present is not None:
        texts = texts.set(~pl.Series(present), None)
    return texts, None


@kernel
def _survey(text: NDArray[np.uint8], deepest: int) -> tuple[int, int, int, int, int, Ints, Ints]:
    """Measure JSON without parsing it.

    Return its greatest depth, its values at the top and in all, its objects and lists, the bytes of its longest
    text, and its objects and its names at each depth.
    """
    objects = np.zeros(_LEVELS + 1, np.int64)
    names = np.zeros(_LEVELS + 1, np.int64)
    depth = greatest = roots = values = containers = longest = opened_at = 0
    quoted = escaped = False
    for position, byte in enumerate(text):
        if escaped:
            escaped = False
        elif quoted:
            quoted = byte != ord('"')
            escaped = byte == ord("\\")
            longest = max(longest, position - opened_at - 1)
        elif byte == ord('"'):
            quoted = True
            opened_at = position
        elif byte == ord("{") or byte == ord("["):
            if depth == 0:
                roots += 1
            depth += 1
            containers += 1
            greatest = max(greatest, depth)
            if byte == ord("{"):
                objects[min(depth, _LEVELS)] += 1
            if depth > deepest:
                break
        elif byte == ord("}") or byte == ord("]"):
            depth = max(depth - 1, 0)
        elif byte == ord(":"):
            names[min(depth, _LEVELS)] += 1
        elif byte == ord(","):
            values += 1
    return greatest, roots, values, containers, longest, objects, names
