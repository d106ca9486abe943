"""Open a user's file, whatever it was saved as."""

import re
from dataclasses import replace

import polars as pl

from app.core.errors import Invalid, Notice
from app.intake.cells.columns import ids, values_of
from app.intake.formats.binary import binary_format, decode
from app.intake.formats.delimited import read_delimited
from app.intake.formats.headers import Expected, without_margins
from app.intake.formats.records import read_json
from app.intake.formats.sheets import failed_formulas, from_parquet, from_workbook
from app.intake.formats.unpacking import to_utf8, unpacked
from app.intake.options import FileOptions
from app.intake.table import Faults, Table, require_size
from app.ratings.scales import Scale

_JSON = re.compile(rb'\s*(\{|\[\s*([\[\]{"0-9-]|$))')  # A title such as [Confidential] is not JSON.
_MARKUP = re.compile(rb"(?i)\s*<(\?xml|!doctype|html|table)")


def open_table(data: bytes, options: FileOptions, scale: Scale | None = None) -> Table:
    """Read any file as a table of text. The `scale` helps to tell rows from titles and footers."""
    data, compression = unpacked(data)
    expected = Expected(options.layouts, options.chosen, scale)
    kind = binary_format(data)
    if options.sheet and kind in (None, "parquet"):
        raise Invalid("invalid_request", "sheet: this file is not a workbook")
    if kind == "parquet":
        table = from_parquet(decode(data, None)[0].cells)
    elif kind:
        table = without_margins(from_workbook(decode(data, options.sheet), expected), expected.is_rating)
        table = replace(table, notices=[*table.notices, *failed_formulas(data)])
    else:
        table = _from_text(data, options, expected)
    table = replace(table, form={"format": kind or "csv", "compression": compression} | table.form)
    require_size(table.frame.height, len(table.names))
    if table.frame.height:
        for condition in options.where:
            table = _where(table, condition)
    return table


def _from_text(data: bytes, options: FileOptions, expected: Expected) -> Table:
    text, encoding = to_utf8(data, options.encoding)
    if not text or text.isspace():
        raise Invalid("empty_file", f'the upload is empty; to send no rows, send {{"{options.lists[0]}": []}}')
    if _MARKUP.match(text):
        raise Invalid("unreadable_file", "the file is HTML or XML, whatever its name; save it as xlsx or CSV")
    if _JSON.match(text):
        table = read_json(text, options.lists)
    else:
        table = _without_spare(without_margins(read_delimited(text, expected), expected.is_rating))
    notices = list(table.notices)
    if not options.encoding and encoding.startswith("cp"):
        message = f"the file is not UTF-8 and was read as {encoding}; if names look garbled, give its `encoding`"
        notices.append(Notice("encoding_guessed", message))
    return replace(table, form=table.form | {"encoding": encoding}, notices=notices)


def _without_spare(table: Table) -> Table:
    """Drop the columns beyond the header, and refuse any row that has a value in one."""
    spare = table.frame.columns[1 + len(table.names) :]
    faults = Faults()
    if not spare:
        return table
    why = f'this row has more cells than the header; put quotes round a value that holds "{table.separator}"'
    faults.remove(table.frame, pl.any_horizontal(pl.col(spare) != ""), table.names[-1], spare[0], why)
    faults.refuse()
    return replace(table, frame=table.frame.drop(spare))


def _where(table: Table, condition: str) -> Table:
    name, colon, value = condition.partition(":")
    if not colon:
        raise Invalid("invalid_request", f'where: write "{condition}" as Column:value')
    column = table.named(name, "where")
    kept = table.filter(ids(column.cell).str.to_lowercase() == ids(pl.lit(value.strip().lower())))
    if not kept.frame.height:
        values = ", ".join(values_of(table, column)[:8])
        raise Invalid("no_rows", f'where: no row has "{value}" in column "{column.name}", which holds {values}')
    return kept
