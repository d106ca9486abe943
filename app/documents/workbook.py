"""Write a document as an Excel workbook: the summary, and then a sheet for each section.

Figures are numbers at full precision. Text is only ever written as text, so none becomes a formula, a link or a number.
"""

import io
import math
from collections.abc import Sequence
from typing import Any

import xlsxwriter

from app.documents.structure import STARS, Block, Cell, Chart, Code, Document, Figure, Heading, Table

MEDIA_TYPE = "application/vnd.openxmlformats-officedocument.spreadsheetml.sheet"
_FILLS = {"green": "#E6F3EA", "amber": "#FFE3A3", "red": "#F5B5A6"}
_LINE_COLOURS = ("#0067A5", "#A85F00")
_PARAGRAPH_COLUMNS = 8
_CHARACTERS_A_LINE = 120
_CHARACTERS_A_CELL = 14
_LINE_HEIGHT = 15
_CHART_ROWS = 16


def write_workbook(document: Document) -> bytes:
    file = io.BytesIO()
    with xlsxwriter.Workbook(file, {"in_memory": True}) as book:
        # The date would otherwise be today's, and the same document would not give the same file.
        book.set_properties({"title": document.title, "created": document.dated.replace(tzinfo=None)})
        summary: list[Block] = list(document.opening)
        for _, heading, findings in document.summary:
            summary += [Heading(heading), *(f"{text} §{number}" for text, number in findings)]
        _Sheet(book, "Summary").write(document.title, summary)
        for number, section in enumerate(document.sections, 1):
            _Sheet(book, f"{number} {section.title}").write(section.title, section.blocks)
    return file.getvalue()


class _Sheet:
    """A worksheet that is written from the top down."""

    def __init__(self, book: Any, name: str) -> None:
        self.book = book
        self.sheet = book.add_worksheet(name)
        self.sheet.set_column(0, 0, 28)
        self.sheet.set_column(1, 60, _CHARACTERS_A_CELL)
        self.sheet.hide_gridlines(2)
        self.row = 0
        self._formats: dict[tuple[Any, ...], Any] = {}

    def write(self, title: str, blocks: Sequence[Block]) -> None:
        self._paragraph(title, bold=True, font_size=12)
        for block in blocks:
            if isinstance(block, Table):
                self._table(block)
            elif isinstance(block, Heading):
                self.row += 1
                self._paragraph(block.text, bold=True, font_color="#12355B")
            else:
                self._paragraph(block.text if isinstance(block, Code) else block)

    def _paragraph(self, text: str, first_column: int = 0, **look: Any) -> None:
        look |= {"text_wrap": True, "valign": "top"}
        self.sheet.merge_range(self.row, first_column, self.row, _PARAGRAPH_COLUMNS - 1, "", self._format(look))
        self._text(first_column, text, look)
        room = _CHARACTERS_A_LINE - 2 * _CHARACTERS_A_CELL * first_column
        self.sheet.set_row(self.row, _LINE_HEIGHT * max(math.ceil(len(text) / room), 1) + 2)
        self.row += 1

    def _table(self, table: Table) -> None:
        self.row += 1
        if table.title:
            self._paragraph(table.title, bold=True)
        header_row = self.row
        if table.header:
            self._cells(table.header, {"bold": True, "bottom": 1, "align": "center"})
        for cells in table.rows:
            name, *others = cells
            if isinstance(name, str) and len(others) == 1 and isinstance(others[0], str):
                self._text(0, name, {"valign": "top"})
                self._paragraph(others[0], first_column=1)
            else:
                self._cells(cells, {})
        if table.total:
            self._cells(table.total, {"bold": True, "top": 1})
        if table.note:
            self._paragraph(table.note, italic=True)
        if table.chart:
            self._chart(table.chart, header_row, len(table.rows))
        self.row += 1

    def _cells(self, cells: Sequence[Cell], look: dict[str, Any]) -> None:
        for column, cell in enumerate(cells):
            if isinstance(cell, Figure):
                fill = {"bg_color": _FILLS[cell.light]} if cell.light else {}
                number_format = self._format(look | fill | {"num_format": _number_format(cell)})
                self.sheet.write_number(self.row, column, cell.value, number_format)
            elif cell:
                self._text(column, cell, look | {"text_wrap": True})
        self.row += 1

    def _text(self, column: int, text: str, look: dict[str, Any]) -> None:
        """The format `@` keeps a cell text even after someone edits it. Old versions of Excel hide a long one."""
        cell_format = self._format(look | ({"num_format": "@"} if len(text) < 256 else {}))
        if text.startswith("<r>") and text.endswith("</r>"):
            # XlsxWriter would take this for its own markup, and copy it into the file unescaped.
            self.sheet.write_rich_string(self.row, column, text[:1], self._format({}), text[1:], cell_format)
        else:
            self.sheet.write_string(self.row, column, text, cell_format)

    def _chart(self, chart: Chart, header_row: int, rows: int) -> None:
        drawn = self.book.add_chart({"type": "line"})
        name = self.sheet.name
        for column, colour in zip(chart.columns, _LINE_COLOURS, strict=False):
            drawn.add_series(
                {
                    "name": [name, header_row, column],
                    "categories": [name, header_row + 1, 0, header_row + rows, 0],
                    "values": [name, header_row + 1, column, header_row + rows, column],
                    "line": {"color": colour, "width": 1.5},
                    "marker": {"type": "circle", "fill": {"color": colour}, "border": {"color": colour}},
                }
            )
        drawn.set_title({"name": chart.title, "name_font": {"size": 11}})
        drawn.set_x_axis({"label_position": "low"})
        drawn.set_y_axis({"log_base": 10} if chart.logarithmic else {})
        drawn.set_size({"width": 860, "height": 290})
        self.sheet.insert_chart(self.row + 1, 0, drawn)
        self.row += _CHART_ROWS

    def _format(self, look: dict[str, Any]) -> Any:
        key = tuple(sorted(look.items()))
        if key not in self._formats:
            self._formats[key] = self.book.add_format(look)
        return self._formats[key]


def _number_format(figure: Figure) -> str:
    decimals = "." + "0" * figure.decimals if figure.decimals else ""
    stars = f'"{STARS[figure.light]}"' if figure.light in STARS else ""
    formats = {
        "fixed": f"#,##0{decimals}",
        "signed": f"+#,##0{decimals};-#,##0{decimals}",
        "significant": "General",
        "percent": "0.000%" if figure.decimals == 2 else f"0{decimals}%",
        "hundredths": f"0{decimals}%",
        "p_value": "0.000",
    }
    return formats[figure.style] + stars
