"""Remove what a report puts round its rows: headers and titles that come again, and footers."""

import re
from collections.abc import Callable, Sequence
from dataclasses import replace

import polars as pl

from app.errors import Notice, plural
from app.intake.labels import looks_dated
from app.intake.table import ROW, Table

_MOST_FOOTER_ROWS = 40
_FOOTER = re.compile(
    r"(?i)(grand )?totals?\b|sum\b|(sources?|notes?|disclaimer|copyright|confidential|rows|records|count|page)\b"
    r"|(report )?(generated|exported|printed|created|downloaded)\b|end\b|\(?[0-9,.]+ (rows?|records?)\b"
    r"|[©*※]|# |\(c\) |-{3}|={3}|合計|総計|出所|出典|[(（]?注"
)
_NUMERIC = re.compile(r"[-+−.]?\d")


def without_margins(table: Table, is_rating: Callable[[str], bool]) -> Table:
    frame, notices = table.frame, list(table.notices)
    cells = frame.columns[1:]
    header = [pl.col(cell).str.to_lowercase() == name.lower() for cell, name in zip(cells, table.names, strict=False)]
    first = next(n for n, name in enumerate(table.names) if name)
    again = frame.filter(header[first]).filter(*header)[ROW]
    if titles := ["".join(title) for title in table.titles]:
        sparse = frame.filter(pl.sum_horizontal(pl.col(cells) != "") < sum(map(bool, table.names)))
        again = again.append(sparse.filter(pl.concat_str(cells).is_in(titles))[ROW])
    if len(again):
        frame = frame.filter(~pl.col(ROW).is_in(again.implode()))
        notices.append(
            Notice(
                "repeated_header", f"ignored {plural(len(again), 'repeated header line')}, first line {again.sort()[0]}"
            )
        )

    footer = []
    for row, *texts in reversed(frame.tail(_MOST_FOOTER_ROWS).rows()):
        if not _is_footer(texts, table.names, is_rating):
            break
        footer.append(f'line {row} ("{" ".join(filter(None, texts))[:60]}")')
    if footer:
        frame = frame.head(frame.height - len(footer))
        more = f" and {len(footer) - 3} more" if len(footer) > 3 else ""
        notices.append(Notice("footer", f"ignored as a footer: {', '.join(footer[:-4:-1])}{more}"))
    return replace(table, frame=frame, notices=notices)


def _is_footer(cells: Sequence[str], names: Sequence[str], is_rating: Callable[[str], bool]) -> bool:
    """A row with anything of a record in it is not one, so a damaged last row is still refused."""
    filled = [cell for cell in cells if cell]
    if any(map(is_rating, filled)):
        return False
    if _FOOTER.match(filled[0]):
        return True
    short = any(name and not cell for name, cell in zip(names, cells, strict=False))
    prose = any(" " in cell for cell in filled) or not filled[0].isascii()
    return short and prose and not any(_NUMERIC.match(cell) or looks_dated(cell) for cell in filled)
