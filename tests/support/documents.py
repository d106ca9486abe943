"""Read a page and a workbook back, without the libraries that wrote them."""

import io
import zipfile
from html.parser import HTMLParser
from xml.etree import ElementTree

_SHEET = "{http://schemas.openxmlformats.org/spreadsheetml/2006/main}"


class ReadPage(HTMLParser):
    """`tables` holds each caption's rows of text, and `findings` the summary's texts by their weight."""

    def __init__(self, html):
        super().__init__()
        self.tags, self.tables, self.text = set(), {}, ""
        self.findings = {"weak": [], "good": [], "note": []}
        self._weight, self._rows, self._from = None, [], 0
        self.feed(html)

    def handle_starttag(self, tag, attributes):
        self.tags.add(tag)
        if tag in ("caption", "td", "th", "li"):
            self._from = len(self.text)
        elif tag == "table":
            self._rows = []
        elif tag == "tr":
            self._rows.append([])
        elif tag in ("ul", "ol"):
            self._weight = dict(attributes).get("class", "").removeprefix("findings ")

    def handle_endtag(self, tag):
        text = self.text[self._from :]
        if tag == "caption":
            self.tables[text] = self._rows
        elif tag in ("td", "th"):
            self._rows[-1].append(text)
        elif tag == "li" and self._weight:
            self.findings[self._weight].append(text)

    def handle_data(self, data):
        self.text += data

    def says(self, weight, words):
        return any(words in finding for finding in self.findings[weight])

    def table(self, start):
        """Return the rows of the table whose caption starts so, by their first cells."""
        (rows,) = (rows for caption, rows in self.tables.items() if caption.startswith(start))
        return {row[0]: dict(zip(rows[0][1:], row[1:], strict=True)) for row in rows[1:]}


def workbook_rows(content):
    """Return every sheet's rows, of text and numbers. A formula or a link fails the test."""
    archive = zipfile.ZipFile(io.BytesIO(content))
    shared = ["".join(each.itertext()) for each in ElementTree.fromstring(archive.read("xl/sharedStrings.xml"))]
    rows = []
    for name in archive.namelist():
        if name.startswith("xl/worksheets/sheet"):
            sheet = ElementTree.fromstring(archive.read(name))
            assert not [each for tag in ("f", "hyperlink") for each in sheet.iter(_SHEET + tag)]
            for row in sheet.iter(_SHEET + "row"):
                values = [(cell.get("t"), cell.findtext(_SHEET + "v")) for cell in row]
                rows.append([shared[int(value)] if kind == "s" else float(value) for kind, value in values if value])
    return rows
