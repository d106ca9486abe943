"""Write a document as one HTML file that has no script, loads nothing, and prints on A4."""

import base64
import hashlib
import math
import re
from dataclasses import dataclass
from pathlib import Path
from typing import Literal

import jinja2

from app.documents import charts
from app.documents.structure import STARS, Cell, Document, Figure, Table

_FOLDER = Path(__file__).parent
# How many digits fit across the page in the usual type and in the small one, and how many a cell's margins take.
# These hold for DejaVu Sans, the widest font that a browser is likely to fall back on.
_USUAL_WIDTH, _USUAL_MARGIN = 98, 1.8
_SMALL_WIDTH, _SMALL_MARGIN = 132, 0.8
_HALF_WIDTH = 44
_LONGEST_WORD = 18
"""A longer word may be broken."""
_ROWS_KEPT_TOGETHER = 26


@dataclass(frozen=True)
class Page:
    html: str
    policy: str
    """The Content-Security-Policy that the file also states itself."""


@dataclass(frozen=True)
class _Panel:
    """Those of a table's columns that stand side by side."""

    columns: list[int]
    size: Literal["half", "usual", "small"]
    """Two tables of half the page's width stand side by side. A small one has the whole width, in small type."""


def write_page(document: Document) -> Page:
    footer = f'@page {{ @bottom-left {{ content: "{_css_text(document.file_stem)}"; }} }}'
    style = (_FOLDER / "page.css").read_text(encoding="utf-8") + footer
    digest = base64.b64encode(hashlib.sha256(style.encode()).digest()).decode()
    policy = f"default-src 'none'; style-src 'sha256-{digest}'; base-uri 'none'; form-action 'none'"
    html = _TEMPLATES.get_template("page.html.jinja").render(document=document, style=style, policy=policy)
    return Page(html, policy)


def _css_text(text: str) -> str:
    return "".join(each if each.isascii() and each.isalnum() else f"\\{ord(each):06x}" for each in text)


def _panels(table: Table) -> list[_Panel]:
    """Fit a table to the page: in small type if need be, and else in parts that each repeat the first column."""
    widths = [_width(table, column) for column in range(len(table.all_rows[0]))]
    if sum(widths) + _USUAL_MARGIN * len(widths) <= _USUAL_WIDTH:
        return [_Panel(list(range(len(widths))), "half" if _fits_half(table, widths) else "usual")]
    first, *others = (width + _SMALL_MARGIN for width in widths)
    room = _SMALL_WIDTH - first
    even_share = sum(others) / math.ceil(sum(others) / room)
    parts = [[0]]
    used = 0.0
    for column, width in enumerate(others, 1):
        if used + width > room or used >= even_share:
            parts.append([0])
            used = 0
        parts[-1].append(column)
        used += width
    return [_Panel(columns, "small") for columns in parts]


def _fits_half(table: Table, widths: list[float]) -> bool:
    """Say whether a table needs only half the page, with each of its rows on one line."""
    if table.chart or table.note or not table.header:
        return False
    lengths = [max(len(str(row[column] or "")) for row in table.all_rows) for column in range(len(widths))]
    return sum(map(max, widths, lengths)) + _USUAL_MARGIN * len(widths) < _HALF_WIDTH


def _width(table: Table, column: int) -> float:
    """Return the digits that a column needs, where text may wrap between its words."""
    cells = [*table.header[column : column + 1], *(row[column] for row in table.all_rows)]
    return max(map(_cell_width, cells))


def _cell_width(cell: Cell) -> float:
    if isinstance(cell, Figure):
        text = str(cell) + STARS.get(cell.light, "")
        return len(text) - (text.count(".") + text.count(",")) / 2 + 0.6 * text.count("%")
    words = (cell or "").split()
    return max((min(len(word), _LONGEST_WORD) * (1.25 if word.isupper() else 1) for word in words), default=1)


def _classes(cell: Cell) -> str:
    """Return the classes of a cell or of a heading."""
    if isinstance(cell, str):
        return "long" if any(len(word) > _LONGEST_WORD for word in cell.split()) else ""
    if cell is None:
        return "faint"
    is_nought = not str(cell).strip("0.%") and cell.style != "p_value"
    return cell.light or ("faint" if is_nought else "")


def _holds_text(table: Table, column: int) -> bool:
    return column == 0 or not table.header or any(isinstance(row[column], str) and row[column] for row in table.rows)


def _around_dates(text: str) -> list[str]:
    """Split text so that every second part is a date, which the page keeps on one line."""
    return re.split(r"(\b\d{4}-\d\d-\d\d\b)", text)


_TEMPLATES = jinja2.Environment(
    loader=jinja2.FileSystemLoader(_FOLDER),
    autoescape=True,
    undefined=jinja2.StrictUndefined,
    trim_blocks=True,
    lstrip_blocks=True,
)
_TEMPLATES.globals |= {
    "kind": lambda block: type(block).__name__,
    "panels": _panels,
    "classes": _classes,
    "holds_text": _holds_text,
    "around_dates": _around_dates,
    "charts": charts,
    "stars": STARS,
    "rows_kept_together": _ROWS_KEPT_TOGETHER,
}
