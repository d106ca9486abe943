"""Read columns of numbers. The decimal mark is decided over all of them, never cell by cell."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass
from typing import Literal

import polars as pl

from app.core.errors import Invalid, Notice
from app.intake.cells.currencies import are_one_currency, currencies_in, without_currency
from app.ratings.scales import error_complaint, is_spreadsheet_error

Mark = Literal["point", "comma"]
NO_VALUE = ["", ".", "-", "N/A", "NA", "N.A.", "NULL", "NONE", "ND", "NAN", "NAT", "<NA>"]
_HOLIDAYS = ["#N/A", "#N/A N/A"]
_LARGEST = 1e100
_PLAIN = r"^-?[0-9]+(\.[0-9]+)?$"


@dataclass(frozen=True)
class Numbers:
    values: list[pl.Series]
    """The numbers of each column, null where the text is no number."""
    mark: Mark | None
    """The decimal mark, or None if the text shows none."""
    notices: list[Notice]


def blank(cell: pl.Expr) -> pl.Expr:
    return cell.fill_null("").str.to_uppercase().is_in(NO_VALUE)


def no_tick(cell: pl.Expr) -> pl.Expr:
    """Tell the days without a value. FRED and Bloomberg mark them with #N/A, which elsewhere is a failed lookup."""
    return blank(cell) | cell.str.to_uppercase().is_in(_HOLIDAYS)


def not_a_number(text: str) -> str:
    return error_complaint(text) if is_spreadsheet_error(text) else f'"{text}" is not a number'


def read_numbers(
    columns: Sequence[pl.Series], given: Mark | None, separator: str | None, whole: Collection[str] = ()
) -> Numbers:
    """Read columns of text with the `given` decimal mark, or with the one that they show.

    `separator` is the file's, if it is delimited text. `whole` names the columns that hold counts. The
    others may have a currency before or after each number, if it is the same one throughout.
    """
    texts = pl.concat(
        [
            column.to_frame("text").unique(maintain_order=True).with_columns(whole=column.name in whole)
            for column in columns
        ]
    )
    plain = pl.col("text")
    if not texts["text"].str.contains(_PLAIN).all():
        plain = plain.str.normalize("NFKC").str.replace_all("[−‐‑‒–—]", "-").str.replace(r"\s*%$", "%")
        if marks := currencies_in(texts.filter(~pl.col("whole"))["text"]):
            _require_one_currency(marks)
            plain = pl.when("whole").then(plain).otherwise(without_currency(plain))
    cells = texts.with_columns(plain=plain).with_columns(point=_read(".", ","), comma=_read(",", "."))
    mark, notices = (given, []) if given else _decide(cells, separator)
    if mark == "comma" and separator is None:
        cells = _with_typed_numbers(cells)
    known = cells.unique("text").drop_nulls("text")
    values = [
        column.replace_strict(known["text"], known[mark or "point"], default=None, return_dtype=pl.Float64)
        for column in columns
    ]
    return Numbers(values, mark, notices)


def _require_one_currency(marks: list[str]) -> None:
    if not are_one_currency(marks):
        detail = f"the numbers mix the currencies {', '.join(marks[:8])}; convert them to one, or send each on its own"
        raise Invalid("mixed_currencies", detail)


def _with_typed_numbers(cells: pl.DataFrame) -> pl.DataFrame:
    """Read plain numbers with a point: those of a workbook, JSON or Parquet have one, whatever the text beside them."""
    typed = pl.col("text").str.contains(_PLAIN)
    if (either := cells.filter(typed, pl.col("point") != pl.col("comma"))).height:
        detail = f'"{either["text"][0]}" could be a number with decimals, or text with thousands'
        raise Invalid("ambiguous_numbers", f"{detail}; store all as numbers and leave `decimal` out, or save as CSV")
    return cells.with_columns(comma=pl.when(typed).then("point").otherwise("comma"))


def _read(decimal: str, grouping: str) -> pl.Expr:
    """Read the column `plain` with a decimal mark. Groups are of three digits, or of two before the last in India."""
    grouped = "|".join(rf"[1-9][0-9]{{0,2}}(?:[{gap}][0-9]{{3}})+" for gap in (grouping, " ", "'’"))
    digits = rf"(?:{grouped}|[1-9][0-9]?(?:[{grouping}][0-9]{{2}})+[{grouping}][0-9]{{3}}|[0-9]+)"
    shape = rf"^[+-]?(?:{digits}(?:[{decimal}][0-9]*)?|[{decimal}][0-9]+)(?:[eE][+-]?[0-9]{{1,3}}|%)?$"
    text = pl.col("plain").str.replace_all(f"[{grouping} '’]", "").str.replace(decimal, ".", literal=True)
    number = text.str.replace("%", "e-2", literal=True).cast(pl.Float64, strict=False)
    return pl.when(pl.col("plain").str.contains(shape) & (number.abs() < _LARGEST)).then(number)


def _decide(cells: pl.DataFrame, separator: str | None) -> tuple[Mark | None, list[Notice]]:
    """Decide the decimal mark from each text's value under either: the columns `point` and `comma`."""
    point = pl.col("point")
    comma = pl.col("comma")
    points = cells.filter(point.is_not_null() & comma.is_null())["text"]
    commas = cells.filter(comma.is_not_null() & point.is_null())["text"]
    advice = "give decimal=point or decimal=comma"
    if len(points) and len(commas):
        detail = f'"{points[0]}" goes with a decimal point and "{commas[0]}" with a comma; correct one, or {advice}'
        raise Invalid("ambiguous_numbers", detail)
    if len(points) or len(commas):
        return "point" if len(points) else "comma", []
    either = cells.filter(point != comma)
    if not either.height:
        return None, []
    # What is left looks like 1,234 or 1.234.
    text = either["text"][0]
    dotted = either["plain"].str.contains(".", literal=True)
    if dotted.all() and separator in (",", None):
        return "point", []
    if either["whole"].all() and (dotted.all() or not dotted.any()):
        fractional = (either["point" if dotted.all() else "comma"] % 1 != 0).any()
        if fractional or cells.filter("whole", point == comma).height:  # Counts have no decimals, or all have them.
            return "comma" if dotted.all() else "point", []
    elif dotted.all() and separator != ";":
        return "point", [Notice("decimal_assumed", f'"{text}" was read with a decimal point; if not, {advice}')]
    raise Invalid("ambiguous_numbers", f'in "{text}" the mark could set off decimals or thousands; {advice}')
