"""Counts from a square that may hold shares."""

import polars as pl

from app.core.errors import Invalid, Notice
from app.intake.readers.squares import are_shares
from app.intake.table import ROW, refusal


def as_counts(cells: pl.DataFrame, notices: list[Notice]) -> pl.DataFrame:
    """Agencies publish shares, with each row's number of obligors beside them."""
    cells = cells.with_columns(total=pl.col("n_count").sum().over(ROW))
    sums, whole = cells.filter(pl.col("total") > 0)["total"].to_numpy(), not (cells["n_count"] % 1).abs().sum()
    if not len(sums) or not are_shares(sums):
        _require_totals(cells)
        return cells
    if "n_obligors" not in cells.columns:
        if not whole:
            detail = (
                "the table holds probabilities, which do not say how much evidence they are; add a column of each "
                "row's `obligors`, or send it to /v1/matrices/transition and PUT the answer as a ttc model"
            )
            raise Invalid("probabilities_not_counts", detail)
        if sums[0] > 1:
            notices.append(Notice("like_percentages", "every row sums to 100, and was read as counts, not percentages"))
        return cells
    if (cells["total"] == cells["n_obligors"]).all():
        return cells
    notices.append(Notice("counts_from_shares", "the counts are each share times its row's obligors, rounded"))
    return cells.with_columns(n_count=(pl.col("n_count") / pl.col("total").clip(1e-9) * pl.col("n_obligors")).round())


def _require_totals(cells: pl.DataFrame) -> None:
    """Percentages that leave withdrawals out would pass for counts."""
    if "n_obligors" not in cells.columns or cells["n_count"].null_count():
        return
    if (off := cells.filter(pl.col("total") != pl.col("n_obligors"))).height:
        row, total, obligors = off.select(ROW, "total", "obligors").row(0)
        why = f"the row sums to {total:g}, which is neither 100% nor its {obligors} obligors"
        raise refusal(f"{why}; add a column NR for the rest, or if these are counts remove the obligors", row)
