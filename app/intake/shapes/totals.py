"""Subtotals among a table's rows."""

from dataclasses import replace

import numpy as np
import polars as pl

from app.core.arrays import Bools, Floats
from app.core.errors import Invalid
from app.intake.cells.columns import candidates, has, lists_obligors
from app.intake.cells.contents import Contents, is_date, is_date_or_period
from app.intake.cells.numbers import read_numbers
from app.intake.cells.words import TOTAL, Meaning
from app.intake.formats.headers import Expected
from app.intake.table import ROW, Table, skipped

_GROUP = Meaning(
    "all, overall, ensemble, all rated, all ratings, all grades, invest*, spec*, non invest*, high yield, ig, sg, hy"
)
# Finding these few letters in a long column is quick. The cells that have them are then judged in full.
_TOTAL_STEMS = ["total", "totaal", "totaux", "sum", "gesamt", "ergebnis", "razem", "итого", "Итого", "ИТОГО", "計"]
_GROUP_STEMS = ["all", "invest", "spec", "high", "ensemble", "ig", "sg", "hy"]
_SUBTOTAL = Meaning("subtotal*, sub total, sous total, zwischensumme, *小計")
_ADDITIVE = ("exposure", "count", "obligors", "defaults")
_MOST_LABELS = 5000


def without_totals(table: Table, expected: Expected) -> Table:
    """Remove the rows that total others.

    "Total" in place of a grade or a period is enough. Elsewhere it could begin a firm's name, and "Investment grade"
    could be all that is known of some obligors. So such a row must also lack a grade and hold a sum of other rows.
    """
    is_history = lists_obligors(table) and has(table, "date") and not expected.has_role("exposure")
    if is_history:
        return _without(table, _totals_among_events(table, expected))
    if not (expected.has_role("to") or expected.has_role("exposure")) or not table.frame.height:
        return table
    columns = [Contents.of(table, column) for column in table.columns]
    graded = [each for each in columns if each.mostly(expected.is_rating)]
    typed = [each for each in columns if each in graded or _holds_periods(each)]
    no_rows = pl.repeat(False, table.frame.height, eager=True)
    certain, possible = no_rows, no_rows
    for each in columns:
        if each in typed:
            labels = [text for text in _labels(each, _TOTAL_STEMS + _GROUP_STEMS) if not expected.is_rating(text)]
            certain |= each.cells.is_in([text for text in labels if TOTAL.is_in(text)])
            possible |= each.cells.is_in(labels)
        elif labels := _labels(each, _TOTAL_STEMS):
            is_bare = each.cells.is_in([text for text in labels if TOTAL.is_all_of(text) or _SUBTOTAL.is_in(text)])
            if graded:
                certain |= is_bare & _lacks_any(graded)
                possible |= each.cells.is_in(labels) & _lacks_any(graded)
            else:
                possible |= is_bare | (each.cells.is_in(labels) & _lacks_any(columns))
    if graded and expected.has_role("count"):
        possible |= _lacks_any(graded)
    if (doubtful := possible & ~certain).any():
        additive = [Contents.of(table, column) for role in _ADDITIVE for column in candidates(table, role)]
        figures = additive or [each for each in columns if each.holds_numbers and each not in typed]
        certain |= doubtful & _holds_sums(table, [each for each in figures if each.holds_numbers], possible)
    return _without(table, certain)


def _without(table: Table, is_total: pl.Series) -> Table:
    if not is_total.any():
        return table
    notice = skipped("subtotals", "of totals", table.frame.filter(is_total))
    return replace(table.filter(~pl.lit(is_total)), notices=[*table.notices, notice])


def _holds_periods(contents: Contents) -> bool:
    """Return whether the cells are periods, leaving aside the likes of "2020 Total"."""
    details = [text for text in contents.sample if not TOTAL.is_in(text)]
    return Contents(contents.column, pl.Series(details, dtype=pl.String)).mostly(is_date_or_period)


def _totals_among_events(table: Table, expected: Expected) -> pl.Series:
    """Return which rows say "total", and have neither a date nor a rating."""
    undated = table.frame.filter(candidates(table, "date")[0].cell == "").head(_MOST_LABELS).fill_null("")
    lines = [
        line
        for line, *cells in undated.iter_rows()
        if any(map(TOTAL.is_in, cells)) and not any(expected.is_rating(cell) or is_date(cell) for cell in cells)
    ]
    return table.frame[ROW].is_in(lines)


def _labels(contents: Contents, stems: list[str]) -> list[str]:
    found = contents.cells.filter(contents.cells.str.contains_any(stems, ascii_case_insensitive=True))
    return [text for text in found.unique().sort().head(_MOST_LABELS) if TOTAL.is_in(text) or _GROUP.is_in(text)]


def _lacks_any(columns: list[Contents]) -> pl.Series:
    """Return which rows have an empty cell in one of these columns, of those that hold anything."""
    return pl.select(pl.any_horizontal(pl.lit(each.cells == "") for each in columns if each.sample)).to_series()


def _holds_sums(table: Table, figures: list[Contents], is_total: pl.Series) -> pl.Series:
    """Return the rows whose figures each sum a run of the other rows: of all, or of those of the same period."""
    is_detail = ~is_total.to_numpy()
    groups = [np.arange(table.frame.height)]
    for column in candidates(table, "period")[:1]:
        by_period = table.frame.with_row_index("index").group_by(column.place).agg("index")
        groups += [rows.to_numpy() for rows in by_period["index"].head(_MOST_LABELS)]

    has_figure = np.zeros(table.frame.height, bool)
    all_sum = np.ones(table.frame.height, bool)
    for each in figures:
        try:
            values = read_numbers([each.cells], None, table.separator, [each.cells.name]).values[0]
        except Invalid:  # The reader will say what is wrong with these numbers, if it needs them.
            continue
        amounts = values.fill_null(0).abs().to_numpy()
        sums = np.zeros(table.frame.height, bool)
        for rows in groups:
            sums[rows] |= _sums_neighbours(amounts[rows], is_detail[rows])
        has_figure |= amounts > 0
        all_sum &= sums
    return pl.Series(has_figure & all_sum)


def _sums_neighbours(amounts: Floats, is_detail: Bools) -> Bools:
    """Return which amounts are the sum of the details that run up to them, or on from them."""
    running = np.concatenate([[0], np.cumsum(amounts * is_detail)])
    slack = 1e-6 * amounts
    holds = np.zeros(len(amounts), bool)
    for far_end in (running[:-1] - amounts, running[1:] + amounts):
        nearest = running[np.searchsorted(running, far_end - slack).clip(max=len(amounts))]
        holds |= np.abs(nearest - far_end) <= slack
    return holds
