"""Open a user's file, whatever it was saved as."""

import re
from dataclasses import replace

import polars as pl

from app.core.errors import Invalid, Notice
from app.intake.cells.contents import Contents
from app.intake.cells.ids import plain
from app.intake.cells.kinds import commonest
from app.intake.costs import Cost
from app.intake.formats.binary import WORKBOOKS, decode
from app.intake.formats.delimited import read_delimited
from app.intake.formats.encodings import to_utf8
from app.intake.formats.headers import Expected, without_margins
from app.intake.formats.lines import JSON
from app.intake.formats.records import read_json
from app.intake.formats.sheets import from_columns, from_workbook
from app.intake.formats.statistical import refuse_unread
from app.intake.formats.unpacking import binary_format, is_packed, unpacked
from app.intake.options import FileOptions
from app.intake.shapes.blocks import with_blocks_stacked
from app.intake.shapes.groups import filled_down, with_headings_as_column
from app.intake.shapes.headerless import with_made_header
from app.intake.shapes.split_dates import with_joined_dates
from app.intake.shapes.totals import without_totals
from app.intake.shapes.two_rows import with_joined_header
from app.intake.table import Faults, Table, require_size
from app.ratings.scales import Scale

_READ_CHARACTERS = 1000
_MARKUP = re.compile(rb"(?i)\s*<(\?xml|!doctype|html|table)")


def open_table(data: bytes, options: FileOptions, scale: Scale | None = None) -> Table:
    """Read any file as a table of text. The `scale` helps to tell rows from titles and footers."""
    cost = Cost(len(data), options.row_bytes, packed=is_packed(data))
    data, compression = unpacked(data, cost)
    refuse_unread(data)
    expected = Expected(options.layouts, options.chosen, scale)
    kind = binary_format(data)
    if options.sheet and kind not in WORKBOOKS:
        raise Invalid("invalid_request", "sheet: this file is not a workbook")
    if kind in WORKBOOKS:
        table = _as_records(from_workbook(decode(data, options.sheet, cost), expected), expected, cost)
    elif kind:
        cost.is_columnar = True
        table = from_columns(decode(data, options.encoding, cost)[0].cells)
    else:
        table = _from_text(data, options, expected, cost)
    table = replace(table, form={"format": kind or "csv", "compression": compression} | table.form, cost=cost)
    require_size(table.frame.height, len(table.names))
    if table.frame.height:
        table = without_totals(with_blocks_stacked(_with_long_cells_cut(table), expected), expected)
        for condition in options.where:
            table = _where(table, condition)
    if table.names:
        table = table.without([table.named(name, "ignore") for name in options.ignore])
    return with_joined_dates(table, expected)


def _as_records(table: Table, expected: Expected, cost: Cost) -> Table:
    """Undo the layout of a report or a sheet, so that each row is a whole record."""
    table = _without_spare(without_margins(replace(table, cost=cost), expected.is_rating))
    table = with_joined_header(with_made_header(table, expected), expected)
    return filled_down(with_headings_as_column(table, expected), expected)


def _from_text(data: bytes, options: FileOptions, expected: Expected, cost: Cost) -> Table:
    text, encoding = to_utf8(data, options.encoding, cost)
    if not text or text.isspace():
        raise Invalid("empty_file", f'the upload is empty; to send no rows, send {{"{options.lists[0]}": []}}')
    if _MARKUP.match(text):
        raise Invalid("unreadable_file", "the file is HTML or XML, whatever its name; save it as xlsx or CSV")
    if JSON.match(text):
        table = read_json(text, options.lists, cost)
    else:
        table = _as_records(read_delimited(text, expected, cost), expected, cost)
    notices = list(table.notices)
    if encoding.doubt:
        table = _with_only_ascii_usable(table, encoding.doubt, expected)
    if not options.encoding and not encoding.name.startswith("utf"):
        message = f"the file is not UTF-8 and was read as {encoding.name}; if names look garbled, give its `encoding`"
        notices.append(Notice("encoding_guessed", message))
    return replace(table, form=table.form | {"encoding": encoding.name}, notices=notices)


def _with_only_ascii_usable(table: Table, doubt: Invalid, expected: Expected) -> Table:
    """Refuse the use of text whose code page is in doubt. A column of names that plays no role does no harm."""
    if not "".join(table.names).isascii() and expected.fit([name for name in table.names if name.isascii()]) < 1:
        raise doubt
    beyond_ascii = table.frame.select(pl.col(pl.String).str.contains(r"[^\x00-\x7f]").any())
    doubtful = {column.name: doubt for column in beyond_ascii if column.item()}
    return replace(table, unusable={**table.unusable, **doubtful})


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


def _with_long_cells_cut(table: Table) -> Table:
    """Keep only the start of very long cells. They can be no id, date or rating, and trying them whole is slow."""
    longest = table.frame.select(pl.col(pl.String).str.len_bytes().max())
    long_columns = [column.name for column in longest if (column > _READ_CHARACTERS).any()]
    cells = pl.col(long_columns)
    # The mark keeps the start of a cell from being read as a number.
    cut = (
        pl.when(cells.str.len_chars() > _READ_CHARACTERS).then(cells.str.head(_READ_CHARACTERS) + "…").otherwise(cells)
    )
    return replace(table, frame=table.frame.with_columns(cut))


def _where(table: Table, condition: str) -> Table:
    name, colon, value = condition.partition(":")
    if not colon:
        raise Invalid("invalid_request", f'where: write "{condition}" as Column:value')
    column = table.named(name, "where")
    wanted = plain(pl.Series([value.strip()])).str.to_lowercase().item()
    kept = table.filter(column.cell.map_batches(plain, pl.String).str.to_lowercase() == wanted)
    if not kept.frame.height:
        values = ", ".join(commonest(Contents.of(table, column))[:8])
        raise Invalid("no_rows", f'where: no row has "{value}" in column "{column.name}", which holds {values}')
    return kept
