"""Tables from the sheets of a workbook, and from Parquet and other data sets."""

from dataclasses import replace

import polars as pl

from app.core.errors import Invalid
from app.intake.formats.binary import Sheet
from app.intake.formats.headers import HEAD_ROWS, Expected, Line
from app.intake.table import ROW, Table, refusal, trimmed


def from_workbook(sheets: list[Sheet], expected: Expected) -> Table:
    """Return the table of the one sheet whose header fits best."""
    tables = [table for sheet in sheets if (table := _table(sheet, expected))]
    if not tables:
        raise Invalid("empty_file", "the workbook has no cells")
    fits = [expected.fit(table.names) for table in tables]
    best = [table for table, fit in zip(tables, fits, strict=True) if fit == max(fits)]
    if len(best) > 1:
        names = " and ".join(f'"{table.form["sheet"]}"' for table in best[:10])
        raise Invalid("ambiguous_sheet", f"the sheets {names} could each hold the table; choose one with sheet=Name")
    return best[0]


def from_columns(cells: pl.DataFrame) -> Table:
    """Return the table of a file that names its columns itself, as Parquet does. Its rows count from 1, as in JSON."""
    table = Table([name.strip() for name in cells.columns], _numbered(cells), {})
    unusable = {
        str(n): refusal(f'"{column.name}" must be text, numbers or dates', column=column.name)
        for n, column in enumerate(cells)
        if column.dtype != pl.String
    }
    return replace(table, unusable=unusable)


def _table(sheet: Sheet, expected: Expected) -> Table | None:
    frame = _numbered(sheet.cells).filter(pl.any_horizontal(pl.exclude(ROW) != ""))
    lines = [Line(number, list(cells)) for number, *cells in frame.head(HEAD_ROWS).iter_rows()]
    if not lines:
        return None
    header, titles = expected.header([lines])
    form = {"sheet": sheet.name, "header_row": header.number}
    return Table(header.cells, frame.filter(pl.col(ROW) > header.number), form, titles=titles)


def _numbered(cells: pl.DataFrame) -> pl.DataFrame:
    texts = pl.DataFrame({str(n): column.cast(pl.String).fill_null("") for n, column in enumerate(cells)})
    return texts.select(pl.int_range(1, cells.height + 1, dtype=pl.Int64).alias(ROW), trimmed(pl.all()))
