"""JSON lists of objects."""

from typing import Any

import orjson
import polars as pl

from app.errors import Fault, Invalid
from app.intake.table import ROW, Table, key

_MAX_FIELDS = 200


def read_json(text: bytes, lists: tuple[str, ...]) -> Table:
    """A list of objects, bare or under one of the names `lists`."""
    try:
        records = orjson.loads(text)
    except orjson.JSONDecodeError as error:
        raise Invalid("unreadable_file", f"the JSON is malformed: {error}") from None
    shape = f'send {{"{lists[0]}": [{{...}}, ...]}}, with any options in the query string'
    if isinstance(records, dict):
        if len(records) != 1 or next(iter(records)) not in lists:
            found = ", ".join(f'"{name[:40]}"' for name in list(records)[:5]) or "no field"
            raise Invalid("unreadable_file", f"the JSON has {found}; {shape}")
        (records,) = records.values()
    if not isinstance(records, list):
        raise Invalid("unreadable_file", f"the JSON holds no list; {shape}")

    names: dict[str, str] = {}
    columns: dict[str, list[str | None]] = {}
    for row, record in enumerate(records):
        if not isinstance(record, dict):
            raise _refusal(Fault("this is not an object", row + 1))
        for name, value in record.items():
            if name not in names:
                if len(names) == _MAX_FIELDS:
                    raise _refusal(Fault(f"the rows have more than {_MAX_FIELDS} different fields", row + 1))
                names[name] = key(name)
                columns.setdefault(names[name], [None] * len(records))
            if columns[names[name]][row] is not None:
                raise _refusal(Fault(f'"{name}" is given twice', row + 1, name))
            columns[names[name]][row] = _text(value, row + 1, name)
    cells = {str(n): pl.Series(values, dtype=pl.String).str.strip_chars() for n, values in enumerate(columns.values())}
    spelled = {folded: name for name, folded in reversed(names.items())}
    frame = pl.DataFrame({ROW: pl.int_range(1, len(records) + 1, eager=True), **cells})
    return Table([spelled[folded] for folded in columns], frame, {"format": "json"})


def _text(value: Any, row: int, name: str) -> str:
    if isinstance(value, str):
        if "\0" in value:
            raise _refusal(Fault(f'"{name}" holds a NUL character', row, name))
        return value
    if isinstance(value, bool | list | dict):
        raise _refusal(Fault(f'"{name}" must be text or a number', row, name))
    if isinstance(value, float) and abs(value) >= 2**53:
        raise _refusal(Fault(f'"{name}" has too many digits for a JSON number; send it as text', row, name))
    return "" if value is None else str(value).removesuffix(".0")


def _refusal(fault: Fault) -> Invalid:
    return Invalid("invalid_rows", str(fault), [fault])
