"""Remove what a report puts round its rows: headers and titles that come again, and footers."""

import re
from collections.abc import Callable, Sequence
from dataclasses import replace

import polars as pl

from app.core.errors import Notice, plural
from app.intake.cells.columns import names_of
from app.intake.cells.labels import looks_dated
from app.intake.table import ROW, Table, key

_MOST_FOOTER_ROWS = 40
_FOOTER = re.compile(
    r"(?i)(disclaimer|copyright|confidential|(report )?(generated|exported|printed|created|downloaded))\b"
    r"|\(?[0-9,.]+ (rows?|records?)\b|[©※]|[*#]+ |\(c\) |-{3}|={3}|合計|総計|出所|出典|[(（]注"
)
# These begin the names of firms too, such as Total SA, so they count only where no further word follows them.
_LABEL = re.compile(
    r"(?i)((grand )?totals?( rows| records| count)?|all|sum|sources?|notes?|rows|records|count|page|end|注)"
    r"\s*([:：)）]|[0-9]+\b|$)"
)
_DATE = re.compile(r"\d+[-/.]\w+[-/.]\d+")
_INDEX_NAMES = {key(name) for role in ("obligor", "time", "from", "to") for name in names_of(role)}
_NUMERIC = re.compile(r"[-+−.]?\d")


def without_margins(table: Table, is_rating: Callable[[str], bool]) -> Table:
    table = _with_whole_header(table)
    frame, notices = table.frame, list(table.notices)
    cells = frame.columns[1:]
    header = [pl.col(cell).str.to_lowercase() == name.lower() for cell, name in zip(cells, table.names, strict=False)]
    first = next(n for n, name in enumerate(table.names) if name)
    again = frame.filter(pl.col(cells[first]).str.contains(f"(?i)^{pl.escape_regex(table.names[first])}$")).filter(
        *header
    )[ROW]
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


def _with_whole_header(table: Table) -> Table:
    """SQL clients rule the header off. pandas names its index on a line of its own, and yfinance its tickers too."""
    for n, (_, first, *others) in enumerate(table.frame.head(2).rows()):
        rest = table.frame.slice(n + 1)
        if re.fullmatch("-{2,}", first) and not "".join(others).strip("-"):
            return replace(table, frame=rest)
        if key(first) in _INDEX_NAMES and len(table.names) > 1 and not any(others):
            return replace(table, names=[first, *table.names[1:]], frame=rest)
        if first != "Ticker":
            break
    return table


def _is_footer(cells: Sequence[str], names: Sequence[str], is_rating: Callable[[str], bool]) -> bool:
    """A row with anything of a record in it is not one, so a damaged last row is still refused."""
    filled = [cell for cell in cells if cell]
    if any(map(is_rating, filled)):
        return False
    short = any(name and not cell for name, cell in zip(names, cells, strict=False))
    if _FOOTER.match(filled[0]) or (_LABEL.match(filled[0]) and (short or not any(map(_DATE.match, filled)))):
        return True
    words = " ".join(filled).count(" ") + 1
    # A name and a misspelt rating are a few words in two cells.
    prose = words > 5 or (len(filled) == 1 and (words > 1 or not filled[0].isascii() or filled[0][0] == "*"))
    return short and prose and not any(_NUMERIC.match(cell) or looks_dated(cell) for cell in filled)
