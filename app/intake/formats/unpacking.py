"""Undo how a file was saved: take it out of gzip or zip, and turn its text into UTF-8."""

import bz2
import codecs
import copy
import gzip
import io
import lzma
import re
import zipfile
import zlib
from collections.abc import Callable, Iterator
from functools import partial

from app.core.errors import Invalid
from app.core.limits import require_within
from app.intake.costs import Cost
from app.intake.formats.lines import JSON, LineGauge
from app.intake.table import require_lines

_ZIP = b"PK\x03\x04"
_SIGNATURES = {_ZIP: "xlsx", b"\xd0\xcf\x11\xe0": "xls", b"PAR1": "parquet"}
_ZIP_ENTRY = b"PK\x01\x02"
_ZIP_ENTRY_BYTES = 1000
_GZIP = b"\x1f\x8b"
_CHUNK = 1 << 22
_LZMA_CHUNK = 1 << 12  # This many packed bytes unpack to 30 MB at most.
_DECODING_COPIES = 6  # Python's text can take four bytes a character.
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


def binary_format(data: bytes) -> str | None:
    return _SIGNATURES.get(data[:4])


def is_packed(data: bytes) -> bool:
    """Return whether a file's size says little of what it holds, as with gzip, zip, workbooks and Parquet."""
    return data.startswith(_GZIP) or binary_format(data) is not None


def unpacked(data: bytes, cost: Cost) -> tuple[bytes, str | None]:
    """Return the file within gzip or zip, and what it was packed with. A workbook is a zip too, and stays as it is."""
    require_within("max_upload_bytes", len(data), "the file is larger than {} bytes")
    packing = None
    try:
        if data.startswith(_GZIP):
            data = _read_within_limits(partial(_gzip_chunks, data), cost)
            packing = "gzip"
        if data.startswith(_ZIP):
            cost.charge(data.count(_ZIP_ENTRY) * _ZIP_ENTRY_BYTES, briefly=True)
            with zipfile.ZipFile(io.BytesIO(data)) as archive:
                members = [
                    member for member in archive.infolist() if not member.is_dir() and "__MACOSX" not in member.filename
                ]
                size = sum(member.file_size for member in members)
                require_within("max_unpacked_bytes", size, _TOO_LARGE)
                if {"[Content_Types].xml", "mimetype"}.isdisjoint(archive.namelist()):
                    if len(members) != 1:
                        raise Invalid("unreadable_file", f"the zip holds {len(members)} files; send one at a time")
                    return _read_within_limits(partial(member_chunks, archive, members[0]), cost), "zip"
    except DAMAGE as error:
        raise Invalid("unreadable_file", f"the file is damaged or locked, and cannot be unpacked: {error}") from None
    return data, packing


def member_chunks(archive: zipfile.ZipFile, member: zipfile.ZipInfo) -> Iterator[bytes]:
    """Yield a zip's member in pieces. zipfile bounds what a read unpacks only for deflate, so the others need care."""
    if member.compress_type == zipfile.ZIP_BZIP2:
        as_stored = copy.copy(member)
        as_stored.compress_type = zipfile.ZIP_STORED
        as_stored.file_size = member.compress_size
        del as_stored.CRC  # That is of the unpacked bytes, and bzip2 has checksums of its own.
        with archive.open(as_stored) as packed, bz2.BZ2File(packed) as unpacking:
            yield from iter(partial(unpacking.read, _CHUNK), b"")
    else:
        size = _LZMA_CHUNK if member.compress_type == zipfile.ZIP_LZMA else _CHUNK
        with archive.open(member) as stream:
            yield from iter(partial(stream.read, size), b"")


def _gzip_chunks(data: bytes) -> Iterator[bytes]:
    with gzip.GzipFile(fileobj=io.BytesIO(data)) as stream:
        yield from iter(partial(stream.read, _CHUNK), b"")


def _read_within_limits(chunks: Callable[[], Iterator[bytes]], cost: Cost) -> bytes:
    """Read a stream. A first pass only measures, so a file that unpacks hugely costs no memory."""
    size = lines = 0
    gauge = None
    is_json = False
    for chunk in chunks():
        if not size and not is_packed(chunk):
            # The encoding is not known yet. Without its mark and its zeros, UTF-16 begins as ASCII does.
            is_json = bool(JSON.match(chunk.replace(b"\0", b"").lstrip(b"\xef\xbb\xbf\xfe\xff")))
            gauge = LineGauge(is_json)
        size += len(chunk)
        require_within("max_unpacked_bytes", size, _TOO_LARGE)
        if gauge:
            gauge.measure(chunk)
        if gauge and not is_json:
            lines += chunk.count(b"\n")
            require_lines(lines)
        cost.require_proportion(size + cost.of_table(lines, 1, size))
    # What the narrowest table would need is reserved now too, so that the request waits before it holds the text.
    cost.charge(size + cost.of_table(lines, 2, size), briefly=True)
    cost.charge(size)
    whole = io.BytesIO()
    whole.writelines(chunks())
    return whole.getvalue()


def to_utf8(data: bytes, encoding: str | None, cost: Cost) -> tuple[bytes, str]:
    """Return the text as UTF-8 with Unix line ends, and the encoding that it came in."""
    if not encoding and data.isascii() and b"\0" not in data:  # The usual case, without copies.
        return _with_unix_line_ends(data, cost), "utf-8"
    cost.charge(_DECODING_COPIES * len(data), briefly=True)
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
    cost.charge(len(utf8))
    return _with_unix_line_ends(utf8, cost), encoding


def _with_unix_line_ends(text: bytes, cost: Cost) -> bytes:
    if b"\r" not in text:
        return text
    cost.charge(2 * len(text), briefly=True)
    cost.charge(len(text))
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
