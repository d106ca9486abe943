"""Keep a workbook's errors, which its parser would give as empty cells.

An empty cell may mean a withdrawal or a default value. So before the workbook is parsed, each error, such as #REF!, and
each formula whose result was never saved is rewritten as a cell of text. This runs in the child process of `binary`.
"""

import io
import re
import zipfile
from collections.abc import Iterator

from app.core.errors import Invalid
from app.intake.formats.unpacking import member_chunks

_SHEET = re.compile(r"xl/worksheets/[^/]+\.xml|content\.xml")
_SUSPECTS = (b'"e"', b"'e'", b"<f", b":f>", b":f ", b'"error"')
_ERROR_TYPE = re.compile(rb"""(<(?:\w+:)?c\s[^<>]*?)\bt=["']e["']""")
# A formula that no value follows, or an empty one. Only a formula of text can have an empty result.
_UNSAVED = re.compile(
    rb"<(?P<prefix>(?:\w+:)?)c(?P<attributes>(?:\s[^<>]*)?)>\s*<(?P=prefix)f\b[^<>]*(?:/>|>[^<]*</(?P=prefix)f>)\s*"
    rb"(?P<empty><(?P=prefix)v ?/>|<(?P=prefix)v></(?P=prefix)v>)?\s*</(?P=prefix)c>"
)
_TYPE = re.compile(rb"""\st=["'](\w+)["']""")
_OPEN_DOCUMENT_ERROR = re.compile(rb' office:string-value=""(?=[^<>]*value-type="error")')
_ROW_END = re.compile(rb"(?s).*row>")
# The records BoolErr and Formula of the old binary format, with one of its seven errors as their value.
_XLS_CODE = rb"[\x00\x07\x0f\x17\x1d\x24\x2a]"
_XLS_ERROR = re.compile(
    rb"(?s)\x05\x02\x08\0...\0..%b\x01|\x06\0.[\0-\x08]...\0..\x02\0%b\0\0\0\xff\xff" % (_XLS_CODE, _XLS_CODE)
)


def with_errors_as_text(workbook: bytes) -> bytes:
    """Return the workbook with its errors as text. One without any is returned as it is."""
    if not workbook.startswith(b"PK"):
        if _XLS_ERROR.search(workbook):
            detail = "the xls file has cells with an error such as #N/A, which cannot be told from empty ones"
            raise Invalid("unreadable_file", f"{detail}; save it as xlsx")
        return workbook
    with zipfile.ZipFile(io.BytesIO(workbook)) as archive:
        sheets = [member for member in archive.infolist() if _SHEET.fullmatch(member.filename)]
        if all(_rewritten(rows) == rows for sheet in sheets for rows in _whole_rows(archive, sheet)):
            return workbook
        copy = io.BytesIO()
        with zipfile.ZipFile(copy, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as written:
            for member in archive.infolist():
                is_sheet = member in sheets
                parts = map(_rewritten, _whole_rows(archive, member)) if is_sheet else member_chunks(archive, member)
                with written.open(member.filename, "w", force_zip64=member.file_size > 1 << 30) as stream:
                    stream.writelines(parts)
    return copy.getvalue()


def _whole_rows(archive: zipfile.ZipFile, sheet: zipfile.ZipInfo) -> Iterator[bytes]:
    """Yield a sheet's XML in pieces that cut no cell in two."""
    unfinished: list[bytes] = []
    for chunk in member_chunks(archive, sheet):
        if rows := _ROW_END.match(chunk):
            yield b"".join([*unfinished, rows[0]])
            unfinished = [chunk[rows.end() :]]
        else:
            unfinished.append(chunk)
    yield b"".join(unfinished)


def _rewritten(rows: bytes) -> bytes:
    if not any(suspect in rows for suspect in _SUSPECTS):  # The usual case, quickly.
        return rows
    rows = _UNSAVED.sub(_without_result, _OPEN_DOCUMENT_ERROR.sub(b"", rows))
    return _ERROR_TYPE.sub(rb'\1t="str"', rows)


def _without_result(cell: re.Match[bytes]) -> bytes:
    cell_type = _TYPE.search(cell["attributes"])
    if cell["empty"] and cell_type and cell_type[1] == b"str":
        return cell[0]
    parts = {b"prefix": cell["prefix"], b"attributes": _TYPE.sub(b"", cell["attributes"])}
    return b'<%(prefix)bc%(attributes)b t="str"><%(prefix)bv>#NO RESULT!</%(prefix)bv></%(prefix)bc>' % parts
