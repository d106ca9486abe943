"""Bytes to text."""

import codecs
import re

from app.core.errors import Invalid

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
# Western accents often decode as code page 932 too, but as lone characters and not as runs of Japanese.
_JAPANESE = re.compile("[\u3041-\u30ff\u4e00-\u9fff\uff01-\uff5e]{2}|[\uff66-\uff9f]{3}")


def to_utf8(data: bytes, encoding: str | None = None) -> tuple[bytes, str]:
    """The text as UTF-8 with Unix line ends, and the encoding that it came in."""
    if not encoding and data.isascii() and b"\0" not in data:  # The usual case, without copies.
        return _unix(data), "utf-8"
    encoding = encoding or _detect(data)
    try:
        text = data.decode(encoding)
        utf8 = text.removeprefix("\ufeff").encode()
    except LookupError:
        raise Invalid("unreadable_file", f'encoding: "{encoding}" is not a text encoding') from None
    except UnicodeError as error:
        line = data.count(b"\n", 0, getattr(error, "start", 0)) + 1
        raise Invalid("unreadable_file", f"line {line} is not {encoding} text; name the file's `encoding`") from None
    if (at := utf8.find(b"\0")) >= 0:
        line = utf8.count(b"\n", 0, at) + 1
        raise Invalid(
            "unreadable_file", f"line {line} holds a NUL byte, so this is not CSV, JSON, a workbook or Parquet"
        )
    return _unix(utf8), encoding


def _unix(text: bytes) -> bytes:
    return text.replace(b"\r\r\n", b"\n").replace(b"\r\n", b"\n").replace(b"\r", b"\n") if b"\r" in text else text


def _detect(data: bytes) -> str:
    for mark, encoding in _MARKS:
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
    if len(lenient) - len(lenient.encode("ascii", "ignore")) > 2 * broken:
        return "utf-8"
    return "cp932" if _JAPANESE.search(_decoded(data, "cp932") or "") else "cp1252"


def _decoded(data: bytes, encoding: str) -> str | None:
    try:
        return data.decode(encoding)
    except UnicodeDecodeError:
        return None
