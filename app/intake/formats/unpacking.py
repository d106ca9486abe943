"""Take a file out of gzip or zip. A first pass only counts, so a file that unpacks hugely costs no memory."""

import gzip
import io
import lzma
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


def unpacked(data: bytes) -> tuple[bytes, str | None]:
    """The file within, and what it was packed with. A workbook is a zip too, and stays as it is."""
    require_within("max_upload_bytes", len(data), "the file is larger than {} bytes")
    packing = None
    try:
        if data.startswith(_GZIP):
            data, packing = _read(lambda: gzip.GzipFile(fileobj=io.BytesIO(data))), "gzip"
        if data.startswith(ZIP):
            with zipfile.ZipFile(io.BytesIO(data)) as archive:
                members = [each for each in archive.infolist() if not each.is_dir() and "__MACOSX" not in each.filename]
                require_within("max_unpacked_bytes", sum(each.file_size for each in members), _TOO_LARGE)
                if {"[Content_Types].xml", "mimetype"}.isdisjoint(archive.namelist()):
                    if len(members) != 1:
                        raise Invalid("unreadable_file", f"the zip holds {len(members)} files; send one at a time")
                    return _read(partial(archive.open, members[0])), "zip"
    except DAMAGE as error:
        raise Invalid("unreadable_file", f"the file is damaged or locked, and cannot be unpacked: {error}") from None
    return data, packing


def _read(opened: Callable[[], IO[bytes] | gzip.GzipFile]) -> bytes:
    size = lines = 0
    with opened() as stream:
        for chunk in iter(partial(stream.read, _CHUNK), b""):
            size, lines = size + len(chunk), lines + chunk.count(b"\n")
            require_within("max_unpacked_bytes", size, _TOO_LARGE)
            require_lines(lines)
    with opened() as stream:
        return stream.read()
