"""Turn a file's text into UTF-8."""

import codecs
import re
from typing import NamedTuple

from app.core.errors import Invalid
from app.intake.costs import Cost
from app.intake.formats.code_pages import is_gibberish, is_japanese, rivals_of_western, sample_words

_DECODING_COPIES = 6  # Python's text can take four bytes a character.
_HIRAGANA = re.compile("[\u3041-\u3096]{3}")
_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


class Encoding(NamedTuple):
    name: str
    doubt: Invalid | None = None
    """If the name is a mere guess, this is the refusal for any use of the text beyond ASCII."""


def to_utf8(data: bytes, given: str | None, cost: Cost) -> tuple[bytes, Encoding]:
    """Return the text as UTF-8 with Unix line ends, and the encoding that it came in."""
    if not given and data.isascii() and b"\0" not in data:  # The usual case, without copies.
        return _with_unix_line_ends(data, cost), Encoding("utf-8")
    cost.charge(_DECODING_COPIES * len(data), briefly=True)
    found = Encoding(given) if given else _detected(data)
    encoding = found.name
    try:
        text = data.decode(encoding, "replace" if found.doubt else "strict")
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
    return _with_unix_line_ends(utf8, cost), found


def _with_unix_line_ends(text: bytes, cost: Cost) -> bytes:
    if b"\r" not in text:
        return text
    cost.charge(2 * len(text), briefly=True)
    cost.charge(len(text))
    return text.replace(b"\r\r\n", b"\n").replace(b"\r\n", b"\n").replace(b"\r", b"\n")


def _detected(data: bytes) -> Encoding:
    if unicode := _unicode_form(data):
        return Encoding(unicode)
    words = sample_words(data)
    as_japanese = _decoded(data, "cp932") or ""
    # A few hiragana can pass for UTF-8 by chance, but UTF-8 does not pass for them.
    if _is_broken_utf8(data) and not (_HIRAGANA.search(as_japanese) and is_japanese(words, as_japanese)):
        return Encoding("utf-8")
    if is_japanese(words, as_japanese):
        return Encoding("cp932")
    rivals = rivals_of_western(words)
    if not rivals and not is_gibberish(words):
        return Encoding("cp1252")
    detail = "the file is in neither UTF-8 nor code page 1252; save it as UTF-8, or name its `encoding`"
    if rivals:
        detail += ". It reads " + ", ".join(f'"{each.example}" with encoding={each.encoding}' for each in rivals)
    return Encoding(rivals[0].encoding if rivals else "cp1252", Invalid("unreadable_file", detail))


def _unicode_form(data: bytes) -> str | None:
    for mark, encoding in _BYTE_ORDER_MARKS:
        if data.startswith(mark):
            return encoding
    head = data[:200]
    for encoding, high_bytes in (("utf-16-le", head[1::2]), ("utf-16-be", head[::2])):
        if high_bytes.count(0) > len(head) // 3:
            return encoding
    return None if _decoded(data, "utf-8") is None else "utf-8"


def _is_broken_utf8(data: bytes) -> bool:
    """UTF-8 with a stray byte is still UTF-8, and is refused at that line; a code page would garble all the rest."""
    lenient = data.decode(errors="replace")
    beyond_ascii = len(lenient) - len(lenient.encode("ascii", "ignore"))
    return beyond_ascii > 2 * lenient.count("\ufffd")


def _decoded(data: bytes, encoding: str) -> str | None:
    try:
        return data.decode(encoding)
    except UnicodeDecodeError:
        return None
