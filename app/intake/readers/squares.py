"""Square tables: a row for each grade "from", and a column for each grade "to"."""

from dataclasses import dataclass
from typing import Literal

import numpy as np
import polars as pl

from app.core.arrays import Floats
from app.core.errors import Invalid, Notice
from app.core.limits import require_within
from app.intake.cells.columns import candidates
from app.intake.cells.currencies import currencies_in
from app.intake.cells.numbers import Mark, blank, not_a_number, read_numbers
from app.intake.options import FileOptions, Reading
from app.intake.readers.balances import stated_amounts, suggested_amounts
from app.intake.table import COLUMN, ROW, Column, Faults, Table, key, refusal
from app.ratings.matrices import ROUNDING
from app.ratings.new_scales import flaw_in_order
from app.ratings.scales import BUILT_IN, WITHDRAWN, Scale, normalise_symbol

_TOTALS = ("total", "totals", "grandtotal", "sum", "rowsum", "all", "合計", "総計", "計")
_AGENCY = BUILT_IN["notched"]


class SquareOptions(FileOptions):
    lists = ("rows",)
    layouts = (("from", "to"),)


@dataclass(frozen=True)
class Square:
    labels: Column
    """The column that names each row's grade."""
    targets: list[Column]

    @classmethod
    def of(cls, table: Table) -> "Square | None":
        """Recognise a square table by a column whose cells are the names of other columns.

        Return None for any other.
        """
        head = table.with_blanks().frame.head(200)
        for labels in (*table.columns[:4], *table.columns[4:][-1:]):
            names = {normalise_symbol(column.name) for column in table.columns if column is not labels and column.name}
            texts = {normalise_symbol(text) for text in head[labels.place]}
            if 2 * len(texts & names) > len(texts) and len(names) > 1:
                not_targets = [
                    labels,
                    *(column for role in ("period", "obligors", "agency") for column in candidates(table, role)),
                ]
                # A column of words is a remark. One of numbers could be a grade, and is not dropped in silence.
                others = [
                    column
                    for column in table.columns
                    if column not in not_targets and key(column.name) not in ("", *_TOTALS)
                ]
                figures = [
                    column
                    for column in others
                    if normalise_symbol(column.name) in texts or not _is_prose(head[column.place])
                ]
                return cls(labels, figures)
        return None

    def cells(self, table: Table, **others: Column) -> pl.DataFrame:
        """Return rows of `from`, `to` and `count` as text, and of the `others`. An empty cell or a dash is zero."""
        for column in self.targets:
            if column.place in table.unusable:
                raise table.unusable[column.place]
        if not self.targets or key(self.labels.name) in ("to", "tofrom"):
            raise Invalid(
                "invalid_matrix", 'a square table has a row for each grade "from", and then a column for each "to"'
            )
        table.cost.charge(table.cost.of_table(table.frame.height * len(self.targets), 4 + len(others), 0))
        frame = table.with_blanks().frame
        row_is_filled = pl.any_horizontal(column.cell.str.contains("[1-9]") for column in self.targets)
        for column in self.targets:
            lacking = frame.filter(self.labels.cell == column.name, blank(column.cell), row_is_filled)
            if lacking.height:
                raise refusal(
                    "the diagonal is empty; it holds those that keep their grade", lacking[ROW][0], column.name
                )
        kept = {"from": self.labels.cell} | {role: column.cell for role, column in others.items()}
        return pl.concat(
            frame.select(
                ROW,
                pl.lit(column.name).alias(COLUMN),
                **kept,
                to=pl.lit(column.name),
                count=pl.when(blank(column.cell) | column.cell.is_in(["–", "—"]))
                .then(pl.lit("0"))
                .otherwise(column.cell),
            )
            for column in self.targets
        )

    @property
    def names(self) -> dict[str, str]:
        span = f"{self.targets[0].name} to {self.targets[-1].name}"
        return {"from": self.labels.name, "to": span, "count": span}


@dataclass(frozen=True)
class Matrix:
    kind: Literal["matrix", "counts", "generator"]
    grades: list[str]
    """The grades, with default last."""
    values: Floats
    """The rows of live grades only, unless it is a generator. A last, further column sums withdrawals."""
    reading: Reading
    notices: list[Notice]


def read_square(table: Table, options: SquareOptions, own_scale: Scale | None = None) -> Matrix:
    """Read a matrix. Agencies' grades, or those of `own_scale`, are put in order; others keep that of the rows."""
    scale = own_scale or _AGENCY
    if (square := Square.of(table)) is None:
        detail = (
            f"a matrix has its grades in the header and again in the first column, but the columns are {table.listed()}"
        )
        raise Invalid("invalid_matrix", detail)
    require_within(
        "max_grades", max(len(square.targets) - 1, table.frame.height - 1), "the matrix has more than {} grades"
    )
    cells = square.cells(table)
    faults = Faults()
    holds_counts = (cells["count"].cast(pl.Int64, strict=False) > 100).any()  # No share is that large.
    whole = ["count"] if holds_counts and not currencies_in(cells["count"]) else []
    numbers = read_numbers([cells["count"]], options.decimal, table.separator, whole)
    cells = cells.with_columns(value=numbers.values[0])
    faults.remove(cells, pl.col("value").is_null(), "", "count", not_a_number)
    written = {normalise_symbol(column.name): column.name for column in square.targets}
    rows = table.with_blanks().frame.select(ROW, label=square.labels.cell)
    origins = pl.Series([normalise_symbol(label) for label in rows["label"]])
    bad = pl.lit(~origins.is_in(list(written)) | ~origins.is_first_distinct())
    faults.remove(
        rows, bad, square.labels.name, "label", lambda text: f'"{text}" needs one row, and a column of its name'
    )
    faults.refuse()
    if len(written) < len(square.targets):
        raise Invalid("invalid_matrix", "two columns have the same grade")

    order = _in_order(list(dict.fromkeys([*origins, *written])), scale)
    grades = [name for name in order if scale.read(name) != WITHDRAWN]
    if len(grades) < 2:
        raise Invalid("invalid_matrix", "a matrix needs a live grade and default")
    if not own_scale and (flaw := flaw_in_order([written[name] for name in grades], has_aliases=False)):
        raise Invalid("invalid_matrix", flaw)
    if lacking := [written[name] for name in grades[:-1] if name not in origins]:
        raise Invalid("invalid_matrix", f'the column "{lacking[0]}" has no row; only default and NR need none')
    grid = cells["value"].to_numpy().reshape(len(written), -1).T
    values = np.zeros((len(order), len(order)))
    values[np.ix_(list(map(order.index, origins)), list(map(order.index, written)))] = grid
    last = len(grades) - 1
    if np.abs(np.delete(values[last], last)).max() > 0:
        detail = f'"{written[grades[-1]]}" is the last grade, so it is default and nobody may leave it'
        raise Invalid("invalid_matrix", f'{detail}; rows are "from" and columns "to"')
    values = values[:last]
    if len(order) > len(grades):
        values = np.column_stack([values[:, : len(grades)], values[:, len(grades) :].sum(axis=1)])
    notices = [*table.notices, *numbers.notices]
    kind: Literal["matrix", "counts", "generator"] = "matrix"
    if (np.diag(values) < 0).any():
        kind = "generator"
        values = np.vstack([values, 0 * values[0]])
    elif not (values % 1).any() and not are_shares(values.sum(axis=1)):
        kind = "counts"
    stated = stated_amounts(table, square.labels, cells["count"])
    if stated and kind == "matrix" and not are_shares(values.sum(axis=1)):
        kind = "counts"  # Amounts may have decimals.
    if sign := stated or (kind == "counts" and suggested_amounts(cells["value"])):
        notices.append(Notice("like_balances", f"{sign}; a matrix of balances weighs each obligor by what it owes"))
    reading = Reading(**table.form, layout="square", columns=square.names, decimal=numbers.mark, rows=cells.height)
    return Matrix(kind, [written[name] for name in grades], values, reading, notices)


def require_obligors(table: Table, square: Square, cells: pl.DataFrame, decimal: Mark | None) -> list[Notice]:
    """Refuse a square that holds amounts and not obligors, and warn of one that may. `cells` are `Square.cells`."""
    advice = "send numbers of obligors, or send this to /v1/matrices/transition and PUT the answer as a ttc model"
    if sign := stated_amounts(table, square.labels, cells["count"]):
        raise Invalid("balances_not_counts", f"{sign}, so the square holds balances and not obligors; {advice}")
    if "obligors" in cells.columns:  # The rows are checked against these.
        return []
    cells = cells.with_columns(value=read_numbers([cells["count"]], decimal, table.separator, ["count"]).values[0])
    sums = cells.group_by(ROW).agg(pl.col("value").sum()).filter(pl.col("value") > 0)["value"].to_numpy()
    if (fractional := cells.filter(pl.col("value") % 1 != 0)).height and not are_shares(sums):
        row, text, column = fractional.sort(ROW).select(ROW, "count", COLUMN).row(0)
        cause = "with decimals, and rows that do not sum to 100%, the square looks like one of balances"
        raise refusal(f'"{text}" is not a whole number of obligors: {cause}; {advice}', row, column)
    if sign := suggested_amounts(cells["value"]):
        return [Notice("like_balances", f"{sign}, as in a square of balances, but each unit was counted as an obligor")]
    return []


def _is_prose(cells: pl.Series) -> bool:
    return bool(cells.str.contains(r"\p{L}{2}").any()) and not cells.str.contains(r"^[-+.0-9]").any()


def are_shares(sums: Floats) -> bool:
    """Return whether rows with these sums are fractions or percentages."""
    return any((np.abs(sums / whole - 1) <= ROUNDING).all() for whole in (1, 100))


def _in_order(names: list[str], scale: Scale) -> list[str]:
    """Sort names by their grades if the scale knows them all. Either way, withdrawals come last."""
    grades = {name: scale.read(name) for name in names}
    if None in grades.values():
        return sorted(names, key=lambda name: grades[name] == WITHDRAWN)
    return sorted(names, key=lambda name: scale.size if grades[name] == WITHDRAWN else grades[name] or 0)
