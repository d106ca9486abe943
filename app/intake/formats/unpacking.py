"""Undo how a file was packed: take it out of gzip or zip, and tell which binary format it has."""

import bz2
import copy
import gzip
import io
import lzma
import zipfile
import zlib
from collections.abc import Callable, Iterator
from functools import partial

from app.core.errors import Invalid
from app.core.limits import require_within
from app.intake.costs import Cost
from app.intake.formats.lines import JSON, LineGauge
from app.intake.formats.statistical import dataset_format
from app.intake.table import require_lines

_ZIP = b"PK\x03\x04"
_SIGNATURES = {_ZIP: "xlsx", b"\xd0\xcf\x11\xe0": "xls", b"PAR1": "parquet"}
_ZIP_ENTRY = b"PK\x01\x02"
_ZIP_ENTRY_BYTES = 1000
_GZIP = b"\x1f\x8b"
_CHUNK = 1 << 22
_LZMA_CHUNK = 1 << 12  # This many packed bytes unpack to 30 MB at most.
_TOO_LARGE = "the file unpacks to more than {} bytes"
# zipfile raises RuntimeError for a password, and NotImplementedError, its subclass, for an unknown method.
DAMAGE = (OSError, EOFError, ValueError, RuntimeError, OverflowError, zlib.error, lzma.LZMAError, zipfile.BadZipFile)


def binary_format(data: bytes) -> str | None:
    return _SIGNATURES.get(data[:4]) or dataset_format(data)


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
    except DAMAGE:
        raise Invalid("unreadable_file", "the file is damaged or locked, and cannot be unpacked") from None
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
