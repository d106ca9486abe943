"""Undo how a file was saved: take it out of gzip or zip, and turn its text into UTF-8."""

import codecs
import gzip
import io
import lzma
import re
import zipfile
import zlib
from collections.abc import Callable
from functools import partial
from typing import IO

from app.core.errors import Invalid
from app.core.limits import require_within
from app.intake.table import require_lines

ZIP = b"PK\x03\x04"
_GZIP = b"\x1f\x8b"
_CHUNK = 1 << 22
_TOO_LARGE = "the file unpacks to more than {} bytes"
# zipfile raises RuntimeError for a password, and NotImplementedError, its subclass, for an unknown method.
DAMAGE = (OSError, EOFError, ValueError, RuntimeError, OverflowError, zlib.error, lzma.LZMAError, zipfile.BadZipFile)

_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
# Western accents often decode as code page 932 too, but as lone characters and not as runs of Japanese.
_JAPANESE = re.compile("[\u3041-\u30ff\u4e00-\u9fff\uff01-\uff5e]{2}|[\uff66-\uff9f]{3}")


def unpacked(data: bytes) -> tuple[bytes, str | None]:
    """Return the file within gzip or zip, and what it was packed with. A workbook is a zip too, and stays as it is."""
    require_within("max_upload_bytes", len(data), "the file is larger than {} bytes")
    packing = None
    try:
        if data.startswith(_GZIP):
            data = _read_within_limits(lambda: gzip.GzipFile(fileobj=io.BytesIO(data)))
            packing = "gzip"
        if data.startswith(ZIP):
            with zipfile.ZipFile(io.BytesIO(data)) as archive:
                members = [
                    member for member in archive.infolist() if not member.is_dir() and "__MACOSX" not in member.filename
                ]
                require_within("max_unpacked_bytes", sum(member.file_size for member in members), _TOO_LARGE)
                if {"[Content_Types].xml", "mimetype"}.isdisjoint(archive.namelist()):
                    if len(members) != 1:
                        raise Invalid("unreadable_file", f"the zip holds {len(members)} files; send one at a time")
                    return _read_within_limits(partial(archive.open, members[0])), "zip"
    except DAMAGE as error:
        raise Invalid("unreadable_file", f"the file is damaged or locked, and cannot be unpacked: {error}") from None
    return data, packing


def _read_within_limits(open_stream: Callable[[], IO[bytes] | gzip.GzipFile]) -> bytes:
    """Read a stream. A first pass only counts, so a file that unpacks hugely costs no memory."""
    size = lines = 0
    with open_stream() as stream:
        for chunk in iter(partial(stream.read, _CHUNK), b""):
            size += len(chunk)
            lines += chunk.count(b"\n")
            require_within("max_unpacked_bytes", size, _TOO_LARGE)
            require_lines(lines)
    with open_stream() as stream:
        return stream.read()


def to_utf8(data: bytes, encoding: str | None = None) -> tuple[bytes, str]:
    """Return the text as UTF-8 with Unix line ends, and the encoding that it came in."""
    if not encoding and data.isascii() and b"\0" not in data:  # The usual case, without copies.
        return _with_unix_line_ends(data), "utf-8"
    encoding = encoding or _detect_encoding(data)
    try:
        text = data.decode(encoding)
        utf8 = text.removeprefix("\ufeff").encode()
    except LookupError:
        raise Invalid("unreadable_file", f'encoding: "{encoding}" is not a text encoding') from None
    except UnicodeError as error:
        line = data.count(b"\n", 0, getattr(error, "start", 0)) + 1
        raise Invalid("unreadable_file", f"line {line} is not {encoding} text; name the file's `encoding`") from None
    if (position := utf8.find(b"\0")) >= 0:
        line = utf8.count(b"\n", 0, position) + 1
        raise Invalid(
            "unreadable_file", f"line {line} holds a NUL byte, so this is not CSV, JSON, a workbook or Parquet"
        )
    return _with_unix_line_ends(utf8), encoding


def _with_unix_line_ends(text: bytes) -> bytes:
    if b"\r" not in text:
        return text
    return text.replace(b"\r\r\n", b"\n").replace(b"\r\n", b"\n").replace(b"\r", b"\n")


def _detect_encoding(data: bytes) -> str:
    for mark, encoding in _BYTE_ORDER_MARKS:
        if data.startswith(mark):
            return encoding
    head = data[:200]
    for encoding, high_bytes in (("utf-16-le", head[1::2]), ("utf-16-be", head[::2])):
        if high_bytes.count(0) > len(head) // 3:
            return encoding
    if _decoded(data, "utf-8") is not None:
        return "utf-8"
    lenient = data.decode(errors="replace")
    broken = lenient.count("\ufffd")
    # UTF-8 with a stray byte is still UTF-8, and is refused at that line; a code page would garble all the rest.
    beyond_ascii = len(lenient) - len(lenient.encode("ascii", "ignore"))
    if beyond_ascii > 2 * broken:
        return "utf-8"
    return "cp932" if _JAPANESE.search(_decoded(data, "cp932") or "") else "cp1252"


def _decoded(data: bytes, encoding: str) -> str | None:
    try:
        return data.decode(encoding)
    except UnicodeDecodeError:
        return None
