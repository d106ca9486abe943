import io
import re
import zipfile
from datetime import date

import pytest

from app.core.errors import Invalid
from app.intake.formats import unpacking
from app.intake.formats.error_cells import with_errors_as_text
from app.intake.formats.files import open_table
from app.intake.readers.events import EventOptions
from tests.intake.readers.test_events import read
from tests.support.saving import as_workbook

HEADER = ["obligor", "date", "rating", "note"]
ERRORS = ["#N/A", "#REF!", "#DIV/0!", "#VALUE!", "#NAME?", "#NUM!", "#NULL!"]
SHEET = "xl/worksheets/sheet1.xml"


def book(notes):
    return as_workbook({"S": [HEADER, *([f"o{n}", date(2020, 1, 2), "A", note] for n, note in enumerate(notes))]})


def notes_of(data):
    return open_table(data, EventOptions()).frame["3"].to_list()


def with_cells(cells):
    """A workbook whose notes are these pieces of XML, which follow each cell's address."""
    pieces = iter(cells)
    copy = io.BytesIO()
    with zipfile.ZipFile(io.BytesIO(book([77] * len(cells)))) as archive, zipfile.ZipFile(copy, "w") as written:
        for name in archive.namelist():
            written.writestr(name, re.sub("><v>77</v></c>", lambda _: next(pieces), archive.read(name).decode()))
    return copy.getvalue()


def test_errors_reach_the_table_as_text_and_do_no_harm_where_they_are_not_used():
    data = book([*(("=Z9", error) for error in ERRORS), ("=Z9", 2.5), None])
    assert notes_of(data) == [*ERRORS, "2.5", ""]
    assert read(data).frame.height == 9


def test_each_way_to_save_an_error_or_no_result():
    cells = {
        ' t="e"><v>#N/A</v></c>': "#N/A",
        ' t="e" vm="1"><f>Z9</f><v>#SPILL!</v></c>': "#SPILL!",
        "><f>Z9</f></c>": "#NO RESULT!",
        "><f>Z9</f><v/></c>": "#NO RESULT!",
        ' t="n"><f>Z9</f><v></v></c>': "#NO RESULT!",
        ' t="str"><f>Z9</f></c>': "#NO RESULT!",
        '><f t="shared" si="0"/></c>': "#NO RESULT!",
        ' t="str"><f>""</f><v></v></c>': "",
        ' t="inlineStr"><is><t>t="e"</t></is></c>': 't="e"',
    }
    assert notes_of(with_cells(cells)) == list(cells.values())


def test_no_cell_is_missed_between_two_chunks(monkeypatch):
    monkeypatch.setattr(unpacking, "_CHUNK", 37)
    with zipfile.ZipFile(io.BytesIO(with_errors_as_text(with_cells(["><f>Z9</f></c>"] * 50)))) as archive:
        assert archive.read(SHEET).count(b"#NO RESULT!") == 50


def test_an_old_workbook_with_an_error_is_refused():
    with pytest.raises(Invalid, match="save it as xlsx"):
        with_errors_as_text(b"\xd0\xcf\x11\xe0" + bytes.fromhex("05020800 0100 0200 0f00 2a01"))
