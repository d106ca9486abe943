"""Read a column of ids."""

import polars as pl

from app.intake.table import Faults

MAX_ID_LENGTH = 200


def ids(cell: pl.Expr) -> pl.Expr:
    """Normalise a column of ids. Spreadsheets and pandas write the id 123 as 123.0."""
    return cell.str.replace(r"^([1-9][0-9]*|0)\.00?$", "$1")


def without_bad_ids(rows: pl.DataFrame, cell: str, column: str, faults: Faults, shortest: int = 1) -> pl.DataFrame:
    """Remove the rows whose id in `cell` cannot be used, and note them in `faults` against the user's `column`."""
    id = pl.col(cell)
    unusable = ~id.str.len_chars().is_between(shortest, MAX_ID_LENGTH) | id.str.contains(r"\p{Cc}")
    rows = faults.remove(rows, unusable, column, cell, f"an id has 1 to {MAX_ID_LENGTH} characters, on one line")
    placeholder = id.is_in(["NULL", "null", "#N/A", "N/A", "nan", "NaN", "<NA>", "#REF!"])
    rows = faults.remove(rows, placeholder, column, cell, lambda text: f'"{text}" stands for a missing id; fill it in')
    scientific = id.str.contains(r"^[0-9][.,][0-9]+[eE]\+[0-9]{2}$")
    why = "has lost digits in a spreadsheet; format the column as text, and export it again"
    return faults.remove(rows, scientific, column, cell, lambda text: f'the id "{text}" {why}')
